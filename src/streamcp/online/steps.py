"""The rule for plain steps, which ranks are slow to see because they saturate.

It fires when several values in a row lie far beyond any level that the stream has held as long.
"""

import math
from statistics import NormalDist

from streamcp.online.buffers import Doubles, doubles
from streamcp.online.dependence import Dependence
from streamcp.online.ranks import RankTable

# A run of `min_duration` could be a shorter burst with one ordinary value beside it, so it must
# pass every value seen. With this many more, passing the held levels is enough.
CONFIRMATION = 2
LONE_SPREADS = 3.5  # an ordinary value is rarely this many spreads out
LEAST_SPREADS = 1.75  # nor are three in a row this many

# Held levels are taken to grow like rarity ** TAIL_INDEX, and faster on heavy, dependent tails.
# Trades the delay on large shifts against false alarms on the exp(AR) row of benchmarks/alarms.py.
TAIL_INDEX = 0.2
CARRIED_FREEDOM = 30.0  # how far the spread of earlier regimes is trusted in a new one

INFINITY = math.inf

# Layout of the carried state, in the data's units. HELD has one slot for each side and duration.
SPREAD, COUNT, AGE, HELD, CARRIED_SIZE = 0, 1, 2, 3, 7


class StepRule:
    """Limits around a regime's median, and the runs of values beyond them."""

    def __init__(self, tail: float, min_duration: int, history: int) -> None:
        self.tail = tail
        self.z = -NormalDist().inv_cdf(tail)
        self.history = history
        self.min_duration = min_duration
        self.brief = min_duration + CONFIRMATION
        self.lasting = max(2 * min_duration, self.brief)
        self.carried = doubles(CARRIED_SIZE)
        # The furthest levels held, as distances from the median: up, down; brief, then lasting.
        self.held = doubles(4)
        # Limits and the runs beyond them: up, down; for min_duration, brief and lasting.
        self.limits = doubles(6)
        self.runs = doubles(6)
        self.running = False
        self.median = 0.0
        self.spread = 0.0
        self.n = 0
        self.width = 0
        self.rising = False

    def fit(self, values: Doubles, n: int, table: RankTable, model: Dependence) -> None:
        """Set the limits from `values[:n]`, their rank table and their dependence. O(n)."""
        self.n = n
        median = table.quantile(0.5)
        self.median = median
        self.spread = (table.quantile(0.75) - table.quantile(0.25)) / 1.349
        for side in range(2):
            sign = 1.0 - 2.0 * side
            extreme = sign * (_held_level(values, n, 1, sign) - median)
            for rung in range(2):
                duration = self.lasting if rung else self.min_duration
                held = 0.0
                if n >= duration:
                    held = max(0.0, sign * (_held_level(values, n, duration, sign) - median))
                self.held[2 * rung + side] = held
                reach = self._reach(2 * rung + side, duration, table, model)
                if self.spread == 0.0:
                    reach = max(reach, extreme)
                self.limits[2 * rung + 2 + side] = median + sign * reach
                if rung == 0:
                    reach = max(reach, extreme, LONE_SPREADS * self.spread)
                    self.limits[side] = median + sign * reach
        self.upper = min(self.limits[2], self.limits[4])
        self.lower = max(self.limits[3], self.limits[5])
        self.running = True
        self.push(median)
        for i in range(max(0, n - self.min_duration + 1), n):
            self.push(values[i])

    def _reach(self, slot: int, duration: int, table: RankTable, model: Dependence) -> float:
        """Return how far from the median a run of `duration` values is too far."""
        n = self.n
        sign = 1.0 - 2.0 * (slot & 1)
        stickiness = min(1.0, model.ratio(duration) / duration)
        spread = self.spread
        index = TAIL_INDEX
        if n >= 32:
            near = sign * (table.quantile(0.5 + sign * 0.375) - self.median)
            far = sign * (table.quantile(0.5 + sign * 0.469) - self.median)
            spread = max(spread, near / 1.15)
            if far > 2.0 * near > 0.0:
                # Pickands' estimate of the margin's tail index; a sticky run inherits it.
                heaviness = min(1.0, math.log(far / near - 1.0) / math.log(4.0))
                index = max(index, heaviness * stickiness)
        memory = max(1.0, model.ratio(n))
        error = math.sqrt(stickiness + 1.57 * memory / n)
        # The least of a run lies below its mean, unless the run moves as one.
        slack = 0.5 * (1.0 - stickiness)
        doubt = model.doubt(duration)
        own_freedom = 0.4 * n / math.sqrt(memory)
        spreads = model.widen(self.z, doubt + 2.0 / own_freedom) * error - slack
        rarity = max(2.0, 1.0 / (self.tail * n))
        reach = max(spread * max(LEAST_SPREADS, spreads), self.held[slot] * math.pow(rarity, index))
        earlier = min(self.carried[COUNT], self.history - n)
        if earlier > 0.0:
            if spread == 0.0 and n < 24:
                reach = INFINITY  # a few equal values do not show that the noise has gone
            spreads = model.widen(self.z, doubt + 2.0 / (own_freedom + CARRIED_FREEDOM))
            spreads = max(LEAST_SPREADS, spreads * error - slack)
            rarity = max(2.0, 1.0 / (self.tail * (n + earlier)))
            held = max(self.held[slot], self.carried[HELD + slot])
            pooled = max(max(spread, self.carried[SPREAD]) * spreads, held * math.pow(rarity, index))
            reach = min(reach, pooled)
        # Even independent values make a run beyond this quantile too often.
        common = table.quantile(0.5 + sign * (0.5 - math.pow(self.tail, 1.0 / duration)))
        return max(reach, sign * (common - self.median))

    def push(self, value: float) -> bool:
        """Add one value, and say whether it completes a step."""
        if self.lower <= value <= self.upper and not self.running:
            return False
        self.running = False
        fired = False
        for slot in range(6):
            beyond = value < self.limits[slot] if slot & 1 else value > self.limits[slot]
            self.runs[slot] = self.runs[slot] + 1.0 if beyond else 0.0
            self.running = self.running or beyond
            needed = self.min_duration if slot < 2 else self.brief if slot < 4 else self.lasting
            if self.runs[slot] >= needed and not fired:
                fired = True
                self.width = needed
                self.rising = not slot & 1
        return fired

    def carry_over(self) -> None:
        """Keep the spread and the held levels of the last fit for the regimes to come."""
        n = self.n
        earlier = max(0.0, min(self.carried[COUNT], self.history - n))
        weight = min(earlier, CARRIED_FREEDOM)
        spread = self.carried[SPREAD] + (self.spread - self.carried[SPREAD]) * n / (n + weight)
        self.carried[SPREAD] = spread
        self.carried[COUNT] = earlier + n
        self.carried[AGE] += n
        stale = self.carried[AGE] >= self.history
        if stale:
            self.carried[AGE] = self.carried[COUNT] = n
        for slot in range(4):
            kept = 0.0 if stale else self.carried[HELD + slot]
            self.carried[HELD + slot] = max(kept, self.held[slot])


def _held_level(values: Doubles, n: int, duration: int, sign: float) -> float:
    """Return the furthest level towards `sign` that `duration` values in a row reached.

    A run is read from its end, and skipped past the first value that cannot beat the record.
    """
    record = -INFINITY
    start = 0
    while start + duration <= n:
        least = INFINITY
        weakest = start
        i = start + duration - 1
        while i >= start and least > record:
            if sign * values[i] < least:
                least = sign * values[i]
                weakest = i
            i -= 1
        record = max(record, least)
        start = weakest + 1
    return sign * record
