"""The rule for plain steps, which ranks are slow to see because they saturate.

It fires when several values in a row lie far from the level just before them: further than noise
explains, and much further than any such *leap* that the stream has made before. The level is a
moving average that no value can pull hard, so a stream may wander and still show a step.
"""

import math

import numpy as np

from streamcp.online.buffers import Doubles, doubles
from streamcp.online.regime import Regime
from streamcp.online.rules.dependence import widen
from streamcp.online.rules.leaps import Leaps, Record, Side
from streamcp.online.rules.ranks import RankTable
from streamcp.online.rules.rule import Finding, Rule
from streamcp.online.rules.windows import WindowScan, normal_quantile
from streamcp.support.observations import Floats

# A run of `min_duration` could be a shorter burst with one ordinary value beside it, so it must
# pass every value seen. With this many more, passing the earlier leaps is enough.
CONFIRMATION = 2
LONE_SPREADS = 3.5  # an ordinary value is rarely this many spreads out
LEAST_SPREADS = 1.75  # nor are three in a row this many
EVENNESS = 0.4  # nor does it come within this share of the burst

# The level's gain, times `brief`. More follows wandering more closely, and lets a burst pull the
# level further.
GAIN = 1.0
PULL = 2.0  # spreads; a value further out counts as this far
PULL_SAMPLE = 64
# Where this share of pairs is tied, the level stays at the median: on sparse counts a moving one
# would make every run of zeros a leap.
MOST_TIES = 0.25

# These trade the delay on large shifts against false alarms on the strongly dependent and the
# skewed rows of benchmarks/alarms.py.
SLACK = 0.9  # spreads by which the least of a run lies below its mean
STICKY_MARGIN = 1.25  # `stickiness` leaves out the drift between the level and the run
RECORD_FACTOR = 1.3  # a step must pass the largest leap by this factor,
LEAST_FACTOR = 2.0  # and the second largest by this, or by rarity ** TAIL_INDEX on a long tail
TAIL_INDEX = 0.2
# The index is at least the stickiness times the first of these, rising to the second on a lopsided
# stream: its noise grows with its level, so its leaps do too.
STICKY_INDEX = 0.19
LOPSIDED_INDEX = 0.5
FULLY_LOPSIDED = 0.4
WANDERING = 3.0  # a variance ratio, as of AR(0.5), past which a step is sized from just before it
CARRIED_FREEDOM = 60.0  # how far the spread of earlier regimes is trusted in a new one

INFINITY = float("inf")


