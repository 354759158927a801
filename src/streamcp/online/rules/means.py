"""A second look at what the ranks found on a cyclic stream.

A profile's errors break the ties among counts, which moves their ranks much and their mean little.
"""

import math

import numpy as np

from streamcp.online.buffers import view
from streamcp.online.regime import Regime

# How far towards the ranks' threshold the mean must go, against so many values before the window.
# Set by the Poisson row of benchmarks/cycles.py.
SHARE = 0.85
REFERENCE = 1024


def moves_the_mean(regime: Regime, width: int, z: float) -> bool:
    """Say whether the mean of the last `width` values stands out, with outliers pulled in."""
    values = view(regime.values)[max(0, regime.n - width - REFERENCE) : regime.n]
    ordered = np.sort(values)
    low, high = ordered[len(ordered) // 20], ordered[-1 - len(ordered) // 20]
    with np.errstate(all="ignore"):
        shares = (values.clip(low, high) - low) / (high - low)
        gap = shares[-width:].mean() - shares.mean()
        error = shares.std() * math.sqrt(1.0 / width - 1.0 / len(values))
    return not abs(gap) < SHARE * z * error
