"""The Hodges-Lehmann estimate and the paper's statistic, kept up between checkpoints."""

from __future__ import annotations

import math
from array import array
from bisect import bisect_left

import numpy as np

from streamcp.stats.band import WalshBand
from streamcp.stats.estimators import hodges_lehmann, median_ranks
from streamcp.stats.fit import LARGEST_DRIFT, SKIP, fit_quantile, working_unit
from streamcp.stats.pairs import Averages
from streamcp.stats.quantiles import PairQuantile
from streamcp.stats.variance import LaggedProducts, default_bandwidth
from streamcp.support.observations import Floats

MOST_WHOLE = 1000  # past this many values, finding only the peak makes the shorter pause
YOUNG = 64  # under this many values the density is too unsteady to hold for long


class RunningStatistic:
    """Start from a checkpoint on finite `values`, and take further values one at a time.

    `estimate` is always exact. `statistic` is that of `change_test` at the checkpoint. After it,
    each new estimate extends the path, and new values are scored against the checkpoint's
    sample and density. Both are NaN while there are too few values.

    Examples
    --------
    >>> running = RunningStatistic(np.array([1.0, 2.0, 4.0]))
    >>> running.push(100.0)
    >>> running.estimate
    26.75
    """

    def __init__(self, values: Floats) -> None:
        self.estimate = self.statistic = math.nan
        self._band = WalshBand(values)
        self._values = array("d", values.astype(np.float64).tobytes())
        self._estimates = array("d")  # of each prefix, or of only the first ones
        self._next_checkpoint = SKIP + 2
        if len(values) >= SKIP + 2:
            self._checkpoint()
        elif len(values):
            self.estimate = hodges_lehmann(values)

    def renewed(self, values: Floats) -> RunningStatistic:
        """Return the equal of `RunningStatistic(values)`, and let go of this one.

        That is quicker if they are the values so far and one more, whose estimates are known.
        """
        count = len(self._values)
        if not SKIP + 2 <= len(values) == count + 1 <= MOST_WHOLE:
            return RunningStatistic(values)
        if values[:count].tobytes() != self._values.tobytes():
            return RunningStatistic(values)
        self._add(values.item(count))
        self._checkpoint()
        return self

    def push(self, value: float) -> None:
        """Add a finite value. O(log n + n^(1/3)), and now and then O(n log n) for a new band."""
        if self._add(value) == self._next_checkpoint:
            self._checkpoint()
            return
        if len(self._values) < SKIP + 2:
            return
        fit, products, reference = self._fit, self._products, self._reference
        value /= self._unit
        under = 0
        for threshold in fit.thresholds:
            under += bisect_left(reference, threshold - value + threshold)
        score = fit.centre - under / (len(fit.thresholds) * len(reference))
        products.add(score)
        n = products.n
        if fit.first_order:
            self._score_sum += score
            drift = self._score_sum / n
        else:
            drift = (self.estimate / self._unit - fit.estimate) / fit.sensitivity
            drift = max(-LARGEST_DRIFT, min(LARGEST_DRIFT, drift))
        self._upper.add(n, n * drift)
        self._lower.add(n, -n * drift)
        peak = max(self._upper.height_over(drift), self._lower.height_over(-drift))
        variance = products.long_run_variance()
        self.statistic = peak / math.sqrt(n * variance) if variance > 0 else 0.0

    def _add(self, value: float) -> int:
        """Take a value into the estimate, and return how many there are."""
        self.estimate = self._band.add(value)
        count = len(self._values)
        if count == len(self._estimates) < MOST_WHOLE:
            self._estimates.append(self.estimate if count else math.nan)
        self._values.append(value)
        return count + 1

    def _checkpoint(self) -> None:
        values = np.array(self._values)
        n = len(values)
        self._next_checkpoint = n + 2 + n // 12 if n < YOUNG else 0
        self._unit = working_unit(values)
        scaled = values / self._unit
        quantile = PairQuantile(scaled, Averages, median_ranks)
        if self._unit == 1:
            quantile.estimates = np.array(self._estimates)
        self._fit = fit = fit_quantile(quantile, most_whole=MOST_WHOLE)
        if self._unit == 1:
            self._estimates = array("d", quantile.estimates.tobytes())
        self._reference: list[float] = np.sort(scaled).tolist()
        self._products = LaggedProducts(fit.scores, default_bandwidth(n))
        self._score_sum = 0.0
        heights = (np.arange(1, n + 1) * fit.drift)[SKIP:]
        self._upper, self._lower = _UpperHull(SKIP + 1, heights), _UpperHull(SKIP + 1, -heights)
        self.estimate = fit.estimate if self._unit == 1 else hodges_lehmann(values)
        process = fit.process(self._products.long_run_variance(), SKIP)
        self.statistic = float(np.abs(process[SKIP : n - 1]).max())


class _UpperHull:
    """The upper convex hull of points (k, height) that arrive in order of k."""

    def __init__(self, first: int, heights: Floats) -> None:
        self._places: list[float] = []  # of the corners
        self._heights: list[float] = []
        self._descents: list[float] = []  # minus the slope of each edge, so in rising order
        # A point with higher ones on both sides is no corner.
        from_left = np.maximum.accumulate(heights)
        from_right = np.flip(np.maximum.accumulate(np.flip(heights)))
        exposed = np.flatnonzero(heights >= np.minimum(from_left, from_right))
        for k, height in zip((exposed + first).tolist(), heights[exposed].tolist(), strict=True):
            self.add(k, height)

    def add(self, k: float, height: float) -> None:
        """Add a point to the right of all others. O(1), amortized."""
        places, heights, descents = self._places, self._heights, self._descents
        while places:
            last = len(places) - 1
            last_k, last_height = places[last], heights[last]
            descent = (last_height - height) / (k - last_k)
            if not descents or descent > descents[last - 1]:
                descents.append(descent)
                break
            places.pop()
            heights.pop()
            descents.pop()
        places.append(k)
        heights.append(height)

    def height_over(self, slope: float) -> float:
        """Return the largest `height - slope * k` of all points. O(log corners)."""
        corner = bisect_left(self._descents, -slope)
        k, height = self._places[corner], self._heights[corner]
        return height - slope * k
