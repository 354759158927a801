"""Least-squares partitions of a series into flat or straight pieces, from fine to coarse."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from streamcp.stats.pairs import Ints, runs
from streamcp.support.observations import Floats

PENALTY_STEP = 2.0  # from one partition to the next; less tries more partitions, in more time
SLOPE_PENALTY = 0.5  # of the penalty of a cut


class Partitions:
    """Search the partitions of `values` whose pieces hold `min_size` values or more.

    A partition is an array of edges, from 0 to n. The values should be centred.
    """

    def __init__(self, values: Floats, min_size: int) -> None:
        self._n, self._min_size = len(values), min_size
        self._sums = np.append(0.0, values.cumsum())
        self._moments = np.append(0.0, (values * np.arange(len(values))).cumsum())

    def coarsening(self, penalty: float, *, slopes: bool) -> Iterator[tuple[Ints, Ints]]:
        """Yield ever coarser partitions, each with which of its pieces slope. O(n) for each.

        A cut stays while it saves `penalty` in squared error, and that keeps rising. The last
        partition has one cut.
        """
        edges = np.arange(0, self._n - self._min_size + 1, self._min_size)
        edges = np.append(edges, self._n)
        while len(edges) > 2:
            slope_penalty = SLOPE_PENALTY * penalty if slopes else np.inf
            edges = self._move_all(self._merge(edges, penalty, slope_penalty), slope_penalty)
            yield edges, np.flatnonzero(self._slope_gain(edges[:-1], edges[1:]) > slope_penalty)
            if len(edges) == 3:
                return
            penalty = PENALTY_STEP * max(penalty, float(self._savings(edges, slope_penalty).min()))

    def best_cut(self, slope_penalty: float) -> int:
        """Return the best single cut. O(n)."""
        return int(self._best_cuts(np.array([0]), np.array([self._n]), slope_penalty)[0])

    def _best_cuts(self, starts: Ints, ends: Ints, slope_penalty: float) -> Ints:
        """Return the best single cut between each start and end."""
        counts = ends - starts - 2 * self._min_size + 1
        cuts = runs(starts + self._min_size, counts)
        gains = self._gain(starts.repeat(counts), cuts, slope_penalty)
        gains += self._gain(cuts, ends.repeat(counts), slope_penalty)
        firsts = counts.cumsum() - counts
        best = np.flatnonzero(gains == np.maximum.reduceat(gains, firsts).repeat(counts))
        return np.asarray(cuts[best[best.searchsorted(firsts)]], np.intp)

    def _move_all(self, edges: Ints, slope_penalty: float) -> Ints:
        edges = edges.copy()
        for first in (1, 2)[: len(edges) - 2]:
            inner = np.arange(first, len(edges) - 1, 2)
            edges[inner] = self._best_cuts(edges[inner - 1], edges[inner + 1], slope_penalty)
        return edges

    def _merge(self, edges: Ints, penalty: float, slope_penalty: float) -> Ints:
        """Drop the cuts that save less than `penalty`, the weakest first, but keep one."""
        while len(edges) > 3:
            savings = self._savings(edges, slope_penalty)
            # Among equal neighbours, every second one goes.
            beside = np.concatenate([[np.inf], savings, [np.inf]])
            weakest = np.minimum(beside[:-2], beside[2:])
            odd = np.arange(len(savings)) % 2 == 1
            drop = (savings < penalty) & (savings <= weakest)
            drop &= ~(odd & (np.append(False, drop[:-1]) | np.append(drop[1:], False)))
            if not drop.any():
                break
            edges = np.delete(edges, np.flatnonzero(drop) + 1)
        return edges

    def _savings(self, edges: Ints, slope_penalty: float) -> Floats:
        pieces = self._gain(edges[:-1], edges[1:], slope_penalty)
        return pieces[:-1] + pieces[1:] - self._gain(edges[:-2], edges[2:], slope_penalty)

    def _gain(self, starts: Ints, ends: Ints, slope_penalty: float) -> Floats:
        """Return the squared error that fitting each piece removes, less the penalty of a slope."""
        gain: Floats = (self._sums[ends] - self._sums[starts]) ** 2 / (ends - starts)
        if slope_penalty < np.inf:
            gain += np.maximum(0, self._slope_gain(starts, ends) - slope_penalty)
        return gain

    def _slope_gain(self, starts: Ints, ends: Ints) -> Floats:
        """Return the squared error that a slope removes from each piece."""
        lengths = (ends - starts).astype(float)
        moment = self._moments[ends] - self._moments[starts]
        moment -= (self._sums[ends] - self._sums[starts]) * ((starts + ends - 1) / 2)
        gain: Floats = 12 * moment**2 / (lengths * (lengths**2 - 1))
        return gain
