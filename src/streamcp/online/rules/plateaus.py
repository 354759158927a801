"""The rule for a clean step: two flat stretches, far apart for the scatter within them.

It looks at those stretches alone. So it needs no long past, and nothing earlier can deafen it.
Wandering and heavy tails give themselves away by their scatter.
"""

import math

from streamcp.online.regime import Regime
from streamcp.online.rules.rule import Finding, Rule

# The old stretch. A longer one measures the scatter better, and keeps steps further apart.
LEAST_BEFORE = 16
MOST_BEFORE = 32
# The gap, in deviations, is this times the normal quantile of the rule's tail. It trades steps of
# 8 deviations against false alarms on AR(0.95) (benchmarks/alarms.py).
CLEARANCE = 1.1
SMOOTH = 1.1  # von Neumann's ratio, which is about 2 on independent values


class PlateauRule(Rule):
    """Looks for a step `width` values back, and once more when it is twice as far back."""

    def __init__(self, z: float, width: int) -> None:
        Rule.__init__(self, "plateaus", True)
        self.least_gap = CLEARANCE * z
        self.width = width
        self.least_before = max(LEAST_BEFORE, width)
        self.most_before = max(MOST_BEFORE, 2 * width)

    def push(self, regime: Regime) -> Finding | None:
        """Say whether the newest value completes a second plateau."""
        for look in range(1, 3):
            width = look * self.width
            if self._may_step(regime, width) and self._steps(regime, width):
                rising = regime.values[regime.n - 1] > regime.values[regime.n - width - 1]
                return Finding(self, rising, width, self.most_before)
        return None

    def _may_step(self, regime: Regime, width: int) -> bool:
        """Rule out nearly every place, by whether four values from each side keep apart."""
        edge = regime.n - width
        if edge < self.least_before:
            return False
        a, b = regime.values[edge - 1], regime.values[edge - 2]
        c, d = regime.values[edge - 9], regime.values[edge - 16]
        w, x = regime.values[edge], regime.values[edge + 1]
        y, z = regime.values[edge + (width >> 1)], regime.values[regime.n - 1]
        return max(min(w, x, y, z) - max(a, b, c, d), min(a, b, c, d) - max(w, x, y, z)) > 0.0

    def _steps(self, regime: Regime, width: int) -> bool:
        n = regime.n
        edge = n - width
        start = max(0, edge - self.most_before)
        # Measured from the jump and in units of it, so that no square leaves the range of a float.
        origin = regime.values[edge - 1]
        jump = regime.values[edge] - origin
        old = new = squares = moves = previous = 0.0
        highest, lowest = 0.0, 1.0
        ties = 0
        for i in range(start, n):
            value = (regime.values[i] - origin) / jump
            squares += value * value
            if i != start and i != edge:
                moves += (value - previous) * (value - previous)
            previous = value
            if i < edge:
                old += value
                highest = max(highest, value)
                ties += i > start and regime.values[i] == regime.values[i - 1]
            else:
                new += value
                lowest = min(lowest, value)
            if not lowest > highest:
                return False
        if 2 * ties > edge - start:  # values that seldom move do not show how far they can
            return False
        squares -= old * old / (edge - start) + new * new / width
        gap = new / width - old / (edge - start)
        freedom = n - start - 2
        # Values that follow each other closely can drift apart, so there the jump must be sudden.
        if moves < SMOOTH * squares and moves * self.least_gap * self.least_gap * 2.0 > freedom:
            return False
        return gap > self.least_gap * math.sqrt(max(0.0, squares) / freedom)
