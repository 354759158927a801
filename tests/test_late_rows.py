"""Rows that come again or out of order, times that are ignored, and settings that change."""

import datetime as dt
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from metrics_table import NAMES, dicts, metrics, one_by_one

from streamcp import Detector, Fleet, InputError, Monitor, SettingError
from streamcp.io import samples

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FRAME = metrics()
HOURS = pd.date_range("2025-12-20", periods=240, freq="h")
STEP = np.random.default_rng(0).normal(100, 1, 240) + 50 * (np.arange(240) >= 96)


@pytest.mark.parametrize("arguments", [{}, {"timezone": "Asia/Tokyo"}, {"budget": "2/d"}])
def test_feeding_rows_again_changes_nothing_and_the_repeated_hour_is_not_late(arguments):
    fleet = Fleet(late="skip", detect="all", **arguments)
    alarms = fleet.update_many(FRAME, **NAMES)
    assert dicts(alarms) == dicts(one_by_one(Fleet(detect="all", **arguments), FRAME))
    before = fleet.to_bytes()
    assert fleet.update_many(FRAME.sample(frac=1, random_state=0), **NAMES) == []
    assert one_by_one(fleet, FRAME[-9:]) == []
    assert set(fleet.trace(FRAME, **NAMES)["status"]) == {"late"}
    assert fleet.to_bytes() == before and fleet.count == len(FRAME)


@pytest.mark.parametrize("kind", [Detector, Monitor])
def test_the_last_time_is_that_of_the_newest_row_even_if_it_has_no_value(kind):
    watcher = kind(late="skip")
    assert watcher.last_time is None
    watcher.update_many([3, None, 1], HOURS[[1, 2, 0]])
    watcher = kind.from_bytes(watcher.to_bytes())
    outcome = watcher.update(5, HOURS[2])
    assert (watcher.last_time, watcher.count, watcher.skipped) == (HOURS[2], 3, 1)
    assert outcome is None or (outcome.status, outcome.estimate) == ("late", 2)


def test_time_that_goes_back_is_taken_with_one_warning():
    for feed in (lambda fleet: fleet.update_many(FRAME, **NAMES), lambda f: one_by_one(f, FRAME)):
        feed(fleet := Fleet())
        fleet.update("db", 1, last := FRAME["ts"].iloc[-1])  # the same time is not back
        with pytest.warns(UserWarning, match="of 'web' has gone back.*late='skip'") as caught:
            feed(fleet), feed(fleet), fleet.update("db", 1, last - pd.Timedelta(days=1))
        assert [each.category for each in caught].count(UserWarning) == 1
        assert fleet.count == 3 * len(FRAME) + 2
        assert fleet["db"].last_time == last


def test_a_late_row_can_be_an_error_that_changes_no_state():
    (fleet := Fleet(late="raise")).update_many(FRAME[:30], **NAMES)
    before = fleet.to_bytes()
    with pytest.raises(InputError, match=r"row 3, the time 2025-10-20T11:00:00\+02:00 of 'cache'"):
        fleet.update_many(FRAME.iloc[[30, 31, 32, 29]].replace({"web": "new"}), **NAMES)
    with pytest.raises(InputError, match="not after"):
        one_by_one(fleet, FRAME[29:30])
    assert fleet.to_bytes() == before


@pytest.mark.parametrize("arguments", [{"late": "skip"}, {"late": "raise"}, {"ignore": "Sun"}])
@pytest.mark.parametrize("time", [None, 7, "2025-01-01"])
def test_a_setting_that_needs_a_clock_refuses_rows_without(arguments, time):
    fleet, times = Fleet(**arguments), time and [time]
    for feed in (lambda: fleet.update("a", 1, time), lambda: fleet.update_many(["a"], [1], times)):
        with pytest.raises(InputError, match="needs a clock"):
            feed()
    assert not len(fleet)


@pytest.mark.parametrize("count", [1, 50])
def test_a_row_whose_time_is_null_is_passed_over_with_a_warning(count):
    frame = FRAME[:count].assign(ts=FRAME["ts"].where(FRAME.index > 0))
    with pytest.warns(UserWarning, match="of 'web' has no time"):
        trace = Fleet(late="skip").trace(frame, **NAMES)
    assert list(trace.index[trace["status"] == "late"]) == [0]


def test_a_time_in_the_future_does_not_silence_a_stream_unnoticed():
    (detector := Detector(late="skip")).update(1, dt.datetime(2925, 1, 1))
    with pytest.warns(UserWarning, match="in the future"):
        detector.update_many(STEP, HOURS)
    detector.retune(late="take")
    with warnings.catch_warnings(action="ignore"):
        detector.update(100, HOURS[0])
    detector.retune(late="skip")
    assert len(detector.update_many(STEP, HOURS)) == 1


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_state_with_no_watermark_knows_what_is_late(version):
    data = (Path(__file__).parent / "fixtures" / f"detector_{version}.bin").read_bytes()
    (detector := Detector.from_bytes(data)).retune(late="skip")
    last, count = detector.last_time, detector.count
    detector.update(1, last)
    detector.update_many([1, 2, 3], [last + dt.timedelta(hours=hours) for hours in (-1, 0, 1)])
    assert detector.count == count + 1


