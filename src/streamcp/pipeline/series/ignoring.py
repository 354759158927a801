"""The rows of an input whose times are ignored, blanked before anything else sees them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamcp.errors import SettingError
from streamcp.io import Rows
from streamcp.online.clock import DAY, Clock
from streamcp.support.ignoring import IgnoredTimes


class Ignored:
    """The `windows` and the `holidays` of the input `name`, on its own clock or in a `timezone`."""

    def __init__(
        self, windows: Sequence[str], holidays: Sequence[str], timezone: str | None, name: str
    ) -> None:
        self.count = 0  # of the values that have been blanked
        self._times = IgnoredTimes(windows, holidays, "--")
        self._clock = Clock(timezone)
        self._name = name
        self._offset = 0.0  # of the last row's clock from UTC

    def blank(self, rows: Rows, now: float) -> Rows:
        """Return the rows, with the values of ignored times missing. They have arrived `now`."""
        if not len(rows):
            return rows
        times = rows.times
        moments = None if times is None else times.moments(self._clock)
        if times is None or moments is None or (len(rows) > 2 and np.isnan(moments.local).all()):
            raise SettingError(
                f"--ignore and --holidays need dates or epoch times, and none were found in "
                f"{self._name}; name them with --time and --time-format"
            )
        local, utc = moments.local, moments.instants
        if np.isfinite(local[-1]):  # a time with no zone shows its offset only if it is recent
            zoned = getattr(times[-1], "tzinfo", None) is not None or abs(local[-1] - now) > DAY
            self._offset = local[-1] - utc[-1] if zoned else round((local[-1] - now) / 900) * 900
        ignored = self._times.cover(local, utc)
        self.count += int(np.count_nonzero(ignored & np.isfinite(rows.values)))
        return replace(rows, values=np.where(ignored, np.nan, rows.values))

    def covers_now(self, now: float) -> bool:
        """Whether a row of this moment would be ignored."""
        local = self._clock.localize(now) if self._clock.zone else now + self._offset
        return bool(self._times.cover(float(local), now))
