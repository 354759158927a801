"""The band is true, bursts are judged by it, and one bad day is heard on that day."""

import copy

import numpy as np
import pandas as pd
import pytest
from cli_support import run
from cycles import clock
from scipy import signal

from streamcp import Detector, Monitor

DAY = 288
MONTH_END = pd.offsets.MonthEnd()


def rng(seed=0):
    return np.random.default_rng(seed)


def load(days=12, noise=0.04):
    rows = np.arange(days * DAY)
    return (100 + 40 * np.sin(rows * 2 * np.pi / DAY)) * rng().lognormal(0, noise, len(rows))


def orders(days=500, noise=0.04, seed=0, start="2023-01-02"):
    dates = pd.date_range(start, periods=days)
    values = np.where(dates.day_of_week > 4, 600, 1000) * rng(seed).lognormal(0, noise, days)
    return pd.Series(values, dates)


def band(values, times=None, **settings):
    monitor = Monitor(history=64, **settings)
    readings = list(map(monitor.update, values, [None] * len(values) if times is None else times))
    return np.transpose([(r.expected_range[0], r.expected, r.expected_range[1]) for r in readings])


def raised(values, times=None, **settings):
    alarms = Detector(**{"detect": "all"} | settings).update_many(values, times)
    return [(a.index, a.kind, a.direction) for a in alarms if not a.recovery]


@pytest.mark.parametrize("step", [None, "1s", "5min", "1h", "1D", "7D"])
@pytest.mark.parametrize("noise", ["normal", "skewed", "signed"])
def test_the_band_holds_98_percent_at_any_step(step, noise):
    draws = rng().normal(size=4000)
    values = {"normal": 100 + draws, "skewed": np.exp(draws), "signed": draws}[noise]
    low, _, high = band(values, step and pd.date_range("2000-01-03", periods=4000, freq=step))
    assert np.mean(((low <= values) & (values <= high))[500:]) == pytest.approx(0.98, abs=0.012)


def test_the_band_follows_growth():
    values = orders(700) * np.exp(0.003 * np.arange(700))
    low, usual, high = band(values, values.index)[:, 100:]
    values = values.to_numpy()[100:]
    assert np.mean((low <= values) & (values <= high)) > 0.96
    assert np.median(np.abs(usual / values - 1)) < 0.05
    assert np.median((high - low) / values) < 8 * 0.04


@pytest.mark.parametrize("factor", [0, 0.5, 3])
def test_the_band_stands_still_during_an_episode_and_is_as_before_after_it(factor):
    values, during = load(), slice(8 * DAY, 10 * DAY)
    healthy = band(values, clock(len(values)))
    values[during] *= factor
    low, usual, high = disturbed = band(values, clock(len(values)))
    assert not ((low <= values) & (values <= high))[during].any()
    assert usual[during] == pytest.approx(healthy[1, during], rel=0.05)
    assert disturbed[:, -DAY:] == pytest.approx(healthy[:, -DAY:], rel=0.1)


def test_stray_values_at_night_do_not_widen_the_band_by_day():
    hours = np.arange(40 * 24)
    values = (
        100 * np.maximum(0.02, np.sin(hours * np.pi / 12)) * rng().lognormal(0, 0.05, len(hours))
    )
    values[rng(1).choice(hours[hours % 24 > 14], 30)] += 8
    low, _, high = band(values, pd.date_range("2025-03-03", periods=len(hours), freq="1h"))
    assert np.median((high - low)[-240 + 6 :: 24]) < 100


def test_the_band_follows_a_move_in_a_direction_that_is_not_watched():
    values = rng().normal(100, 1, 900) + 50 * (np.arange(900) >= 500)
    assert band(values, direction="down")[1, 520:] == pytest.approx(150, abs=2)


@pytest.mark.parametrize(("factor", "follows"), [(0.5, True), (0, False)])
def test_a_daily_band_gives_in_after_two_weeks_unless_nothing_is_left(factor, follows):
    values = orders(260)
    values.iloc[200:] *= factor
    ratio = band(values, values.index)[1] / orders(260, noise=0).to_numpy()
    assert ratio[206:218] == pytest.approx(1, abs=0.1)
    assert ratio[230:] == pytest.approx(factor if follows else 1, abs=0.1)


@pytest.mark.parametrize("timed", [True, False])
def test_a_missing_row_has_the_band_of_its_own_moment(timed):
    values, gap = load(), slice(10 * DAY, 10 * DAY + 100)
    times = clock(len(values)) if timed else None
    whole = band(values, times)
    values[gap] = np.nan
    assert band(values, times)[:, gap] == pytest.approx(whole[:, gap], rel=0.05)


