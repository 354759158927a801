"""What the test needs from a quantile estimator, for the median, pair kernels and custom ones."""

from __future__ import annotations

import functools
import heapq
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from streamcp.errors import InputError, SettingError
from streamcp.stats.estimators import UQuantile, median_ranks, quantile_ranks
from streamcp.stats.pairs import Ints, Pairs, midpoints
from streamcp.stats.path import Ranks, listed_path, pair_path
from streamcp.stats.peak import sketch_offsets
from streamcp.support.observations import Floats

MOST_LISTED = 2_000  # values for a custom kernel: two million pairs, about 200 MB


class Quantile(ABC):
    """A quantile of `size` items, which are the observations or their pair values."""

    degree = 2
    """How many observations make one item."""
    inherits_rounding = True
    """Whether items are in the observations' unit, and so share their rounding errors."""

    def __init__(self, values: Floats, size: int, ranks: Ranks) -> None:
        self.values = values
        self.size = size
        self.ranks = ranks

    @abstractmethod
    def select(self, first: int, last: int) -> tuple[float, float]:
        """Return the items of two nearby 0-based ranks."""

    @abstractmethod
    def count(self, threshold: float) -> int:
        """Return how many items are under `threshold`."""

    @abstractmethod
    def shares(self, threshold: float) -> Floats:
        """Return, for each observation, the share of its items that are under `threshold`."""

    @abstractmethod
    def epanechnikov_sum(self, centre: float, width: float) -> float:
        """Return the sum of 1 - z^2 over the items with z = (item - centre) / width in (-1, 1)."""

    @abstractmethod
    def path(self) -> Floats:
        """Return two rows of order statistics, whose midpoints are the estimates of each prefix."""

    def offsets(self, estimate: float, guess: Floats, skip: int, most_whole: int) -> Floats:
        """Return each prefix's estimate less `estimate`.

        Past `most_whole` values, a subclass may be exact only where the statistic needs it.
        """
        return midpoints(*self.path()) - estimate

    def at(self, place: float) -> float:
        """Return the item at a 0-based rank, interpolating between whole ranks."""
        place = min(max(place, 0), self.size - 1)
        lower, upper = self.select(math.floor(place), math.ceil(place))
        return lower + (upper - lower) * (place % 1)


class PairQuantile(Quantile):
    """A quantile of the Walsh averages or of the distances, in O(n) memory.

    `estimates` are those of every prefix, once computed. A caller that knows them may set them.
    """

    def __init__(self, values: Floats, kind: type[Pairs], ranks: Ranks) -> None:
        self._order = values.argsort()
        self._pairs = kind(values[self._order])
        super().__init__(values, self._pairs.size, ranks)
        self._all = self._pairs.window(0, self.size - 1) if len(values) <= 128 else None
        self.estimates: Floats = np.empty(0)

    def select(self, first: int, last: int) -> tuple[float, float]:
        window = self._all or self._pairs.window(first, last)
        return window.at(first), window.at(last)

    def count(self, threshold: float) -> int:
        if self._all:
            return int(self._all.inside.searchsorted(threshold))
        return self._pairs.count(threshold)

    def shares(self, threshold: float) -> Floats:
        starts, ends = self._pairs.span(self._pairs.ordered, threshold)
        shares = np.empty(len(self.values))
        shares[self._order] = (ends - starts) / len(shares)
        return shares

    def epanechnikov_sum(self, centre: float, width: float) -> float:
        return self._pairs.epanechnikov_sum(centre, width)

    def path(self) -> Floats:
        return pair_path(self.values, type(self._pairs), self.ranks)

    def offsets(self, estimate: float, guess: Floats, skip: int, most_whole: int) -> Floats:
        if len(self.values) > most_whole:
            return sketch_offsets(self._pairs, self._order, self.ranks, estimate, guess, skip)
        if len(self.estimates) != len(self.values):
            self.estimates = midpoints(*self.path())
        return self.estimates - estimate


