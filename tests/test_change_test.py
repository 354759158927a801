import dataclasses
import json
import math
import pickle
import time
from importlib import resources

import brute_force as brute
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from streamcp import InputError, SettingError, UQuantile, change_test
from streamcp.stats.fit import fit_quantile
from streamcp.stats.offline import as_quantile

ESTIMATORS = ("hl", "mean", "median", "qn")
NOISE = np.random.default_rng(0).normal(size=120)
STEP = NOISE + 1.5 * (np.arange(120) >= 60)


def last_column(path):
    return pd.read_csv(path, comment="#").iloc[:, -1].to_numpy()


def assert_published(values, estimator, hac, marginal, change_index):
    result = change_test(values, estimator)
    assert (round(result.statistic, 3), result.change_index) == (hac, change_index)
    assert round(change_test(values, estimator, "marginal").statistic, 3) == marginal


@pytest.mark.parametrize(
    "row",
    [
        ("hl", 1.474, 1.784, 50),
        ("mean", 1.327, 1.651, 50),
        ("median", 1.122, 1.256, 51),
        ("qn", 1.319, 1.489, 51),
    ],
)
def test_the_elbe_gives_the_reference_figures(data_dir, row):
    assert_published(last_column(data_dir / "elbe_annual_maxima.csv"), *row)


def test_the_nile_gives_the_reference_figures():
    nile = resources.files("streamcp.io") / "nile.csv"
    assert_published(last_column(nile), "hl", 1.383, 2.762, 28)


def largest(x, y):
    return np.maximum(x, y) + np.minimum(x, y) / 3


@pytest.mark.parametrize("estimator", [*ESTIMATORS, (largest, 0.1)])
@settings(max_examples=25)
@given(
    values=brute.samples(brute.CONTINUOUS, 40, 170),
    bandwidth=st.sampled_from([None, 1, 3.5]),
    window=st.sampled_from(["quartic", "bartlett"]),
    skip=st.integers(1, 20),
)
def test_each_estimator_agrees_with_brute_force(estimator, values, bandwidth, window, skip):
    estimate, sigma, process = brute.studentized(values, estimator, bandwidth, window)
    chosen = estimator if isinstance(estimator, str) else UQuantile(*estimator)
    result = change_test(values, chosen, bandwidth=bandwidth, window=window, skip=skip)
    assert np.isnan(result.process[:skip]).all()
    assert result.process[skip:] == pytest.approx(process[skip:], rel=1e-8, abs=1e-9)
    assert result.statistic == pytest.approx(np.abs(process[skip:]).max())
    assert result.change_index == skip + 1 + np.abs(process[skip:]).argmax()
    assert result.pvalue == pytest.approx(stats.kstwobign.sf(result.statistic))
    assert (result.estimate, result.sigma) == pytest.approx((estimate, sigma))
    error = sigma / math.sqrt(len(values))
    assert result.interval == pytest.approx(stats.norm.interval(0.95, estimate, error))


@pytest.mark.parametrize("estimator", ["hl", "qn"])
@settings(max_examples=20)
@given(values=brute.samples(brute.AWKWARD, 150, 900), skip=st.sampled_from([0, 10, 140]))
def test_the_search_for_the_peak_finds_that_of_the_whole_path(estimator, values, skip):
    quantile = as_quantile(values / 2**32, estimator)
    whole, sketched = (
        np.abs(fit_quantile(quantile, skip, most).process(1.0, max(skip, 1))) for most in (900, 0)
    )
    assert np.nanmax(sketched) == pytest.approx(np.nanmax(whole), rel=1e-12)
    assert whole[np.nanargmax(sketched)] == pytest.approx(np.nanmax(whole), rel=1e-12)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_known_variance_replaces_the_estimated_one(estimator):
    _, sigma, process = brute.studentized(STEP, estimator)
    result = change_test(STEP, estimator, 4, skip=10)
    assert result.sigma == pytest.approx(2)
    assert result.statistic == pytest.approx(np.abs(process[10:]).max() * sigma / 2)


def test_a_long_bandwidth_agrees_with_brute_force():
    values = np.random.default_rng(1).normal(size=600)
    _, sigma, _ = brute.studentized(values, "mean", 300, "bartlett")
    assert change_test(values, "mean", bandwidth=300, window="bartlett").sigma == pytest.approx(
        sigma
    )


@pytest.mark.parametrize("name", ["counts", "0/1", "decimals"])
def test_tied_data_takes_the_first_order_form_and_keeps_its_size(name):
    rng = np.random.default_rng(2)
    results = [change_test(brute.AWKWARD[name](rng, 240)) for _ in range(300)]
    assert all("first-order form (tied values)" in result.method for result in results)
    assert 0 < np.mean([result.pvalue < 0.05 for result in results]) <= 0.07


