"""Refuse rows that a budget cannot place in time."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from streamcp.errors import InputError
from streamcp.online.clock import Clock
from streamcp.results import to_jsonable
from streamcp.tables.rows import Rows

_WALL = Clock(None)


def require_clock(key: Hashable, time: Any) -> None:
    """Refuse one row unless its time is a clock."""
    if math.isnan(_WALL.read(time)):
        raise _no_clock(f"the time of {key!r} is {time!r}")


def require_clocks(rows: Rows) -> None:
    """Refuse rows unless each of their times has been read as a clock."""
    seconds = None if rows.moments is None else rows.moments.local
    if rows.labels is None:
        raise _no_clock("no times were given")
    if seconds is None or np.isnan(seconds).any():
        row = 0 if seconds is None else int(np.isnan(seconds).argmax())
        raise _no_clock(f"the time of row {row} is {to_jsonable(rows.label(row))!r}")


def _no_clock(found: str) -> InputError:
    return InputError(
        f"a budget counts pages by the day, so every row needs a clock, but {found}; pass "
        "datetimes, dates or datetime64s as the times"
    )
