"""The parts of the studentized change-point process (the paper's sections 2 and 3).

The process is `k * drift[k] / sqrt(n * long-run variance of the scores)`. In the exact form the
drift is the estimate of the first k values less that of all n, over the estimate's sensitivity
to the scores. In the first-order form it is the mean of the first k scores.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass

import numpy as np

from streamcp.stats.estimators import median_ranks
from streamcp.stats.pairs import above, midpoint
from streamcp.stats.quantiles import Quantile
from streamcp.support.observations import Floats

SKIP = 10  # the paper leaves out the first estimates, which a few outliers can carry away
MOST_WHOLE = 5_000  # values for which every prefix is computed, in up to quadratic time
MOST_EXACT = 100_000  # values for which the peak is
TIE_SHARE = 0.25  # over sqrt(n): past this share of ties at the estimate, it moves in steps
LARGEST_DRIFT = 1e150  # keeps products with k finite

TIED = "tied values"
GAP = "no values near the estimate"
LONG = f"over {MOST_EXACT:,} values"


@dataclass(frozen=True, slots=True)
class Fit:
    """An estimate with its scores, which grow with the observation's pull on it.

    `sensitivity` is the estimate's change per unit of mean score, NaN where ties leave none.
    `first_order` is why the first-order form is used, or None. An observation's score is
    `centre` less its mean share of items under each of the `thresholds`.
    """

    estimate: float
    scores: Floats
    drift: Floats
    sensitivity: float
    first_order: str | None = None
    thresholds: tuple[float, ...] = ()
    centre: float = 0.0

    def process(self, variance: float, skip: int) -> Floats:
        """Return the process for a long-run variance of the scores; NaN for the first `skip`."""
        n = len(self.drift)
        scale = 1 / math.sqrt(n * variance) if variance > 0 else 0.0
        process = np.arange(1, n + 1) * scale * self.drift
        process[:skip] = math.nan
        return process


def working_unit(values: Floats) -> float:
    """Return a power of two to divide by, so that sums and differences stay finite."""
    return 2.0**32 if np.abs(values).max() > 2.0**990 else 1.0


def fit_mean(values: Floats) -> Fit:
    """Fit the CUSUM test, whose two forms are the same."""
    middle = float(np.median(values))
    scores = values - middle
    reach = float(np.abs(scores).max()) or 1.0
    scores /= reach
    mean = float(scores.mean())
    scores -= mean
    return Fit(middle + mean * reach, scores, _running_mean(scores), reach)


def fit_quantile(quantile: Quantile, skip: int = SKIP, most_whole: int = MOST_WHOLE) -> Fit:
    """Fit a quantile estimator, in the exact form where that is valid and affordable.

    Past `most_whole` values the drift is exact at the peak after `skip`, and close elsewhere.
    """
    n = len(quantile.values)
    first, last = quantile.ranks(np.array(quantile.size)).tolist()
    lower, upper = quantile.select(first, last)
    estimate = midpoint(lower, upper)
    # Decimal data is tied too, though 0.1 + 0.5 and 0.2 + 0.4 are different floats.
    typical = float(np.partition(np.abs(quantile.values), n * 3 // 4)[n * 3 // 4])
    rounding = 4 * sys.float_info.epsilon * max(abs(estimate), typical * quantile.inherits_rounding)
    tied = quantile.count(above(upper + rounding)) - quantile.count(lower - rounding)
    if tied - (last - first + 1) > TIE_SHARE / math.sqrt(n) * quantile.size:
        sensitivity, reason = math.nan, TIED
    else:
        sensitivity = _sensitivity(quantile, estimate)
        reason = GAP if math.isnan(sensitivity) else LONG if n > MOST_EXACT else ""
    if reason:
        thresholds = estimate - rounding, above(estimate + rounding)
        shares = (quantile.shares(thresholds[0]) + quantile.shares(thresholds[1])) / 2
        centre = float(shares[0] + (shares - shares[0]).mean())
        scores = centre - shares
        return Fit(estimate, scores, _running_mean(scores), sensitivity, reason, thresholds, centre)
    shares = quantile.shares(above(estimate))
    # Section 3 centres the scores of medians on 1/2, and section 2 all others on their mean.
    centre = 0.5 if quantile.ranks is median_ranks else float(shares.mean())
    guess = _running_mean(shares.mean() - shares) * sensitivity
    with np.errstate(over="ignore"):
        drift = quantile.offsets(estimate, guess, skip, most_whole) / sensitivity
    drift = drift.clip(-LARGEST_DRIFT, LARGEST_DRIFT)
    return Fit(estimate, centre - shares, drift, sensitivity, None, (above(estimate),), centre)


def _sensitivity(quantile: Quantile, estimate: float) -> float:
    """Return degree / density at the estimate, by the Epanechnikov estimator of section 4."""
    spread = quantile.at(0.75 * (quantile.size - 1)) - quantile.at(0.25 * (quantile.size - 1))
    width = spread / math.cbrt(len(quantile.values))
    mass = 0.75 * quantile.epanechnikov_sum(estimate, width) / quantile.size if width > 0 else 0.0
    return quantile.degree * width / mass if mass > 1e-9 else math.nan


def _running_mean(scores: Floats) -> Floats:
    means: Floats = scores.cumsum() / np.arange(1, len(scores) + 1)
    return means
