"""With one value a day: what the stream did on this day of earlier months and years."""

from __future__ import annotations

import math

import numpy as np

from streamcp.online.baseline.band import Band
from streamcp.online.clock import DAY
from streamcp.online.precedents import OUTLASTS
from streamcp.support.observations import Floats

DAYS = 768  # two years, and the weeks before
BEFORE = 14  # days before a move, from whose median it is counted
MONTH_END = 3  # days; the last working day of a month is among these
YEARS = ((364, 365, 366, 371), (728, 730, 731, 735))  # days back to the same date or weekday


class Calendar:
    """A ring of the flattened `values` up to the last `day`, which is counted from 1970."""

    def __init__(self, band: Band, months: int | None) -> None:
        self.band, self.months = band, months or 0
        self.day = 0
        self.values: Floats | None = None

    def add(self, seconds: float, value: float) -> None:
        """Take a day's value. O(1), but for the days that it skips."""
        day = int(seconds // DAY)
        if self.values is None or abs(day - self.day) >= DAYS:
            self.values, self.day = np.full(DAYS, math.nan), day
        for skipped in range(self.day + 1, day):
            self.values[skipped % DAYS] = math.nan
        self.day, self.values[day % DAYS] = max(day, self.day), value

    def find(self, before: float, after: float, since: float) -> list[float]:
        """Return how long a move is held for each recent month that had one, in seconds.

        The move began at the time `since`. One more than `months` are asked, so that an odd month
        breaks no habit. If both of the last years had it, that counts for `months` of them.
        """
        day, size = int(since // DAY), self.band.measure(after, before)
        yearly = [max(self._hold(day - back, size) for back in year) for year in YEARS]
        monthly = [max(self._hold(each, size) for each in days) for days in self._same_days(day)]
        return [max(yearly)] * self.months if all(yearly) else [hold for hold in monthly if hold]

    def _same_days(self, day: int) -> list[range]:
        """Return the days that stand for this one, in each of the last months."""
        months = np.datetime64(day, "D").astype("datetime64[M]") + 1 - np.arange(self.months + 3)
        end, start, *earlier = months.astype("datetime64[D]").astype(int).tolist()
        if end - day <= MONTH_END:
            return [range(first - MONTH_END, first) for first in [start, *earlier][:-1]]
        return [range(first + day - start, first + day - start + 1) for first in earlier]

    def _hold(self, day: int, size: float) -> float:
        """Return the hold for a move that began on that day and went half as far, or else 0."""
        earlier = sorted(x for x in map(self._on, range(day - BEFORE, day)) if x == x)
        usual, length = earlier[len(earlier) // 2] if earlier else math.nan, 0
        while self.band.measure(self._on(day + length), usual) * size > 0.5 * size * size:
            length += 1
        return DAY * OUTLASTS * length

    def _on(self, day: int) -> float:
        if self.values is None or not 0 <= self.day - day < DAYS:
            return math.nan
        return self.values.item(day % DAYS)
