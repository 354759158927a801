"""Alarms add up: no change hides another, small steps accumulate, and excursions end."""

import itertools
import math

import cycles
import numpy as np
import pytest
import streams
from streams import STANDARD

from streamcp import Detector, SettingError
from streamcp.online.rules.rule import Finding, Rule


def steps(levels, lengths, noise=0.2, seed=0):
    values = np.repeat(np.array(levels, float), lengths)
    return values + noise * np.random.default_rng(seed).normal(size=len(values))


@pytest.mark.parametrize("early", [False, True])
@pytest.mark.parametrize("gap", [40, 75])
def test_every_step_of_a_staircase_is_caught(gap, early):
    rng = np.random.default_rng(0)
    assert sum(cycles.stairs_are_caught(rng, gap, early) for _ in range(100)) >= 98


def test_a_step_after_a_missed_one_is_sized_from_where_the_stream_was():
    *_, alarm = Detector().update_many(steps([100, 88, 106], [15, 56, 100], 0.5))
    assert alarm.change_index == 71
    assert (alarm.before, alarm.after) == pytest.approx((88, 106), abs=0.7)


@pytest.mark.parametrize("length", [1, 30, 300])
@pytest.mark.parametrize("name", ["normal", "Cauchy", "AR(0.95)"])
def test_a_larger_change_is_heard_no_later(name, length):
    def delay(size):
        rng = np.random.default_rng(0)
        return np.median([cycles.ramp_delay(rng, STANDARD[name], size, length) for _ in range(9)])

    delays = [delay(size) for size in (30, 100, 1000, 1e6)]
    assert delays == sorted(delays, reverse=True)
    assert delays[0] <= max(10, length)
    assert delays[-1] <= 8


def test_rounding_is_no_change():
    assert Detector(detect="both").update_many([0.3] * 100 + [0.1 + 0.2] * 100) == []


@pytest.mark.parametrize("length", [6, 10, 40, 500])
@pytest.mark.parametrize("name", ["normal", "Cauchy", "AR(0.8)", "Poisson(3)"])
def test_the_end_of_a_reported_excursion_is_reported(name, length):
    rng, reported = np.random.default_rng(0), 0
    for _ in range(20):
        values = STANDARD[name](rng, 600 + length)
        values[500 : 500 + length] += 60 * rng.uniform(0.5, 1.5, length)
        alarms = [a for a in Detector().update_many(values) if a.index >= 500]
        if alarms and alarms[0].shift > 20:
            reported += 1
            assert not alarms[0].recovery
            assert alarms[-1].recovery and alarms[-1].direction == "down"
    assert reported >= 5


def test_a_stream_that_creeps_back_has_recovered():
    values = steps([0, 10, 0], [300, 50, 3000], 1)
    values[350:2350] += np.linspace(10, 0, 2000)
    alarms = (detector := Detector()).update_many(values)
    assert alarms[-1].recovery and alarms[-1].after == pytest.approx(0, abs=2.5)
    assert detector.episodes == ()


def test_only_a_return_to_an_earlier_level_is_a_recovery():
    alarms = Detector().update_many(steps([100, 60, 0, 30, 100, 60], 100))
    assert [alarm.recovery for alarm in alarms] == [False, False, False, True, False]


def test_the_bursts_of_a_real_server_add_up(data_dir):
    alarms = Detector().update_many(streams.nab("ec2_cpu_utilization_fe7f93", data_dir))
    rises = [pair for pair in itertools.pairwise(alarms) if pair[0].shift > 20]
    assert rises
    assert all(end.recovery and end.after < 10 for _, end in rises)


@pytest.mark.parametrize("min_shift", [5, "5%", " 5.0% "])
def test_small_steps_add_up_to_min_shift(min_shift):
    (alarm,) = Detector(min_shift=min_shift).update_many(steps([100, 104, 108, 111], 100))
    assert alarm.change_index == 200
    assert (alarm.before, alarm.after) == pytest.approx((100, 108), abs=0.3)
    assert alarm.shift_interval[0] < 8 < alarm.shift_interval[1]


def test_small_steps_that_cancel_are_not_reported():
    assert Detector(min_shift=5).update_many(steps([100, 104, 97, 101], 100)) == []


def test_a_recovery_is_reported_though_its_share_is_smaller():
    up, down = Detector(min_shift="45%").update_many(steps([100, 150, 100], 100))
    assert (up.relative_shift, down.relative_shift) == pytest.approx((0.5, -1 / 3), abs=0.01)
    assert down.recovery


def test_a_shift_from_zero_has_no_share():
    (alarm,) = Detector(min_shift="5%").update_many([0] * 50 + [-3] * 50)
    assert math.isnan(alarm.relative_shift)
    assert alarm.to_dict()["relative_shift"] is None


@pytest.mark.parametrize(
    "wrong",
    [
        {"min_shift": "5"},
        {"min_shift": "-5%"},
        {"min_shift": "nan%"},
        {"period": "1 month"},
        {"period": "0s"},
        {"period": "288"},
        {"cycles": True},
        {"timezone": "Berlin"},
        {"timezone": "../etc"},
        {"timezone": 1},
    ],
    ids=str,
)
def test_a_wrong_setting_is_named(wrong):
    with pytest.raises(SettingError, match=next(iter(wrong))):
        Detector(**wrong)


def test_a_rule_needs_only_push():
    class Ceiling(Rule):
        def push(self, regime):
            crossed = regime.values[regime.n - 1] > 50 >= regime.values[regime.n - 2]
            return Finding(self, True, 1) if crossed else None

    detector = Detector(min_duration=1)
    detector._engine.scan.rules = [Ceiling("ceiling", True)]
    assert [alarm.index for alarm in detector.update_many(np.arange(100.0))] == [51]
