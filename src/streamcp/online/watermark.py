"""How far a stream has got in time, which says whether a row is late."""

from typing import Any

from streamcp.online.clock import LEAP

INFINITY = float("inf")
_LEAP = LEAP  # which compiled code keeps as a C number


class Watermark:
    """The newest `time` that was taken, with or without a value, and its `instant` in UTC.

    Until a row has had a clock, it is the label of the last row. While a batch is being taken, its
    `row` there stands for the label.
    """

    def __init__(self) -> None:
        self.instant = -INFINITY
        self.time: Any = None
        self.row = -1

    def advance(self, instant: float, time: Any, row: int) -> None:
        """Note a row that is taken. One that is far behind shows that the newest was mistyped."""
        if instant >= self.instant or instant < self.instant - _LEAP:
            self.instant = instant
        elif self.instant > -INFINITY:
            return
        self.time, self.row = time, row
