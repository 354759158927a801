"""Holidays and maintenance windows: times whose values count as missing."""

from __future__ import annotations

import datetime as dt
import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamcp.errors import SettingError
from streamcp.io import Rows
from streamcp.io.cells.text import Mask
from streamcp.online.clock import DAY, WEEK, Clock
from streamcp.support.ignoring import EPOCH, holidays_of, windows_in
from streamcp.support.observations import Floats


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
                date = EPOCH.date() + dt.timedelta(days=day)
                if any(date in calendar for calendar in self._holidays):
                    covered |= days == day
        return covered
