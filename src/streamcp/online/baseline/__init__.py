"""What is expected of a stream now, given its cycles.

`past` keeps a few cycles in summary. At a *lesson*, `learning` finds the period (`periods`) and
folds the past (`folding`) into a `profile`. Between lessons, `tilt` carries the profile over a
change. `baseline` joins them, one value at a time.
"""
