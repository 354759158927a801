"""The rule for large changes, sudden or gradual, on streams that wander too much for ranks.

A *contrast* is how far a run of values lies from the level just before it. It does not saturate.
It is taken at several time scales: each has the medians of three of the one below, at half its
rate. A scale fires when a whole run lies past its threshold, which its own quantiles set.

On a stream that has never been negative, distances are logarithms of ratios.
"""

import math

import numpy as np

from streamcp.online.buffers import view
from streamcp.online.regime import Regime
from streamcp.online.rules.quantiles import Quantiles
from streamcp.online.rules.rule import Finding, Rule
from streamcp.online.rules.timescale import TimeScale
from streamcp.support.observations import Floats

LEAST_RUN = 6  # the thresholds' factors hold for runs of this many or more
# A fall to zero counts as one to this share. Less makes outages stand out more, and so too a zero
# that is ordinary (benchmarks/incidents.py).
FLOOR = 0.02
# A run must also stand out from the jitter before it, in case the noise has lately grown; from its
# own, in case it grows just now; and its nearest value must be this share as far as its middle, or
# it is a burst and an outlier.
JITTERS_BEFORE = 2.0
JITTERS = 0.5
EVENNESS = 0.2
# The share of a limit at which this rule confirms another. It trades incidents heard against
# unlabelled alarms (benchmarks/incidents.py).
CONFIRMING = 0.65
SEASONED = 256.0  # samples
# Where a cycle has fewer values than this, its wobbles get fewer chances to pass for a change,
# so the contrasts' limit comes down by this power, to this share (benchmarks/incidents.py).
DENSE_CYCLE = 64.0
FACTOR_POWER = 0.55
LEAST_FACTOR = 0.55
# A rise needs at least this share of the distance that a fall needs on a dense cycle. Set by the
# lognormal rows of benchmarks/cycles.py and the exp(AR) row of benchmarks/alarms.py.
UPWARDS = 0.53
FURTHER = 2  # scales up, where the level of the longer past is read

INFINITY = float("inf")
UNKNOWN = float("nan")


