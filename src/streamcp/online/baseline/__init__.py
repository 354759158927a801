"""What is expected of a stream now, given its cycles.

`past` keeps a few cycles in summary. At a *refit*, `learning` folds the past into a `profile`,
with the help of `streamcp.cycles`. Between refits, `gain` carries the profile over a change.
`baseline` joins them, one value at a time.
"""
