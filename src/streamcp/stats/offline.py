"""The paper's test for one change in a finished series."""

from __future__ import annotations

import functools
import math
import numbers
import sys
from typing import Any, Literal

import numpy as np

from streamcp.errors import InputError, SettingError
from streamcp.stats.estimators import QN_SHARE, UQuantile, median_ranks, quantile_ranks
from streamcp.stats.fit import SKIP, fit_mean, fit_quantile, working_unit
from streamcp.stats.pairs import Averages, Distances
from streamcp.stats.quantiles import KernelQuantile, Median, PairQuantile, Quantile
from streamcp.stats.result import TestResult
from streamcp.stats.variance import WINDOWS, LaggedProducts, WindowName, default_bandwidth
from streamcp.support.observations import Floats, as_series

ESTIMATORS = {"hl": "Hodges-Lehmann", "mean": "CUSUM", "median": "median", "qn": "Qn"}
NORMAL_95 = 1.959963984540054
FEWEST_VALUES = 4


def change_test(
    values: Any,
    estimator: Literal["hl", "mean", "median", "qn"] | UQuantile = "hl",
    variance: Literal["hac", "marginal"] | float = "hac",
    *,
    bandwidth: float | None = None,
    window: WindowName = "quartic",
    skip: int | None = None,
    times: Any = None,
) -> TestResult:
    """Test whether a finished series changed, and say where.

    Tied data, and series of over 100,000 values, get the first-order form of the test: the CUSUM
    of the estimator's mid-rank scores. The result's `method` says so.

    Parameters
    ----------
    values
        A list, array or pandas Series. Missing values are skipped, but keep their positions.
    estimator
        "hl" (Hodges-Lehmann), "mean" (CUSUM) or "median" for the level, "qn" for the spread, or a
        `UQuantile`. The median test rejects about 9% of unchanged series at a nominal 5%.
    variance
        "hac" allows for serial dependence, and "marginal" assumes independence. A number is the
        known long-run variance of the estimator.
    bandwidth, window
        The HAC bandwidth, by default 2 n^(1/3), and its window: "quartic" or "bartlett".
    skip
        How many of the first estimates the maximum leaves out: by default 10, and 0 for the mean.
    times
        A label for each value. By default, the index of a pandas Series.

    Examples
    --------
    >>> values = np.random.default_rng(0).standard_t(3, 300)
    >>> values[200:] += 2
    >>> result = change_test(values)
    >>> result.pvalue < 0.01, abs(result.change_index - 200) < 10
    (True, True)

    References
    ----------
    D. Vogel and M. Wendler, "Studentized U-quantile processes under dependence with applications
    to change-point analysis", sections 2 to 4.
    """
    name = _check_estimator(estimator)
    known = _check_variance(variance, bandwidth, window)
    skip = _check_skip(skip, estimator)
    series, labels = as_series(values, times)
    positions = np.flatnonzero(np.isfinite(series))
    n, least = len(positions), max(skip + 2, FEWEST_VALUES)
    if n < least:
        raise InputError(
            f"the test needs {least} or more values that are not missing, and got {n}; "
            f"pass a longer series{' or lower skip' if n >= FEWEST_VALUES else ''}"
        )
    unit = 1.0 if isinstance(estimator, UQuantile) else working_unit(series[positions])
    usable = series[positions] / unit
    quantile = None if estimator == "mean" else as_quantile(usable, estimator)
    fit = fit_mean(usable) if quantile is None else fit_quantile(quantile, skip)

    stepped = math.isnan(fit.sensitivity)
    if known is not None and not stepped:
        ratio = math.sqrt(known) / unit / fit.sensitivity
        score_variance, studentized = ratio * ratio, "known variance"
    elif variance == "marginal":
        score_variance = LaggedProducts(fit.scores, 1).long_run_variance()
        studentized = "marginal variance"
    else:
        bandwidth = default_bandwidth(n) if bandwidth is None else float(bandwidth)
        score_variance = LaggedProducts(fit.scores, bandwidth, window).long_run_variance()
        instead = "" if known is None else " in place of the known one"
        studentized = f"HAC variance{instead}, {window} window, bandwidth {bandwidth:.3g}"
    reach = NORMAL_95 * math.sqrt(score_variance / n)
    if quantile is not None and stepped:
        low, high = _rank_interval(quantile, reach)
    else:
        low, high = fit.estimate - reach * fit.sensitivity, fit.estimate + reach * fit.sensitivity
        reach *= fit.sensitivity

    skip = max(skip, 0 if quantile is None else quantile.degree - 1)
    process = np.full(len(series), math.nan)
    process[positions] = fit.process(score_variance, skip)
    peak = skip + int(np.abs(process[positions[skip:-1]]).argmax())
    statistic, change_index = abs(float(process[positions[peak]])), int(positions[peak + 1])
    process.flags.writeable = False
    form = f", first-order form ({fit.first_order})" if fit.first_order else ""
    return TestResult(
        statistic=statistic,
        pvalue=_kolmogorov_tail(statistic),
        change_index=change_index,
        change_time=None if labels is None else labels[change_index],
        estimate=fit.estimate * unit,
        interval=(low * unit, high * unit),
        sigma=((high - low) / 2 if stepped else reach) * math.sqrt(n) / NORMAL_95 * unit,
        process=process,
        n=n,
        method=f"{name} test{form}, {studentized}",
        _values=series.copy(),
        _times=labels,
    )


