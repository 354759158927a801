"""Hold one cut against its two regimes taken as one, with noise fitted to those.

The constants were set on the synthetic tables of benchmarks/segments.py.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from streamcp.cycles.folding import middle
from streamcp.hindsight.partitions import Partitions
from streamcp.hindsight.pieces import Penalties
from streamcp.hindsight.regimes import (
    LEAST_VARIANCE,
    NORMAL_MAD,
    Regimes,
    mean_square,
    normalized,
    tail_relief,
)
from streamcp.support.observations import Floats

SHARP_BEND = 1 / 3  # of the steeper slope; a smaller turn is a trend that varies its pace
VISIBLE_JUMP = 0.015  # of the distance that a trend covers; less keeps more kinks in smooth curves
LONG_TAIL = 4.0  # robust standard deviations past which a cut must also hold on a log scale
# From this persistence on, one large shock fades slowly enough to pass for a regime, so shocks may
# have a long tail. That holds if the series is so many times as long as a shock takes to fade.
PERSISTENT = 0.4
FADINGS = 10


class LikelihoodRatio:
    """Judges cuts in `values`, between regimes of `min_size` values or more."""

    def __init__(self, values: Floats, min_size: int) -> None:
        self._values, self._min_size = values, min_size
        self.penalties = Penalties(len(values))

    def cost(self, fit: Regimes) -> float:
        """Return a fit's deviance, with the penalty of its cuts and slopes."""
        cuts = len(fit.edges) - 2
        # The places of k cuts can be named in k! orders, which need not be paid for.
        cost = fit.deviance + self.penalties.cut * cuts - 2 * math.lgamma(cuts + 1)
        if fit.sloped.size:
            cost += self.penalties.trend + self.penalties.number * (len(fit.sloped) - 1)
        return cost

    def uncut(self, values: Floats) -> Regimes:
        """Return the better of a constant and a line."""
        edges = [0, len(values)]
        return min(Regimes.fit(values, edges, []), Regimes.fit(values, edges, [0]), key=self.cost)

    def shock_gain(self, values: Floats, uncut: Regimes, fit: Regimes) -> float:
        """Return how much of a fit's gain may be no more than a few large shocks, fading."""
        if not PERSISTENT < uncut.persistence < 1 - FADINGS / len(values):
            return 0.0
        lengths, fading = np.diff(fit.edges), 1 - fit.persistence
        shifts = np.diff(np.add.reduceat(values, fit.edges[:-1]) / lengths)
        variances = mean_square(fit.shocks) * (1 / lengths[1:] + 1 / lengths[:-1])
        apart = (shifts * fading) ** 2 > 2 * self.penalties.cut * variances
        if lengths.min() * fading > FADINGS and apart.all():
            return 0.0  # the levels stay apart long after any shock has faded
        return max(0.0, tail_relief(uncut.shocks) - tail_relief(fit.shocks))

    def judge(self, start: int, cut: int, end: int) -> tuple[float, int, list[int]]:
        """Return by how much one cut beats its penalty, its best place, and its sloped sides."""
        values, _ = normalized(self._values[start:end])
        uncut = self.uncut(values)
        fit = min(self._single_cuts(values, cut - start), key=self.cost)
        gain = self._proven_gain(values, uncut, fit)
        return gain - self.penalties.cut, start + int(fit.edges[1]), fit.sloped.tolist()

    def _proven_gain(self, values: Floats, uncut: Regimes, fit: Regimes) -> float:
        gain = 0.0 if _is_gentle(values, fit) else self._gain(values, uncut, fit)
        centred = values - middle(values)
        if gain > self.penalties.cut and _has_long_tail(centred) and _has_long_tail(fit.residuals):
            # A burst in skewed noise looks like a regime, but not on a logarithmic scale.
            scale = middle(np.abs(centred)) / NORMAL_MAD
            tamed, _ = normalized(np.arcsinh(centred / max(scale, LEAST_VARIANCE)))
            refits = Regimes.fit(tamed, fit.edges, []), Regimes.fit(tamed, fit.edges, fit.sloped)
            gain = min(gain, self._gain(tamed, self.uncut(tamed), min(refits, key=self.cost)))
        return gain

    def _single_cuts(self, values: Floats, cut: int) -> Iterator[Regimes]:
        """Yield fits with one cut, placed as for independent noise and as for a random walk."""
        n, min_size = len(values), self._min_size
        levels = Partitions(values, min_size)
        steps = np.diff(values, prepend=2 * values[0] - values[1])
        step, bend = levels.best_cut(math.inf), levels.best_cut(0.0)
        turn = Partitions(steps - steps.mean(), min_size).best_cut(math.inf)
        jump = min_size + int(np.abs(steps - middle(steps))[min_size : n - min_size + 1].argmax())
        for sides, places in (
            ([], (step, jump)),
            ([0], (cut, turn)),
            ([1], (cut, turn)),
            ([0, 1], (bend, turn, jump)),
        ):
            for place in dict.fromkeys(places):
                yield Regimes.fit(values, [0, place, n], sides)

    def _gain(self, values: Floats, uncut: Regimes, fit: Regimes) -> float:
        """Return what a fit with one cut gains over none, before the penalty of the cut."""
        if fit.deviance == math.inf or self._rests_on_few(uncut, fit):
            return 0.0
        gain = self.cost(uncut) - self.cost(fit) + self.penalties.cut
        return _welch(fit, gain - self.shock_gain(values, uncut, fit))

    def _rests_on_few(self, uncut: Regimes, fit: Regimes) -> bool:
        """Say whether a side owes its level to a few extreme values, which make no regime."""
        closer = np.abs(fit.residuals) < np.abs(uncut.residuals)
        return bool(np.add.reduceat(closer, fit.edges[:-1], dtype=int).min() < self._min_size)


def _welch(fit: Regimes, gain: float) -> float:
    """Return the gain if, as in Welch's test, a short and noisy side has its own variance."""
    n, k = len(fit.shocks), int(fit.edges[1])
    pooled = mean_square(fit.shocks) * (1 / k + 1 / (n - k))
    apart = mean_square(fit.shocks[:k]) / k + mean_square(fit.shocks[k:]) / (n - k)
    return gain if apart <= pooled + LEAST_VARIANCE / n else gain * pooled / apart


def _has_long_tail(centred: Floats) -> bool:
    sizes = np.abs(centred)
    return bool(0 < LONG_TAIL * middle(sizes) / NORMAL_MAD < sizes.max())


def _is_gentle(values: Floats, fit: Regimes) -> bool:
    """Say whether a trend goes on across the cut with no jump, and at much the same pace.

    Two lines that leave only independent noise are a real bend, however slight.
    """
    if fit.persistence < PERSISTENT:
        return False
    k = int(fit.edges[1])
    before, _, after = np.diff((values - fit.residuals)[k - 2 : k + 2]).tolist()
    turn, jump = after - before, float(values[k] - values[k - 1]) - (before + after) / 2
    steepest = max(abs(before), abs(after))
    unseen = steepest * max(1.0, VISIBLE_JUMP * len(values))
    return bool(abs(turn) < SHARP_BEND * steepest and abs(jump) < unseen)
