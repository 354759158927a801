"""Decide where one regime ends and the next begins.

A cut must win twice: in the partition that best explains the stretch around it, and alone in its
likelihood-ratio test. The constants were set on the synthetic tables of benchmarks/segments.py.
"""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from streamcp.cycles.folding import middle
from streamcp.hindsight.likelihood_ratio import LikelihoodRatio
from streamcp.hindsight.partitions import Partitions
from streamcp.hindsight.pieces import MOST_PIECES
from streamcp.hindsight.regimes import (
    LEAST_VARIANCE,
    NOISE_WINDOW,
    QUIET,
    Regimes,
    is_quiet,
    mean_square,
    normalized,
)
from streamcp.support.observations import Floats

# So many cuts, on average under so many times `min_size` apart, are a series' ordinary behaviour if
# they lead nowhere. Only those that last are then kept.
FLAPPING_CUTS = 10
FLAPPING_LENGTHS = 4
LONG = 1000  # values, from which the time for each value matters


class Cuts:
    """Search values without outliers for regimes of `min_size` values or more."""

    def __init__(self, values: Floats, min_size: int) -> None:
        self._values, self._min_size = values, min_size
        self._test = LikelihoodRatio(values, min_size)
        self._judge = functools.cache(self._test.judge)

    def find(self) -> tuple[list[int], list[list[int]]]:
        """Return the edges from 0 to n and, for each cut, which of its sides (0, 1) slope."""
        edges = {0, len(self._values)}
        pending = [(0, len(self._values))]
        while pending:
            start, end = pending.pop()
            proposed = [start + edge for edge in self._propose(start, end)]
            many = len(proposed) >= _most_cuts(normalized(self._values[start:end])[0])
            found, _ = self._prune(proposed)
            if len(found) > 2:
                edges.update(found)
                # A quiet regime may hold changes that were lost in the noise of the others.
                pending += [
                    (a, b)
                    for a, b in itertools.pairwise(found)
                    if not many or is_quiet(self._values[a:b], self._values[start:end])
                ]
        return self._prune(sorted(edges))

    def _propose(self, start: int, end: int) -> list[int]:
        values, _ = normalized(self._values[start:end])
        if len(values) < 2 * self._min_size or not values.any():
            return [0, len(values)]
        return self._without_flapping(values, self._best_partition(values).edges.tolist())

    def _best_partition(self, values: Floats) -> Regimes:
        """Return the regimes that best explain normalized values, with no test of each cut."""
        best = uncut = self._test.uncut(values)
        least_cost, most = self._test.cost(best), _most_cuts(values)
        partitions = Partitions(values, self._min_size)
        # Half a cut's penalty, were the noise independent: no finer partition can win.
        penalty = self._test.penalties.cut / 2 * (mean_square(np.diff(values)) / 2 + LEAST_VARIANCE)
        for slopes in (False, True):
            for edges, sloped in partitions.coarsening(penalty, slopes=slopes):
                cost = self._test.cost(fit := Regimes.fit(values, edges, sloped))
                cost += self._test.penalties.cut * max(0, len(edges) - most)
                if cost < least_cost:
                    cost += self._test.shock_gain(values, uncut, fit)
                if cost < least_cost:
                    best, least_cost = fit, cost
        return best

    def _without_flapping(self, values: Floats, edges: list[int]) -> list[int]:
        """Of many close cuts that lead nowhere, keep those that show in means of long blocks."""
        cuts, width = len(edges) - 2, FLAPPING_LENGTHS * self._min_size
        if cuts < FLAPPING_CUTS or len(values) >= width * (cuts + 1):
            return edges
        blocks = values[: len(values) // width * width].reshape(-1, width).mean(axis=1)
        coarse, _ = Cuts(blocks, self._min_size).find()
        nearest = np.interp(np.array(coarse[1:-1]) * width, edges, range(len(edges))).round()
        lasting = sorted({0, *map(int, nearest), cuts + 1})
        means = np.add.reduceat(values, edges[:-1]) / np.diff(edges)
        # Levels that lead somewhere spread further than one change takes them.
        spread = sum(means[a:b].var() * (b - a) for a, b in itertools.pairwise(lasting))
        spread /= len(means)
        return [edges[i] for i in lasting] if spread < mean_square(np.diff(means)) else edges

    def _prune(self, edges: list[int]) -> tuple[list[int], list[list[int]]]:
        """Move each cut to its best place, and drop the weakest until all pay for themselves."""
        margins = [math.inf] * len(edges)
        shapes: list[list[int]] = [[]] * len(edges)

        def judge(i: int) -> None:
            if 0 < i < len(edges) - 1:
                margins[i], edges[i], shapes[i] = self._judge(*edges[i - 1 : i + 2])

        for i in range(len(edges)):
            judge(i)
        while (weakest := min(margins)) <= 0:
            i = margins.index(weakest)
            del edges[i], margins[i], shapes[i]
            judge(i - 1)
            judge(i)
        return edges, shapes[1:-1]


def _most_cuts(values: Floats) -> float:
    """Return past how many cuts each pays twice, and only the quiet regimes are searched again.

    Where the noise comes and goes, its loud spells would get hundreds of cuts, each to be tested.
    """
    if len(values) < LONG:
        return math.inf
    steps = np.diff(values)[: (len(values) - 1) // NOISE_WINDOW * NOISE_WINDOW]
    variances = (steps**2).reshape(-1, NOISE_WINDOW).mean(axis=1)
    return MOST_PIECES if middle(variances, 0.1) < QUIET * middle(variances, 0.9) else math.inf
