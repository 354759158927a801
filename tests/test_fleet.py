"""One detector a key."""

import dataclasses
import math

import numpy as np
import pytest

from streamcp import Detector, Fleet, InputError, KeyLimitError, SettingError


def test_each_key_gets_the_alarms_of_its_own_detector():
    rng = np.random.default_rng(0)
    keys = rng.choice(["a", "b", "c"], 1500)
    values = rng.normal(size=1500) + 10 * (np.arange(1500) >= 900) * (keys != "c")
    times = np.arange(1500)
    seen = []
    alarms = Fleet(on_alarm=seen.append).update_many(keys, values, times)
    expected = [
        dataclasses.replace(alarm, key=key)
        for key in "abc"
        for alarm in Detector().update_many(values[keys == key], times[keys == key])
    ]
    assert len(expected) == 2
    assert alarms == seen == sorted(expected, key=lambda alarm: alarm.time)


def test_a_key_past_the_limit_is_refused_before_anything_changes():
    fleet = Fleet(max_keys=2)
    fleet.update("a", 1)
    saved = fleet.to_bytes()
    with pytest.raises(KeyLimitError, match=r"'c'.*limit of 2.*max_keys"):
        fleet.update_many(["a", "b", "c"], [1, 2, 3])
    assert fleet.to_bytes() == saved
    fleet.max_keys = 3
    fleet.update_many(["a", "b", "c"], [1, 2, 3])
    assert list(fleet) == ["a", "b", "c"]


@pytest.mark.parametrize(("key", "value"), [(["list"], 1), (math.nan, 1), ("new", "text")])
def test_a_bad_key_or_value_makes_no_detector(key, value):
    fleet = Fleet()
    with pytest.raises(InputError):
        fleet.update(key, value)
    assert (len(fleet), fleet.count) == (0, 0)


def test_idle_keys_expire_also_after_a_load():
    fleet = Fleet()
    fleet.update_many(["a", "b", "c", "b"], [1, 2, 3, 4])
    fleet = Fleet.from_bytes(fleet.to_bytes())
    assert fleet.expire(idle=2) == ["a"]
    assert {key: fleet[key].count for key in fleet} == {"b": 2, "c": 1}


def test_a_detector_with_other_settings_is_refused():
    with pytest.raises(SettingError):
        Fleet()["a"] = Detector(arl=50)
