"""The long-run variance of a series of scores: the HAC estimator of the paper's section 2."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from streamcp.observations import Floats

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
            self._sums = np.array(
                [np.einsum("i,i", scores[lag:], scores[: n - lag]) for lag in range(lags)]
            )
        else:
            self._sums = np.fft.irfft(np.abs(np.fft.rfft(scores, 2 * n)) ** 2)[:lags]
        self._latest = scores[::-1][:lags].copy()
        self._added = 0.0
        self._weights: list[tuple[Floats, float]] = []
        # The quartic window can give a negative variance on an oscillating series; Bartlett's
        # never does, and stands in then.
        for name in (window, "bartlett"):
            weights = 2 * WINDOWS[name](np.arange(lags) / bandwidth)
            weights[0] = 1.0
            self._weights.append((weights, float(weights.sum())))

    def add(self, score: float) -> None:
        """Take one more score. O(bandwidth)."""
        latest = self._latest
        latest[1:] = latest[:-1]
        latest[0] = score
        self._sums += score * latest
        self._added += score
        self.n += 1

    def long_run_variance(self) -> float:
        """Return the weighted sum of the autocovariances. O(bandwidth)."""
        drift = self._added / self.n
        for weights, total in self._weights:
            variance = float(self._sums.dot(weights)) / self.n - total * drift * drift
            if variance > 0:
                return variance
        return 0.0
