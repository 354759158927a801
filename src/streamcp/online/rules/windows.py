"""The rank scan: do the last w scores differ from those before them, for some w?

A window's threshold is a normal quantile times its cautious standard error. It is raised for skewed
scores (Cornish-Fisher), for clustered volatility, and for a lopsided stream with a long memory.
"""

import math
from statistics import NormalDist

import numpy as np

from streamcp.online.buffers import NO_DOUBLES, doubles, integers, view
from streamcp.online.regime import Regime
from streamcp.online.rules.dependence import Dependence, best_split, widen
from streamcp.online.rules.ranks import RankTable
from streamcp.online.rules.rule import Finding, Rule
from streamcp.support.observations import Floats

WIDTH_GROWTH = 1.41  # closer windows are a little quicker to alarm, and slower to scan
LEAST_REFERENCE = 16  # fewer earlier scores than this are no reference

VOLATILITY_BLOCK = 16
# Doubt added per unit of variance of the local variance. Set by the GARCH and exp(AR) rows of
# benchmarks/alarms.py.
VOLATILITY_DOUBT = 0.6
# Doubt added on a lopsided stream with a long memory, such as a queue: it lingers in its long tail.
LOPSIDED_DOUBT = 0.25
# Values this many times as far out as any `min_duration` of them go are a burst. Less spares more
# bursts, and delays shifts under heavy tails.
TOWERING = 2.0

# A stream wanders if means of so many scores have over this variance ratio, as AR(0.5) has.
LONG_MEAN, WANDERING = 64, 3.0

UNKNOWN = float("nan")
UNIFORM_VARIANCE = 1.0 / 12.0
normal_quantile = NormalDist().inv_cdf