@pytest.mark.parametrize("glitch", [65535, -9999])
@pytest.mark.parametrize(("at", "length"), [(0, 1), (5, 1), (1000, 1), (1000, 5)])
def test_a_glitch_hides_no_burst_and_flattens_no_severity(glitch, at, length):
    values = rng().normal(100, 2, 4000) + 12 * (np.arange(4000) >= 3500)
    values[[2000, 3000]] = 200
    clean = Detector(detect="level,burst").update_many(values)
    values[at : at + length] = glitch
    late = [a for a in Detector(detect="level,burst").update_many(values) if a.index >= 2000]
    assert [a.index for a in late if a.kind == "burst" and not a.recovery][:2] == [2000, 3000]
    assert late[-1].kind == clean[-1].kind == "level"
    assert late[-1].severity == pytest.approx(clean[-1].severity, rel=0.3)


def test_bursts_begin_early_and_demand_more_while_the_past_is_short():
    def is_heard(at, size):
        values = rng().normal(100, 1, at + 1)
        values[at] += size
        return (at, "burst", "up") in raised(values)

    assert [is_heard(40, 100), is_heard(150, 12), is_heard(4000, 12)] == [True, False, True]


def test_a_burst_is_heard_before_and_after_the_cycle_is_found():
    values, times, detector = load(5), clock(5 * DAY), Detector(detect="burst")
    for at in range(2 * DAY, 5 * DAY, 7):
        detector.update_many(values[detector.count : at], times[detector.count : at])
        assert copy.deepcopy(detector).update(20 * values[at], times[at])
    assert detector.cycle


@pytest.mark.parametrize("step", ["1h", "1D"])
def test_a_fall_to_nothing_is_heard_however_wild_the_upper_tail(step):
    values = rng().lognormal(6, 0.1, 900) * np.where(rng(1).random(900) < 0.05, 30, 1)
    values[-1] = 0
    times = pd.date_range("2023-01-02", periods=900, freq=step)
    assert raised(values, times)[-1] == (899, "burst", "down")


@pytest.mark.parametrize("day", [70, 75, 300, 803])
@pytest.mark.parametrize("factor", [0, 0.5, 2, 10])
def test_one_bad_day_is_heard_on_that_day_and_is_over_on_the_next(day, factor):
    values, told = orders(day + 3), []
    values.iloc[day] *= factor
    alarms = Detector(detect="all", on_episode=told.append).update_many(values)
    assert [(a.index, a.recovery) for a in alarms] == [(day, False), (day + 1, True)]
    assert (told[-1].change_index, told[-1].end_index) == (day, day + 1)


@pytest.mark.parametrize("age", [120, 400, 730])
def test_more_history_does_not_make_a_wandering_stream_deafer(age):
    drift = signal.lfilter([0.01], [1, -0.98], rng(1).normal(size=age + 1))
    values = orders(age + 1, noise=0.02) * np.exp(drift)
    values.iloc[-1] *= 10
    assert raised(values, detect="level", min_duration=1)[-1] == (age, "level", "up")


def month_ends(kind=MONTH_END, days=730):
    values = orders(days)
    ends = np.flatnonzero(values.index.isin(pd.date_range("2023-01-03", periods=30, freq=kind)))
    values.iloc[ends] *= 3
    return values, ends


@pytest.mark.parametrize("kind", [MONTH_END, pd.offsets.BMonthEnd(), pd.offsets.MonthBegin()])
@pytest.mark.parametrize("settings", [{}, {"detect": "level", "min_duration": 1}])
def test_what_came_in_the_last_three_months_is_no_news(kind, settings):
    values, ends = month_ends(kind)
    assert {index for index, *_ in raised(values, **settings)} <= {*ends[:3]}


@pytest.mark.parametrize(("factor", "days_before"), [(0, 0), (4, 0), (3, 12)])
def test_a_month_end_hides_no_other_bad_day(factor, days_before):
    values, ends = month_ends()
    values.iloc[day := ends[14] - days_before] *= factor
    detector = Detector(detect="all")
    detector.update_many(values.iloc[: day - 5])
    alarms = Detector.from_bytes(detector.to_bytes()).update_many(values.iloc[day - 5 :])
    assert [alarm.index for alarm in alarms if not alarm.recovery] == [day]


def test_a_month_end_is_news_with_repeats_off_or_outside_the_safe_range():
    values, ends = month_ends()
    for settings in ({"repeats": None}, {"safe_range": (None, 1400)}):
        assert (ends[3], "burst", "up") in raised(values, **settings)


@pytest.mark.parametrize("length", [1, 9])
def test_what_came_on_this_date_in_the_last_two_years_is_no_news(length):
    values = orders(1120)
    for year in (2023, 2024, 2025):
        values[pd.date_range(f"{year}-12-24", periods=length)] *= 0.3
    assert {values.index[index].year for index, *_ in raised(values)} == {2023, 2024}


