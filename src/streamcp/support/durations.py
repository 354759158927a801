"""Lengths of time, as people write them."""

from __future__ import annotations

import contextlib
import datetime as dt
import re
from typing import Any

import numpy as np

from streamcp.errors import SettingError

EPOCH_UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
"""Ticks in a second."""

_EPOCH_SECONDS = (3e8, 5e9)  # 1979 to 2128: narrower than a factor of 1000, so the unit is plain
_MILLISECOND = dt.timedelta(milliseconds=1)
_UNITS = {"w": 604_800_000, "d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}
_SPELLINGS = {"week": "w", "day": "d", "hour": "h", "minute": "m", "min": "m", "second": "s"}
_SPELLINGS |= {f"{word}s": unit for word, unit in _SPELLINGS.items()}
_SPELLINGS |= {"W": "w", "D": "d", "H": "h"}  # as in pandas, whose M is a month
_PART = r"\s*(\d+(?:\.\d+)?)\s*([A-Za-z]+)\s*"
_LONGEST = dt.timedelta(days=36_500)


def epoch_unit(number: float) -> str | None:
    """Return the unit in which a number is a plausible time since 1970, if there is one."""
    low, high = _EPOCH_SECONDS
    fitting = (unit for unit, ticks in EPOCH_UNITS.items() if low * ticks < number < high * ticks)
    return next(fitting, None)


def as_duration(given: Any, name: str) -> dt.timedelta:
    """Check the setting `name`: a timedelta, or text such as "1d" and "1h30m".

    Examples
    --------
    >>> format_duration(as_duration("90 min", "period"))
    '90m'
    """
    duration = dt.timedelta()
    with contextlib.suppress(KeyError, OverflowError, TypeError, ValueError):
        if isinstance(given, np.timedelta64):
            milliseconds = float(given / np.timedelta64(1, "ms"))
        elif isinstance(given, dt.timedelta):
            milliseconds = given / _MILLISECOND
        else:
            parts = re.findall(_PART, given) if re.fullmatch(f"(?:{_PART})+", given[:99]) else []
            milliseconds = sum(float(n) * _UNITS[_SPELLINGS.get(unit, unit)] for n, unit in parts)
        duration = _MILLISECOND * round(milliseconds)
    if not _MILLISECOND <= duration <= _LONGEST:
        raise SettingError(
            f"{name} must be a duration such as 40m, 1d or 1w (units: {', '.join(_UNITS)}), "
            f"from 1ms to 100 years, not {given!r}"
        )
    return duration


def format_duration(duration: dt.timedelta) -> str:
    """Write a duration in the largest unit that divides it."""
    milliseconds = round(duration / _MILLISECOND)
    unit = next(unit for unit, size in _UNITS.items() if milliseconds % size == 0)
    return f"{milliseconds // _UNITS[unit]}{unit}"


def format_span(seconds: float) -> str:
    """Write a length of time for people, in the unit that suits it.

    Examples
    --------
    >>> format_span(300), format_span(5400), format_span(1e9)
    ('5 min', '90 min', '32 years')
    """
    names = {"years": 31_557_600, "days": 86_400, "h": 3600, "min": 60}
    name, size = next(((n, s) for n, s in names.items() if seconds >= 2 * s), ("s", 1))
    count = seconds / size
    return f"{count:,.0f} {name}" if count >= 9.95 else f"{count:.2g} {name}"
