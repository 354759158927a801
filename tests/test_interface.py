"""What Detector and Monitor promise alike: settings, input, labels, callbacks and results."""

import dataclasses
import datetime as dt
import decimal
import json
import math

import numpy as np
import pandas as pd
import pytest

from streamcp import Detector, Fleet, InputError, Monitor, SettingError

pytestmark = pytest.mark.parametrize("kind", [Detector, Monitor])


def stepped(size=10.0):
    return np.random.default_rng(0).normal(size=400) + size * (np.arange(400) >= 300)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("arl", 0),
        ("arl", math.nan),
        ("arl", "1000"),
        ("detect", "mean"),
        ("direction", None),
        ("min_shift", -1),
        ("min_duration", 0),
        ("min_duration", 2.5),
        ("min_duration", True),
        ("min_duration", 2000),
        ("period", 1),
        ("history", 10),
        ("on_alarm", 3),
    ],
)
def test_a_wrong_setting_is_named(kind, name, value):
    for make in (kind, Fleet):
        with pytest.raises(SettingError, match=name):
            make(**{name: value})


def test_a_misspelt_setting_gets_a_suggestion(kind):
    with pytest.raises(SettingError, match="did you mean history"):
        kind(histroy=100)


def test_repr_shows_the_settings(kind):
    assert eval(repr(kind(arl=500, period=7))).settings == kind(arl=500, period=7).settings


@pytest.mark.parametrize("bad", ["3", b"3", 1j, [1.0], dt.date(2020, 1, 1), 10**400])
def test_what_is_no_number_is_refused_and_changes_nothing(kind, bad):
    watcher = kind()
    watcher.update_many(stepped()[:100])
    saved = watcher.to_bytes()
    with pytest.raises(InputError, match="index 100"):
        watcher.update(bad)
    with pytest.raises(InputError, match="index 102"):
        watcher.update_many([1.0, 2.0, bad])
    assert watcher.to_bytes() == saved


@pytest.mark.parametrize(
    ("values", "times"), [("123", None), (5, None), (np.ones((3, 2)), None), ([1, 2], [1])]
)
def test_what_is_no_series_is_refused(kind, values, times):
    with pytest.raises(InputError):
        kind().update_many(values, times)


def test_missing_values_are_counted_and_keep_their_index(kind):
    gaps = [None, math.nan, pd.NA, math.inf, -math.inf]
    values = stepped().tolist()
    watcher = kind()
    (alarm,) = watcher.update_many(gaps + values[:302] + gaps + values[302:])
    assert (alarm.change_index, alarm.index) == (305, 315)
    assert (watcher.count, watcher.skipped) == (410, 10)


def test_every_kind_of_number_and_series_gives_the_same_alarms(kind):
    whole = np.round(stepped() * 10).astype(int)
    expected = kind().update_many(whole.astype(float))
    forms = [whole, whole.astype("float32"), whole.tolist(), map(decimal.Decimal, whole.tolist())]
    forms += [np.repeat(whole, 2).astype(float)[::2], whole.astype(">f8")]
    assert len(expected) == 1
    assert all(kind().update_many(form) == expected for form in forms)


def test_times_come_back_as_given(kind):
    series = pd.Series(stepped(), pd.date_range("2026-01-01", periods=400, freq="h", tz="UTC"))
    (alarm,) = kind().update_many(series)
    assert (alarm.change_time, alarm.time) == (series.index[300], series.index[alarm.index])
    (alarm,) = kind().update_many(series, [f"t{i}" for i in range(400)])
    assert alarm.change_time == "t300"


def test_a_slow_alarm_names_the_time_of_its_change_index(kind):
    values = np.random.default_rng(1).normal(size=5000) + 0.22 * (np.arange(5000) >= 3000)
    (alarm,) = kind().update_many(values, [f"t{i}" for i in range(5000)])
    assert alarm.index - alarm.change_index > 256
    assert alarm.change_time == f"t{alarm.change_index}"


def test_the_callback_sees_a_state_that_can_be_saved_and_resumed(kind):
    values = np.concatenate([stepped(), stepped()])
    saved = []
    watcher = kind(on_alarm=lambda alarm: saved.append(watcher.to_bytes()))
    alarms = watcher.update_many(values)
    resumed = kind.from_bytes(saved[0])
    assert len(saved) == len(alarms) == 3
    assert resumed.update_many(values[resumed.count :]) == alarms[1:]


def test_reset_starts_again(kind):
    watcher = kind()
    assert watcher.update_many(stepped())
    watcher.reset()
    assert watcher.to_bytes() == kind().to_bytes()


def test_an_alarm_is_immutable_readable_and_json(kind):
    (alarm,) = kind().update_many(stepped(), [dt.date(2026, 1, 1)] * 400)
    with pytest.raises(dataclasses.FrozenInstanceError):
        alarm.shift = 0
    assert "level up" in str(alarm)
    fields = json.loads(json.dumps(alarm.to_dict(), allow_nan=False))
    assert (fields["change_index"], fields["time"]) == (300, "2026-01-01")


def test_the_end_of_an_unreported_move_is_no_alarm(kind):
    values = np.concatenate([stepped(), stepped()[:100], stepped()[:100] + 30])
    assert [a.change_index for a in kind().update_many(values)] == [300, 400, 500]
    assert kind(direction="down").update_many(values) == []
    assert [a.change_index for a in kind(direction="up").update_many(values)] == [300, 500]
    assert [a.change_index for a in kind(min_shift=20).update_many(values)] == [500]


@pytest.mark.parametrize(("factor", "offset"), [(1e-9, 0), (3.7, -5), (1, 1e9), (2.0**900, 0)])
def test_alarms_do_not_depend_on_the_unit(kind, factor, offset):
    values = np.random.default_rng(2).standard_t(3, 3000) + np.repeat([0, 1, 9, 7, 0, 2], 500)
    expected = kind(detect="both").update_many(values)
    found = kind(detect="both").update_many(factor * values + offset)
    assert len(expected) >= 4
    assert [(a.index, a.change_index) for a in found] == [
        (a.index, a.change_index) for a in expected
    ]
    assert [a.shift / factor for a in found] == pytest.approx([a.shift for a in expected], 1e-4)
