"""Holidays and maintenance windows: times whose values count as missing."""

from __future__ import annotations

import datetime as dt
import functools
import re
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcp.errors import MissingExtraError, SettingError

_DAY, _WEEK = 86_400.0, 604_800.0
_EPOCH = dt.datetime(1970, 1, 1)
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONDAY = 4 * _DAY  # the first after the epoch
_CLOCK = r"(?:[01]?\d|2[0-3]):[0-5]\d|24:00"
_WEEKLY = re.compile(rf"([a-z][a-z, -]*?)? *({_CLOCK})?(?: */ *([a-z]+)? *({_CLOCK})?)?", re.I)


@dataclass(frozen=True, slots=True)
class Window:
    """`length` seconds from `start`: once, or `weekly`. It is local unless given `in_utc`."""

    start: float
    length: float
    weekly: bool = False
    in_utc: bool = False


def windows_in(text: str, name: str = "ignore") -> list[Window]:
    """Read a date, a span or a weekly window. One that ends with a whole day includes that day.

    Examples
    --------
    >>> [window.length / 3600 for window in windows_in("2026-12-24/2026-12-26")]
    [72.0]
    >>> [window.length / 3600 for window in windows_in("Sat,Sun 23:00/01:00")]
    [2.0, 2.0]
    """
    try:
        windows = _dated(text.strip()) if re.match(r"\s*\d{4}", text) else _weekly(text.strip())
    except (ValueError, TypeError, OverflowError):
        raise SettingError(
            f"{name} takes a date, a span or a weekly window, such as 2026-12-24, "
            f"2026-12-24/2026-12-26, 2026-12-24T18:00/22:00 or 'Sun 02:00/04:00', not {text!r}"
        ) from None
    if windows[0].length <= 0:
        raise SettingError(f"{name} {text} ends before it begins; give START/END")
    return windows


def _dated(text: str) -> list[Window]:
    first, slash, last = (part.strip() for part in text.partition("/"))
    start = dt.datetime.fromisoformat(first)
    if re.fullmatch(_CLOCK, last):
        midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
        length = (_seconds_in(last) - (start - midnight).total_seconds()) % _DAY or _DAY
    else:
        last = last if slash else dt.date.fromisoformat(first).isoformat()
        end = dt.datetime.fromisoformat(last)
        length = (end.replace(tzinfo=end.tzinfo or start.tzinfo) - start).total_seconds()
        length += _DAY * (len(last) <= len("2026-12-24"))
    seconds = start.timestamp() if start.tzinfo else (start - _EPOCH).total_seconds()
    return [Window(seconds, length, in_utc=start.tzinfo is not None)]


def _weekly(text: str) -> list[Window]:
    match = _WEEKLY.fullmatch(text)
    names, first, last_day, last = match.groups() if match else (None,) * 4
    if not (names or first) or bool(first) != bool(last) or text.endswith("/"):
        raise ValueError(text)
    days = []
    for part in (names or "mon-sun").split(","):
        low, high = _day_in(part.partition("-")[0]), _day_in(part.rpartition("-")[2])
        days += [(low + ahead) % 7 for ahead in range((high - low) % 7 + 1)]
    start, end = _seconds_in(first or "00:00"), _seconds_in(last or "24:00")
    length = (end - start) % _DAY or _DAY
    if last_day:
        (day,) = days
        length = ((_day_in(last_day) - day) * _DAY + end - start) % _WEEK or _WEEK
    return [Window(_MONDAY + day * _DAY + start, length, weekly=True) for day in days]


def _day_in(word: str) -> int:
    word = word.strip().lower()
    return [len(word) > 2 and day.startswith(word) for day in _DAYS].index(True)


def _seconds_in(clock: str) -> float:
    hours, minutes = map(int, clock.split(":"))
    return 3600.0 * hours + 60 * minutes


def holidays_of(place: str, name: str) -> Container[dt.date]:
    """Return the public holidays of a country such as "DE", or of a region such as "DE-BY"."""
    try:
        import holidays
    except ImportError:
        raise MissingExtraError(name, "holidays") from None
    country, _, region = place.partition("-")
    known = holidays.list_supported_countries()
    if country.upper() not in known:
        raise SettingError(f"{name} takes a country's code, such as DE or US-CA, not {place!r}")
    regions = {each.upper(): each for each in known[country.upper()]}
    if region and region.upper() not in regions:
        raise SettingError(
            f"{name} knows no region {region!r} of {country}; it has "
            + (", ".join(regions) or "none")
        )
    calendar = holidays.country_holidays(country.upper(), subdiv=regions.get(region.upper()))
    if getattr(calendar, "include_sundays", False):  # as for Sweden, in older versions
        calendar.include_sundays = False
    return calendar


class IgnoredTimes:
    """Some `windows`, and the `holidays` of some places. Errors put `dashes` before a name."""

    def __init__(self, windows: Sequence[str], holidays: Sequence[str], dashes: str) -> None:
        self._windows = [each for text in windows for each in windows_in(text, f"{dashes}ignore")]
        self._holidays = [holidays_of(place, f"{dashes}holidays") for place in holidays]
        self._is_holiday = functools.lru_cache(maxsize=1024)(self._look_up)

    def cover(self, local: Any, instants: Any) -> Any:
        """Say which moments are ignored: one, or arrays of them. One that is NaN is not."""
        covered = local < -np.inf
        for window in self._windows:
            since = (instants if window.in_utc else local) - window.start
            since = since % _WEEK if window.weekly else since
            covered |= (since >= 0) & (since < window.length)
        if self._holidays and isinstance(local, float):
            return covered or self._is_holiday(local // _DAY)
        if self._holidays:
            days = np.floor(local / _DAY)
            covered |= np.isin(days, list(filter(self._is_holiday, np.unique(days).tolist())))
        return covered

    def _look_up(self, day: float) -> bool:
        return day == day and any(
            _EPOCH.date() + dt.timedelta(days=day) in calendar for calendar in self._holidays
        )


@functools.lru_cache(maxsize=64)
def ignored_times(windows: tuple[str, ...], holidays: tuple[str, ...]) -> IgnoredTimes:
    """Check the settings `ignore` and `holidays`, once for all the streams that share them."""
    return IgnoredTimes(windows, holidays, "")