class ContrastRule(Rule):
    """The time scales, which are added as the stream grows, up to runs of half the history."""

    def __init__(self, z: float, min_duration: int, history: int) -> None:
        Rule.__init__(self, "contrasts", True)
        self.z = z
        self.run = max(LEAST_RUN, min_duration)
        self.height = max(1, (history // (2 * self.run)).bit_length())
        self.proportional = True
        self.scales: list[TimeScale] = []
        self.lowest: TimeScale | None = None  # from which they are chained, for a quicker climb
        self.factor = 1.0

    def push(self, regime: Regime) -> Finding | None:
        """Pass the newest value up the scales. O(1), amortized."""
        if self.proportional != regime.proportional:
            self.proportional = regime.proportional
            self.scales, self.lowest = [], None
        if self.lowest is None:
            self.lowest = self._scale(0)
        value = regime.values[regime.n - 1]
        scale = self.lowest
        for height in range(self.height):
            if scale.add(value, self.proportional):
                if scale.far and self._fires(scale, height, value, scale.level):
                    width = min(self.run << height, regime.n - 2)
                    return Finding(self, value > scale.level, width, 3 * width)
                if scale.teaches:
                    self._teach(scale, value, scale.level)
            if not scale.passes_on or height + 1 == self.height:
                break
            if scale.slower is None:
                scale.slower = self._scale(height + 1)
            value = scale.median
            scale = scale.slower
        return None

    def _scale(self, height: int) -> TimeScale:
        if height == len(self.scales):
            self.scales.append(TimeScale(self.run))
        return self.scales[height]

    def _fires(self, scale: TimeScale, height: int, value: float, level: float) -> bool:
        rising = value > level
        sign = 1.0 if rising else -1.0
        # No burst fills most of a run above the lowest scale, so a sixth or a third may fall short.
        nearest = scale.nearest(sign, self.run * min(height, 2) // 6)
        limit = scale.above if rising else scale.below
        if not sign * self._distance(nearest, level) > limit:
            return False
        # To come back from a burst that was too short to report is no change.
        further = self.scales[min(height + FURTHER, len(self.scales) - 1)]
        earlier = further.settled_level()
        if earlier == earlier and not sign * self._distance(nearest, earlier) > 0.5 * limit:
            return False
        noise = max(JITTERS_BEFORE * scale.jitter_before(), JITTERS * scale.bend(0))
        return abs(nearest - level) > max(noise, EVENNESS * abs(scale.middle() - level))

    def _teach(self, scale: TimeScale, value: float, level: float) -> None:
        """Equal values are left out: they do not say how far the stream moves when it does."""
        deviation = self._distance(value, level)
        if not 0.0 < abs(deviation) < INFINITY:
            return
        quantiles = scale.quantiles
        quantiles.note(deviation, self._distance(scale.middle(), level))
        # A change that is under way must not raise its own limit.
        if scale.updates() and abs(deviation) <= quantiles.usual * quantiles.contrast:
            body = self.factor * quantiles.body_limit(self.z)
            # What is within the scatter of single values is left to the ranks.
            single = self._scale(0).quantiles
            above = max(quantiles.tail_limit(quantiles.up, self.z), single.usual * single.up.far)
            below = max(
                quantiles.tail_limit(quantiles.down, self.z), single.usual * single.down.far
            )
            scale.above, scale.below = max(above, self._upwards(body)), max(below, body)

    def _upwards(self, distance: float) -> float:
        """Return what stands out as much in a rise. A doubling adds twice what a halving takes."""
        return (
            max(math.log1p(distance), UPWARDS * distance / self.factor)
            if self.proportional
            else distance
        )

    def _distance(self, value: float, level: float) -> float:
        if not self.proportional:
            return value - level
        if not level > 0.0:
            return -math.log(FLOOR) if value > 0.0 else 0.0
        return math.log1p(max(-1.0, (value - level) / level) / (1.0 + FLOOR))

    def evidence(self) -> float:
        """Return the largest share of its limit that a whole run has gone, or NaN with no limit."""
        best = UNKNOWN
        for scale in self.scales:
            level = scale.settled_level()
            if level == level and scale.above < INFINITY:
                sign = 1.0 if scale.value(0) > level else -1.0
                gone = max(0.0, sign * self._distance(scale.nearest(sign, 0), level))
                share = gone / ((scale.above if sign > 0.0 else scale.below) or INFINITY)
                best = best if best > share else share
        return best

    def confirms(self, finding: Finding, regime: Regime) -> bool:
        """Say whether another rule's change comes near to what this rule would report.

        Any does until the lowest scale has seen enough to outweigh a few missed steps.
        """
        width = finding.width
        known = [scale for scale in self.scales if scale.above < INFINITY]
        if not known or known[0].quantiles.samples < SEASONED:
            return True
        scale = known[min(len(known), max(1, (width // self.run).bit_length())) - 1]
        values = view(regime.values)[: regime.n]
        new, old = np.sort(values[-width:]), np.sort(values[-3 * width : -width])
        distance = self._distance(new.item(width // 2), old.item(len(old) // 2))
        return abs(distance) > CONFIRMING * (scale.above if finding.rising else scale.below)

    def allow_for(self, cycle: float) -> None:
        """Note that the stream has a cycle of so many values."""
        self.factor = max(LEAST_FACTOR, min(1.0, math.pow(cycle / DENSE_CYCLE, FACTOR_POWER)))

    def carry_over(self, regime: Regime, finding: Finding, plain: bool) -> None:
        """Keep the quantiles, and none of the old values."""
        for scale in self.scales:
            scale.count = 0

    def relearn(self, drop_values: bool) -> None:
        """Start over on a stream that has become quieter, with the old limits for the meantime."""
        for scale in self.scales:
            scale.quantiles = Quantiles()
            scale.count = 0 if drop_values else scale.count

    def move(self, distance: float) -> None:
        """Add `distance` to the values on every scale."""
        for scale in self.scales:
            scale.move(distance)

    def memory(self) -> Floats:
        """Return the scales, one after another."""
        saved = [self.proportional, self.factor]
        for scale in self.scales:
            saved += scale.to_list()
        return np.array(saved)

    def recall(self, memory: Floats) -> bool:
        """Invert `memory`."""
        self.proportional, self.factor = bool(memory[0]), float(memory[1])
        rows = memory[2:].reshape(-1, len(TimeScale(self.run).to_list())).tolist()
        self.scales, self.lowest = [TimeScale(self.run) for _ in rows], None
        return all(map(TimeScale.load, self.scales, rows))