def as_quantile(values: Floats, estimator: str | UQuantile) -> Quantile:
    """Prepare finite values for any estimator but the mean."""
    if isinstance(estimator, UQuantile):
        return KernelQuantile(values, estimator)
    if estimator == "median":
        return Median(values)
    if estimator == "qn":
        return PairQuantile(values, Distances, functools.partial(quantile_ranks, QN_SHARE))
    return PairQuantile(values, Averages, median_ranks)


def _rank_interval(quantile: Quantile, reach: float) -> tuple[float, float]:
    """Return the items `reach` mean scores either side of the estimate. It needs no density."""
    first, last = quantile.ranks(np.array(quantile.size)).tolist()
    ranks = math.ceil(quantile.degree * reach * quantile.size)
    return quantile.at(first - ranks), quantile.at(last + ranks)


def _kolmogorov_tail(statistic: float) -> float:
    from scipy.special import kolmogorov  # slower to import than all of streamcp

    return float(kolmogorov(statistic))


def _check_estimator(estimator: object) -> str:
    if isinstance(estimator, UQuantile):
        return f"U-quantile (p = {float(estimator.p):g})"
    if isinstance(estimator, str) and estimator in ESTIMATORS:
        return ESTIMATORS[estimator]
    raise SettingError(
        f"estimator must be one of {', '.join(ESTIMATORS)} or a UQuantile, not {estimator!r}"
    )


def _check_variance(variance: Any, bandwidth: object, window: object) -> float | None:
    """Return the known variance, if one is given."""
    if not isinstance(window, str) or window not in WINDOWS:
        raise SettingError(f"window must be one of {', '.join(WINDOWS)}, not {window!r}")
    if bandwidth is not None and not _is_positive(bandwidth):
        raise SettingError(f"bandwidth must be a finite number above 0, not {bandwidth!r}")
    if isinstance(variance, str) and variance in ("hac", "marginal"):
        return None
    if _is_positive(variance):
        return float(variance)
    raise SettingError(
        f"variance must be hac, marginal or a finite number above 0, not {variance!r}"
    )


def _check_skip(skip: object, estimator: object) -> int:
    if skip is None:
        return 0 if estimator == "mean" else SKIP
    if isinstance(skip, numbers.Integral) and not isinstance(skip, bool) and int(skip) >= 0:
        return int(skip)
    raise SettingError(f"skip must be a whole number of 0 or more, not {skip!r}")


def _is_positive(number: Any) -> bool:
    is_real = isinstance(number, numbers.Real) and not isinstance(number, bool)
    return is_real and bool(0 < number <= sys.float_info.max)
