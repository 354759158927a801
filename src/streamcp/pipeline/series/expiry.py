"""When idle keys are dropped. It follows from the rows alone, so a replay drops the same keys."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator

import numpy as np

from streamcp.support.observations import Floats

_SWEEPS = 4
"""Looks for idle keys in each `after`. A key is dropped at most a quarter late."""


class Expiry:
    """Drops a key that is absent for `after`: so many rows, or so long by the rows' clock.

    Time is counted in sweeps, so that one wildly wrong stamp cannot age every key at once.
    `sweeps` holds the number, the quarter and the row of the last few, and must be saved.
    """

    def __init__(self, after: int | dt.timedelta | None) -> None:
        self.after = after
        self.sweeps: list[list[int]] = []

    def stretches(
        self, first_row: int, count: int, seconds: Floats | None
    ) -> Iterator[tuple[int, int, int, int | None]]:
        """Part `count` rows at the sweeps.

        Yield each part's start and stop, its generation, and the row before which a key's last
        must lie for it to be dropped first.
        """
        start, oldest = 0, None
        if isinstance(self.after, int):
            spacing = max(1, self.after // _SWEEPS)
            while start < count:
                generation, since = divmod(first_row + start, spacing)
                stop = min(count, start + spacing - since)
                yield start, stop, generation, None if since else first_row + start - self.after
                start = stop
            return
        if self.after is not None and seconds is not None:
            dated = np.flatnonzero(np.isfinite(seconds))
            quarters = seconds[dated] // (self.after.total_seconds() / _SWEEPS)
            for at in np.flatnonzero(np.diff(quarters, prepend=np.nan) != 0).tolist():
                row, quarter = int(dated[at]), int(quarters[at])
                if self.sweeps and 0 <= self.sweeps[-1][1] - quarter <= _SWEEPS:
                    continue
                if row > start:
                    yield start, row, self._generation, oldest
                sweep = [self._generation + 1, quarter, first_row + row]
                self.sweeps = [*self.sweeps[-_SWEEPS:], sweep]
                start, oldest = row, self.sweeps[0][2] if len(self.sweeps) > _SWEEPS else None
        if count > start:
            yield start, count, self._generation, oldest

    @property
    def _generation(self) -> int:
        return self.sweeps[-1][0] if self.sweeps else 0