class StepRule(Rule):
    """The recent level of a regime, and how far a run of values may lie from it.

    It borrows the ranks and the dependence that `windows` has fitted.
    """

    def __init__(self, tail: float, min_duration: int, history: int, windows: WindowScan) -> None:
        Rule.__init__(self, "steps", True)
        self.needs_calm = True
        self.tail = tail
        self.z = -normal_quantile(tail)
        self.history = history
        self.windows = windows
        self.min_duration = min_duration
        self.brief = min_duration + CONFIRMATION
        self.lasting = max(2 * min_duration, self.brief)
        self.gain = GAIN / max(8, self.brief)
        self.up = Side(1.0)
        self.down = Side(-1.0)
        # A ring of the level before each of the last values.
        self.levels = doubles(1 << (self.lasting + self.brief).bit_length())
        self.mask = len(self.levels) - 1
        self.table = RankTable()
        self.pull = 0.0
        self.sticky_index = 0.0
        self.spread = 0.0
        self.known = 0
        self.earlier_spread = self.earlier_count = self.record_age = 0.0

    def fit(self, regime: Regime) -> None:
        """Follow the level through the regime, and set the limits. O(n)."""
        # The checkpoint of a full history cannot wait for a step in progress.
        n = regime.n
        forced = n == regime.history + 1 - regime.dropped
        self._learn(regime.values, n, n - min(self.lasting - 1, n // 2) if forced else n)
        self._set_limits(self.up)
        self._set_limits(self.down)

    def _learn(self, values: Doubles, n: int, known: int) -> None:
        """Follow the level through `values[:n]`, and measure the first `known` against it."""
        self.known = known
        raw = self.windows.table
        table = self.table
        residuals = doubles(n)
        self.pull = 0.0
        if raw.tie_share <= MOST_TIES:
            self.pull = PULL * _local_spread(values, known, residuals, table)
        level = raw.quantile(0.5)
        if self.pull > 0.0 and n > 2 * self.lasting:
            table.fill(values, 0, 2 * self.lasting)
            level = table.quantile(0.5)
        highest = lowest = 0.0
        for i in range(n):
            self.levels[i & self.mask] = level
            residual = values[i] - level
            residuals[i] = residual
            if i < known:
                highest = max(highest, residual)
                lowest = min(lowest, residual)
            level = self._follow(level, values[i])
        self.levels[n & self.mask] = level
        up, down = self.up, self.down
        up.extreme, down.extreme = highest, -lowest
        lopsided = min(1.0, raw.lopsidedness() / FULLY_LOPSIDED)
        self.sticky_index = max(STICKY_INDEX, LOPSIDED_INDEX * lopsided * lopsided)
        self._find_leaps(values, residuals, self.min_duration, up.short_runs, down.short_runs)
        self._find_leaps(values, residuals, self.lasting, up.long_runs, down.long_runs)
        table.fill(residuals, 0, known)
        self.spread = (table.quantile(0.75) - table.quantile(0.25)) / 1.349

    def _follow(self, level: float, value: float) -> float:
        return level + self.gain * max(-self.pull, min(self.pull, value - level))

    def _find_leaps(
        self, values: Doubles, residuals: Doubles, duration: int, ups: Record, downs: Record
    ) -> None:
        """Find the two largest leaps each way that lasted for `duration`."""
        up, down = ups.own, downs.own
        up.clear()
        down.clear()
        last = duration - 1
        early, middle, late = last >> 2, last >> 1, 3 * last >> 2
        for start in range(self.known - last):
            # Five of a run's values rule out nearly every run, without a branch for each.
            a, b, c = values[start], values[start + early], values[start + middle]
            d, e = values[start + late], values[start + last]
            level = a - residuals[start]
            low, high = min(a, b, c, d, e), max(a, b, c, d, e)
            if low - level <= up.second and level - high <= down.second:
                continue
            for i in range(start, start + duration):
                low = min(low, values[i])
                high = max(high, values[i])
            if low - level > up.second:
                up.note(low - level, start, self.lasting)
            if level - high > down.second:
                down.note(level - high, start, self.lasting)

    def _set_limits(self, side: Side) -> None:
        brief = self._reach(side.sign, side.short_runs, self.brief)
        lasting = self._reach(side.sign, side.long_runs, self.lasting)
        shortest = max(brief, self._common(side.sign, self.min_duration))
        side.shortest_limit = max(shortest, side.extreme, LONE_SPREADS * self.spread)
        least = side.extreme if self.pull == 0.0 else 0.0
        side.brief_limit = max(brief, least)
        side.lasting_limit = max(lasting, least)

    def _reach(self, sign: float, record: Record, duration: int) -> float:
        """Return how far from the level a run of `duration` values is too far."""
        n = self.known
        table = self.table
        model = self.windows.model
        stickiness = min(1.0, model.stickiness(duration, 0.5 * self.gain))
        doubt = model.doubt(duration) * (1.0 - stickiness) * (1.0 - stickiness)
        spread = self.spread
        index = 0.5 * TAIL_INDEX
        if n >= 32 and self.pull > 0.0:  # the quantiles of tied values say little of their tail
            middle = table.quantile(0.5)
            near = sign * (table.quantile(0.5 + sign * 0.375) - middle)
            far = sign * (table.quantile(0.5 + sign * 0.469) - middle)
            spread = max(spread, near / 1.15)
            index = _tail_index(near, far, stickiness)
        index = max(index, self.sticky_index * stickiness)
        freedom = 0.5 * n * (1.0 - 0.75 * stickiness)
        reach = spread * self._spreads(stickiness, doubt, freedom)
        earlier = self._earlier()
        if earlier > 0.0:
            if spread == 0.0 and n < 24:
                reach = INFINITY  # a few equal values do not show that the noise has gone
            freedom += min(CARRIED_FREEDOM, freedom * earlier / n)
            pooled = max(spread, self.earlier_spread)
            reach = min(reach, pooled * self._spreads(stickiness, doubt, freedom))
        leaps = record.pooled(self.spread, earlier > 0.0)
        # The largest leap counts for less: it may be a real step that was too small to report.
        rarity = max(2.0, 1.0 / (self.tail * (n + earlier)))
        factor = max(LEAST_FACTOR, math.pow(rarity, index))
        reach = max(reach, RECORD_FACTOR * leaps.largest, factor * leaps.second)
        return max(reach, self._common(sign, duration))

    def _earlier(self) -> float:
        """Return how many values of earlier regimes still count."""
        return max(0.0, min(self.earlier_count, self.history - self.known))

    def _spreads(self, stickiness: float, doubt: float, freedom: float) -> float:
        """Return how many spreads the least of a run of Gaussian values may lie from the level."""
        error = math.sqrt(min(1.0, STICKY_MARGIN * stickiness))
        run = widen(self.z, doubt + 2.0 / freedom) * error - SLACK * math.sqrt(1.0 - stickiness)
        return max(LEAST_SPREADS, min(run, widen(self.z, 2.0 / freedom)))

    def _common(self, sign: float, duration: int) -> float:
        """Return the distance that even independent values keep for `duration` too often."""
        return sign * self.table.quantile(0.5 + sign * (0.5 - math.pow(self.tail, 1.0 / duration)))

    def push(self, regime: Regime) -> Finding | None:
        """Follow the newest value, and say whether it completes a step."""
        self._advance(regime)
        self.busy = False
        up, down = self.up, self.down
        if self._is_run(regime, self.min_duration, up.shortest_limit, down.shortest_limit, True):
            return self._finding(regime, self.min_duration)
        if self._is_run(regime, self.brief, up.brief_limit, down.brief_limit, True):
            return self._finding(regime, self.brief)
        if self._is_run(regime, self.lasting, up.lasting_limit, down.lasting_limit, False):
            return self._finding(regime, self.lasting)
        return None

    def replay(self, regime: Regime) -> None:
        """Follow the newest value."""
        self._advance(regime)

    def _advance(self, regime: Regime) -> None:
        n = regime.n
        level = self.levels[(n - 1) & self.mask]
        self.levels[n & self.mask] = self._follow(level, regime.values[n - 1])

    def _is_run(self, regime: Regime, width: int, above: float, below: float, even: bool) -> bool:
        """Say whether the last `width` values all lie past a limit, and evenly if that is asked."""
        n = regime.n
        if width >= n:
            return False
        # Either side is as likely, so ordinary values are ruled out without asking which it is.
        distance = regime.values[n - 1] - self.levels[(n - width) & self.mask]
        if abs(distance) <= min(above, below):
            return False
        return self._stays_out(regime, width, above, below, even)

    def _stays_out(
        self, regime: Regime, width: int, above: float, below: float, even: bool
    ) -> bool:
        n = regime.n
        level = self.levels[(n - width) & self.mask]
        rising = regime.values[n - 1] > level
        limit = above if rising else below
        if not abs(regime.values[n - 1] - level) > limit:
            return False
        self.busy = True
        sign = 1.0 if rising else -1.0
        # A burst just before may have pulled the level away from the ordinary values.
        earlier = self.levels[max(0, n - width - self.brief) & self.mask]
        level = max(level, earlier) if rising else min(level, earlier)
        for i in range(n - width, n):
            if not sign * (regime.values[i] - level) > limit:
                return False
        return not even or _is_even(regime.values, n - width, n, level)

    def _finding(self, regime: Regime, width: int) -> Finding:
        rising = regime.values[regime.n - 1] > self.levels[(regime.n - width) & self.mask]
        wanders = self.windows.model.likely_ratio(64) > WANDERING
        finding = Finding(self, rising, width, 2 * max(8, self.min_duration) if wanders else 0)
        finding.evidence = max(1.0, self.windows.evidence())
        return finding

    def carry_over(self, regime: Regime, finding: Finding, plain: bool) -> None:
        """Keep the spread and the leaps for the regimes to come. A step not `plain` is a leap."""
        if not regime.fitted:
            return
        if finding.local and not plain:
            self._learn(regime.values, regime.n, regime.n)
        if not self.spread < INFINITY:  # values near the limits of a float teach nothing
            return
        known = self.known
        earlier = self._earlier()
        share = known / (known + min(earlier, CARRIED_FREEDOM))
        self.earlier_spread += share * (self.spread - self.earlier_spread)
        self.earlier_count = earlier + known
        self.record_age += known
        afresh = self.record_age >= self.history
        if afresh:
            self.record_age = self.earlier_count = known
        for record in self._records():
            record.carry_over(self.spread, afresh)

    def forget(self) -> None:
        """Let go of the spread and the leaps of earlier regimes."""
        self.earlier_spread = self.earlier_count = self.record_age = 0.0
        for leaps in self._earlier_leaps():
            leaps.clear()

    def memory(self) -> Floats:
        """Return what earlier regimes taught."""
        sizes = [self.earlier_spread, self.earlier_count, self.record_age]
        for leaps in self._earlier_leaps():
            sizes += [leaps.largest, leaps.second]
        return np.array(sizes)

    def recall(self, memory: Floats) -> bool:
        """Invert `memory`."""
        if len(memory) != len(self.memory()):
            return False
        sizes = iter(memory.tolist())
        self.earlier_spread, self.earlier_count = next(sizes), next(sizes)
        self.record_age = next(sizes)
        for leaps in self._earlier_leaps():
            leaps.largest, leaps.second = next(sizes), next(sizes)
        return bool((memory >= 0).all())

    def _records(self) -> list[Record]:
        return [self.up.short_runs, self.down.short_runs, self.up.long_runs, self.down.long_runs]

    def _earlier_leaps(self) -> list[Leaps]:
        records = self._records()
        return [record.earlier for record in records] + [record.relative for record in records]


def _is_even(values: Doubles, start: int, stop: int, level: float) -> bool:
    """Say whether most of the values lie about as far from `level` as the nearest."""
    nearest = INFINITY
    for i in range(start, stop):
        nearest = min(nearest, abs(values[i] - level))
    close = 0
    for i in range(start, stop):
        close += EVENNESS * abs(values[i] - level) <= nearest
    return 2 * close >= stop - start


def _local_spread(values: Doubles, n: int, distances: Doubles, table: RankTable) -> float:
    """Return the usual distance between values a few places apart, as a normal deviation."""
    lag = min(5, n // 2)
    size = min(n - lag, PULL_SAMPLE)
    for i in range(size):
        start = i * (n - lag) // size
        distances[i] = abs(values[start + lag] - values[start])
    table.fill(distances, 0, size)
    return table.quantile(0.68) / 1.414


def _tail_index(near: float, far: float, stickiness: float) -> float:
    """Return the power at which leaps grow with rarity, from the 1/8 and 1/32 tail quantiles.

    Their ratio is 1.6 on a normal tail and 2 on an exponential one. Past that it gives Pickands'
    estimate of the tail index, which a sticky run inherits.
    """
    if not near > 0.0:
        return TAIL_INDEX
    if far <= 2.0 * near:
        return TAIL_INDEX * max(0.0, far / near - 1.6) / 0.4
    return max(TAIL_INDEX, stickiness * min(1.0, math.log(far / near - 1.0) / math.log(4.0)))
