"""Holidays and maintenance windows: times whose values count as missing."""

from __future__ import annotations

import datetime as dt
import itertools
import re
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamcp.errors import MissingExtraError, SettingError
from streamcp.io import Rows
from streamcp.io.cells.text import Mask
from streamcp.online.clock import DAY, WEEK, Clock
from streamcp.support.observations import Floats

_EPOCH = dt.datetime(1970, 1, 1)
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONDAY = 4 * DAY  # the first after the epoch
_CLOCK = r"(?:[01]?\d|2[0-3]):[0-5]\d|24:00"
_WEEKLY = re.compile(rf"([a-z][a-z, -]*?)? *({_CLOCK})?(?: */ *([a-z]+)? *({_CLOCK})?)?", re.I)


@dataclass(frozen=True, slots=True)
class Window:
    """`length` seconds from `start`: once, or `weekly`. It is local unless given `in_utc`."""

    start: float
    length: float
    weekly: bool = False
    in_utc: bool = False


def windows_in(text: str) -> list[Window]:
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
            "--ignore takes a date, a span or a weekly window, such as 2026-12-24, "
            f"2026-12-24/2026-12-26, 2026-12-24T18:00/22:00 or 'Sun 02:00/04:00', not {text!r}"
        ) from None
    if windows[0].length <= 0:
        raise SettingError(f"--ignore {text} ends before it begins; give START/END")
    return windows


def _dated(text: str) -> list[Window]:
    first, slash, last = (part.strip() for part in text.partition("/"))
    start = dt.datetime.fromisoformat(first)
    if re.fullmatch(_CLOCK, last):
        midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
        length = (_seconds_in(last) - (start - midnight).total_seconds()) % DAY or DAY
    else:
        last = last if slash else dt.date.fromisoformat(first).isoformat()
        end = dt.datetime.fromisoformat(last) + dt.timedelta(days=len(last) <= len("2026-12-24"))
        length = (end.replace(tzinfo=end.tzinfo or start.tzinfo) - start).total_seconds()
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
    length = (end - start) % DAY or DAY
    if last_day:
        (day,) = days
        length = ((_day_in(last_day) - day) * DAY + end - start) % WEEK or WEEK
    return [Window(_MONDAY + day * DAY + start, length, weekly=True) for day in days]


def _day_in(word: str) -> int:
    word = word.strip().lower()
    return [len(word) > 2 and day.startswith(word) for day in _DAYS].index(True)


def _seconds_in(clock: str) -> float:
    hours, minutes = map(int, clock.split(":"))
    return 3600.0 * hours + 60 * minutes


def holidays_of(place: str) -> Container[dt.date]:
    """Return the public holidays of a country such as "DE", or of a region such as "DE-BY"."""
    try:
        import holidays
    except ImportError:
        raise MissingExtraError("--holidays", "holidays") from None
    country, _, region = place.partition("-")
    known = holidays.list_supported_countries()
    if country.upper() not in known:
        raise SettingError(f"--holidays takes a country's code, such as DE or US-CA, not {place!r}")
    regions = {each.upper(): each for each in known[country.upper()]}
    if region and region.upper() not in regions:
        raise SettingError(
            f"--holidays knows no region {region!r} of {country}; it has "
            + (", ".join(regions) or "none")
        )
    return holidays.country_holidays(country.upper(), subdiv=regions.get(region.upper()))


class Ignored:
    """The `windows` and the `holidays` of the input `name`, on its own clock or in a `timezone`."""

    def __init__(
        self, windows: Sequence[str], holidays: Sequence[str], timezone: str | None, name: str
    ) -> None:
        self.count = 0  # of the values that have been blanked
        self._windows = list(itertools.chain.from_iterable(map(windows_in, windows)))
        self._holidays = list(map(holidays_of, holidays))
        self._clock = Clock(timezone)
        self._name = name
        self._offset = 0.0  # of the last row's clock from UTC

    def blank(self, rows: Rows, now: float) -> Rows:
        """Return the rows, with the values of ignored times missing. They have arrived `now`."""
        if not len(rows):
            return rows
        times = rows.times
        local = None if times is None else times.seconds(self._clock)
        if times is None or local is None or (len(rows) > 2 and np.isnan(local).all()):
            raise SettingError(
                f"--ignore and --holidays need dates or epoch times, and none were found in "
                f"{self._name}; name them with --time and --time-format"
            )
        utc = times.spelling.seconds(times.read[0])
        if np.isfinite(local[-1]):  # a time with no zone shows its offset only if it is recent
            zoned = getattr(times[-1], "tzinfo", None) is not None or abs(local[-1] - now) > DAY
            self._offset = local[-1] - utc[-1] if zoned else round((local[-1] - now) / 900) * 900
        ignored = self._covers(local, utc)
        self.count += int(np.count_nonzero(ignored & np.isfinite(rows.values)))
        return replace(rows, values=np.where(ignored, np.nan, rows.values))

    def covers_now(self, now: float) -> bool:
        """Whether a row of this moment would be ignored."""
        local = self._clock.localize(now) if self._clock.zone else now + self._offset
        return bool(self._covers(np.array([local]), np.array([now]))[0])

    def _covers(self, local: Floats, utc: Floats) -> Mask:
        covered = np.zeros(len(local), dtype=bool)
        with np.errstate(invalid="ignore"):
            for window in self._windows:
                since = (utc if window.in_utc else local) - window.start
                since = since % WEEK if window.weekly else since
                covered |= (since >= 0) & (since < window.length)
        if self._holidays:
            days = np.floor(local / DAY)
            for day in np.unique(days[np.isfinite(days)]).tolist():
                date = _EPOCH.date() + dt.timedelta(days=day)
                if any(date in calendar for calendar in self._holidays):
                    covered |= days == day
        return covered
