"""How far a stream has got in time, which says whether a row is late."""

from collections.abc import Sequence
from typing import Any

from streamcp.online.buffers import Doubles, Readable, doubles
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


def lags_of(
    codes: Readable | None,
    local: Readable,
    instants: Readable,
    lasts: Sequence[tuple[float, float]],
) -> Doubles | None:
    """Return the seconds by which each row lies behind the newest before it in its code's stream.

    A row is in time if that is negative, and if all are, this returns None. Each stream begins
    from an instant in `lasts`, and from the local seconds beside it unless those are NaN.
    """
    newest, stamps, lags, late = (
        doubles(len(lasts)),
        doubles(len(lasts)),
        doubles(len(local)),
        False,
    )
    for code in range(len(lasts)):
        newest[code], stamps[code] = lasts[code]
    for row in range(len(local)):
        code = 0 if codes is None else codes[row]
        lag, old = newest[code] - instants[row], stamps[code] - local[row]
        lags[row] = lag = old if old > lag else lag
        if lag < 0.0:
            newest[code] = instants[row]
        else:
            late = True
    return lags if late else None
