"""The rank scan: do the last w scores differ from those before them, for some w?"""

import math
from array import array
from statistics import NormalDist

from streamcp.online.buffers import NO_DOUBLES, NO_INTEGERS, Doubles, doubles, integers
from streamcp.online.regime import Regime
from streamcp.online.rules.dependence import Dependence, widen
from streamcp.online.rules.ranks import RankTable
from streamcp.online.rules.rule import Finding, Rule
from streamcp.support.observations import Floats

WIDTH_GROWTH = 1.41  # closer windows are a little quicker to alarm, and slower to scan
LONG_WIDTH = 20  # from here on a window moves too slowly to need a look at every value
SLOPE = 0.2  # of the line that lies under the short windows' thresholds; it changes only the speed
LEAST_REFERENCE = 16  # fewer earlier scores than this are no reference

VOLATILITY_BLOCK = 16
# Doubt added per unit of variance of the local variance. Set by the GARCH and exp(AR) rows of
# benchmarks/alarms.py.
VOLATILITY_DOUBT = 0.6
# Doubt added on a lopsided stream with a long memory, such as a queue: it lingers in its long tail.
LOPSIDED_DOUBT = 0.25
# A shift must explain this much more than the best burst does. More spares more bursts, and
# delays small shifts.
BURST_MARGIN = 1.25

LONG_MEAN = 64  # values in a mean, for `long_run_deviation`

NO_SUMS = array("i")
UNKNOWN = float("nan")
INFINITY = float("inf")
ROUNDING = 1e-6  # more than the error of a sum of scores
UNIFORM_VARIANCE = 1.0 / 12.0
normal_quantile = NormalDist().inv_cdf
NORMAL_STEPS = 512
NORMAL_SCORES = array("d", [normal_quantile(i / NORMAL_STEPS) for i in range(1, NORMAL_STEPS)])


