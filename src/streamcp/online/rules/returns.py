"""The rule for the end of an excursion.

The other rules must allow for a change to any level, and know little of a regime that is young or
ragged. This one knows the very level to wait for, so it only has to count values near it.
"""

from __future__ import annotations

import numpy as np

from streamcp.observations import Floats
from streamcp.online.regime import Regime
from streamcp.online.rules.rule import Finding, Rule

MOST_OPEN = 4  # excursions within excursions; the oldest is given up
REFERENCE = 32  # values before the return, which show whether it was a step
RAGGED = 2  # times min_duration: so long at home ends even a ragged excursion
NEAR = 0.3  # of the way out: a stream that is further from home than this is not back

_FIELDS = ("home", "slack", "age", "away", "needed", "votes", "length")


class Excursion:
    """A reported change that has not been undone.

    The stream left `home` `age` values ago, is `away` now, and is back once within `slack` of home.
    `needed` more values must lie within it than outside. They have had the lead, by `votes`, for
    `length` values.
    """

    def __init__(self, home: float, slack: float, age: float) -> None:
        self.home = self.away = home
        self.slack = slack
        self.age = age
        self.needed = self.votes = self.length = 0.0

    def tolerance(self) -> float:
        """Return how near home a level must be."""
        return min(self.slack, NEAR * abs(self.away - self.home))


class ReturnRule(Rule):
    """Watches the open excursions, which the verdict keeps up to date."""

    def __init__(self, z: float, min_duration: int) -> None:
        Rule.__init__(self, "returns", True)
        self.z = z
        self.min_duration = min_duration
        self.open: list[Excursion] = []

    def push(self, regime: Regime) -> Finding | None:
        """Count the newest value for or against each return."""
        finding = None
        for excursion in self.open:
            excursion.age += 1.0
            distance = regime.values[regime.n - 1] - excursion.home
            rising = excursion.away < excursion.home
            near = (-distance if rising else distance) <= excursion.tolerance()
            excursion.votes = max(0.0, excursion.votes + (1.0 if near else -1.0))
            excursion.length = excursion.length + 1.0 if excursion.votes > 0.0 else 0.0
            if excursion.votes >= excursion.needed and regime.n > 2:
                finding = Finding(self, rising, int(min(excursion.length, regime.n - 2)), REFERENCE)
        return finding

    def leave(self, home: float, slack: float, age: float) -> None:
        """Open an excursion from `home`. `settle` must follow."""
        self.open = [*self.open, Excursion(home, slack, age)][-MOST_OPEN:]

    def arrive(self, level: float, error: float, counted: bool) -> Excursion | None:
        """Close and return the first excursion that is back, with all that began later.

        It is back if its home is `level`, give or take `error`, or if its votes were `counted`.
        """
        for depth, excursion in enumerate(self.open):
            gap = abs(excursion.away - excursion.home)
            near = abs(level - excursion.home) <= max(excursion.tolerance(), min(error, 0.5 * gap))
            voted = counted and excursion.votes >= excursion.needed
            if near or (voted and abs(level - excursion.home) < min(gap, 2 * excursion.slack)):
                del self.open[depth:]
                return excursion
        return None

    def settle(self, level: float, old_noise: float, new_noise: float) -> None:
        """Note the new `level`, and the long-run deviations of the values before it and at it."""
        self.open = [excursion for excursion in self.open if excursion.home != level]
        for excursion in self.open:
            excursion.away = level
            excursion.votes = excursion.length = 0.0
            margin = abs(level - excursion.home) - excursion.tolerance()
            # Noise keeps the mean of so many values that far off no more often than was asked.
            calm, ragged = self.z * old_noise / margin, self.z * new_noise / margin
            needed = max(calm * calm, min(ragged * ragged, RAGGED * self.min_duration))
            excursion.needed = max(self.min_duration, needed)

    def expire(self, age: float) -> None:
        """Take a level that has stood for over `age` values for the new normal."""
        self.open = [excursion for excursion in self.open if excursion.age <= age]

    def memory(self) -> Floats:
        """Return the open excursions."""
        return np.array([getattr(each, name) for each in self.open for name in _FIELDS])

    def recall(self, memory: Floats) -> bool:
        """Invert `memory`."""
        for row in memory.reshape(-1, len(_FIELDS)).tolist():
            self.open.append(Excursion(0.0, 0.0, 0.0))
            for name, number in zip(_FIELDS, row, strict=True):
                setattr(self.open[-1], name, number)
        return all(each.needed >= 1 and 0 <= each.votes <= each.length for each in self.open)