def test_a_key_expires_by_the_clock_and_its_old_rows_stay_late():
    frame = FRAME[(FRAME["host"] != "db") | (FRAME.index < 600)]
    (fleet := Fleet(late="skip")).update_many(frame, **NAMES)
    fleet.update("web", 1, dt.datetime(2925, 1, 1))  # one wild time ages no other key
    assert fleet.expire("4d") == [] and fleet.expire(dt.timedelta(days=3)) == ["db"]
    fleet = pickle.loads(pickle.dumps(fleet))
    assert fleet.update_many(frame[frame["host"] == "db"], **NAMES) == [] and "db" not in fleet
    assert one_by_one(fleet, frame[:3].tail(2)) == [] and "db" not in fleet
    fleet.update_many(FRAME[FRAME["host"] == "db"], **NAMES)
    assert fleet["db"].count == 88
    (fleet := Fleet()).update("a", 1)
    with pytest.raises(InputError, match="number of rows"):
        fleet.expire("1d")


@pytest.mark.parametrize(
    "arguments",
    [
        {"ignore": "2025-12-25/2025-12-26"},
        {"ignore": [dt.date(2025, 12, 25), "2025-12-26"]},
        {"holidays": "DE"},
    ],
)
def test_ignored_values_count_as_missing(arguments):
    holiday = np.isin(HOURS.day, [25, 26])
    values = np.where(holiday, 0, STEP)
    expected = Detector().update_many(np.where(holiday, np.nan, values), HOURS)
    detector = Detector.from_bytes(Detector(**arguments).to_bytes())
    assert list(filter(None, map(detector.update, values, HOURS))) == expected
    readings = map(Monitor(**arguments).update, values, HOURS)
    traced = Fleet(overrides={"a": arguments}).trace(
        ["a", "b"] * 240, *np.repeat([values], 2, 1), HOURS.repeat(2)
    )
    for status in ([each.status for each in readings], traced["status"][::2]):
        assert list(np.array(status) == "ignored") == list(holiday)
    assert "ignored" not in set(traced["status"][1::2])


@pytest.mark.parametrize("arguments", [{"ignore": "soon"}, {"holidays": 49}, {"late": "drop"}])
def test_a_wrong_setting_is_named(arguments):
    with pytest.raises(SettingError, match=f"^{next(iter(arguments))} "):
        Detector(**arguments)


def test_single_keys_have_settings_of_their_own_through_a_save_and_a_retune():
    own = {"min_shift": "90%", "timezone": "Asia/Tokyo"}
    fleet = Fleet.from_bytes(Fleet(overrides={"db": own}).to_bytes())
    assert {alarm.key for alarm in fleet.update_many(FRAME, **NAMES)} == {"web", "cache"}
    (alone := Detector(**own)).update_many(FRAME[FRAME["host"] == "db"], time="ts", value="latency")
    assert fleet["db"].to_bytes() == alone.to_bytes()
    fleet["web"].retune(arl=500)
    (fleet := Fleet.from_bytes(fleet.to_bytes())).retune(min_shift=3)
    found = [(each.settings.min_shift, each.settings.arl) for each in fleet.values()]
    assert found == [(3, 500), ("90%", 100_000), (3, 100_000)] and fleet.overrides == {"db": own}
    before = fleet.to_bytes()
    with pytest.raises(SettingError, match=r"overrides\['db'\]: there is no setting 'arll'"):
        fleet.retune(arl=1000, overrides={"db": {"arll": 5}})
    assert fleet.to_bytes() == before
    fleet.retune(overrides={}, budget="3/w")
    assert fleet["db"].settings == fleet.settings and fleet.budget == "3/w"


@pytest.mark.parametrize("budget", [None, "2/d"])
def test_a_retune_keeps_what_stands_and_tells_of_what_it_ends(budget):
    told = []
    (fleet := Fleet(budget=budget, on_episode=told.append)).update_many(
        ["a"] * 140, STEP[:140], HOURS[:140]
    )
    [standing] = fleet.episodes
    assert fleet.retune(arl=1e6) == () and fleet.episodes == (standing,)
    [ended] = fleet.retune(detect="scale")
    assert (ended.id, ended.state, ended.key) == (standing.id, "accepted", "a")
    assert told[-1] == ended and fleet.episodes == ()


CHANGES = st.fixed_dictionaries(
    {},
    optional={
        "history": st.sampled_from([40, 300, 9000]),
        "min_duration": st.sampled_from([1, 10]),
        "detect": st.sampled_from(["scale", "all"]),
        "period": st.just("1d"),
        "timezone": st.just("Asia/Tokyo"),
    },
)


@settings(max_examples=20)
@given(old=CHANGES, new=CHANGES, cut=st.sampled_from([0, 30, 700, 1100]))
def test_a_retuned_monitor_goes_on_as_a_retuned_detector(old, new, cut):
    times, values = samples.orders()
    monitor, detector = Monitor(**old), Detector(**old)
    for watcher in (monitor, detector):
        watcher.update_many(values[:cut], times[:cut])
        watcher.retune(**new)
    twin, some = Monitor.from_bytes(monitor.to_bytes()), slice(cut, cut + 20)
    traces = [each.trace(values[some], times[some]) for each in (monitor, twin, detector)]
    assert traces[0].equals(traces[1]) and traces[0].iloc[:, :8].equals(traces[2])
    rest = values[cut + 20 :], times[cut + 20 :]
    assert monitor.update_many(*rest) == detector.update_many(*rest)


def test_a_saved_fleet_of_format_4_still_knows_what_is_late():
    fleet = Fleet.from_bytes((Path(__file__).parent / "fixtures/late_4.bin").read_bytes())
    hours = np.datetime64("2025-01-01T00") + np.arange(50)
    fleet.update_many(["gone"] * 12, np.ones(12), hours[:12])
    fleet.update_many(["web"] * 50, np.ones(50), hours)
    assert list(fleet) == ["web"] and fleet["web"].count == 50
    assert fleet["web"].settings.min_shift == "20%"