class WindowScan(Rule):
    """Scores of one regime, as prefix sums, and the thresholds of each window on them.

    A level scan scores the values. A scale scan scores `|x[t] - x[t - 1]|`, which a level shift
    disturbs only once. Every score is a whole number of `step`s, and `sums` counts in those, at
    half the memory of doubles.
    """

    def __init__(self, of_scale: bool, tail: float, min_duration: int, history: int) -> None:
        Rule.__init__(self, "scale" if of_scale else "level", False)
        self.needs_calm = not of_scale
        self.of_scale = of_scale
        self.z = -normal_quantile(tail)
        self.history = history
        # A burst of k values makes k + 1 large differences.
        self.longest_burst = min_duration - 1 + of_scale if min_duration > 1 else 0
        self.least_reference = max(LEAST_REFERENCE, 2 * min_duration)
        self.shortest = min_duration
        self.model = Dependence()
        self.table = RankTable()
        self.sums, self.step = NO_SUMS, 0.0
        self.reaches = self.clusters = NO_DOUBLES
        self.widths = NO_INTEGERS
        self.squares = 0.0
        self.n = 0
        self.windows = 0
        self.next_look = 0.0
        self.short_windows = 0  # windows under LONG_WIDTH
        self.surge = self.slump = self.headroom = 0.0
        self.width = 0
        self.rising = False

    def fit(self, regime: Regime) -> None:
        """Score the regime afresh, and set thresholds that hold until the next checkpoint. O(n)."""
        n, capacity = regime.n, regime.capacity
        sums = self.score(regime.values, n, capacity)
        self.model.measure(sums, n, self.squares, self.history, False)
        self.model.weigh(capacity, self.z)
        self._set_thresholds(sums, capacity)
        self._set_headroom()

    def score(self, values: Doubles, n: int, capacity: int) -> Doubles:
        """Rank `values[:n]` among themselves, with room for `capacity`. Return the prefix sums."""
        self.n = n
        if capacity >= len(self.sums):
            self.sums = array("i", [0]) * (min(2 * capacity, self.history + 1) + 1)
        first = 0
        series = values
        if self.of_scale:
            first = 1
            series = doubles(n)
            for i in range(1, n):
                series[i] = abs(values[i] - values[i - 1])
        self.table.fill(series, first, n)
        self.table.score_ties()
        self.step = step = self.table.step
        sums = doubles(n + 1)
        self.sums[first] = total = 0
        squares = 0.0
        for i in range(first, n):
            steps = self.table.score(series[i])
            total += steps
            squares += steps * steps
            self.sums[i + 1], sums[i + 1] = total, total * step
        self.squares = squares * step * step
        return sums

    def _sum(self, count: int) -> float:
        """Return the sum of the first `count` scores."""
        return self.sums[count] * self.step

    def _set_thresholds(self, sums: Doubles, capacity: int) -> None:
        n = self.n
        model = self.model
        mean = self._sum(n) / n
        self.fitted_squares = max(0.0, self.squares - n * mean * mean) + 0.25
        self.fitted_count = n
        volatility = self._measure_shape(sums, mean)
        lopsided = self.table.lopsidedness()
        count = 0
        width = self.shortest
        while width + self.least_reference <= capacity and 5 * width <= 4 * capacity:
            count += 1
            width = _next_width(width)
        self.windows = count
        self.next_look = 0.0
        if count > len(self.widths):
            self.widths = integers(count + 3)
            self.reaches = doubles(count + 3)
            self.clusters = doubles(count + 3)
        width = self.shortest
        for j in range(count):
            ratio = self._ratio(width, n)
            doubt = VOLATILITY_DOUBT * volatility * min(1.0, 2.0 * VOLATILITY_BLOCK / width)
            memory = 1.0 - 1.0 / model.likely_ratio(width)
            doubt += LOPSIDED_DOUBT * lopsided * lopsided * memory * memory * memory
            self.widths[j] = width
            self.reaches[j] = widen(self.z, doubt) * math.sqrt(model.variance * ratio * width)
            # Rare events that come in clusters skew a sum as if each cluster were one event.
            self.clusters[j] = (
                (1.5 * model.likely_ratio(width) - 0.5) * (self.z * self.z - 1.0) / 6.0
            )
            width = _next_width(width)

    def _set_headroom(self) -> None:
        """Find how far `surge` and `slump` may go before a short window needs a look.

        They are the largest and the smallest sum of the last scores, less SLOPE for each (Page's
        CUSUM). So one test rules out all short windows, at nearly every value.
        """
        n = self.n
        self.short_windows = 0
        self.headroom = INFINITY
        while self.short_windows < self.windows and self.widths[self.short_windows] < LONG_WIDTH:
            width = self.widths[self.short_windows]
            reach = self.reaches[self.short_windows] * math.sqrt(max(0.0, 1.0 - width / float(n)))
            self.headroom = min(self.headroom, reach - SLOPE * width - ROUNDING)
            self.short_windows += 1
        self.surge = self.slump = 0.0
        for i in range(max(0, n - LONG_WIDTH), n):
            self._follow(self._sum(i + 1) - self._sum(i))

    def _follow(self, score: float) -> None:
        self.surge = _positive(self.surge + score - SLOPE)
        self.slump = _positive(self.slump - score - SLOPE)

    def _ratio(self, width: int, n: int) -> float:
        """Return the variance ratio of a window among `n` scores. The shorter side decides it."""
        return self.model.cautious_ratio(min(width, max(n - width, self.least_reference)))

    def _measure_shape(self, sums: Doubles, mean: float) -> float:
        """Set the skew of the scores, and return the relative variance of their local variance."""
        n = self.n
        variance = self.fitted_squares / n
        cubes = 0.0
        fourths = 0.0
        block = 0.0
        blocks = 0.0
        filled = 0
        for i in range(n):
            score = sums[i + 1] - sums[i] - mean
            excess = score * score - variance
            cubes += score * score * score
            fourths += excess * excess
            block += excess
            filled += 1
            if filled == VOLATILITY_BLOCK:
                blocks += block * block
                block = 0.0
                filled = 0
        # The made-up extreme score may lie on either side.
        self.skew_up = max(0.0, cubes + 0.125) / self.fitted_squares
        self.skew_down = max(0.0, 0.125 - cubes) / self.fitted_squares
        covariance = (blocks - fourths) / (n * (VOLATILITY_BLOCK - 1.0))
        return max(0.0, covariance) / (UNIFORM_VARIANCE * UNIFORM_VARIANCE)

    def push(self, regime: Regime) -> Finding | None:
        """Score the newest value, and say whether some window has gone too far."""
        self._add(regime)
        n = self.n
        room = self.headroom - max(self.surge, self.slump)
        if room * n <= LONG_WIDTH * abs(self._sum(n)) and self._look_short():
            return self.review()
        due = n >= self.next_look and self.short_windows < self.windows
        return self.review() if due and self._look_long() else None

    def review(self) -> Finding | None:
        """Weigh every window in full."""
        evidence = self.evidence()
        if not evidence >= 1.0:
            return None
        finding = Finding(self, self.rising, self._locate(self.shortest))
        finding.of_scale, finding.evidence = self.of_scale, evidence
        return finding

    def replay(self, regime: Regime) -> None:
        """Score the newest value."""
        self._add(regime)

    def _add(self, regime: Regime) -> None:
        value = regime.values[regime.n - 1]
        if self.of_scale:
            value = abs(value - regime.values[regime.n - 2])
        steps = self.table.score(value)
        n = self.n + 1
        self.sums[n] = self.sums[n - 1] + steps
        score = steps * self.step
        self.squares += score * score
        self.n = n
        self._follow(score)

    def _look_short(self) -> bool:
        n = self.n
        unit = 1.0 / n
        total = self._sum(n)
        mean = total * unit
        for j in range(self.short_windows):
            width = self.widths[j]
            gap = total - self._sum(max(0, n - width)) - width * mean
            if gap * gap >= self.reaches[j] * self.reaches[j] * (1.0 - width * unit):
                return True
        return False

    def _look_long(self) -> bool:
        """Do the same for the long windows, and work out how soon they need another look.

        One score moves a window's gap by less than 1 + width / n.
        """
        n = self.n
        unit = 1.0 / n
        total = self._sum(n)
        rest = float(n)
        for j in range(self.short_windows, self.windows):
            width = self.widths[j]
            if width + self.least_reference > n:
                rest = min(rest, width + self.least_reference - n)
                break
            share = 1.0 - width * unit
            gap = total * share - self._sum(n - width)
            slack = self.reaches[j] * math.sqrt(share) - abs(gap)
            rest = min(rest, slack * max(0.5, share))
        self.next_look = n + rest
        return rest <= 0.0

    def evidence(self) -> float:
        """Return the largest ratio of a window's sum to its threshold, and note that window."""
        n = self.n
        best = UNKNOWN
        if self.windows == 0:
            return best
        mean = self._sum(n) / n
        # Events since the checkpoint count towards the variance, or rare ones would surprise.
        squares = max(0.0, self.squares - n * mean * mean) + 0.25
        spread = max(1.0, squares * self.fitted_count / (n * self.fitted_squares))
        for j in range(self.windows):
            width = self.widths[j]
            if width + self.least_reference > n:
                break
            gap = self._sum(n) - self._sum(n - width) - width * mean
            share = (n - width) / float(n)
            lean = 2.0 * share - 1.0
            skew = self.skew_up if gap * lean > 0.0 else self.skew_down
            if 2 * width > self.fitted_count:  # its reference has grown since the checkpoint
                share *= self._ratio(width, n) / self._ratio(width, self.fitted_count)
            reach = self.reaches[j] * math.sqrt(share * spread)
            lean = abs(lean) * skew * self.clusters[j]
            ratio = abs(gap) / (reach + lean)
            if ratio >= 1.0:
                reach *= self._turbulence(width)
                ratio = self._without_burst(width, gap) / (reach + lean)
            if not ratio <= best:
                best = ratio
                self.width = width
                self.rising = gap > 0.0
        return best

    def _turbulence(self, width: int) -> float:
        """Return by what factor the window's scores scatter more than ranks ordinarily do."""
        n = self.n
        mean = (self._sum(n) - self._sum(n - width)) / width
        squares = 0.0
        for i in range(n - width, n):
            score = self._sum(i + 1) - self._sum(i) - mean
            squares += score * score
        return math.sqrt(max(1.0, squares / (width * UNIFORM_VARIANCE)))

    def _without_burst(self, width: int, gap: float) -> float:
        """Return |gap|, less the part of a short burst if that explains the scores as well.

        Ranks saturate, so the two explanations compete on normal scores. A short reference is
        searched too: a burst in it makes ordinary values look shifted.
        """
        n = self.n
        edge = n - width
        first = 0 if edge < 16 * self.longest_burst else edge
        sign = 1.0 if gap > 0.0 else -1.0
        centre = self._sum(edge) / edge if first else self._sum(n) / n
        normal = doubles(n - first + 1)
        for i in range(first, n):
            rank = 0.5 + self._sum(i + 1) - self._sum(i) - centre
            normal[i - first + 1] = normal[i - first] + sign * _normal_score(rank)
        mean = normal[n - first] / n
        shift = normal[n - first] - normal[edge - first] - width * mean
        strongest = 0.0
        removed = 0.0
        length = self.longest_burst
        while length > 0:
            for i in range(first, n - length + 1):
                burst = normal[i - first + length] - normal[i - first] - length * mean
                if 2 * i + length <= 2 * edge:
                    burst = -burst
                if burst > 0.0 and burst * burst > strongest * length * (n - length):
                    strongest = burst * burst / (length * float(n - length))
                    removed = self._part_of_gap(i, i + length, edge)
            length = min(length - 1, length * 7 // 8)
        if shift * shift > BURST_MARGIN * strongest * width * edge:
            return abs(gap)
        return abs(gap) - max(0.0, sign * removed)

    def _part_of_gap(self, start: int, stop: int, edge: int) -> float:
        """Return what the scores in [start, stop) add to the gap of the window from `edge` on."""
        n = self.n
        cut = max(start, min(stop, edge))
        late = self._sum(stop) - self._sum(cut) - (stop - cut) * self._sum(edge) / edge
        window_mean = (self._sum(n) - self._sum(edge)) / (n - edge)
        early = self._sum(cut) - self._sum(start) - (cut - start) * window_mean
        return (late * edge - early * (n - edge)) / n

    def _locate(self, least: int) -> int:
        """Return how many of the last scores, `least` or more, differ most from the others."""
        n = self.n
        mean = self._sum(n) / n
        sign = 1.0 if self.rising else -1.0
        best = self.width
        peak = 0.0
        for width in range(least, min(3 * self.width, n - least) + 1):
            gap = sign * (self._sum(n) - self._sum(n - width) - width * mean)
            pairs = width * float(n - width)
            if gap > 0.0 and gap * gap > peak * pairs:
                peak = gap * gap / pairs
                best = width
        return best

    def carry_over(self, regime: Regime, finding: Finding, plain: bool) -> None:
        """Keep the dependence of the scores. A change that is not `plain` counts as part of it."""
        if not regime.fitted:
            return
        wandering = finding.of_scale == self.of_scale and not plain
        if wandering:
            self.score(regime.values, regime.n, regime.n)
        sums = doubles(self.n + 1)
        for i in range(self.n + 1):
            sums[i] = self._sum(i)
        self.model.measure(sums, self.n, self.squares, self.history, wandering)
        self.model.carry_over()

    def long_run_deviation(self) -> float:
        """Return the deviation of independent values whose long means vary as the regime's do."""
        if self.table.size == 0:
            return 0.0
        spread = (self.table.quantile(0.75) - self.table.quantile(0.25)) / 1.349
        return spread * math.sqrt(self.model.likely_ratio(LONG_MEAN))

    def forget(self) -> None:
        """Let go of the dependence of earlier regimes."""
        self.model.carried.clear()

    def memory(self) -> Floats:
        """Return the dependence of earlier regimes."""
        return self.model.carried.to_array()

    def recall(self, memory: Floats) -> bool:
        """Invert `memory`."""
        return self.model.carried.load(memory)


def _positive(number: float) -> float:
    """Return `max(0, number)`, with no branch to mispredict."""
    return 0.5 * (number + abs(number))


def _next_width(width: int) -> int:
    grown = int(width * WIDTH_GROWTH + 0.5)
    return max(width + 1, grown)


def _normal_score(rank: float) -> float:
    step = int(rank * NORMAL_STEPS + 0.5)
    return NORMAL_SCORES[max(1, min(NORMAL_STEPS - 1, step)) - 1]
