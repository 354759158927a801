"""Mid-rank scores against a reference sample."""

from array import array
from typing import Any

import numpy as np

from streamcp.online.buffers import NO_DOUBLES, Doubles, doubles

# The reference is thinned to this many values. Any fixed increasing score keeps the false-alarm
# rate, so more would buy only a sliver of power, for a longer search at every observation.
KNOTS = 256
# Thinning with a fixed stride would lock onto a cycle; this step wanders through every phase.
GOLDEN = 0.6180339887498949
# A search starts from a grid of this many cells a knot, which leaves out one knot in TAIL at each
# end. Both change only its speed.
CELLS = 2
TAIL = 64

INFINITY = float("inf")
NO_STARTS = array("h")


class RankTable:
    """A sorted, thinned reference that maps a value to its mid-rank, in (-1/2, 1/2)."""

    def __init__(self) -> None:
        self.size = 0
        self.step = 0.0
        self.knots = NO_DOUBLES
        self.starts = self.tied_scores = NO_STARTS
        self.low = self.density = self.last_cell = 0.0

    def fill(self, values: Doubles, start: int, stop: int) -> None:
        """Take `values[start:stop]` as the reference."""
        count = stop - start
        size = min(count, KNOTS)
        self.size = size
        if size + 3 > len(self.knots):
            self.knots = doubles(min(2 * size, KNOTS) + 3)
            self.tied_scores = array("h", [0]) * len(self.knots)
            self.starts = array("h", [0]) * (CELLS * len(self.knots) + 2)
        stride = count / size
        jitter = 0.0
        for i in range(size):
            offset = int((i + jitter) * stride)
            self.knots[i] = values[start + offset]
            jitter += GOLDEN - 1.0 if jitter + GOLDEN >= 1.0 else GOLDEN
        _sort(self.knots, size)
        # These end every search.
        self.knots[size] = self.knots[size + 1] = self.knots[size + 2] = INFINITY
        self._lay_grid()
        self.step = 0.5 / (size + 1)
        first = 0
        for i in range(1, size + 1):
            if i == size or self.knots[i] != self.knots[first]:
                self.tied_scores[first] = first + i - size
                first = i

    def _lay_grid(self) -> None:
        """Cut the bulk of the reference into even cells, and count the knots before each."""
        size = self.size
        self.low = self.knots[size // TAIL]
        span = self.knots[size - 1 - size // TAIL] - self.low
        self.last_cell = CELLS * size
        self.density = self.last_cell / span if span > 0.0 else 0.0
        for cell in range(CELLS * size + 2):
            self.starts[cell] = 0
        for i in range(size):
            self.starts[self._cell(self.knots[i]) + 1] += 1
        before = 0
        for cell in range(CELLS * size + 2):
            before += self.starts[cell]
            self.starts[cell] = before

    def _cell(self, value: float) -> int:
        """Never falls as `value` grows, whatever overflows."""
        place = min(self.last_cell, max(0.0, (value - self.low) * self.density))
        return int(place)

    def score(self, value: float) -> float:
        """Return the centred mid-rank of `value`. O(1) mostly, and O(log KNOTS) at worst."""
        cell = self._cell(value)
        first = self.starts[cell]
        below = first + (self.knots[first] < value) + (self.knots[first + 1] < value)
        if self.knots[first + 2] < value:
            span = self.starts[cell + 1] - below
            while span > 1:
                half = span >> 1
                below += half * (self.knots[below + half] < value)
                span -= half
            below += 1
        if self.knots[below] == value and below < self.size:
            return self.step * self.tied_scores[below]
        return self.step * (2 * below - self.size)

    def quantile(self, share: float) -> float:
        """Return the reference value with about `share` of the reference below it."""
        position = int(share * self.size)
        return self.knots[max(0, min(self.size - 1, position))]

    def spread(self) -> float:
        """Return the reference's quartile range, as a normal deviation."""
        return (self.quantile(0.75) - self.quantile(0.25)) / 1.349

    def lopsidedness(self) -> float:
        """Return how much longer one tail of the reference is than the other, from 0 to 1."""
        middle = self.quantile(0.5)
        upper, lower = self.quantile(0.95) - middle, middle - self.quantile(0.05)
        share = abs(upper - lower) / (upper + lower) if upper + lower > 0.0 else 0.0
        return share if share <= 1.0 else 0.0


def _sort(knots: Any, size: int) -> None:
    """Compiled, `knots` is a view, and its `base` is quicker to reach than a new buffer."""
    np.frombuffer(getattr(knots, "base", knots), count=size).sort()