def test_wild_weekends_do_not_hide_a_step_on_the_weekdays():
    def delay(seed):
        dates = pd.date_range("2025-03-03", periods=170)
        values = rng(seed).lognormal(7, np.where(dates.day_of_week > 4, 0.5, 0.015))
        values[140:] *= 0.85
        return min([index - 140 for index, *_ in raised(values, dates, detect="level")] + [99])

    assert sum(0 <= delay(seed) <= 10 for seed in range(10)) >= 8


@pytest.mark.parametrize("seed", range(3))
def test_blips_at_night_do_not_hide_a_surge_by_day(seed):
    hours = np.arange(28 * 24)
    rates = 1.5 + 9 * np.sin(np.pi * (hours - 2) / 24) ** 4
    for night in (9, 14, 20):
        rates[24 * night : 24 * night + 6] = 14
    rates[610:618] = 150
    times = pd.date_range("2025-03-03", periods=len(hours), freq="1h")
    assert (615, "level", "up") in raised(rng(seed).poisson(rates), times, detect="level")


def test_a_plain_step_on_a_noisy_stream_that_hardly_wanders_is_not_held():
    def delay(seed):
        rows, at = np.arange(15 * DAY), 14 * DAY
        logs = signal.lfilter([0.006], [1, -0.97], rng(seed + 9).normal(size=len(rows)))
        values = (100 + 10 * np.sin(rows * 2 * np.pi / DAY)) * rng(seed).lognormal(logs, 0.1)
        values[at:] = rng().normal(135, 1.35, DAY)
        alarms = raised(values, clock(len(rows)), detect="level")
        return min([index - at for index, *_ in alarms if index > at] + [DAY])

    assert sum(delay(seed) <= 24 for seed in range(6)) >= 5


def test_a_disk_that_runs_away_is_heard_within_an_hour():
    rows = np.arange(15 * DAY)
    used = 30 + 0.01 * rows - 1.8 * (rows // DAY) + 0.5 * np.maximum(0, rows - 4150)
    alarms = raised(used + rng().normal(0, 0.01, len(rows)), clock(len(rows)))
    assert any(4150 < index <= 4162 and direction == "up" for index, _, direction in alarms)


@pytest.mark.parametrize("offset", [0, 50, 100])
def test_a_rounded_sensor_that_sticks_is_called_stuck(offset):
    rows, at = np.arange(18 * DAY), 12 * DAY + offset
    values = (20 + 3 * np.sin(rows * 2 * np.pi / DAY) + rng().normal(0, 0.02, len(rows))).round(1)
    values[at:] = values[at]
    alarms = Detector(detect="all").update_many(values, clock(len(rows)))
    last = [alarm for alarm in alarms if not alarm.recovery][-1]
    assert (last.kind, last.after) == ("scale", 0) and at < last.index < at + DAY / 2


def test_evidence_reaches_1_with_an_alarm_and_never_without():
    values = load(10, noise=0.01)
    values *= np.exp(signal.lfilter([0.005], [1, -0.995], rng(1).normal(size=len(values))))
    values[9 * DAY :] *= 0.2
    readings = list(map(Monitor(history=512).update, values, clock(len(values))))
    assert [r.evidence >= 1 for r in readings] == [r.alarm is not None for r in readings]
    assert readings[9 * DAY + 5].alarm
    assert np.mean([r.evidence < 0.9 for r in readings[6 * DAY : 9 * DAY]]) > 0.9


def check(tmp_path, values):
    path = tmp_path / "loads.csv"
    values.rename("rows").rename_axis("day").to_csv(path)
    return run("replay", path, "--detect", "all", "--last", "1", "--fail-on-alarm")


def test_the_daily_check_fails_on_each_bad_day_and_on_no_other(tmp_path):
    values = orders(365)
    values.iloc[350:358] = 0
    statuses = [check(tmp_path, values.iloc[: day + 1]).status for day in range(348, 365)]
    assert statuses == [0] * 2 + [1] * 8 + [0] * 7


def test_the_daily_check_says_what_to_expect_and_what_it_did_not_check(tmp_path):
    values = orders(731)
    values.iloc[[100, 250, 420, 600]] *= 3
    values.iloc[-1] = np.nan
    done = check(tmp_path, values)
    assert "4 rows raised an alarm: expect about 2 a year" in done.err
    assert "the last row has no value" in done.err and not done.out


def test_the_command_says_which_kinds_are_not_yet_watched(tmp_path):
    assert "too few for scale alarms (which need 70) or trend" in check(tmp_path, orders(60)).err
    assert "too few" not in check(tmp_path, orders(250)).err