class WindowScan(Rule):
    """Scores of one regime, as prefix sums, and the thresholds of each window on them.

    A level scan scores the values. A scale scan scores `|x[t] - x[t - 1]|`, which a level shift
    disturbs only once.
    """

    def __init__(self, of_scale: bool, tail: float, min_duration: int, history: int) -> None:
        Rule.__init__(self, "scale" if of_scale else "level", False)
        self.of_scale = of_scale
        self.z = -normal_quantile(tail)
        self.history = history
        # A burst of k values makes k + 1 large differences.
        self.longest_burst = min_duration - 1 + of_scale if min_duration > 1 else 0
        self.least_reference = max(LEAST_REFERENCE, 2 * min_duration)
        self.shortest = min_duration
        self.model = Dependence()
        self.table = RankTable()
        self.series = self.sums = NO_DOUBLES
        most = 2 * history.bit_length() + 1
        self.widths, self.reaches, self.clusters = integers(most), doubles(most), doubles(most)
        self.squares = 0.0
        self.n = 0
        self.windows = 0
        self.next_look = 0.0
        self.width = 0
        self.rising = False

    def fit(self, regime: Regime) -> None:
        """Score the regime afresh, and set thresholds that hold until the next checkpoint. O(n)."""
        self._score(regime)
        self.model.measure(self.sums, self.n, self.squares, self.history, False)
        self.model.weigh(regime.capacity, self.z)
        self._set_thresholds(regime.capacity)

    def _score(self, regime: Regime) -> None:
        """Rank the regime's values among themselves."""
        n, first = regime.n, int(self.of_scale)
        if len(regime.values) >= len(self.sums):
            self.sums = doubles(len(regime.values) + 1)
        self.series = doubles(len(regime.values)) if self.of_scale else regime.values
        for i in range(1, n if self.of_scale else 0):
            self.series[i] = abs(regime.values[i] - regime.values[i - 1])
        self.table.fill(self.series, first, n)
        self.n, self.squares = first, 0.0
        while self.n < n:
            self._add()

    def _add(self) -> None:
        score = self.table.score(self.series[self.n])
        self.sums[self.n + 1] = self.sums[self.n] + score
        self.squares += score * score
        self.n += 1

    def _set_thresholds(self, capacity: int) -> None:
        n = self.n
        model = self.model
        mean = self.sums[n] / n
        self.fitted_squares = max(0.0, self.squares - n * mean * mean) + 0.25
        self.fitted_count = n
        volatility = self._measure_shape(mean)
        lopsided = self.table.lopsidedness()
        self.windows, self.next_look = 0, 0.0
        width = self.shortest
        while width + self.least_reference <= capacity and 5 * width <= 4 * capacity:
            j = self.windows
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
            width = max(width + 1, int(width * WIDTH_GROWTH + 0.5))
            self.windows += 1

    def _ratio(self, width: int, n: int) -> float:
        """Return the variance ratio of a window among `n` scores. The shorter side decides it."""
        return self.model.cautious_ratio(min(width, max(n - width, self.least_reference)))

    def _measure_shape(self, mean: float) -> float:
        """Set the skew of the scores, and return the relative variance of their local variance."""
        n = self.n
        variance = self.fitted_squares / n
        cubes = 0.0
        fourths = 0.0
        block = 0.0
        blocks = 0.0
        filled = 0
        for i in range(n):
            score = self.sums[i + 1] - self.sums[i] - mean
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
        self.replay(regime)
        return self.review() if self.n >= self.next_look and self._look() else None

    def review(self) -> Finding | None:
        """Weigh every window in full."""
        evidence = self.evidence()
        if not evidence >= 1.0:
            return None
        n, sign = self.n, 1.0 if self.rising else -1.0
        first = max(self.shortest, n - 3 * self.width)
        split = best_split(self.sums, n, first, n - self.shortest, sign)
        finding = Finding(self, self.rising, n - split)
        finding.of_scale, finding.evidence = self.of_scale, evidence
        return finding

    def replay(self, regime: Regime) -> None:
        """Score the newest value."""
        if self.of_scale:
            self.series[self.n] = abs(regime.values[self.n] - regime.values[self.n - 1])
        self._add()

    def _look(self) -> bool:
        """Say whether some window may be too far out, and work out how soon one could be.

        One score moves a window's gap by less than 1 + width / n.
        """
        n = self.n
        unit = 1.0 / n
        total = self.sums[n]
        rest = float(n)
        for j in range(self.windows):
            width = self.widths[j]
            if width + self.least_reference > n:
                rest = min(rest, width + self.least_reference - n)
                break
            share = 1.0 - width * unit
            gap = total * share - self.sums[n - width]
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
        mean = self.sums[n] / n
        # Events since the checkpoint count towards the variance, or rare ones would surprise.
        squares = max(0.0, self.squares - n * mean * mean) + 0.25
        spread = max(1.0, squares * self.fitted_count / (n * self.fitted_squares))
        for j in range(self.windows):
            width = self.widths[j]
            if width + self.least_reference > n:
                break
            gap = self.sums[n] - self.sums[n - width] - width * mean
            share = (n - width) / float(n)
            lean = 2.0 * share - 1.0
            skew = self.skew_up if gap * lean > 0.0 else self.skew_down
            if 2 * width > self.fitted_count:  # its reference has grown since the checkpoint
                share *= self._ratio(width, n) / self._ratio(width, self.fitted_count)
            reach = self.reaches[j] * math.sqrt(share * spread)
            lean = abs(lean) * skew * self.clusters[j]
            ratio = abs(gap) / (reach + lean)
            if ratio >= 1.0:
                ratio = self._cleaned(width, gap, reach, lean)
            if not ratio <= best:
                best = ratio
                self.width = width
                self.rising = gap > 0.0
        return best

    def _cleaned(self, width: int, gap: float, reach: float, lean: float) -> float:
        """Return a window's ratio again, allowing for bursts and for scores that scatter widely.

        A burst in the reference counts too: it makes ordinary values look shifted.
        """
        n, sign = self.n, 1.0 if gap > 0.0 else -1.0
        scores = sign * (np.diff(view(self.sums)[: n + 1]) - self.sums[n] / n)
        with np.errstate(over="ignore"):
            distances = sign * (view(self.series)[:n] - self.table.quantile(0.5))
        new = self._in_burst(distances[n - width :], scores[n - width :])
        old = self._in_burst(-distances[: n - width], -scores[: n - width])
        turbulence = math.sqrt(max(1.0, scores[n - width :].var() / UNIFORM_VARIANCE))
        return (abs(gap) - new - old * width / n) / (reach * turbulence + lean)

    def _in_burst(self, distances: Floats, scores: Floats) -> float:
        """Return the sum of the scores of those few values that tower over the rest, in a row."""
        place = max(0, len(distances) - 1 - self.longest_burst)
        rest = max(0.0, float(np.partition(distances, place)[place]))
        towers = distances > TOWERING * rest
        in_a_row = towers & (np.convolve(towers, np.ones(3))[1 : len(towers) + 1] > 1)
        return max(0.0, float(scores[in_a_row].sum()))

    def carry_over(self, regime: Regime, finding: Finding, plain: bool) -> None:
        """Keep the dependence of the scores. A change that is not `plain` counts as part of it."""
        if not regime.fitted:
            return
        wandering = finding.of_scale == self.of_scale and not plain
        if wandering:
            self._score(regime)
        self.model.measure(self.sums, self.n, self.squares, self.history, wandering)
        self.model.carry_over()

    def long_run_deviation(self) -> float:
        """Return the deviation of independent values whose long means vary as the regime's do."""
        ratio = self.model.likely_ratio(LONG_MEAN)
        return self.table.spread() * math.sqrt(ratio) if self.table.size else 0.0

    def forget(self) -> None:
        """Let go of the dependence of earlier regimes."""
        self.model.carried.clear()

    def memory(self) -> Floats:
        """Return the dependence of earlier regimes."""
        return self.model.carried.to_array()

    def recall(self, memory: Floats) -> bool:
        """Invert `memory`."""
        return self.model.carried.load(memory)
