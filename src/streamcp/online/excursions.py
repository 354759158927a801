"""The rule for the end of an excursion.

The other rules must allow for a change to any level, and know little of a regime that is young or
ragged. This one knows the very level to wait for, so it only has to count values near it.
"""

from __future__ import annotations

import math

import numpy as np

from streamcp.observations import Floats
from streamcp.online.buffers import view
from streamcp.online.regime import Regime
from streamcp.online.rules.rule import Finding, Rule

MOST_OPEN = 4  # excursions within excursions; past that, all but the first make room
REFERENCE = 32  # values before the return, which show whether it was a step
SAMPLE = 128  # values of the regime, which show how often one is near by chance
AT_HOME = 0.95  # the share of values that are near home when the stream is back
NEAR = 0.3  # of the way out: a stream that is further from home than this is not back

_FIELDS = (
    "home",
    "slack",
    "age",
    "lifetime",
    "away",
    "least",
    "needed",
    "against",
    "votes",
    "length",
)


class Excursion:
    """A reported change that has not been undone.

    The stream left `home` `age` values ago, is `away` now, and is back once within `slack` of home.
    A value that is near gives a vote, any other takes `against` votes, and `needed` votes end it:
    `least` or more. There have been `votes` for `length` values.
    """

    def __init__(self, home: float, slack: float, age: float, lifetime: float) -> None:
        self.lifetime = lifetime  # the age at which it has become the new normal
        self.home = self.away = home
        self.slack = slack
        self.age = age
        self.least = self.needed = self.against = self.votes = self.length = 0.0

    def tolerance(self) -> float:
        """Return how near home a level must be."""
        return min(self.slack, NEAR * abs(self.away - self.home))

    def is_near(self, value: float) -> bool:
        """Say whether a value is near home, or past it by no more than the stream is away."""
        short = self.home - value if self.away < self.home else value - self.home
        return -abs(self.away - self.home) <= short <= self.tolerance()


class ReturnRule(Rule):
    """Watches the open excursions, which the verdict keeps up to date."""

    def __init__(self, z: float, min_duration: int) -> None:
        Rule.__init__(self, "returns", True)
        self.z = z
        self.min_duration = min_duration
        self.regime: Regime | None = None
        self.open: list[Excursion] = []

    def push(self, regime: Regime) -> Finding | None:
        """Count the newest value for or against each return."""
        if not self.open:
            return None
        finding = None
        while self.open and self._oldest().age >= self._oldest().lifetime:
            del self.open[0]
        for excursion in self.open:
            excursion.age += 1.0
            near = excursion.is_near(regime.values[regime.n - 1])
            excursion.votes = max(0.0, excursion.votes + (1.0 if near else -excursion.against))
            excursion.length = excursion.length + 1.0 if excursion.votes > 0.0 else 0.0
            if excursion.votes >= excursion.needed and regime.n > 2:
                finding = Finding(
                    self,
                    excursion.away < excursion.home,
                    int(min(excursion.length, regime.n - 2)),
                    REFERENCE,
                )
        return finding

    def _oldest(self) -> Excursion:
        return self.open[0]

    def leave(self, home: float, slack: float, age: float, lifetime: float) -> None:
        """Open an excursion from `home`. `settle` must follow."""
        self.open.append(Excursion(home, slack, age, lifetime))
        del self.open[1 : 1 + max(0, len(self.open) - MOST_OPEN)]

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

    def settle(self, level: float, noise: float) -> None:
        """Note the new regime's `level`, and the long-run deviation of the values before it."""
        self.open = [excursion for excursion in self.open if excursion.home != level]
        for excursion in self.open:
            excursion.away = level
            excursion.votes = excursion.length = 0.0
            # Fewer votes could be a stretch of wandering.
            error = self.z * noise / (abs(level - excursion.home) - excursion.tolerance())
            excursion.least = max(self.min_duration, error * error)
        self.review()

    def fit(self, regime: Regime) -> None:
        """Keep the regime, for `review`."""
        self.regime = regime

    def review(self) -> Finding | None:
        """Weigh the votes as a likelihood ratio: of being near at home, and near by chance."""
        for excursion in self.open:
            values = []
            if self.regime is not None and self.regime.fitted:
                stop = max(0, self.regime.n - int(min(excursion.length, self.regime.n)))
                values = view(self.regime.values)[max(0, stop - SAMPLE) : stop].tolist()
            chance = (sum(map(excursion.is_near, values)) + 1.0) / (len(values) + 2.0)
            gain = math.log(AT_HOME / min(chance, 0.9 * AT_HOME))
            excursion.against = max(1.0, math.log(max(0.1, 1.0 - chance) / (1.0 - AT_HOME)) / gain)
            excursion.needed = max(excursion.least, 0.5 * self.z * self.z / gain)
        return None

    def memory(self) -> Floats:
        """Return the open excursions."""
        return np.array([getattr(each, name) for each in self.open for name in _FIELDS])

    def recall(self, memory: Floats) -> bool:
        """Invert `memory`."""
        for row in memory.reshape(-1, len(_FIELDS)).tolist():
            excursion = Excursion(0.0, 0.0, 0.0, 0.0)
            self.open.append(excursion)
            for name, number in zip(_FIELDS, row, strict=True):
                setattr(excursion, name, number)
        return all(each.needed >= 1 and 0 <= each.votes <= each.length for each in self.open)
