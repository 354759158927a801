"""The rule for plain steps, which ranks are slow to see because they saturate.

It fires when a whole run of values lies far out in a tail of the regime. How rare each must be
follows from their dependence, as if their ranks were those of a Gaussian process. The run must also
go well past any that the regime has had.
"""

import math

import numpy as np

from streamcp.online.buffers import doubles, integers
from streamcp.online.regime import Regime
from streamcp.online.rules.dependence import widen
from streamcp.online.rules.rule import Finding, Rule
from streamcp.online.rules.windows import LONG_MEAN, WANDERING, WindowScan, normal_quantile
from streamcp.support.observations import Floats

# A run of `min_duration` could be a shorter burst with one ordinary value beside it, so it must
# pass every value seen. With this many more, it need not.
CONFIRMATION = 2
# A regime of over LONG_REGIME values may have drifted, so a run must also have jumped from the
# BEFORE values that precede it.
LONG_REGIME, BEFORE = 128, 6
LONE_SPREADS = 3.5  # an ordinary value is rarely this far out, nor are three in a row half as far
EVENNESS = 0.4  # nor does one come within this share of a burst
# Where alarms are to be very rare, it takes this times z squared, or clustered volatility would
# make such runs. Set by the GARCH row of `benchmarks/alarms.py rare`.
RARE_SPREADS = 0.134
# The least of a run lies below its mean by so many deviations, times the log of its width. This
# trades the delay on large shifts against false alarms on the skewed rows of benchmarks/alarms.py.
SLACK = 0.42
# A tail is read at these two shares, and extended beyond them by a power of at least LEAST_INDEX.
NEAR, FAR = 0.125, 0.03125
LEAST_INDEX = 0.1
# A queue lingers in its tail more than its ranks show. So a run must also pass the regime's record,
# by up to this power of how much rarer than a record an alarm is to be.
RECORD_INDEX = 0.7
FADING = 0.8  # of a record, from one regime to the next (benchmarks/servers.py)

INFINITY = float("inf")


