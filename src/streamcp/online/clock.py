"""Which times are a clock, and what the clock on the wall showed at each."""

from __future__ import annotations

import datetime as dt
import sys
import zoneinfo
from typing import Any

import numpy as np

from streamcp.online.buffers import doubles, view
from streamcp.support.observations import Floats

DAY = 86_400.0
WEEK = 7 * DAY

INFINITY = float("inf")
UNKNOWN = float("nan")

_DAY, _DAILY = DAY, 0.75 * DAY  # which compiled code keeps as C numbers
_DATE, _DATETIME, _MICROSECOND = dt.date, dt.datetime, dt.timedelta.resolution
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_EPOCH_DAY = _EPOCH.toordinal()
# The years 2 to 9998, in which every zone's time is still a datetime.
_FIRST, _LAST = -62_104_060_800.0, 253_370_764_800.0
LEAP = 40 * DAY  # a time this far from the last is not believed until another follows it
_LEAP = LEAP
_QUARTER = 900.0  # zones change their offset at a quarter of an hour


class Clock:
    """Turns times into local seconds since 1970. What is no clock becomes NaN.

    A time keeps its own wall clock, so that the local day survives summer time. With a `timezone`
    every time is moved there, and one with no zone is taken for UTC.

    Examples
    --------
    >>> noon = dt.datetime(1970, 1, 1, 12)
    >>> Clock(None).read(noon), Clock("Asia/Tokyo").read(noon), Clock(None).read("noon")
    (43200.0, 75600.0, nan)
    """

    def __init__(self, timezone: str | dt.tzinfo | None) -> None:
        self.zone = zoneinfo.ZoneInfo(timezone) if isinstance(timezone, str) else timezone
        self.instant = UNKNOWN  # the last time read, in UTC
        self._quarter = UNKNOWN
        self._offset = 0.0
        self._date = self._days = 0  # of the last time, which the next most often shares
        self._span: dt.timedelta | None = None  # as it does its offset from UTC,
        self._ahead = 0  # which is so many microseconds
        self.now = 0.0  # the moment of the last value,
        self.index = -1  # its index,
        self.stamp = UNKNOWN  # the last time given,
        self.pace = 0.0  # and the seconds from one index to the next
        self.step = 0.0  # the same by the last two values alone, which a gap may lie between

    def advance(self, seconds: float, index: int) -> bool:
        """Move on to the moment of a value, and say whether its time is fit to learn from.

        A time that is missing or wild is guessed, from the pace of those before it.
        """
        step = seconds - self.stamp
        follows = 0.0 < step <= _LEAP
        if follows and self.stamp == self.now:
            earlier, self.step = self.step, step / (index - self.index)
            self.pace = min(self.step, earlier or self.step)
        first = self.stamp != self.stamp and seconds == seconds
        believed = follows or first or abs(seconds - self.now) <= _LEAP
        self.now = seconds if believed else self.now + self.pace * (index - self.index)
        self.index = index
        if seconds == seconds:
            self.stamp = seconds
        return believed and not step < 0.0

    def is_daily(self) -> bool:
        """Say whether values come once a day, or less often."""
        return self.pace > _DAILY

    def values_a_day(self) -> float:
        """Return how many come in a day, which with no clock has no end."""
        return _DAY / self.pace if self.pace > 0.0 else INFINITY

    def read(self, time: Any) -> float:
        """Read one time, and keep its `instant`."""
        seconds = self.instant = UNKNOWN
        if isinstance(time, _DATETIME):
            try:
                seconds = self._seconds(time)
            except (ValueError, NotImplementedError):  # pandas' NaT, or its years past 9999
                return UNKNOWN
        elif isinstance(time, _DATE):
            seconds = self.instant = (time.toordinal() - _EPOCH_DAY) * DAY
        elif isinstance(time, np.datetime64):
            seconds = self.instant = float(_seconds_in(np.array([time]))[0])
        seconds = self.localize(seconds)
        if seconds != seconds:
            self.instant = UNKNOWN
        return seconds

    def _seconds(self, time: dt.datetime) -> float:
        """Count from 1970, in UTC if there is a time zone."""
        date = (time.year * 16 + time.month) * 32 + time.day if type(time) is _DATETIME else 0
        if date != self._date or date == 0:
            self._days = time.toordinal() - _EPOCH_DAY
            self._date = date
        seconds = self._days * 86_400 + time.hour * 3600 + time.minute * 60 + time.second
        micros = seconds * 1_000_000 + time.microsecond
        offset = None if (zone := time.tzinfo) is None else zone.utcoffset(time)
        if offset is not self._span:
            self._span, self._ahead = offset, offset // _MICROSECOND if offset else 0
        self.instant = float(micros - self._ahead) / 1e6
        return float(micros) / 1e6 if self.zone is None else self.instant

    def read_all(self, times: Any) -> Floats | None:
        """Read a container of times, as `read` would. None stands for all NaN."""
        return moments.local if (moments := self.moments(times)) else None

    def moments(self, times: Any) -> Moments | None:
        """Do the same, and keep their instants too."""
        pandas, wall = sys.modules.get("pandas"), None
        if pandas is not None and isinstance(times, pandas.DatetimeIndex):
            if times.tz is not None:
                wall = None if self.zone else times.tz_localize(None).to_numpy()
                times = times.tz_convert(None)
            times = times.to_numpy()
        kind = getattr(getattr(times, "dtype", None), "kind", "O")
        if kind == "M" and isinstance(times, np.ndarray):
            instants = _seconds_in(times)
            return Moments(
                self.localize_all(instants if wall is None else _seconds_in(wall)), instants
            )
        if times is None or kind not in "MO" or isinstance(times, range):
            return None
        if kind == "O" and not any(map(_is_clock, set(map(type, times)))):
            return None
        local, exact = doubles(len(times)), doubles(len(times))
        for row, time in enumerate(times):
            local[row] = self.read(time)
            exact[row] = self.instant
        return Moments(view(local), view(exact))

    def localize(self, seconds: float) -> float:
        """Move seconds since 1970 in UTC to the time zone, if there is one."""
        if not _FIRST <= seconds <= _LAST:
            return UNKNOWN
        if self.zone is not None and (quarter := seconds // _QUARTER) != self._quarter:
            moment = _EPOCH + dt.timedelta(seconds=quarter * _QUARTER)
            offset = moment.astimezone(self.zone).utcoffset() or dt.timedelta()
            self._quarter, self._offset = quarter, offset.total_seconds()
        return seconds + self._offset

    def localize_all(self, seconds: Floats) -> Floats:
        """Do the same for many."""
        seconds = np.where((seconds >= _FIRST) & (seconds <= _LAST), seconds, UNKNOWN)
        if self.zone is not None and str(self.zone) != "UTC":
            quarters, which = np.unique(seconds // _QUARTER * _QUARTER, return_inverse=True)
            seconds += (np.array(list(map(self.localize, quarters.tolist()))) - quarters)[which]
        return seconds


class Moments:
    """The clocks of some rows: their `local` seconds, and their `instants` in UTC.

    Only the second say which row is the later, since the hour is repeated when summer time ends.
    """

    def __init__(self, local: Floats, instants: Floats) -> None:
        self.local, self.instants = local, instants

    def __getitem__(self, rows: Any) -> Moments:
        return Moments(self.local[rows], self.instants[rows])

    def buffers(self) -> tuple[Any, Any]:
        """Return both, as an engine reads them."""
        return np.ascontiguousarray(self.local).data, np.ascontiguousarray(self.instants).data


def moments_of(times: Any) -> Moments | None:
    """Read a container of times, each by its own clock."""
    return Clock(None).moments(times)


def _seconds_in(times: Any) -> Floats:
    seconds = times.astype("datetime64[us]", copy=False).view(np.int64) / 1e6
    return np.where((seconds >= _FIRST) & (seconds <= _LAST), seconds, UNKNOWN)  # NaT is not


def _is_clock(kind: type) -> bool:
    return issubclass(kind, dt.date | np.datetime64)
