"""The changes that have not been undone, and the test for their end.

The rules must allow for a change to any level, and know little of a regime that is young or ragged.
This test knows the very level to wait for, so it only has to count values near it.
"""

from __future__ import annotations

import math

from streamcp.online.baseline.profile import Profile
from streamcp.online.clock import DAY
from streamcp.online.regime import Regime
from streamcp.online.rules.rule import Finding, Rule

MOST_OPEN = 4  # excursions within excursions; past that, all but the first make room
REFERENCE = 32  # values before the return, which show whether it was a step
MISSES = 0.05  # the share of values that are not near home when a noisy stream is back
NEAR = 0.3  # of the way out: a stream that is further from home than this is not back

INFINITY = float("inf")
UNKNOWN = float("nan")


class Excursion:
    """The stream left the flattened level `home` at the time `since`, and is `away` now.

    It was last `told` to be at that level; if this is NaN, the change is held until the time `due`.
    It is back once within `slack` of home for `least` values, and a gap under `noise` cannot be
    seen. When it was last measured, it was at `value` in place of `usual`, in the data's units.
    """

    def __init__(self, home: float, slack: float, since: float) -> None:
        self.home = self.away = home
        self.slack = slack
        self.since = since
        self.told = UNKNOWN
        self.due = INFINITY
        self.usual = self.value = self.least = self.noise = 0.0
        self.seen = self.strays = 0.0  # values while it was away, and those of them near home
        self.length = self.votes = self.score = (
            0.0  # the same of a return in progress, and its odds
        )

    def is_held(self) -> bool:
        """Say whether the change is yet to be reported."""
        return self.told != self.told

    def tolerance(self) -> float:
        """Return how near home a level must be."""
        if self.is_held():
            return NEAR * abs(self.away - self.home)
        return min(self.slack, NEAR * max(abs(self.away - self.home), abs(self.told - self.home)))

    def gap(self, profile: Profile | None) -> float:
        """Return how far from home the change would put a value now, or 0 if that cannot be seen.

        It is the least by any reading: the cycle may have been shifted, flattened or multiplied.
        """
        whole = abs(self.away - self.home)
        if profile is None:
            return whole
        usual, shift = profile.unflatten(self.home), abs(self.value - self.usual)
        gap = min(shift, abs(self.value - usual))
        if usual < self.usual and profile.stretch > 0.0:
            gap = min(gap, shift * usual / self.usual if usual > 0.0 else 0.0)
        seen = gap > max(profile.slack, min(NEAR * whole, self.noise) * profile.scale)
        return min(whole, gap / profile.scale) if seen else 0.0

    def is_near(self, flat: float, gap: float) -> bool:
        """Say whether a value is near home, or past it by no more than the stream is away."""
        lack = self.home - flat if self.away < self.home else flat - self.home
        return -abs(self.away - self.home) <= lack <= min(self.tolerance(), NEAR * gap)

    def vote(self, near: bool, bound: float) -> bool:
        """Take a value, and say whether the stream is back: Page's CUSUM, of being near home."""
        self.length += 1.0
        self.votes += near
        if near or self.score > 0.0:
            # The first values of a change are those that were far, so this leans the other way.
            chance = (self.strays + 1.0 + 0.5 * math.sqrt(self.strays)) / (self.seen + 2.0)
            chance = min(1.0 - 2.0 * MISSES, chance)
            misses = MISSES if self.noise > 0.0 else MISSES * MISSES
            self.score += math.log((1.0 - misses) / chance if near else misses / (1.0 - chance))
        if self.score <= 0.0:
            self.seen += self.length
            self.strays += self.votes
            self.length = self.votes = self.score = 0.0
        # What was over in a moment needs no longer to prove it.
        brief = self.strays == 0.0 and self.votes >= self.seen
        return self.votes >= self.least and (self.score >= bound or brief)


class Excursions(Rule):
    """The open excursions, which the verdict keeps up to date. Only the last can be held."""

    def __init__(self, z: float, min_duration: int) -> None:
        Rule.__init__(self, "returns", True)
        self.z = z
        self.min_duration = min_duration
        self.open: list[Excursion] = []
        self.back: Excursion | None = None  # the one that the last value has ended
        self.returning = False  # the last value may be part of a return

    def watch(self, flat: float, profile: Profile | None, now: float, most: int) -> Finding | None:
        """Find a return of up to `most` values. A held change that is due `now` has width 0."""
        finding = self.back = None
        self.returning = False
        for excursion in self.open:
            gap = excursion.gap(profile)
            ends = gap > 0.0 and excursion.vote(excursion.is_near(flat, gap), 0.5 * self.z * self.z)
            self.returning |= excursion.length > 0.0
            if ends and finding is None and most > 0:
                width = int(min(excursion.length, most))
                finding = Finding(self, excursion.away < excursion.home, width, REFERENCE)
                self.back = excursion
        if finding is not None or not now >= excursion.due or self.returning:
            return finding
        if gap == 0.0 and now >= excursion.due + DAY:  # it has not shown at any moment
            self.open.pop()
        return Finding(self, excursion.away > excursion.home, 0) if gap > 0.0 else None

    def held(self) -> Excursion | None:
        """Return the excursion that is held, if any."""
        return self.last() if self.open and self.last().is_held() else None

    def is_young(self, now: float) -> bool:
        """Say whether the first open excursion began under half a day ago."""
        first: Excursion | None = self.open[0] if self.open else None
        return first is not None and 0.0 <= now - first.since < DAY / 2

    def last(self) -> Excursion:
        """Return the latest of the open excursions."""
        return self.open[len(self.open) - 1]

    def leave(self, home: float, slack: float, since: float) -> Excursion:
        """Open an excursion from `home`. `settle` must follow."""
        self.open.append(Excursion(home, slack, since))
        del self.open[1 : 1 + max(0, len(self.open) - MOST_OPEN)]
        return self.last()

    def arrive(self, level: float, error: float) -> list[Excursion]:
        """Close and return the first excursion that is back, with all that began later.

        It is back if its home is `level`, give or take `error`, or if its votes say so.
        """
        for depth, excursion in enumerate(self.open):
            gap, distance = abs(excursion.away - excursion.home), abs(level - excursion.home)
            near = distance <= max(excursion.tolerance(), min(error, 0.5 * gap))
            if near or (excursion is self.back and distance < min(gap, 2 * excursion.slack)):
                return self.close(depth)
        return []

    def close(self, depth: int) -> list[Excursion]:
        """Close and return the excursions from `depth` on."""
        ended, self.open = self.open[depth:], self.open[:depth]
        return ended

    def settle(self, level: float, regime: Regime, noise: float, profile: Profile | None) -> None:
        """Note the `level` of a new regime, and the long-run deviation of the values before it."""
        self.open = [excursion for excursion in self.open if excursion.home != level]
        for excursion in self.open:
            excursion.away, excursion.seen = level, regime.n
            excursion.strays = 0.0
            for i in range(regime.n):
                excursion.strays += excursion.is_near(regime.values[i], INFINITY)
            excursion.noise = self.z * noise
            excursion.length = excursion.votes = excursion.score = 0.0
            if profile is not None:
                excursion.usual = profile.unflatten(excursion.home)
                excursion.value = profile.unflatten(level)
            # Fewer votes could be a stretch of wandering.
            error = self.z * noise / ((1.0 - NEAR) * abs(level - excursion.home))
            excursion.least = max(self.min_duration, error * error)
