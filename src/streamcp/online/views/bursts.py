"""Values far outside the band, alone or in trains, judged by the furthest that came before."""

from __future__ import annotations

import math

from streamcp.online.baseline.band import Band
from streamcp.online.buffers import doubles, view
from streamcp.online.clock import Clock

LEARNING = 35  # values before the first burst can be told
WINDOW, YEAR = 8192.0, 365.0  # peaks are remembered for so many values or days, whichever is less
CLUSTER, LEAST_CLUSTER = 64.0, 8.0  # values within a day, and within these, make one peak
# A value is far past SPREADS spreads and EDGES times the band's edge. Alone, it must also pass
# MARGIN times the RANK-th largest peak. They trade short incidents heard against pages
# (benchmarks/servers.py and daily.py).
SPREADS, EDGES, MARGIN, RANK = 7.0, 3.0, 2.25, 7
LEAST_CROWD = 3.5  # far values within about a cluster, and twice as many as earlier crowds had


class Peaks:
    """The largest few `sizes`, and the `counts` of values at which they came."""

    def __init__(self) -> None:
        self.sizes, self.counts = doubles(2 * RANK), doubles(2 * RANK)
        self.last = 0  # the slot of the latest

    def add(self, size: float, count: float, window: float, cluster: float) -> None:
        """Take a size. It takes the place of the smallest, or of the last if that is near."""
        slot, joins = self.last, count - self.counts[self.last] < cluster
        for other in range(2 * RANK):
            if self.counts[other] <= count - window:
                self.sizes[other] = 0.0
            if not joins and self.sizes[other] < self.sizes[slot]:
                slot = other
        if size > self.sizes[slot]:
            self.sizes[slot], self.last = size, slot
            self.counts[slot] = self.counts[slot] if joins else count

    def reaching(self, size: float, first: float, last: float) -> int:
        """Return how many were as large, of those after the count `first` and up to `last`."""
        found = 0
        for slot in range(2 * RANK):
            found += self.sizes[slot] >= size and first < self.counts[slot] <= last
        return found


class Tail:
    """One side of the band: its `peaks`, how many values were far lately, and earlier `crowds`."""

    def __init__(self) -> None:
        self.peaks, self.crowds = Peaks(), Peaks()
        self.crowd = 0.0


class Bursts:
    """Both tails of a `band`, after `count` values."""

    def __init__(self, band: Band, clock: Clock) -> None:
        self.band, self.clock = band, clock
        self.reset()

    def reset(self) -> None:
        """Begin again."""
        self.count, self.up, self.down = 0, Tail(), Tail()

    def forget(self, lowest: float, highest: float) -> None:
        """Drop the peaks that a cycle between these values may have made."""
        for tail, value in ((self.down, lowest), (self.up, highest)):
            sizes = view(tail.peaks.sizes)
            sizes[sizes < EDGES * abs(self.band.measure(value, self.band.level))] = 0.0

    def add(self, distance: float, train: float) -> bool:
        """Take a distance from the band's level, and say whether it is part of a burst. O(1).

        `train` has the sign of the one that is open, or is 0.
        """
        band, size, day = self.band, abs(distance), self.clock.values_a_day()
        cluster = max(LEAST_CLUSTER, min(CLUSTER, day))
        self.count += 1
        self.up.crowd *= 1.0 - 1.0 / cluster
        self.down.crowd *= 1.0 - 1.0 / cluster
        if size <= EDGES * band.spread:
            return False
        tail, window = self.up if distance > 0.0 else self.down, min(WINDOW, YEAR * max(1.0, day))
        # With one value a day, the band's edge is already as rare as a burst should be.
        edge = 0.0 if self.clock.is_daily() else band.above if distance > 0.0 else band.below
        limit, found = max(SPREADS * band.spread, EDGES * edge), False
        if size > limit and self.count >= LEARNING:
            tail.crowd += 1.0
            found = train * distance > 0.0 or self._is_rare(tail, size, limit, window, cluster)
            tail.crowds.add(tail.crowd, self.count, window, cluster)
        tail.peaks.add(size, self.count, window, cluster)
        return found

    def _is_rare(
        self, tail: Tail, size: float, limit: float, window: float, cluster: float
    ) -> bool:
        """Say whether a far value, or the crowd that it joins, has had too few precedents."""
        first = self.count - window
        # A past of under a third of the window says less of how far the stream can go.
        size /= math.pow(max(1.0, window / 3.0 / self.count), 1.0 / 3.0)
        if size > limit and tail.peaks.reaching(size / MARGIN, first, self.count) < RANK:
            return True
        earlier = tail.crowds.reaching(0.5 * tail.crowd, first, self.count - cluster)
        return tail.crowd > LEAST_CROWD and earlier < RANK

    def go_on(self) -> None:
        """Forget the last far values."""
        self.up.crowd = self.down.crowd = 0.0