def test_the_first_order_form_is_the_cusum_of_mid_rank_scores():
    values = np.random.default_rng(3).poisson(np.repeat([3, 5], 100)).astype(float)
    averages, middle = brute.average(values[:, None], values), brute.hodges_lehmann(values)
    scores = np.sign(averages - middle).mean(axis=1)
    _, _, process = brute.studentized(scores, "mean")
    result = change_test(values, variance=1.0)
    assert result.process[10:] == pytest.approx(process[10:], abs=1e-9)
    assert result.interval[0] <= middle <= result.interval[1]
    assert "in place of the known one" in result.method


def test_a_long_series_takes_the_first_order_form_and_says_so():
    values = np.random.default_rng(4).normal(size=100_001) + 0.2 * (np.arange(100_001) > 70_000)
    result = change_test(values)
    assert "first-order form (over 100,000 values)" in result.method
    assert abs(result.change_index - 70_000) < 500
    assert result.sigma == pytest.approx(math.sqrt(math.pi / 3), rel=0.5)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@settings(max_examples=40)
@given(brute.any_floats(12, 30) | brute.samples(brute.AWKWARD, 12, 150))
def test_any_finite_series_gets_a_defined_answer(estimator, values):
    result = change_test(values, estimator)
    assert 0 <= result.statistic < math.inf and 0 <= result.pvalue <= 1
    assert 0 < result.change_index < len(values)
    assert result.interval[0] <= result.estimate or math.isinf(result.estimate)
    assert "statistic" in str(result)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_constant_series_has_no_change(estimator):
    result = change_test([0.1] * 30, estimator)
    assert (result.statistic, result.pvalue, result.sigma) == (0, 1, 0)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(("factor", "offset"), [(1e-300, 0), (1e307, 0), (1, 1e6)])
def test_the_unit_does_not_matter(estimator, factor, offset):
    expected = change_test(STEP, estimator).statistic
    assert change_test(STEP * factor + offset, estimator).statistic == pytest.approx(expected)


def test_lists_arrays_and_series_agree_and_missing_values_keep_their_positions():
    plain = change_test(STEP)
    gappy = [None, math.inf, *STEP[:20], pd.NA, *STEP[20:], math.nan]
    days = pd.date_range("2024-01-01", periods=len(gappy))
    result = change_test(pd.Series(gappy, index=days))
    assert change_test(STEP.tolist()) == plain
    assert (result.statistic, result.n) == (plain.statistic, 120)
    assert result.change_index == plain.change_index + 3
    assert result.change_time == days[result.change_index]
    assert np.array_equal(np.delete(result.process, [0, 1, 22, 123]), plain.process, equal_nan=True)


def test_a_result_is_immutable_readable_and_valid_json():
    result = change_test(STEP, times=range(1900, 2020))
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert record["process"][0] is None and not any(name[0] == "_" for name in record)
    assert str(result).startswith(f"change at {1900 + result.change_index} (index")
    assert pickle.loads(pickle.dumps(result)) == result
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.statistic = 0
    with pytest.raises(ValueError, match="read-only"):
        result.process[0] = 0


def test_a_kernel_of_two_floats_equals_the_built_in_estimator():
    custom = change_test(STEP, UQuantile(lambda x, y: math.fabs(x - y), 0.25))
    assert custom.statistic == pytest.approx(change_test(STEP, "qn").statistic)


def test_a_custom_kernel_refuses_a_long_series_at_once():
    start = time.thread_time()
    with pytest.raises(InputError, match="at most 2,000 values, not 100,000"):
        change_test(np.arange(100_000), UQuantile(largest, 0.5))
    assert time.thread_time() - start < 0.5


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: change_test(NOISE[:11]), InputError, "12 or more"),
        (lambda: change_test([], "mean"), InputError, "4 or more"),
        (lambda: change_test(NOISE, skip=119), InputError, "lower skip"),
        (lambda: change_test(NOISE, skip=-1), SettingError, "skip"),
        (lambda: change_test(NOISE, "mode"), SettingError, "hl, mean, median, qn"),
        (lambda: change_test(NOISE, variance=0), SettingError, "variance"),
        (lambda: change_test(NOISE, variance="HAC"), SettingError, "variance"),
        (lambda: change_test(NOISE, bandwidth=math.nan), SettingError, "bandwidth"),
        (lambda: change_test(NOISE, window="flat"), SettingError, "quartic, bartlett"),
        (lambda: UQuantile(largest, 1), SettingError, "between 0 and 1"),
        (lambda: UQuantile("max", 0.5), SettingError, "function"),
        (lambda: change_test(NOISE, UQuantile(np.subtract, 0.5)), SettingError, "symmetric"),
        (lambda: change_test(NOISE, UQuantile(abs, 0.5)), SettingError, "two numbers"),
        (lambda: change_test(NOISE, UQuantile(np.power, 0.5)), InputError, "finite number"),
    ],
)
def test_a_mistake_gets_a_clear_error(call, error, message):
    with pytest.raises(error, match=message):
        call()
