"""The long-run variance of a series of scores: the HAC estimator of the paper's section 2."""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable
from typing import Literal

import numpy as np

from streamcp.support.observations import Floats

WindowName = Literal["quartic", "bartlett"]

WINDOWS: dict[str, Callable[[Floats], Floats]] = {
    "quartic": lambda t: (1 - t * t) ** 2,
    "bartlett": lambda t: 1 - t,
}
MOST_DIRECT_LAGS = 256  # past this, a Fourier transform is quicker than a product for each lag


def default_bandwidth(n: int) -> float:
    """Return the paper's HAC bandwidth, 2 n^(1/3) (section 4)."""
    return 2 * math.cbrt(n)


class LaggedProducts:
    """The sums of `score[i] * score[i + lag]` for each lag under the bandwidth, kept up to date.

    The given scores are taken as centred. A bandwidth of 1 gives the marginal variance.
    """

    def __init__(self, scores: Floats, bandwidth: float, window: WindowName = "quartic") -> None:
        self.n = n = len(scores)
        lags = min(n, math.ceil(bandwidth))
        if lags <= MOST_DIRECT_LAGS:
            # einsum, unlike dot, starts no threads.
            sums = np.array(
                [np.einsum("i,i", scores[lag:], scores[: n - lag]) for lag in range(lags)]
            )
        else:
            sums = np.fft.irfft(np.abs(np.fft.rfft(scores, 2 * n)) ** 2)[:lags]
        self._sums = _flat(sums)
        self._latest = _flat(np.flip(scores)[:lags])
        self._added = 0.0
        self._chosen = _weights(window, lags, bandwidth)
        self._bartlett = _weights("bartlett", lags, bandwidth)

    def add(self, score: float) -> None:
        """Take one more score. O(bandwidth)."""
        later = score
        for lag in range(len(self._sums)):
            self._sums[lag] += score * later
            self._latest[lag], later = later, self._latest[lag]
        self._added += score
        self.n += 1

    def long_run_variance(self) -> float:
        """Return the weighted sum of the autocovariances. O(bandwidth)."""
        # The quartic window can give a negative variance on an oscillating series; Bartlett's
        # never does, and stands in then.
        variance = self._weighted(self._chosen)
        return variance if variance > 0 else max(0.0, self._weighted(self._bartlett))

    def _weighted(self, weights: array[float]) -> float:
        products = total = 0.0
        for lag in range(len(weights)):
            products += self._sums[lag] * weights[lag]
            total += weights[lag]
        drift = self._added / self.n
        return products / self.n - total * drift * drift


def _weights(window: WindowName, lags: int, bandwidth: float) -> array[float]:
    weights = 2 * WINDOWS[window](np.arange(lags) / bandwidth)
    weights[0] = 1.0
    return _flat(weights)


def _flat(numbers: Floats) -> array[float]:
    return array("d", numbers.tolist())
