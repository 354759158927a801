import itertools
import math

import brute_force as brute
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from streamcp import SettingError, segment

T = np.arange(400)
NOISE = np.random.default_rng(0).normal(size=400)
STEPS = NOISE + np.repeat([0, 6, -2, 3], 100)


def places(values, **options):
    return [change.change_index for change in segment(values, **options)]


def test_steps_are_found_with_their_sizes():
    changes = segment(STEPS)
    assert [(c.change_index, c.direction) for c in changes] == [
        (100, "up"),
        (200, "down"),
        (300, "up"),
    ]
    for change, shift in zip(changes, (6, -8, 5), strict=True):
        low, high = change.shift_interval
        assert low < shift < high < low + 1
    assert changes[1].before == changes[0].after == brute.hodges_lehmann(STEPS[100:200])


def test_outliers_neither_make_nor_hide_a_change():
    values = STEPS.copy()
    values[[0, 30, 31, 150, 260, 399]] = 1e6, -1e300, 500, 80, -40, 1e9
    assert places(values) == [100, 200, 300]


@pytest.mark.parametrize("background", [NOISE, 0 * NOISE])
@pytest.mark.parametrize("length", [3, 5, 6, 9])
def test_an_excursion_is_a_regime_from_min_duration_on(background, length):
    values = background + 50 * ((T >= 100) & (100 + length > T))
    assert places(values) == ([100, 100 + length] if length >= 6 else [])
    assert places(values, min_duration=3) == [100, 100 + length]


@pytest.mark.parametrize(
    "values",
    [
        T / 10 + NOISE,
        1e9 + T * 0.1,
        np.exp(T / 100),
        np.sin(T / 8) + NOISE / 20,
        0 * T,
        np.where(T < 200, 0.3, 0.1 + 0.2),
        T[:11] // 6,
        [],
    ],
    ids=["noisy line", "line", "growth", "wave", "constant", "rounding", "short", "empty"],
)
def test_what_is_steady_or_too_short_has_no_change(values):
    assert segment(values) == []


def test_a_jump_on_a_trend_is_measured_at_the_jump():
    changes = segment(T % 200 + NOISE)
    assert [(c.change_index, round(c.shift, -1)) for c in changes] == [(200, -200)]


def test_a_sharp_bend_is_a_change():
    (change,) = segment(np.maximum(0, T - 250) / 2 + NOISE)
    assert abs(change.change_index - 250) <= 5 and change.direction == "up"
    assert (change.kind, change.before, change.ramp) == ("trend", 0, 0)
    assert change.after == pytest.approx(0.5, abs=0.01)
    assert change.shift_interval[0] < 0.5 < change.shift_interval[1]


def test_a_change_in_rare_events_has_a_size():
    rng = np.random.default_rng(1)
    found = [segment(rng.random(1000) < np.repeat([0.02, 0.3], 500)) for _ in range(20)]
    single = [changes[0] for changes in found if len(changes) == 1]
    assert all(found) and len(single) >= 16
    assert np.median([abs(change.change_index - 500) for change in single]) < 10
    assert np.mean([change.shift for change in single]) == pytest.approx(0.28, abs=0.02)


def test_a_small_step_is_found_beside_a_huge_and_noisy_one():
    values = np.concatenate([STEPS[:200], 1e9 + 1e6 * NOISE[200:]])
    assert places(values) == [100, 200]


def test_flapping_is_noise_but_a_lasting_change_in_it_is_found():
    rng = np.random.default_rng(2)
    flapping = 8.0 * (np.arange(1200) // 12 % 2) + rng.normal(size=1200)
    assert segment(flapping) == []
    assert places(flapping + 30 * (np.arange(1200) >= 600)) == [600]
    assert places(flapping, min_duration=2, cycles="off") == list(range(12, 1200, 12))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(size=500),
        lambda rng: rng.standard_cauchy(500),
        lambda rng: signal.lfilter([1], [1, -0.4], rng.normal(size=500)),
    ],
    ids=["normal", "Cauchy", "AR(0.4)"],
)
def test_few_unchanged_series_get_a_change(draw):
    rng = np.random.default_rng(3)
    assert np.mean([bool(segment(draw(rng))) for _ in range(100)]) <= 0.07


