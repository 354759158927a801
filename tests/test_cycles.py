"""Cycles are found unaided, by the clock or by position, and an incident on one is heard."""

import datetime as dt

import cycles
import numpy as np
import pandas as pd
import pytest
import streams
from cycles import clock, working_hours

from streamcp import Detector, Fleet, Monitor, hodges_lehmann
from streamcp.cycles.folding import fold

DAY, WEEK = dt.timedelta(days=1), dt.timedelta(weeks=1)


def rng(seed=0):
    return np.random.default_rng(seed)


def daily(days, minutes=30, seed=0):
    """A usual value from 50 to 150, and a series with 3% of noise on it."""
    times = pd.DatetimeIndex(clock(days * 24 * 60 // minutes, minutes))
    usual = 100 + 50 * np.sin(np.arange(len(times)) * 2 * np.pi * minutes / 1440)
    return usual, pd.Series(usual * rng(seed).lognormal(0, 0.03, len(times)), times)


def after_three_weeks(series, **settings):
    start = series.index[0] + 3 * WEEK
    return [alarm for alarm in Detector(**settings).update_many(series) if alarm.time >= start]


@pytest.mark.parametrize("minutes", [5, 60])
@pytest.mark.parametrize("absent", [0, 0.03])
@pytest.mark.parametrize("start", ["2025-03-05", "2025-10-01"])
def test_working_hours_are_quiet_over_summer_time_and_absent_rows(start, absent, minutes):
    assert after_three_weeks(working_hours(rng(), start, 35, minutes, absent)) == []


def test_a_timezone_gives_utc_stamps_their_local_day():
    in_utc = working_hours(rng(), "2025-03-05", 30).tz_convert("UTC")
    assert after_three_weeks(in_utc)
    for series in (in_utc, in_utc.tz_localize(None)):
        assert after_three_weeks(series, timezone="Europe/Berlin") == []


@pytest.mark.parametrize("minutes", [1, 5, 60])
def test_a_morning_rise_that_fails_to_come_is_heard(minutes):
    series = working_hours(rng(), "2025-05-05", 25, minutes)
    opening = series.index.get_loc(pd.Timestamp("2025-05-27 09:00", tz="Europe/Berlin"))
    series.iloc[opening : opening + 480 // minutes] -= 80
    failure, *rest = after_three_weeks(series)
    assert 0 <= failure.index - opening < 20
    assert (failure.before, failure.after) == pytest.approx((100, 20), abs=8)
    assert [alarm.recovery for alarm in rest] == [True]


@pytest.mark.parametrize("period", [12, 13.7, 100, 288, 1000])
def test_a_small_shift_on_a_sine_is_heard_with_no_times(period):
    random = rng()
    assert sum(cycles.sine_delay(random, period) <= 60 for _ in range(20)) >= 18


@pytest.mark.parametrize("multiply", [False, True])
@pytest.mark.parametrize("name", ["lognormal", "Poisson(3)", "Bernoulli(0.05)", "exp(AR(0.8))"])
def test_a_learnt_cycle_keeps_half_the_promise(name, multiply):
    assert cycles.cyclic_run_length(streams.STANDARD[name], 100_000, multiply, arl=5000) >= 0.5


@pytest.mark.parametrize("name", ["sine of 288, height 3", "on and off in 288, height 10"])
def test_a_period_found_by_position_stays_put(name):
    detector = Detector()
    alarms = detector.update_many(streams.BEYOND[name](rng(), 150_000))
    assert sum(alarm.index > 5000 for alarm in alarms) <= 3
    assert detector.cycle == pytest.approx(288, abs=0.5)


@pytest.mark.parametrize("name", ["normal", "Cauchy", "Bernoulli(0.05)", "AR(0.95)"])
@pytest.mark.parametrize("times", [None, clock(20_000)], ids=["by position", "by the clock"])
def test_no_cycle_is_found_in_noise(name, times):
    detector = Detector()
    detector.update_many(streams.STANDARD[name](rng(), 20_000), times)
    assert detector.cycle is None


def test_the_cycle_is_named():
    def found(values, times=None, **settings):
        detector = Detector(**settings)
        detector.update_many(values, times)
        return detector.cycle

    _, series = daily(40)
    weekdays = 100 - 60 * (np.arange(100) % 7 >= 5) + rng().normal(size=100)
    dates = [dt.date(2025, 1, 6) + number * DAY for number in range(100)]
    assert found(series) == DAY
    assert found(series.to_numpy()) == 48
    assert found(series, cycles="off") is None
    assert found(working_hours(rng(), "2025-05-05", 22)) == WEEK
    assert found(weekdays, dates) == WEEK


@pytest.mark.parametrize("noise_multiplies", [False, True])
@pytest.mark.parametrize(("factor", "offset"), [(0.5, 0), (3, 0), (1, 40), (0, 0)])
def test_a_lasting_change_does_not_echo(factor, offset, noise_multiplies):
    usual, series = daily(45)
    if not noise_multiplies:
        series[:] = usual + rng().normal(0, 3, len(usual))
    start = 22 * 48 + 5
    series.iloc[start:] = series.iloc[start:] * factor + offset
    (alarm,) = after_three_weeks(series)
    assert alarm.change_index == start
    assert alarm.before == pytest.approx(usual[alarm.index], rel=0.1)
    assert alarm.after == pytest.approx(usual[alarm.index] * factor + offset, rel=0.1, abs=15)


def test_an_earlier_outage_does_not_hide_the_next():
    _, series = daily(30)
    starts = [days * 48 + 7 for days in (22, 24, 26, 28)]
    for start in starts:
        series.iloc[start : start + 10] *= 0.4
    found = [
        (alarm.change_index, alarm.recovery) for alarm in after_three_weeks(series, repeats=None)
    ]
    assert found == [place for start in starts for place in ((start, False), (start + 10, True))]


def test_uneven_sampling_keeps_the_phase():
    minutes = np.sort(rng().uniform(0, 30 * 1440, 6000))
    values = 100 + 50 * np.sin(minutes * 2 * np.pi / 1440) + rng(1).normal(0, 2, 6000)
    values[5500:] -= 15
    times = pd.Timestamp("2025-01-06") + pd.to_timedelta(minutes, "min")
    (alarm,) = after_three_weeks(pd.Series(values, times))
    assert abs(alarm.change_index - 5500) <= 2


@pytest.mark.parametrize(
    "odd", [None, pd.NaT, "soon", dt.datetime.min, dt.datetime.max, dt.datetime(1970, 1, 1), "last"]
)
def test_odd_times_neither_raise_nor_wipe_what_was_learnt(odd):
    _, series = daily(26)
    times = list(series.index)
    for place in [*range(1100, 1120), *range(30, 1200, 97)]:
        times[place] = times[place - 1] if odd == "last" and place < 1100 else odd
    series.iloc[1220:] *= 0.7
    alarms = Detector().update_many(series.to_numpy(), times)
    assert [alarm.change_index for alarm in alarms if alarm.index > 500] == [1220]


def test_a_duration_takes_its_phase_from_the_clock():
    minutes = np.delete(np.arange(600), np.r_[200:208, 333])
    values = 100 + 40 * (minutes % 40 < 20) + rng().normal(size=len(minutes)) + 8 * (minutes >= 505)
    for period in ("40m", dt.timedelta(minutes=40)):
        (alarm,) = Detector(period=period).update_many(values, clock(600, 1)[minutes])
        assert alarm.change_time == clock(600, 1)[505]


def test_a_duration_with_no_clock_does_not_silence_the_stream():
    assert len(Detector(period="1d").update_many([0] * 50 + [1] * 50)) == 1


def test_a_found_cycle_leaves_the_description_alone():
    usual, series = daily(12)
    monitor = Monitor()
    readings = list(map(monitor.update, series, series.index))
    assert monitor.cycle == DAY
    assert len(monitor.values) > 400
    assert np.array_equal(monitor.values, series.to_numpy()[-len(monitor.values) :])
    assert readings[-1].estimate == hodges_lehmann(monitor.values)
    assert np.isnan(readings[0].expected)
    assert [reading.expected for reading in readings[-48:]] == pytest.approx(usual[-48:], rel=0.04)


def eventful():
    series = working_hours(rng(), "2025-03-05", 32, 10, 0.03)
    series.iloc[3200:3240] *= 0.3
    series.iloc[3900:] *= 2
    return series


@pytest.mark.parametrize("factor", [1e-9, 3.7, 2.0**600])
def test_alarms_on_a_cycle_do_not_depend_on_the_unit(factor):
    expected, found = (Detector().update_many(eventful() * each) for each in (1, factor))
    assert [(a.index, a.change_index) for a in found] == [
        (a.index, a.change_index) for a in expected
    ]


@pytest.mark.parametrize("settings", [{}, {"period": "1d"}, {"timezone": "Asia/Kolkata"}])
@pytest.mark.parametrize("clocked", [True, False])
def test_any_cut_of_a_cyclic_stream_gives_the_same_alarms(settings, clocked):
    series = eventful() if clocked else pd.Series(daily(90)[1].to_numpy())
    series.iloc[4200:] *= 3
    expected = Detector(**settings).update_many(series)
    assert expected
    for kind in (Detector, Monitor):
        random, watcher, found = rng(), kind(**settings), []
        while watcher.count < len(series):
            part = series.iloc[watcher.count :][: random.integers(1, 200)]
            if kind is Detector and random.random() < 0.5:
                found += filter(None, map(watcher.update, part, part.index))
            else:
                found += watcher.update_many(part)
            watcher = kind.from_bytes(watcher.to_bytes())
        assert repr(found) == repr(expected)
    keyed = Fleet(**settings).update_many([None] * len(series), series)
    assert repr(keyed) == repr(expected)


def test_every_type_of_time_is_the_same_clock():
    series = eventful().tz_localize(None)
    forms = [series.index.to_numpy(), series.index.to_pydatetime(), list(series.index.to_numpy())]
    expected = [alarm.index for alarm in Detector().update_many(series)]
    for times in forms:
        assert [a.index for a in Detector().update_many(series.to_numpy(), times)] == expected


def test_the_blizzard_is_heard_in_the_taxi_rides(data_dir):
    rides = pd.read_csv(data_dir / "nab/nyc_taxi.csv", index_col=0, parse_dates=True)["value"]
    alarms = Detector().update_many(rides)
    storm = [a for a in alarms if "2015-01-26 12" < str(a.time) < "2015-01-27 02"]
    assert len(alarms) <= 25
    assert [(alarm.direction, alarm.recovery) for alarm in storm[:1]] == [("down", False)]


def test_a_spike_in_one_of_two_weeks_is_no_part_of_the_week():
    times = np.arange(14 * 96.0)
    values = 5 * np.sin(times * 2 * np.pi / 96) + rng().normal(size=len(times))
    values[300:303] += 200
    folded = fold(times, values, 96, 96, [np.arange(7)])
    usual = 5 * np.sin(np.arange(len(folded.shape)) * 2 * np.pi / 96)
    assert np.abs(folded.shape - usual).max() < 2
