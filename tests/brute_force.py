"""The paper's formulas written out over all pairs, and awkward samples to compare them on."""

import math
import sys
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

LARGEST = sys.float_info.max


def average(x, y):
    """(x + y) / 2 rounded once, which only an overflow keeps floats from giving."""
    x, y = np.broadcast_arrays(x, y)
    with np.errstate(over="ignore"):
        return np.where(np.isinf(x + y), x / 2 + y / 2, (x + y) / 2)


def distance(x, y):
    return np.abs(x - y)


def pair_values(values, kernel):
    first, second = np.triu_indices(len(values), 1)
    return kernel(values[first], values[second])


def median(items):
    ordered = np.sort(items)
    return float(average(ordered[(len(items) - 1) // 2], ordered[len(items) // 2]))


def quantile(items, p):
    return float(np.sort(items)[math.ceil(Fraction(str(p)) * len(items)) - 1])


def hodges_lehmann(values):
    return median(pair_values(values, average)) if len(values) > 1 else float(values[0])


def long_run_variance(scores, bandwidth, window="quartic"):
    lags = np.abs(np.subtract.outer(np.arange(len(scores)), np.arange(len(scores)))) / bandwidth
    weights = ((1 - lags**2) ** 2 if window == "quartic" else 1 - lags) * (lags < 1)
    return scores @ weights @ scores / len(scores)


def studentized(values, estimator, bandwidth=None, window="quartic"):
    """Return the estimate, sigma and the process. `estimator` is a name or (kernel, p)."""
    n = len(values)
    if estimator == "mean":
        path = np.cumsum(values) / np.arange(1, n + 1)
        scores, factor = values - path[-1], 1.0
    else:
        if estimator == "median":
            path = np.array([median(values[:k]) for k in range(1, n + 1)])
            items, scores, degree = values, (values <= path[-1]) - 0.5, 1
        else:
            kernel, p = {"hl": (average, None), "qn": (distance, 0.25)}.get(estimator, estimator)
            prefixes = (pair_values(values[:k], kernel) for k in range(2, n + 1))
            path = np.array([np.nan] + [quantile(g, p) if p else median(g) for g in prefixes])
            shares = (kernel(values[:, None], values) <= path[-1]).mean(axis=1)
            items, degree = pair_values(values, kernel), 2
            scores = shares - (shares.mean() if p else 0.5)
        width = np.subtract(*np.percentile(items, [75, 25])) * n ** (-1 / 3)
        density = np.mean(0.75 * np.maximum(0, 1 - ((items - path[-1]) / width) ** 2)) / width
        factor = degree / density
    sigma = factor * math.sqrt(long_run_variance(scores, bandwidth or 2 * n ** (1 / 3), window))
    return path[-1], sigma, np.arange(1, n + 1) * (path - path[-1]) / (math.sqrt(n) * sigma)


CONTINUOUS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "skewed": lambda rng, n: rng.lognormal(size=n),
    "step": lambda rng, n: rng.normal(size=n) + 3 * (np.arange(n) > rng.integers(n + 1)),
    "walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "trend": lambda rng, n: rng.normal(size=n) - np.arange(n),
}
AWKWARD = CONTINUOUS | {
    "constant": lambda rng, n: np.full(n, 0.1),
    "counts": lambda rng, n: rng.poisson(3, n).astype(float),
    "0/1": lambda rng, n: rng.integers(2, size=n).astype(float),
    "decimals": lambda rng, n: rng.normal(size=n).round(1),
    "ramp": lambda rng, n: np.arange(n) * 0.1,
    "offset": lambda rng, n: 1e9 + rng.normal(size=n) * 1e-5,
    "stuck": lambda rng, n: rng.normal(size=n) * (np.arange(n) * 3 // (n + 1) != rng.integers(3)),
    "huge": lambda rng, n: rng.uniform(-0.3, 1, n) * LARGEST,
    "tiny": lambda rng, n: rng.integers(-99, 99, n) * 5e-324,
    "all sizes": lambda rng, n: rng.normal(size=n) * 10.0 ** rng.integers(-320, 307, n),
    "huge spikes": lambda rng, n: rng.choice([0, 0, 0, LARGEST, -LARGEST], n) + rng.normal(size=n),
}


def samples(makers, least, most):
    """A hypothesis strategy: one of `makers`, at any length and seed."""
    return st.builds(
        lambda name, n, seed: makers[name](np.random.default_rng(seed), n),
        st.sampled_from(sorted(makers)),
        st.integers(least, most),
        st.integers(0, 2**32),
    )


def any_floats(least, most):
    floats = st.floats(allow_nan=False, allow_infinity=False)
    return st.lists(floats, min_size=least, max_size=most).map(lambda items: np.array(items, float))
