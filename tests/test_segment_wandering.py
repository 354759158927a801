"""Slow noise, noise that grows with the level, and nights, in `segment`."""

import re

import numpy as np
import pandas as pd
import pytest
import streams
from cli_support import run

from streamcp import segment

T = np.arange(240)


def wandering(seed, rows=(0, 1), logs=(0, 0)):
    noise = 0.2 * streams.ar(np.random.default_rng(seed), len(T), 0.8)
    return 100 * np.exp(np.interp(T, rows, logs) + noise)


@pytest.mark.parametrize("scale", [np.array, np.log])
@pytest.mark.parametrize("seed", range(3))
def test_slow_noise_does_not_explain_away_a_great_move(scale, seed):
    changes = segment(scale(wandering(seed, [140, 165], [0, 2.3])))
    growth = max(changes, key=lambda change: change.shift)
    assert abs(growth.change_index - 140) <= 10
    assert (growth.before, growth.after) == pytest.approx(scale([100, 1000]), rel=0.25)
    hump = segment(scale(wandering(seed, [100, 105, 120, 125], [0, 1.8, 1.8, 0])))
    assert [change.direction for change in hump] == ["up", "down"]
    assert segment(scale(wandering(seed))) == []


def test_a_step_on_exponential_growth_is_measured_at_its_own_level():
    level = np.exp(T / 40) * np.where(T >= 60, 1.3, 1)
    (change,) = segment(level * np.random.default_rng(0).lognormal(0, 0.03, len(T)))
    assert change.change_index == 60
    assert (change.before, change.relative_shift) == pytest.approx((np.exp(1.5), 0.3), rel=0.1)


def test_growth_may_begin_from_a_long_stay_at_zero():
    level = np.exp(T / 25) * np.random.default_rng(0).lognormal(0, 0.1, len(T))
    changes = segment(np.append(np.zeros(100), level))
    assert [(change.change_index, change.direction) for change in changes] == [(100, "up")]


def test_a_straight_rise_whose_noise_grows_is_one_change():
    level = 10 + (T - 100).clip(0) / 2
    (change,) = segment(level * np.random.default_rng(0).lognormal(0, 0.03, len(T)))
    assert change.direction == "up" and abs(change.change_index - 100) <= 3


def test_a_jump_on_a_smooth_trend_is_a_change():
    values = T + 12 * (T >= 150) + np.random.default_rng(0).normal(0, 0.01, len(T))
    assert [change.change_index for change in segment(values)] == [150]


def test_a_small_step_between_flat_regimes_counts_beside_a_great_ramp():
    values = np.interp(T, [50, 100], [0, 1000]) + 2 * (T >= 180)
    assert segment(values + np.random.default_rng(0).normal(0, 0.1, len(T)))[-1].change_index == 180


def test_the_command_says_how_far_a_series_wanders():
    values = wandering(0)
    said = re.search(
        r"wanders between (\S+) and (\S+)",
        run("segment", "-", stdin="\n".join(map(str, values)).encode()).err,
    )
    low, high = map(float, said.groups())
    assert values.min() < low < np.quantile(values, 0.2)
    assert np.quantile(values, 0.8) < high < values.max()
    shuffled = np.random.default_rng(0).permutation(values)
    assert "wanders" not in run("segment", "-", stdin="\n".join(map(str, shuffled)).encode()).err


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("factor", [1, 0.4, 0])
def test_nights_at_zero_are_no_changes_and_hide_none(dated, factor):
    hours = np.arange(24 * 21)
    sun = (-np.cos(hours / 24 * 2 * np.pi)).clip(0)
    power = np.round(3000 * sun * np.random.default_rng(0).lognormal(0, 0.1, len(hours)))
    power[24 * 17 + 11 :] *= factor
    times = pd.date_range("2025-03-03", periods=len(hours), freq="h") if dated else None
    found = [(c.change_index, round(c.after / c.before, 1)) for c in segment(power, times=times)]
    assert found == [(24 * 17 + 11, factor)] * (factor != 1)


def test_many_steps_in_a_long_series_are_all_found():
    rng = np.random.default_rng(0)
    cuts = np.cumsum(rng.integers(40, 120, 40))
    levels = np.cumsum(rng.choice([-3, 3], 41))[
        cuts.searchsorted(np.arange(cuts[-1] + 50), "right")
    ]
    found = [change.change_index for change in segment(levels + rng.normal(size=len(levels)))]
    assert found == pytest.approx(cuts, abs=5)
