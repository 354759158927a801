"""The Hodges-Lehmann estimate of a growing sample, from a sorted band of its Walsh averages."""

from __future__ import annotations

import itertools
import math
from array import array
from bisect import bisect_left, bisect_right, insort

import numpy as np
from sortedcontainers import SortedList

from streamcp.stats.pairs import Averages, above
from streamcp.stats.sweeps import midpoint
from streamcp.support.observations import Floats

# A new value moves the median's rank by about 0.29 n. A wider band is left less often, and takes
# more inserts for each value. Set with benchmarks/offline_speed.py.
RANKS_PER_VALUE = 2.0
# A band that is left within this many values is chasing a level, so the next reaches AHEAD times
# as far that way.
BRIEF = 6
AHEAD = 3
LEAST_ROOM = 256  # for inserts, which may otherwise double the band
FEW = 12  # averages that are quicker to sort than to narrow down


class WalshBand:
    """Keep the Walsh averages near their median in order, and only count the others.

    Those that the band was `built` with stay in their array, and those `added` since go into a
    sorted list. Averages equal to an edge are counted too, so ties take no room. Memory is O(n).

    Examples
    --------
    >>> band = WalshBand(np.array([1.0, 2.0, 4.0]))
    >>> band.add(100.0)
    26.75
    """

    def __init__(self, values: Floats) -> None:
        self._ordered = array("d", np.sort(values).astype(np.float64).tobytes())
        # The first value added builds the band, so a caller that adds none pays nothing.
        self._built: Floats = np.empty(0)
        self._added: SortedList[float] = SortedList()
        self._room = -1
        self._age = BRIEF
        self._low = self._high = 0.0
        self._under_low = self._through_low = self._through_high = 0

    def add(self, value: float) -> float:
        """Add a finite value, and return the new estimate. O(log n) and a few inserts, mostly."""
        ordered = self._ordered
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
        self._age += 1
        pairs = n * (n + 1) // 2
        lower, upper = (pairs - 1) // 2, pairs // 2
        holds = self._room >= 0 and self._under_low <= lower and upper < self._through_high
        if holds:
            insert = self._added.add
            for partner in range(start, end):
                insert(midpoint(value, ordered[partner]))
        insort(ordered, value)
        if not holds:
            self._rebuild(lower, upper)
        place = lower - self._through_low
        middle = [self._low] * min(2, -place) + self._two_from(max(0, place)) + [self._high] * 2
        return midpoint(middle[0], middle[upper - lower])

    def _partners(self, value: float, edge: float) -> tuple[int, int]:
        """Return how many averages with `value` are under `edge`, and how many at most `edge`."""
        ordered = self._ordered
        guess = bisect_left(ordered, edge - value + edge)
        if (guess == 0 or midpoint(value, ordered[guess - 1]) < edge) and (
            guess == len(ordered) or midpoint(value, ordered[guess]) > edge
        ):
            return guess, guess
        return self._passing(value, edge), self._passing(value, above(edge))

    def _passing(self, value: float, edge: float) -> int:
        """Return how many averages with `value` are under `edge`, however they round."""
        low, high = 0, len(self._ordered)
        while low < high:
            middle = (low + high) // 2
            if midpoint(value, self._ordered[middle]) < edge:
                low = middle + 1
            else:
                high = middle
        return low

    def _two_from(self, place: int) -> list[float]:
        """Return the averages inside the band from `place` on: at least two, if it has them.

        Of those before `place`, from `least` to `most` were added. Either bound says how far into
        the built ones the place can lie, which tightens the other.
        """
        built, added = self._built, self._added
        size = len(built)
        least, most = max(0, place - size), min(place, len(added))
        if least > most:
            return []
        doubt = 2 * (most - least)
        while FEW < most - least <= doubt // 2:
            doubt = most - least
            if place - least < size:
                most = min(most, added.bisect_left(built.item(place - least)))
            if place > most:
                least = max(least, added.bisect_left(built.item(place - most - 1)))
        near: list[float] = built[place - most : place - least + 2].tolist()
        near += added[least : most + 2]
        near.sort()
        return near[most - least :]

    def _rebuild(self, lower: int, upper: int) -> None:
        averages = Averages(np.array(self._ordered))
        down = up = int(RANKS_PER_VALUE * len(self._ordered))
        if self._age < BRIEF and self._room >= 0:
            falls = lower < self._under_low
            down, up = (AHEAD * down, up // 2) if falls else (down // 2, AHEAD * up)
        first, last = max(0, lower - down), min(averages.size - 1, upper + up)
        window = averages.window(first, last, self._guess(first, last))
        self._low, self._high = window.at(first), window.at(last)
        start = int(window.inside.searchsorted(self._low, "right"))
        end = int(window.inside.searchsorted(self._high))
        self._built = window.inside[start:end]
        self._added.clear()
        self._room, self._age = max(LEAST_ROOM, down + up), 0
        self._through_low = window.below + start
        # Bounds serve for these two: they only say when to build the next band.
        self._under_low, self._through_high = first, last + 1

    def _guess(self, first: int, last: int) -> tuple[float, float] | None:
        """Return edges a little outside two ranks, if the averages go on as densely as here."""
        size = len(self._built) + len(self._added)
        spacing = (self._high - self._low) / max(1, size)
        margin = (last - first) // 12
        low = self._low + (first - margin - self._through_low) * spacing
        high = self._low + (last + margin - self._through_low) * spacing
        return (low, high) if size and 0 < high - low < math.inf else None

    def _check(self) -> None:
        """Assert the invariants against a list of all averages. O(n^2), for tests."""
        ordered = self._ordered.tolist()
        assert ordered == sorted(ordered)
        inside = sorted([*self._built.tolist(), *self._added])
        assert len(inside) <= LEAST_ROOM + (2 * AHEAD + 1) * RANKS_PER_VALUE * len(ordered)
        if self._room < 0:
            return
        averages = sorted([midpoint(x, y) for x, y in itertools.combinations(ordered, 2)])
        assert math.isfinite(self._low) and self._low <= self._high
        assert self._under_low >= bisect_left(averages, self._low)
        assert self._through_low == bisect_right(averages, self._low) or self._low == self._high
        assert self._through_high <= bisect_right(averages, self._high)
        assert inside == [a for a in averages if self._low < a < self._high]
