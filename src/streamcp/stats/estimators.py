"""The Hodges-Lehmann estimate of location, the Qn estimate of scale, and other U-quantiles."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcp.errors import InputError, SettingError
from streamcp.stats.pairs import SAFE_TO_ADD, Averages, Distances, Ints, midpoint
from streamcp.support.observations import Floats, as_series

MOST_TIED = 0.05  # share of equal pairs past which a real shift may not move Hodges-Lehmann
QN_SHARE = 0.25
QN_CONSISTENCY = 2.219144465985076  # 1 / (sqrt(2) * the normal 5/8 quantile)


@dataclass(frozen=True, slots=True)
class UQuantile:
    """An estimator for `change_test`: the ceil(pN)-th smallest of the N values `kernel(x, y)`.

    The kernel must be symmetric. One that takes numpy arrays is much quicker than one that takes
    two floats. Every pair is listed, so the series may hold at most 2,000 values.

    Examples
    --------
    >>> median_distance = UQuantile(lambda x, y: abs(x - y), 0.5)
    """

    kernel: Callable[[Any, Any], Any]
    p: float

    def __post_init__(self) -> None:
        if not callable(self.kernel):
            raise SettingError(f"kernel must be a function of two values, not {self.kernel!r}")
        given: object = self.p
        if not isinstance(given, numbers.Real) or not 0 < self.p < 1:
            raise SettingError(f"p must be a number between 0 and 1, not {self.p!r}")


def median_ranks(sizes: Ints) -> Ints:
    """Return the 0-based ranks of the two middle items, as two rows."""
    return np.array([(sizes - 1) // 2, sizes // 2])


def quantile_ranks(p: float, sizes: Ints) -> Ints:
    """Return the 0-based rank of the ceil(pN)-th smallest of N items, as two equal rows."""
    # In floats, 0.1 * 30 is a little over 3.
    rank = np.ceil(float(p) * sizes * (1 - 2 * sys.float_info.epsilon)).astype(np.intp) - 1
    return np.array([rank, rank])


def hodges_lehmann(values: Any) -> float:
    """Return the median of the averages of all pairs. Exact; O(n log n) time, O(n) memory.

    Missing values are skipped. The estimate of a single value is that value.

    Examples
    --------
    >>> hodges_lehmann([1, 2, 3, 4, 5, 1000])
    3.5
    """
    ordered = _ordered(values, 1, "hodges_lehmann")
    if len(ordered) == 1:
        return float(ordered[0])
    averages = Averages(ordered)
    return midpoint(*averages.select(*median_ranks(np.array(averages.size)).tolist()))


def qn(values: Any, *, consistent: bool = False) -> float:
    """Return the lower quartile of the distances of all pairs. Exact; O(n log n) time, O(n) memory.

    Missing values are skipped. With `consistent`, the result is multiplied by 2.219, so that on a
    large normal sample it estimates the standard deviation.

    Examples
    --------
    >>> qn([1, 3, 6, 10, 1000])
    4.0
    """
    ordered = _ordered(values, 2, "qn")
    unit = 2.0 if max(-ordered[0], ordered[-1]) >= SAFE_TO_ADD else 1.0
    distances = Distances(ordered if unit == 1 else ordered / unit)
    quartile, _ = distances.select(*quantile_ranks(QN_SHARE, np.array(distances.size)).tolist())
    return abs(quartile) * unit * (QN_CONSISTENCY if consistent else 1.0)


def typical_level(values: Floats, tamed: Floats | None = None) -> float:
    """Return Hodges-Lehmann of finite values, or their mean where ties make that too coarse.

    The mean is taken of `tamed`, if given: the same values with their outliers pulled in.
    """
    counts = np.unique(values, return_counts=True)[1]
    if (counts * (counts - 1.0)).sum() <= MOST_TIED * len(values) ** 2:
        return hodges_lehmann(values)
    halves = (values if tamed is None else tamed) / 2
    return 2 * float(halves[0] + ((halves - halves[0]) / len(halves)).sum())


def _ordered(values: Any, least: int, name: str) -> Floats:
    series, _ = as_series(values)
    ordered = series[np.isfinite(series)]
    if len(ordered) < least:
        raise InputError(
            f"{name} needs {least} or more values that are not missing, and got {len(ordered)}"
        )
    ordered.sort()
    return ordered
