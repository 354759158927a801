"""The Hodges-Lehmann estimate of a growing sample, from a sorted band of its Walsh averages."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right, insort
from functools import partial

import numpy as np
from sortedcontainers import SortedList

from streamcp.observations import Floats
from streamcp.stats.pairs import Averages, midpoint

# A new value moves the median's rank by about 0.29 n. A wider band is left less often, and takes
# more inserts for each value. Set with benchmarks/offline_speed.py.
RANKS_PER_VALUE = 3
MOST_GROWTH = 4


class WalshBand:
    """Keep the Walsh averages near their median in order, and only count the others.

    Averages equal to an edge of the band are counted too, so ties take no room. Memory is O(n).

    Examples
    --------
    >>> band = WalshBand(np.array([1.0, 2.0, 4.0]))
    >>> band.add(100.0)
    26.75
    """

    def __init__(self, values: Floats) -> None:
        self._ordered: list[float] = np.sort(values).tolist()
        # The first value added builds the band, so a caller that adds none pays nothing.
        self._inside: SortedList[float] = SortedList()
        self._room = -1
        self._low = self._high = 0.0
        self._under_low = self._through_low = self._through_high = 0

    def add(self, value: float) -> float:
        """Add a finite value, and return the new estimate. O(log n) and a few inserts, mostly."""
        ordered, inside = self._ordered, self._inside
        n = len(ordered)
        if n == 0:
            ordered.append(value)
            return value
        under, start = self._partners(value, self._low)
        end, through = self._partners(value, self._high)
        self._under_low += under
        self._through_low += start
        self._through_high += through
        self._room -= max(0, end - start)
        pairs = n * (n + 1) // 2
        lower, upper = (pairs - 1) // 2, pairs // 2
        holds = self._room >= 0 and self._under_low <= lower and upper < self._through_high
        if holds:
            for partner in ordered[start:end]:
                inside.add(midpoint(value, partner))
        insort(ordered, value)
        if not holds:
            self._rebuild(lower, upper)
        middle = self._at(lower)
        return middle if lower == upper else midpoint(middle, self._at(upper))

    def _partners(self, value: float, edge: float) -> tuple[int, int]:
        """Return how many averages with `value` are under `edge`, and how many at most `edge`."""
        ordered = self._ordered
        guess = bisect_left(ordered, edge - value + edge)
        if (guess == 0 or midpoint(value, ordered[guess - 1]) < edge) and (
            guess == len(ordered) or midpoint(value, ordered[guess]) > edge
        ):
            return guess, guess
        average = partial(midpoint, value)
        return bisect_left(ordered, edge, key=average), bisect_right(ordered, edge, key=average)

    def _at(self, rank: int) -> float:
        place = rank - self._through_low
        if place < 0:
            return self._low
        return self._inside[place] if place < len(self._inside) else self._high

    def _rebuild(self, lower: int, upper: int) -> None:
        n = len(self._ordered)
        averages = Averages(np.fromiter(self._ordered, float, n))
        reach = RANKS_PER_VALUE * n
        first, last = max(0, lower - reach), min(averages.size - 1, upper + reach)
        window = averages.window(first, last)
        self._low, self._high = window.at(first), window.at(last)
        start = int(window.inside.searchsorted(self._low, "right"))
        end = int(window.inside.searchsorted(self._high))
        self._inside = SortedList(window.inside[start:end].tolist())
        self._room = MOST_GROWTH * 2 * reach - len(self._inside)
        self._through_low = window.below + start
        # Bounds serve for these two: they only say when to build the next band.
        self._under_low, self._through_high = first, last + 1

    def _check(self) -> None:
        """Assert the invariants against a list of all averages. O(n^2), for tests."""
        ordered = self._ordered
        assert ordered == sorted(ordered)
        assert len(self._inside) <= MOST_GROWTH * 2 * RANKS_PER_VALUE * len(ordered)
        if self._room < 0:
            return
        averages = sorted(midpoint(x, y) for i, x in enumerate(ordered) for y in ordered[:i])
        assert math.isfinite(self._low) and self._low <= self._high
        assert self._under_low >= bisect_left(averages, self._low)
        assert self._through_low == bisect_right(averages, self._low) or self._low == self._high
        assert self._through_high <= bisect_right(averages, self._high)
        assert list(self._inside) == [a for a in averages if self._low < a < self._high]
