"""How well flat or straight regimes, with autoregressive noise around them, explain a series.

The constants here were set on the synthetic tables of benchmarks/segments.py.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.stats.pairs import Ints
from streamcp.support.observations import Floats

FENCE = 3.0  # local standard deviations; a value twice as far out is put aside altogether
NOISE_WINDOW = 101  # shorter follows a changing spread sooner, and lets more outliers through
SPIKE = 2  # the longest excursion that is judged against the step between neighbours
QUARTILE_OF_STEPS = 1.627  # the upper quartile of |x - y| for standard normal x and y
NORMAL_MAD = 0.6745
FREEDOM = 3.0  # of shocks with a long tail,
LEAST_TAIL_SCALE = 0.2  # and their least scale, as a share of their variance: ties would give 0
QUIET = 0.4  # of the usual variance; a regime with less may hide changes that are small elsewhere
ROUNDING = 2.0**-46  # of a level: 0.3 and 0.1 + 0.2 are the same
LEAST_VARIANCE = 1e-12  # of a series scaled to [-1, 1]: anything smaller is rounding


def without_outliers(values: Floats, min_duration: int) -> Floats:
    """Pull excursions shorter than `min_duration` in towards the running median."""
    from scipy import ndimage  # slower to import than all of streamcp

    def running(series: Floats, percent: int, width: int = NOISE_WINDOW) -> Floats:
        return ndimage.percentile_filter(series, percent, min(width, len(series)), mode="mirror")

    steps = np.abs(np.diff(values, prepend=values[1]))
    if not steps.any():
        return values
    usual = running(steps, 75)
    # Where most neighbours are equal, as in rare counts, an ordinary event is no outlier.
    usual[usual == 0] = np.median(steps[steps > 0])
    jitter = usual / QUARTILE_OF_STEPS
    spread = np.maximum(jitter, (running(values, 75) - running(values, 25)) / (2 * NORMAL_MAD))
    for longest, scale in ((min_duration - 1, spread), (min(SPIKE, min_duration - 1), jitter)):
        level = running(values, 50, 2 * longest + 1)
        if scale is spread:  # a mirror would double an excursion at either end
            level[:longest], level[-longest:] = level[longest], level[-longest - 1]
        distance, fence = np.abs(values - level), FENCE * scale
        kept = np.minimum(distance, np.maximum(0, 2 * fence - distance))
        values = np.where(distance <= fence, values, level + np.sign(values - level) * kept)
    return values


def equal_runs(values: NDArray[Any]) -> tuple[Ints, Ints]:
    """Return where each run of equal values starts, and its length."""
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    return starts, np.diff(starts, append=len(values))


def normalized(values: Floats) -> tuple[Floats, float]:
    """Return the values centred and scaled to [-1, 1], and the divisor."""
    centred = values - values[0]
    centred -= centred.mean()
    reach = float(np.abs(centred).max()) or 1.0
    return centred / reach, reach


@dataclass(frozen=True, slots=True)
class Regimes:
    """A least-squares fit of regimes between `edges`, of which those in `sloped` have a slope.

    `deviance` is minus twice the log-likelihood under AR(2) noise, up to a constant. `persistence`
    is the sum of the two coefficients, and `shocks` are what they leave of the `residuals`.
    """

    edges: Ints
    sloped: Ints
    residuals: Floats
    shocks: Floats
    persistence: float
    deviance: float

    @classmethod
    def fit(
        cls, values: Floats, edges: Sequence[int] | Ints, sloped: Sequence[int] | Ints
    ) -> Regimes:
        """Fit normalized values, with two or more in each regime. O(n)."""
        edges, sloped = np.asarray(edges, np.intp), np.asarray(sloped, np.intp)
        n, starts, lengths = len(values), edges[:-1], edges[1:] - edges[:-1]
        residuals = values - np.repeat(np.add.reduceat(values, starts) / lengths, lengths)
        if sloped.size:
            times = np.arange(n) - np.repeat(starts + (lengths - 1) / 2, lengths)
            slopes = np.zeros(len(starts))
            moments = np.add.reduceat(times * residuals, starts)
            slopes[sloped] = (moments / np.add.reduceat(times**2, starts))[sloped]
            residuals -= times * np.repeat(slopes, lengths)
        near, far = _autoregression(residuals, starts)
        shocks = np.empty(n)
        shocks[2:] = residuals[2:] - near * residuals[1:-1] - far * residuals[:-2]
        # A regime's first two values have no past of their own, and follow the stationary law.
        most = 1 - 1 / n
        partial = min(max(far, -most), most)
        correlation = min(max(near / (1 - partial), -most), most)
        second = math.sqrt(1 - partial**2)
        first = second * math.sqrt(1 - correlation**2)
        shocks[starts] = first * residuals[starts]
        shocks[starts + 1] = second * (residuals[starts + 1] - correlation * residuals[starts])
        deviance = n * math.log(mean_square(shocks) + LEAST_VARIANCE)
        deviance -= 2 * len(starts) * math.log(first * second)
        # Few values to a parameter flatter a fit; this is the correction that AICc makes.
        fitted = len(starts) + len(sloped) + 2
        deviance += 2 * fitted**2 / (n - fitted) if n > fitted else math.inf
        return cls(edges, sloped, residuals, shocks, near + far, deviance)


def mean_square(values: Floats) -> float:
    """Return the mean of the squares."""
    return float(np.einsum("t,t", values, values)) / len(values)


def is_quiet(part: Floats, whole: Floats) -> bool:
    """Say whether the steps between neighbours are much smaller in a part than in the whole."""
    own, usual = np.diff(part), np.diff(whole)
    unit = float(np.abs(usual).max()) or 1.0
    return mean_square(own / unit) < QUIET * mean_square(usual / unit)


def tail_relief(shocks: Floats) -> float:
    """Return by how much the deviance falls if the shocks may follow Student's t."""
    squares = shocks**2 / (mean_square(shocks) + LEAST_VARIANCE)
    scale = 0.5
    for _ in range(3):
        weighted = squares * (FREEDOM + 1) / (FREEDOM + squares / scale)
        scale = max(LEAST_TAIL_SCALE, float(weighted.mean()))
    constant = math.lgamma((FREEDOM + 1) / 2) - math.lgamma(FREEDOM / 2)
    each = 1 + 2 * constant - math.log(scale * FREEDOM / 2)
    return max(0.0, len(shocks) * each - (FREEDOM + 1) * np.log1p(squares / scale / FREEDOM).sum())


def _autoregression(residuals: Floats, starts: Ints) -> tuple[float, float]:
    """Return the least-squares AR(2) coefficients, from within the regimes only."""
    lagged = np.array([residuals[2:], residuals[1:-1], residuals[:-2]])
    lagged[:, starts[1:] - 1] = lagged[:, starts[1:] - 2] = 0
    (_, one, two), (_, first, cross), (*_, second) = np.einsum("it,jt->ij", lagged, lagged).tolist()
    # The ridge gives an answer where there are no residuals, or one lag tells all.
    ridge = LEAST_VARIANCE * (first + second + LEAST_VARIANCE)
    far = (two * (first + ridge) - one * cross) / ((first + ridge) * (second + ridge) - cross**2)
    return (one - far * cross) / (first + ridge), far
