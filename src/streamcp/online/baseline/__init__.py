"""What is usual for a stream at each moment, given its cycles.

`past` keeps a few cycles in summary. When `refits` says so, `fitting` folds them into a `profile`,
with the help of `streamcp.cycles`. Between refits, `gain` carries the profile over a change.
`baseline` joins them, one value at a time.
"""