class StepRule(Rule):
    """How far over the regime's `level`, and under it, a run of each of the `widths` may lie.

    It borrows the ranks and the dependence that `windows` has fitted.
    """

    def __init__(self, tail: float, min_duration: int, windows: WindowScan) -> None:
        Rule.__init__(self, "runs", True)
        self.tail, self.z = tail, -normal_quantile(tail)
        self.windows = windows
        self.lasting = max(2 * min_duration, min_duration + CONFIRMATION)
        self.widths = integers(3)
        self.widths[0], self.widths[1] = min_duration, min_duration + CONFIRMATION
        self.widths[2] = self.lasting
        self.above, self.below = doubles(3), doubles(3)
        self.level = self.least = 0.0
        self.record = 0.0  # of the runs of this regime
        self.earlier = self.earlier_record = 0.0  # the spread and the record of those before

    def fit(self, regime: Regime) -> None:
        """Set the limits. O(n)."""
        table, model = self.windows.table, self.windows.model
        self.level = table.quantile(0.5)
        young = regime.n < regime.first_fit
        spread = max(table.spread(), young * self.earlier)
        count = max(regime.n, regime.first_fit if self.earlier > 0.0 else 0)
        doubt = 4.0 * model.likely_ratio(LONG_MEAN) / count
        youth = widen(LONE_SPREADS, doubt) / LONE_SPREADS
        lone = youth * spread * max(LONE_SPREADS, RARE_SPREADS * self.z * self.z)
        # A few equal values do not show that the noise has gone.
        self.least = 0.5 * lone if spread > 0.0 or not young else INFINITY
        self.record = 0.0
        highest, lowest = self._record(regime, 1, 1.0), self._record(regime, 1, -1.0)
        for j in range(3):
            self.above[j] = self._limit(regime, self.widths[j], 1.0, highest, youth)
            self.below[j] = self._limit(regime, self.widths[j], -1.0, lowest, youth)

    def _limit(
        self, regime: Regime, width: int, sign: float, extreme: float, youth: float
    ) -> float:
        shared = min(1.0, self.windows.model.cautious_ratio(width) / width)
        depth = self.z * math.sqrt(shared) - SLACK * math.log(width) * math.sqrt(1.0 - shared)
        limit = youth * self._reach(sign, 0.5 * math.erfc(depth * math.sqrt(0.5)), extreme)
        # The quantiles of tied values say little of their tail.
        if width == self.widths[0] or self.least == 0.0:
            limit = max(limit, 2.0 * self.least, extreme)
        factor = max(2.0, math.pow(self.tail * regime.n, RECORD_INDEX * (1.0 / width - shared)))
        record = self._record(regime, width, sign)
        self.record = max(self.record, record)
        return max(limit, self.least, factor * record, self.earlier_record)

    def _record(self, regime: Regime, width: int, sign: float) -> float:
        """Return how far a whole block of values has been. The last are left out."""
        record, stop = 0.0, max(regime.n - self.widths[0], regime.n // 2)
        while stop >= width:
            if sign * (regime.values[stop - 1] - self.level) > record:
                record = max(record, self._nearest(regime, stop, width, sign))
            stop -= width
        return record

    def _nearest(self, regime: Regime, stop: int, width: int, sign: float) -> float:
        nearest = INFINITY
        for i in range(stop - width, stop):
            nearest = min(nearest, sign * (regime.values[i] - self.level))
        return nearest

    def _reach(self, sign: float, share: float, extreme: float) -> float:
        """Return how far from the level a `share` of the values go, by Pickands' tail index."""
        near, far = self._distance(sign, NEAR), self._distance(sign, FAR)
        index = math.log(far / near - 1.0) / math.log(NEAR / FAR) if far > 2.0 * near > 0.0 else 0.0
        rarity = math.pow(max(1.0, FAR / share), min(1.0, max(LEAST_INDEX, index)))
        return min(extreme, self._distance(sign, max(share, FAR))) * rarity

    def _distance(self, sign: float, share: float) -> float:
        return sign * (self.windows.table.quantile(0.5 + sign * (0.5 - share)) - self.level)

    def push(self, regime: Regime) -> Finding | None:
        """Say whether the newest value completes a step."""
        distance = regime.values[regime.n - 1] - self.level
        self.busy = abs(distance) > self.least
        if not self.busy:
            return None
        for j in range(2, -1, -1):  # the longest is the easiest to confirm
            limit = self.above[j] if distance > 0.0 else self.below[j]
            if self._is_run(regime, self.widths[j], 1.0 if distance > 0.0 else -1.0, limit):
                wanders = self.windows.model.likely_ratio(LONG_MEAN) > WANDERING
                return Finding(self, distance > 0.0, self.widths[j], wanders * 3 * self.widths[0])
        return None

    def _is_run(self, regime: Regime, width: int, sign: float, limit: float) -> bool:
        """Say whether the last `width` values all pass a limit, and half of them about equally."""
        start = regime.n - width
        nearest = self._nearest(regime, regime.n, width, sign) if start > 1 else 0.0
        if not nearest > limit:
            return False
        if start > LONG_REGIME:  # one low value does not lower both halves
            before = self._nearest(regime, start, BEFORE // 2, sign)
            before = max(before, self._nearest(regime, start - BEFORE // 2, BEFORE // 2, sign))
            if nearest - before <= self.least:
                return False
        close = 0
        for i in range(start, regime.n):
            close += EVENNESS * abs(regime.values[i] - self.level) <= nearest
        return 2 * close >= width

    def carry_over(self, regime: Regime, finding: Finding, plain: bool) -> None:
        """Keep the spread, by which a young regime is judged, and the record, which fades."""
        if regime.fitted >= regime.first_fit:
            self.earlier = self.windows.table.spread()
            self.earlier_record = max(self.record, FADING * self.earlier_record)

    def forget(self) -> None:
        """Let go of the record of earlier regimes."""
        self.earlier_record = 0.0

    def memory(self) -> Floats:
        """Return what earlier regimes taught."""
        return np.array([self.earlier, self.earlier_record])

    def recall(self, memory: Floats) -> bool:
        """Invert `memory`."""
        self.earlier, self.earlier_record = memory.tolist()
        return bool((memory >= 0.0).all())