@settings(max_examples=80)
@given(brute.any_floats(0, 40) | brute.samples(brute.AWKWARD, 12, 200))
def test_any_finite_series_gets_regimes_of_min_duration_or_more(values):
    changes = segment(values)
    edges = [0, *(change.change_index for change in changes), len(values)]
    assert not changes or all(b - a >= 6 for a, b in itertools.pairwise(edges))
    for change in changes:
        assert change.shift_interval[0] <= change.shift <= change.shift_interval[1]


@settings(max_examples=60)
@given(brute.any_floats(0, 20) | brute.samples(brute.AWKWARD, 2, 60), st.integers(1, 3))
def test_no_level_lies_outside_the_data(values, min_duration):
    for change in segment(values, min_duration=min_duration):
        if change.kind == "level":
            assert min(values) <= min(change.before, change.after)
            assert max(values) >= max(change.before, change.after)


def test_the_end_of_a_curved_trend_is_no_lower_than_the_data():
    values = np.append(60 + NOISE[:200], T[:200] ** 1.5 / 30 + 3 * np.abs(NOISE[200:]))
    assert segment(values)[0].after == values.min()


@pytest.mark.parametrize("length", [5, 60])
def test_with_min_duration_1_an_exact_count_changes_at_its_last_value(length):
    (change,) = segment([12] * length + [13], min_duration=1)
    assert (change.change_index, change.before, change.after) == (length, 12, 13)


def test_with_min_duration_1_each_value_on_the_way_is_a_regime():
    values = [12] * 40 + [15, 19] + [20] * 30
    changes = segment(values, min_duration=1)
    assert [(c.change_index, c.after) for c in changes] == [(40, 15), (41, 19), (42, 20)]


def test_with_min_duration_1_a_far_value_is_two_changes_and_noise_is_none():
    values = STEPS.copy()
    values[[50, 399]] += 15
    assert places(values, min_duration=1) == [50, 51, 100, 200, 300, 399]
    assert segment(NOISE > 1.2, min_duration=1) == []


def test_with_min_duration_1_a_weekday_as_low_as_a_weekend_is_a_change():
    days = pd.date_range("2025-03-03", periods=87)
    rows = pd.Series(np.where(days.day_of_week < 5, 1000, 300) + 10 * NOISE[:87], days)
    assert segment(rows, min_duration=1) == []
    rows.iloc[-1] = 300
    assert places(rows, min_duration=1) == [86]


@pytest.mark.parametrize(("factor", "offset"), [(1e-300, 0), (1e306, 0), (-1, 1e9)])
def test_the_unit_does_not_matter(factor, offset):
    assert places(STEPS * factor + offset) == [100, 200, 300]


def test_missing_values_keep_their_positions_and_a_series_gives_its_times():
    values = [None, *STEPS[:150], math.nan, *STEPS[150:]]
    changes = segment(pd.Series(values, index=range(1600, 2002)))
    assert [(c.change_index, c.change_time) for c in changes] == [
        (101, 1701),
        (202, 1802),
        (302, 1902),
    ]
    assert [c.shift for c in changes] == [c.shift for c in segment(STEPS)]


@pytest.mark.parametrize("min_duration", [0, 2.5, "6", True])
def test_a_wrong_min_duration_is_refused(min_duration):
    with pytest.raises(SettingError, match="min_duration"):
        segment(STEPS, min_duration=min_duration)


def test_the_plain_steps_of_a_server_metric_are_found(data_dir):
    values = pd.read_csv(data_dir / "nab/ec2_cpu_utilization_ac20cd.csv")["value"]
    assert {421, 592, 3575} <= set(places(values))
