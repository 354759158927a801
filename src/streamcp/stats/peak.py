"""The exact peak of `k * |estimate of the first k - estimate of all|`, without the whole path.

One count tells, for every k at once, on which side of a threshold the k-th estimate lies. A few
such counts prove that no k beats the best one found, and only what they leave open is computed.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.stats.pairs import Ints, Pairs, above, midpoint, midpoints
from streamcp.stats.path import Ranks, pair_path
from streamcp.support.observations import Floats

# Prefixes computed at a time. Longer stretches cost more on a trend, and save counts near a flat
# peak. Set with benchmarks/offline_speed.py.
STRETCH = 48
VALUES_PER_KNOT = 256  # but at most MOST_KNOTS; each is one selection, and steadies the sketch
MOST_KNOTS = 48


class _PrefixCounts:
    """Count, for every prefix of a series, its pair values under a threshold. O(n^1.5)."""

    def __init__(self, pairs: Pairs, order: Ints) -> None:
        n = len(order)
        self._pairs, self._order = pairs, order
        self._width = width = math.isqrt(n) + 1
        self._type = np.int16 if n < 2**15 - 1 else np.int32
        self._ranks = self._by_block(np.arange(n))
        # How many values of the blocks before each block lie under each rank.
        places = np.vstack([np.full(width, n + 1), np.sort(self._ranks[:-1]) + 1])
        gaps = np.diff(places, prepend=0, append=n + 1)
        steps = np.tile(np.arange(width + 1, dtype=self._type), len(gaps))
        self._table: NDArray[Any] = steps.repeat(gaps.ravel()).reshape(-1, n + 1)
        for earlier, row in itertools.pairwise(self._table):
            np.add(row, earlier, out=row)
        self._earlier = ~np.tri(width, dtype=bool)

    def under(self, threshold: float, length: int) -> Ints:
        """Return the counts for the prefixes of 1 to `length` values."""
        starts, ends = self._pairs.span(self._pairs.ordered, threshold)
        added = self._earlier_under(ends, length)
        return (added - self._earlier_under(starts, length) if starts.any() else added).cumsum()

    def _earlier_under(self, cuts: Ints, length: int) -> Ints:
        blocks = -(-length // self._width)
        limits = self._by_block(cuts)[:blocks]
        counts: Ints = self._table.take(limits + np.arange(blocks)[:, None] * self._table.shape[1])
        in_block = self._ranks[:blocks, :, None] < limits[:, None, :]
        in_block &= self._earlier
        counts += in_block.view(np.int8).sum(axis=1, dtype=np.int16)
        return counts.ravel()[:length].astype(np.intp)

    def _by_block(self, by_rank: Ints) -> Ints:
        """Put numbers from sorted order into the order of the series, a block to a row."""
        numbers = np.zeros(-(-len(by_rank) // self._width) * self._width, self._type)
        numbers[self._order] = by_rank
        return numbers.reshape(-1, self._width)  # type: ignore[return-value]


def sketch_offsets(
    pairs: Pairs, order: Ints, ranks: Ranks, estimate: float, guess: Floats, skip: int
) -> Floats:
    """Return each prefix's estimate less `estimate`: exact at the peak, and close elsewhere.

    `pairs` holds the series sorted by `order`, and `guess` approximates the result. Between the
    prefixes that were computed, the guess is corrected by interpolation. The first `skip`
    prefixes take no part in the peak.
    """
    n, kind = len(order), type(pairs)
    values = np.empty(n)
    values[order] = pairs.ordered
    lengths = np.arange(1, n + 1)
    wanted = ranks(lengths * (lengths - 1) // 2)
    counts = _PrefixCounts(pairs, order)
    offsets = np.full(n, math.nan)
    offsets[-1] = 0.0
    skip = max(skip, 1)

    knots = min(MOST_KNOTS, max(3, (n - 4096) // VALUES_PER_KNOT))
    for k in (np.arange(1, knots + 1) * n // (knots + 1)).tolist():
        prefix = kind(pairs.ordered[order <= k])
        offsets[k] = midpoint(*prefix.select(*wanted[:, k].tolist())) - estimate

    def sketch() -> Floats:
        known = np.flatnonzero(~np.isnan(offsets))
        # The first-order error shrinks as 1 / k, so it is interpolated times k.
        errors = (offsets - guess)[known] * (lengths[known] / n)
        heights = np.interp(lengths, np.append(0, lengths[known]), np.append(0, errors))
        return np.where(np.isnan(offsets), guess + heights * (n / lengths), offsets)

    def compute(start: int) -> None:
        start = max(skip, start)
        stretch = pair_path(values[: start + STRETCH], kind, ranks, start)
        offsets[start : start + STRETCH] = midpoints(*stretch) - estimate

    def peak() -> float:
        return float(np.nanmax((np.abs(offsets) * (lengths / n))[skip:]))

    def compute_likely_peak(among: Ints) -> None:
        compute(int(among[(np.abs(sketch()) * lengths)[among].argmax()]) - STRETCH // 2)

    compute_likely_peak(np.arange(skip, n))
    for side in (1, -1):
        unsure = np.arange(skip, n)
        while (unsure := unsure[np.isnan(offsets[unsure])]).size:
            last = int(unsure[-1])
            limit = estimate + side * peak() * (n / (last + 1))
            if side > 0:
                beyond = counts.under(above(limit), last + 1) <= wanted[1, : last + 1]
            else:
                beyond = counts.under(limit, last + 1) > wanted[0, : last + 1]
            unsure = unsure[beyond[unsure]]
            if beyond[last]:
                compute_likely_peak(unsure)
            elif unsure.size and (last - unsure[-1] < STRETCH // 4 or last < 2 * STRETCH):
                compute(int(unsure[-1]) + 1 - STRETCH)
    bound = peak() * (1 - 1e-9) * (n / lengths)
    return np.where(np.isnan(offsets), sketch().clip(-bound, bound), offsets)
