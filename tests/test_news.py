"""A habit is held back, and what outlasts or outgrows it is news."""

import ast

import numpy as np
import pandas as pd
import pytest
import streams
import switchboard
import switches
from cycles import clock

from streamcp import Detector, Monitor, SettingError

DAY = 288
ROWS = np.arange(24 * DAY)
HOURS = ROWS % DAY / 12
SUN = np.maximum(0, np.sin(np.pi * (HOURS - 6.5) / 11))
LATE = 20 * DAY + 130


def rng(seed=0):
    return np.random.default_rng(seed)


def watch(values, since=0, minutes=5, **settings):
    detector = Detector(**settings)
    alarms = detector.update_many(values, clock(len(values), minutes))
    return [alarm for alarm in alarms if alarm.index >= since], detector


def with_backups(days, length=18, height=30.0):
    """Noise, and from the second week on a job at about three o'clock on so many days."""
    values = rng().normal(10, 0.5, (7 + days) * DAY)
    for day in range(7, 7 + days):
        start = day * DAY + 36 + 4 * (day % 3)
        last = day == 6 + days
        values[start : start + (length if last else 18)] += height if last else 30.0
    return values


@pytest.mark.parametrize("repeats", [1, 3, 4])
def test_a_move_is_reported_until_it_has_its_repeats(repeats):
    alarms, detector = watch(with_backups(6), repeats=repeats, cycles="off")
    rises = [alarm for alarm in alarms if not alarm.recovery]
    assert [alarm.precedents for alarm in rises] == list(range(repeats))
    assert [alarm.holds_next for alarm in rises] == [False] * (repeats - 1) + [True]
    assert "held back" in str(rises[-1])
    assert (len(alarms), detector.held) == (2 * repeats, 6 - repeats)


def test_with_repeats_off_or_no_clock_every_one_is_reported():
    alarms, detector = watch(with_backups(6), repeats=None, cycles="off")
    assert [alarm.precedents for alarm in alarms[::2]] == list(range(6))
    assert detector.held == 0
    assert len(Detector(cycles="off").update_many(with_backups(6))) == 12


def test_a_repeat_that_outlasts_its_precedents_is_reported_from_its_start():
    start = 11 * DAY + 36 + 4 * (11 % 3)
    (rise, fall), detector = watch(with_backups(5, length=150), 11 * DAY)
    assert (rise.change_index, rise.precedents, fall.recovery) == (start, 4, True)
    assert 18 < rise.index - start < 60
    assert (rise.before, rise.after) == pytest.approx((10, 40), abs=1)
    assert detector.held == 1


def test_a_repeat_that_outgrows_its_precedents_is_reported_at_once():
    (rise, _), _ = watch(with_backups(5, height=60), 11 * DAY)
    assert (rise.index - rise.change_index, rise.precedents) == (5, 0)


def test_a_level_that_the_stream_once_kept_for_days_is_no_precedent():
    values = rng().normal(np.repeat([50, 70, 90, 70], [4 * DAY, 4 * DAY, 3 * DAY + 99, DAY]), 1)
    alarms, _ = watch(values, 11 * DAY)
    assert [alarm.index - alarm.change_index for alarm in alarms] == [5]


@pytest.mark.parametrize("hours", [5, 7, 11])
def test_a_cycle_that_does_not_divide_a_day_is_found(hours):
    values = rng().normal(5, 0.3, len(ROWS)) + 20 * (ROWS % (12 * hours) < 12)
    alarms, detector = watch(values, 8 * DAY)
    assert alarms == []
    assert detector.cycle == pd.Timedelta(hours=hours)


@pytest.mark.parametrize("seed", range(3))
def test_a_plant_that_has_failed_does_not_recover_at_dusk(seed):
    power = np.round(900 * SUN * np.exp(0.1 * streams.ar(rng(seed), len(ROWS), 0.97)))
    (alarm,), _ = watch(power * (ROWS < LATE), 8 * DAY)
    assert alarm.index - LATE < 12
    assert alarm.after == 0 and 0 < alarm.before <= power.max()


def test_a_ratio_is_judged_against_its_own_moment():
    requests = 1 + rng().poisson(2 + 500 * SUN)
    ratio = rng(1).binomial(requests, np.where(ROWS < LATE, 0.03, 0.1)) / requests
    (alarm,), _ = watch(ratio, 8 * DAY)
    assert alarm.index - LATE < 24
    assert (alarm.before, alarm.after) == pytest.approx((0.03, 0.1), abs=0.02)


