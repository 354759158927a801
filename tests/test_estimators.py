import math

import brute_force as brute
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from streamcp import InputError, hodges_lehmann, qn
from streamcp.stats.estimators import median_ranks, quantile_ranks
from streamcp.stats.pairs import Averages, Distances
from streamcp.stats.path import pair_path

SAMPLES = brute.any_floats(2, 30) | brute.samples(brute.AWKWARD, 2, 600)


@given(SAMPLES)
def test_hodges_lehmann_is_the_median_of_all_averages(values):
    assert hodges_lehmann(values) == brute.hodges_lehmann(values)


@given(SAMPLES)
def test_qn_is_the_lower_quartile_of_all_distances(values):
    with np.errstate(over="ignore"):
        assert qn(values) == brute.quantile(brute.pair_values(values, brute.distance), 0.25)


@given(brute.samples(brute.AWKWARD, 100, 500), st.floats(0, 1), st.integers(0, 20_000))
def test_a_window_holds_the_ranks_asked_for(values, share, length):
    expected = np.sort(brute.pair_values(values, brute.average))
    first = int(share * (len(expected) - 1))
    last = min(first + length, len(expected) - 1)
    window = Averages(np.sort(values)).window(first, last)
    for rank in (first, (first + last) // 2, last):
        assert window.at(rank) == expected[rank]


@pytest.mark.parametrize("name", brute.AWKWARD)
def test_the_path_holds_the_order_statistics_of_every_prefix(name):
    values = brute.AWKWARD[name](np.random.default_rng(1), 560) / 2
    for kind, kernel, ranks in (
        (Averages, brute.average, median_ranks),
        (Distances, brute.distance, lambda sizes: quantile_ranks(0.25, sizes)),
    ):
        path = pair_path(values, kind, ranks)
        assert np.array_equal(pair_path(values, kind, ranks, 300), path[:, 300:])
        for k in (2, 3, 128, 129, *range(140, 560, 47), 560):
            items = np.sort(brute.pair_values(values[:k], kernel))
            assert np.array_equal(path[:, k - 1], items[ranks(np.array(len(items)))])


def test_estimates_of_a_long_ramp_match_their_closed_forms():
    n = 100_001
    ramp = np.random.default_rng(0).permutation(n)
    assert hodges_lehmann(ramp) == (n - 1) / 2
    through_distance = np.cumsum(np.arange(n - 1, 0, -1))
    assert qn(ramp) == 1 + np.argmax(4 * through_distance >= n * (n - 1) // 2)


def test_consistent_qn_estimates_the_normal_standard_deviation():
    values = np.random.default_rng(0).normal(5, 3, 20_000)
    assert qn(values, consistent=True) == pytest.approx(3, rel=0.02)
    factor = 1 / (math.sqrt(2) * special.ndtri(5 / 8))
    assert qn(values, consistent=True) == pytest.approx(factor * qn(values), rel=1e-12)


def test_missing_values_are_skipped_and_the_input_is_left_alone():
    values = np.array([4.0, math.nan, 1.0, math.inf, 2.0])
    assert (hodges_lehmann(values), qn(values), hodges_lehmann([None, 7])) == (2.5, 1, 7)
    assert values[0] == 4


@pytest.mark.parametrize(
    ("estimator", "values"), [(hodges_lehmann, []), (qn, [1, None]), (qn, [1, "2", 3])]
)
def test_too_few_values_or_text_are_refused(estimator, values):
    with pytest.raises(InputError, match=r"not missing|index 1"):
        estimator(values)
