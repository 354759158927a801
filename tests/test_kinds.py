"""Bursts, trends and stuck sensors are heard, each once."""

import measures
import numpy as np
import pytest
from cycles import clock
from streams import STANDARD

from streamcp import Detector, Monitor

DAY = 288
ROWS = np.arange(14 * DAY)
AT = 10 * DAY + 100


def rng(seed=0):
    return np.random.default_rng(seed)


def load():
    return (80 + 30 * np.sin(ROWS * 2 * np.pi / DAY)) * rng().lognormal(0, 0.04, len(ROWS))


def watch(values, since=4 * DAY, detect="all", **settings):
    alarms = Detector(detect=detect, **settings).update_many(values, clock(len(values)))
    return [alarm for alarm in alarms if alarm.index >= since]


def told(alarms):
    return [(alarm.kind, alarm.direction, alarm.recovery) for alarm in alarms]


def test_kinds_are_named_in_any_order_and_form():
    assert Detector(detect=["burst", "level"]).settings.detect == "level,burst"
    assert Detector(detect="scale, level").settings == Detector(detect="both").settings
    assert Detector(detect="all").settings.kinds == ("level", "scale", "trend", "burst")


def test_a_short_outage_is_a_burst_with_a_recovery():
    values = load() * ((ROWS < AT) | (ROWS >= AT + 3))
    first, last = watch(values)
    assert told([first, last]) == [("burst", "down", False), ("burst", "up", True)]
    assert (first.index, first.after) == (AT, 0)
    assert watch(values, detect="level") == []


@pytest.mark.parametrize("before", [0, 0.002])
def test_a_train_of_spikes_is_one_alarm_until_it_stops(before):
    rates = np.where((ROWS >= AT) & (ROWS < AT + 600), 0.2, before * (ROWS < AT))
    first, last = watch(load() * np.where(rng(1).random(len(ROWS)) < rates, 8, 1), AT)
    assert told([first, last]) == [("burst", "up", False), ("burst", "down", True)]
    assert first.index < AT + 60 and AT + 590 < last.index < AT + 670


def test_a_nightly_spike_is_held_back_and_a_larger_one_is_not():
    values = rng().normal(10, 0.2, 45 * DAY)
    days = [40, 41, 42, 43, 44]
    values[np.array(days) * DAY + 20] = [30, 40, 52, 63, 200]
    bursts = [alarm for alarm in watch(values, 40 * DAY) if not alarm.recovery]
    assert [alarm.index // DAY for alarm in bursts] == days
    values[np.array(days) * DAY + 20] = 30
    bursts = [alarm for alarm in watch(values, 40 * DAY) if not alarm.recovery]
    assert [alarm.precedents for alarm in bursts] == [0, 1, 2]


def test_a_step_has_one_recovery():
    values = load() * np.where((ROWS >= AT) & (ROWS < AT + 100), 3, 1)
    kinds = [("burst", "up", False), ("level", "up", False), ("level", "down", True)]
    assert told(watch(values)) == kinds


def test_a_disk_that_fills_faster_is_a_trend_with_both_slopes():
    values = np.cumsum(rng().gamma(3, 0.01, len(ROWS)) * np.where(ROWS < AT, 1, 4))
    (alarm,) = watch(values, detect="trend")
    assert (alarm.kind, alarm.direction) == ("trend", "up")
    assert abs(alarm.change_index - AT) <= 16 and alarm.index < AT + 72
    assert (alarm.before, alarm.after) == pytest.approx((0.03, 0.12), rel=0.2)


def test_a_step_is_no_trend():
    assert watch(load() + 50 * (ROWS >= AT), detect="trend") == []


def test_a_cyclic_sensor_that_sticks_is_called_stuck():
    values = load()
    values[AT : AT + 500] = values[AT]
    stuck, moving = watch(values, detect="both")
    assert told([stuck, moving]) == [("scale", "down", False), ("scale", "up", True)]
    assert (stuck.change_index, stuck.index, stuck.after) == (AT, AT + 11, 0)
    assert moving.index == AT + 500


@pytest.mark.parametrize("name", ["normal", "Cauchy", "Bernoulli(0.05)", "AR(0.95)", "GARCH(1,1)"])
def test_trends_share_the_rate_and_bursts_are_rare(name):
    shared = measures.ours(arl=2000, detect="level,scale,trend")
    assert measures.run_length(shared, STANDARD[name], 150_000) >= 1600
    alarms = Detector(detect="burst").update_many(STANDARD[name](rng(), 150_000))
    assert sum(not alarm.recovery for alarm in alarms) <= (1 if name == "normal" else 150)


def test_severity_is_the_shift_in_deviations_of_the_past_in_any_unit():
    values = rng().normal(0, 2, 3006) + 30 * (np.arange(3006) >= 3000)
    for unit in (1, 1e-200, 1e200):
        (alarm,) = Detector().update_many(values * unit)
        assert alarm.severity == pytest.approx(abs(alarm.shift / unit) / values[:3000].std(), 0.15)


@pytest.mark.parametrize("kind", [Detector, Monitor])
def test_any_cut_gives_the_same_alarms_of_every_kind(kind):
    values = load() + np.maximum(0, ROWS - 3400) * 5
    values[1500:1503], values[2000:2100], values[2600:2700] = 0, values[2000], 400
    values[40::DAY] *= 3
    times, expected = clock(len(values)), watch(values, 0)
    assert {alarm.kind for alarm in expected} == {"level", "scale", "trend", "burst"}
    watcher, found, random = kind(detect="all"), [], rng()
    while watcher.count < len(values):
        rows = slice(watcher.count, watcher.count + random.integers(1, 90))
        found += watcher.update_many(values[rows], times[rows])
        watcher = kind.from_bytes(watcher.to_bytes())
    assert repr(found) == repr(expected)
