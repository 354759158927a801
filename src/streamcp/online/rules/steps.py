"""The rule for plain steps, which ranks are slow to see because they saturate.

It fires when several values in a row lie far from the level just before them: further than noise
explains, and much further than any such *leap* that the stream has made before. The level is a
moving average that no value can pull hard, so a stream may wander and still show a step.
"""

import math
from statistics import NormalDist

from streamcp.online.buffers import Doubles, doubles
from streamcp.online.rules.dependence import Dependence, widen
from streamcp.online.rules.ranks import RankTable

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
CARRIED_FREEDOM = 60.0  # how far the spread of earlier regimes is trusted in a new one

INFINITY = float("inf")

# Layout of the carried state, in the data's units. Leaps are laid out like `StepRule.leaps`, and
# kept in spreads as well: a later regime heeds whichever is the smaller.
SPREAD, COUNT, AGE, LEAPS, RELATIVE_LEAPS, CARRIED_SIZE = 0, 1, 2, 3, 11, 19


class StepRule:
    """The recent level of a regime, and how far a run of values may lie from it."""

    def __init__(self, tail: float, min_duration: int, history: int) -> None:
        self.tail = tail
        self.z = -NormalDist().inv_cdf(tail)
        self.history = history
        self.min_duration = min_duration
        self.brief = min_duration + CONFIRMATION
        self.lasting = max(2 * min_duration, self.brief)
        self.gain = GAIN / max(8, self.brief)
        self.carried = doubles(CARRIED_SIZE)
        # The largest and second largest leap: up, down; for min_duration, then lasting.
        self.leaps = doubles(8)
        # Distances from the level: up, down; for min_duration, brief and lasting.
        self.limits = doubles(6)
        # A ring of the level before each of the last values.
        self.levels = doubles(1 << (self.lasting + self.brief).bit_length())
        self.mask = len(self.levels) - 1
        self.table = RankTable()
        self.running = False
        self.pull = 0.0
        self.sticky_index = 0.0
        self.spread = 0.0
        self.n = 0
        self.width = 0
        self.rising = False

    def fit(self, values: Doubles, n: int, known: int, raw: RankTable, model: Dependence) -> None:
        """Follow the level through `values[:n]`, and set limits from the first `known`. O(n)."""
        self.n = known
        table = self.table
        residuals = doubles(n)
        pull = 0.0
        if raw.tie_share <= MOST_TIES:
            pull = PULL * _local_spread(values, known, residuals, table)
        level = raw.quantile(0.5)
        if pull > 0.0 and n > 2 * self.lasting:
            table.fill(values, 0, 2 * self.lasting)
            level = table.quantile(0.5)
        gain = self.gain
        highest = lowest = 0.0
        for i in range(n):
            self.levels[i & self.mask] = level
            residual = values[i] - level
            residuals[i] = residual
            if i < known:
                highest = max(highest, residual)
                lowest = min(lowest, residual)
            level += gain * max(-pull, min(pull, residual))
        self.levels[n & self.mask] = level
        self.pull = pull
        lopsided = min(1.0, raw.lopsidedness() / FULLY_LOPSIDED)
        self.sticky_index = max(STICKY_INDEX, LOPSIDED_INDEX * lopsided * lopsided)
        self._find_leaps(values, residuals, 0, self.min_duration)
        self._find_leaps(values, residuals, 4, self.lasting)
        table.fill(residuals, 0, known)
        self.spread = (table.quantile(0.75) - table.quantile(0.25)) / 1.349
        for side in range(2):
            sign = 1.0 - 2.0 * side
            extreme = -lowest if side else highest
            brief = self._reach(side, self.brief, table, model)
            lasting = self._reach(2 + side, self.lasting, table, model)
            shortest = max(brief, self._common(sign, self.min_duration, table))
            self.limits[side] = max(shortest, extreme, LONE_SPREADS * self.spread)
            least = extreme if self.pull == 0.0 else 0.0
            self.limits[2 + side] = max(brief, least)
            self.limits[4 + side] = max(lasting, least)

    def _find_leaps(self, values: Doubles, residuals: Doubles, slot: int, duration: int) -> None:
        """Find the two largest leaps each way that lasted for `duration`, in separate episodes."""
        for i in range(slot, slot + 4):
            self.leaps[i] = 0.0
        up = down = 0.0
        up_end = down_end = -1
        last = duration - 1
        for start in range(self.n - last):
            # Five of a run's values rule out nearly every run, without a branch for each.
            low = high = values[start]
            level = low - residuals[start]
            for part in range(1, 5):
                value = values[start + (last * part >> 2)]
                low = min(low, value)
                high = max(high, value)
            if low - level <= up and level - high <= down:
                continue
            for i in range(start, start + duration):
                low = min(low, values[i])
                high = max(high, values[i])
            if low - level > up:
                up_end = self._note_leap(slot, low - level, start, up_end)
                up = self.leaps[slot + 1]
            if level - high > down:
                down_end = self._note_leap(slot + 2, level - high, start, down_end)
                down = self.leaps[slot + 3]

    def _note_leap(self, slot: int, leap: float, start: int, episode_end: int) -> int:
        """Rank a leap among the two largest, and return where the largest's episode ends."""
        first = self.leaps[slot]
        self.leaps[slot] = max(first, leap)
        if start > episode_end:
            self.leaps[slot + 1] = min(first, leap)
        return start + self.lasting if leap > first or start <= episode_end else episode_end

    def _reach(self, slot: int, duration: int, table: RankTable, model: Dependence) -> float:
        """Return how far from the level a run of `duration` values is too far."""
        n = self.n
        sign = 1.0 - 2.0 * (slot & 1)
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
        first, second = self.leaps[2 * slot], self.leaps[2 * slot + 1]
        reach = spread * self._spreads(stickiness, doubt, freedom)
        earlier = max(0.0, min(self.carried[COUNT], self.history - n))
        if earlier > 0.0:
            if spread == 0.0 and n < 24:
                reach = INFINITY  # a few equal values do not show that the noise has gone
            freedom += min(CARRIED_FREEDOM, freedom * earlier / n)
            pooled = max(spread, self.carried[SPREAD])
            reach = min(reach, pooled * self._spreads(stickiness, doubt, freedom))
            old_first = self._carried_leap(2 * slot)
            second = max(second, self._carried_leap(2 * slot + 1), min(first, old_first))
            first = max(first, old_first)
        # The largest leap counts for less: it may be a real step that was too small to report.
        rarity = max(2.0, 1.0 / (self.tail * (n + earlier)))
        factor = max(LEAST_FACTOR, math.pow(rarity, index))
        reach = max(reach, RECORD_FACTOR * first, factor * second)
        return max(reach, self._common(sign, duration, table))

    def _spreads(self, stickiness: float, doubt: float, freedom: float) -> float:
        """Return how many spreads the least of a run of Gaussian values may lie from the level."""
        error = math.sqrt(min(1.0, STICKY_MARGIN * stickiness))
        run = widen(self.z, doubt + 2.0 / freedom) * error - SLACK * math.sqrt(1.0 - stickiness)
        return max(LEAST_SPREADS, min(run, widen(self.z, 2.0 / freedom)))

    def _carried_leap(self, i: int) -> float:
        return min(self.carried[LEAPS + i], self.carried[RELATIVE_LEAPS + i] * self.spread)

    def _common(self, sign: float, duration: int, table: RankTable) -> float:
        """Return the distance that even independent values keep for `duration` too often."""
        return sign * table.quantile(0.5 + sign * (0.5 - math.pow(self.tail, 1.0 / duration)))

    def push(self, values: Doubles, n: int) -> bool:
        """Take `values[n - 1]`, and say whether it completes a step."""
        value = values[n - 1]
        level = self.levels[(n - 1) & self.mask]
        self.levels[n & self.mask] = level + self.gain * max(
            -self.pull, min(self.pull, value - level)
        )
        self.running = False
        for rung in range(3):
            width = self.min_duration if rung == 0 else self.brief if rung == 1 else self.lasting
            if width >= n:
                break
            level = self.levels[(n - width) & self.mask]
            rising = value > level
            limit = self.limits[2 * rung + 1 - rising]
            if abs(value - level) > limit:
                self.running = True
                sign = 1.0 if rising else -1.0
                # A burst just before may have pulled the level away from the ordinary values.
                earlier = self.levels[max(0, n - width - self.brief) & self.mask]
                level = max(level, earlier) if rising else min(level, earlier)
                i = n - 1
                while i >= n - width and sign * (values[i] - level) > limit:
                    i -= 1
                if i < n - width and (rung == 2 or _is_even(values, n - width, n, level)):
                    self.width = width
                    self.rising = rising
                    return True
        return False

    def carry_over(self) -> None:
        """Keep the spread and the leaps of the last fit for the regimes to come."""
        if not self.spread < INFINITY:  # values near the limits of a float teach nothing
            return
        n = self.n
        earlier = max(0.0, min(self.carried[COUNT], self.history - n))
        share = n / (n + min(earlier, CARRIED_FREEDOM))
        self.carried[SPREAD] += share * (self.spread - self.carried[SPREAD])
        self.carried[COUNT] = earlier + n
        self.carried[AGE] += n
        if self.carried[AGE] >= self.history:
            self.carried[AGE] = self.carried[COUNT] = n
            for i in range(LEAPS, CARRIED_SIZE):
                self.carried[i] = 0.0
        for i in range(0, 8, 2):
            self._carry_leaps(LEAPS + i, self.leaps[i], self.leaps[i + 1])
            if self.spread > 0.0:
                first, second = self.leaps[i] / self.spread, self.leaps[i + 1] / self.spread
                self._carry_leaps(RELATIVE_LEAPS + i, first, second)

    def _carry_leaps(self, slot: int, first: float, second: float) -> None:
        self.carried[slot + 1] = max(self.carried[slot + 1], second, min(self.carried[slot], first))
        self.carried[slot] = max(self.carried[slot], first)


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