@pytest.mark.parametrize("cyclic", [False, True])
def test_nearly_all_values_lie_in_the_expected_range(cyclic):
    values = (100 + 60 * cyclic * np.sin(ROWS * 2 * np.pi / DAY))[: 8 * DAY]
    values = values * rng().lognormal(0, 0.04, len(values))
    readings = list(map(Monitor().update, values, clock(len(values))))
    assert np.isnan(readings[0].expected_range).all()
    low, high = np.transpose([reading.expected_range for reading in readings[-2 * DAY :]])
    assert np.mean((low <= values[-2 * DAY :]) & (values[-2 * DAY :] <= high)) > 0.97
    assert np.median((high - low) / values[-2 * DAY :]) < 8 * 0.04


@pytest.mark.parametrize("slope", [0.03, 0.1, -1])
def test_a_steady_slope_is_one_alarm_and_a_step_on_it_another(slope):
    values = rng().normal(5000, 1, 4000) + slope * np.maximum(0, np.arange(4000) - 1000)
    values[3500:] += 200 * slope + 12 * np.sign(slope)
    first, *others, step = Detector().update_many(values)
    assert 1000 < first.index < 1100 and len(others) <= 1
    assert step.change_index == 3500


def test_a_gauge_that_climbs_in_notches_is_quiet_until_it_jumps():
    def lateness(seed):
        notches = np.floor(200 + np.cumsum(rng(seed).exponential(0.01, len(ROWS))))
        (alarm,), _ = watch(notches + 25 * (ROWS >= LATE), 6 * DAY)
        return alarm.change_index - LATE

    late = sorted(map(lateness, range(8)))
    assert late[:6] == [0] * 6 and late[-1] < 24  # a jump at a vague moment is placed after it


@pytest.mark.parametrize("earlier", [0, 1, 5])
def test_a_cleaner_past_is_not_deafer(earlier):
    def delay(seed):
        values = np.append(np.zeros(6000), rng(seed).random(200) < 0.2)
        values[rng(seed).integers(3000, 6000, earlier)] = 1
        return Detector().update_many(values)[0].index - 6000

    assert 0 < np.median([delay(seed) for seed in range(9)]) < 45


def test_a_single_value_is_over_with_the_next():
    values = rng().normal(300, 2, 1100).round()
    values[1000] = 9000
    alarms, _ = watch(values, 900, min_duration=1)
    assert [(alarm.index, alarm.recovery) for alarm in alarms] == [(1000, False), (1001, True)]


@pytest.mark.parametrize("safe_range", [(None, 240), ":240", [0, 240]], ids=str)
def test_a_change_is_reported_once_it_has_left_the_safe_range(safe_range):
    values = np.repeat([2.0, 120, 260, 150], 100) + rng().normal(size=400)
    out, back = Detector(safe_range=safe_range).update_many(values)
    assert (out.change_index, round(out.after / 10)) == (200, 26)
    assert (back.change_index, back.recovery) == (300, True)


def test_a_stream_that_creeps_out_of_the_safe_range_is_reported_there():
    values = np.append(np.full(200, 50.0), np.linspace(50, 130, 800)) + rng().normal(0, 0.3, 1000)
    (alarm,) = Detector(safe_range=(None, 100)).update_many(values)
    assert 690 < alarm.index < 720
    assert alarm.after == pytest.approx(100, abs=2)


@pytest.mark.parametrize(
    "wrong",
    [
        *({"repeats": days} for days in (0, 15, 2.5, "many")),
        *({"safe_range": ends} for ends in (240, "240", ":", (2, 1), ("low", 1), (np.nan, 1))),
        *({"detect": kinds} for kinds in ("", "level,", "bursts", [], 1)),
    ],
    ids=str,
)
def test_a_wrong_setting_is_named(wrong):
    with pytest.raises(SettingError, match=next(iter(wrong))):
        Detector(**wrong)


def test_every_switch_of_the_ablation_still_changes_the_source():
    for file in {edit.file for edits in switches.SWITCHES.values() for edit in edits}:
        path = switchboard.ROOT / "src/streamcp" / file
        wired = switchboard.wired(path, switches.SWITCHES)
        assert ast.dump(ast.parse(wired)) != ast.dump(ast.parse(path.read_text()))