class _ListedQuantile(Quantile):
    """A quantile of items few enough to hold."""

    def __init__(self, values: Floats, items: Floats, ranks: Ranks) -> None:
        super().__init__(values, len(items), ranks)
        self._items = np.sort(items)

    def select(self, first: int, last: int) -> tuple[float, float]:
        return float(self._items[first]), float(self._items[last])

    def count(self, threshold: float) -> int:
        return int(self._items.searchsorted(threshold))

    def epanechnikov_sum(self, centre: float, width: float) -> float:
        near = self._items[self.count(centre - width) : self.count(centre + width)]
        return float(np.maximum(0, 1 - ((near - centre) / width) ** 2).sum())


class Median(_ListedQuantile):
    """The median of the observations."""

    degree = 1

    def __init__(self, values: Floats) -> None:
        super().__init__(values, values, median_ranks)

    def shares(self, threshold: float) -> Floats:
        return (self.values < threshold).astype(float)

    def path(self) -> Floats:
        smaller: list[float] = []  # negated, so that the largest is on top
        larger: list[float] = []
        path = []
        for value in self.values.tolist():
            if len(smaller) == len(larger):
                heapq.heappush(smaller, -heapq.heappushpop(larger, value))
                path.append((-smaller[0], -smaller[0]))
            else:
                heapq.heappush(larger, -heapq.heappushpop(smaller, -value))
                path.append((-smaller[0], larger[0]))
        return np.array(path).T


class KernelQuantile(_ListedQuantile):
    """A quantile of a caller's kernel, from a list of all pairs."""

    inherits_rounding = False

    def __init__(self, values: Floats, estimator: UQuantile) -> None:
        if len(values) > MOST_LISTED:
            raise InputError(
                f"a custom kernel lists every pair, so it takes at most {MOST_LISTED:,} values, "
                f"not {len(values):,}; pass a shorter series, or use 'hl' or 'qn'"
            )
        kernel = functools.partial(_evaluate, estimator.kernel)
        self._later, self._earlier = np.tril_indices(len(values), -1)
        x, y = values[self._earlier], values[self._later]
        self._listed = kernel(x, y)
        self._own = kernel(values, values)
        if (bad := np.flatnonzero(~np.isfinite(self._listed))).size:
            raise InputError(
                f"the kernel gave {self._listed[bad[0]]} for the values {x[bad[0]]} and "
                f"{y[bad[0]]}; it must give a finite number for every pair"
            )
        some = slice(None, None, len(x) // 1000 + 1)
        forward, backward = self._listed[some], kernel(y[some], x[some])
        if not np.allclose(forward, backward, atol=1e-9 * float(np.median(np.abs(forward)))):
            raise SettingError("the kernel must be symmetric: kernel(x, y) == kernel(y, x)")
        super().__init__(values, self._listed, functools.partial(quantile_ranks, estimator.p))

    def shares(self, threshold: float) -> Floats:
        n, under = len(self.values), self._listed < threshold
        counts: Ints = np.bincount(self._later[under], minlength=n)
        counts += np.bincount(self._earlier[under], minlength=n) + (self._own < threshold)
        return counts / n

    def path(self) -> Floats:
        return listed_path(self._later, self._listed, len(self.values), self.ranks)


def _evaluate(kernel: Callable[[Any, Any], Any], x: Floats, y: Floats) -> Floats:
    """Call the kernel on whole arrays if it takes them, and else on one pair at a time."""
    with np.errstate(all="ignore"):
        try:
            whole = np.asarray(kernel(x.copy(), y.copy()), dtype=float)
            if whole.shape == x.shape:
                return whole
        except (TypeError, ValueError):
            pass
        try:
            return np.fromiter(map(kernel, x, y), float, len(x))
        except (TypeError, ValueError, ArithmeticError) as error:
            raise SettingError(
                f"the kernel must take two numbers and return one, but it failed: {error}"
            ) from error
