"""The values as they came: the last few, and how much all of them vary."""

from __future__ import annotations

import math

import numpy as np

from streamcp.online.buffers import doubles, view
from streamcp.support.observations import Floats

LAST = 32  # a power of two
MEMORY = 8192.0  # values; older ones fade from the deviation
FADING = 1.0 - 0.25 / MEMORY
CLIP = 6.0  # deviations
FIRST = 12  # values, after which the wild ones among them can be told, and a band is begun

INFINITY = float("inf")
_FIRST = FIRST  # which compiled code keeps as a C number


class Observed:
    """A ring of the last values, the range of all, and a running mean and variance in `unit`s.

    A value past CLIP deviations and past the `reach` of earlier ones is *wild*, and counts as if
    it were only so far. Each run of those doubles the reach, so spikes that recur count in full.
    """

    def __init__(self) -> None:
        self.values = doubles(LAST)
        self.count = 0
        self.mean = self.variance = self.unit = self.reach = 0.0
        self.wild = 0.0  # values in a row
        self.lowest, self.highest = INFINITY, -INFINITY

    def add(self, value: float) -> None:
        """Take a finite value. O(1)."""
        self.values[self.count & (LAST - 1)] = value
        self.count += 1
        self.lowest, self.highest = min(self.lowest, value), max(self.highest, value)
        self._learn(value, self.count)
        if self.count == _FIRST:  # start over, with the two highest and lowest pulled in
            first = np.sort(self.last(FIRST))
            self.variance = self.unit = self.reach = 0.0
            for count, each in enumerate(first.clip(first[2], first[FIRST - 3]).tolist()):
                self._learn(each, count + 1)

    def _learn(self, value: float, count: int) -> None:
        share = 1.0 / min(MEMORY, count)
        half = 0.5 * value - 0.5 * self.mean if count > 1 else 0.0  # a whole one may overflow
        reach = max(self.reach, 0.5 * CLIP * self.deviation())
        self.wild = self.wild + 1.0 if abs(half) > reach > 0.0 and count > _FIRST else 0.0
        if self.wild > 0.0:
            half = reach if half > 0.0 else -reach
        self.reach = 2.0 * reach if self.wild == 1.0 else max(abs(half), self.reach * FADING)
        self.mean = self.mean + share * half + share * half if count > 1 else value
        if half != 0.0:
            self.unit = self.unit or abs(half)
            distance = min(1e150, abs(half) / self.unit)
            self.variance += share * distance * distance
        self.variance *= 1.0 - share

    def in_deviations(self, size: float) -> float:
        """Return a size over the standard deviation."""
        return abs(size) / deviation if (deviation := self.deviation()) > 0.0 else 0.0

    def deviation(self) -> float:
        """Return the standard deviation."""
        return self.unit * math.sqrt(4.0 * self.variance)

    def snap(self, level: float, count: int) -> float:
        """Bring an estimate into the range of the last `count` values, or with 0 of all."""
        values = self.last(count).tolist() or [self.lowest, self.highest]
        return min(max(level, min(values)), max(values))

    def last(self, count: int) -> Floats:
        """Return the last `count` values, or as many as there are."""
        first = self.count - min(count, self.count, LAST)
        values: Floats = view(self.values)[np.arange(first, self.count) & (LAST - 1)]
        return values
