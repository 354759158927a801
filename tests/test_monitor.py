"""The Monitor's readings, against brute force and the offline test."""

import itertools
import json
import math

import brute_force as brute
import numpy as np
import pytest
import streams
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import stretches

from streamcp import InputError, Monitor, change_test


@settings(max_examples=25)
@given(st.lists(stretches(longest=60), min_size=1, max_size=3))
def test_the_estimate_is_exact_after_every_update(parts):
    monitor = Monitor(history=32, arl=100)
    for value in itertools.chain(*parts):
        estimate = monitor.update(value).estimate
        retained = monitor.values.tolist()
        assert (
            estimate == brute.hodges_lehmann(monitor.values) if retained else math.isnan(estimate)
        )


@settings(max_examples=25)
@given(st.lists(stretches(), min_size=1, max_size=4))
def test_the_statistic_at_a_checkpoint_is_the_offline_one(parts):
    monitor = Monitor(history=200, arl=100)
    for value in itertools.chain(*parts):
        reading = monitor.update(value)
        if reading.checkpoint and len(monitor.values) >= 12:
            assert reading.statistic == change_test(monitor.values).statistic


@pytest.mark.parametrize("name", ["normal", "Cauchy", "AR(0.8)"])
def test_the_statistic_stays_close_between_checkpoints(name):
    values = streams.STANDARD[name](np.random.default_rng(0), 1800) + 20 * (np.arange(1800) > 900)
    monitor = Monitor(history=600)
    errors = [
        abs(reading.statistic / change_test(monitor.values).statistic - 1)
        for reading in map(monitor.update, values)
        if reading.index % 29 == 0 and len(monitor.values) >= 12 and not reading.checkpoint
    ]
    assert len(errors) > 40
    assert np.median(errors) < 0.05


def test_the_last_values_are_retained_up_to_the_history():
    values = np.random.default_rng(0).normal(size=500)
    monitor = Monitor(history=100)
    for reading in map(monitor.update, values):
        retained = monitor.values
        assert min(reading.index + 1, 50) <= len(retained) <= 100
        assert np.array_equal(retained, values[: reading.index + 1][-len(retained) :])


def test_evidence_reaches_one_exactly_at_the_alarms():
    values = np.random.default_rng(0).normal(size=3000) + np.repeat([0, 1, 9, 7, 0], 600)
    readings = list(map(Monitor(arl=200, history=300, detect="both").update, values))
    alarmed = [reading.index for reading in readings if reading.alarm]
    assert len(alarmed) >= 4
    assert [reading.index for reading in readings if reading.evidence >= 1] == alarmed


def test_readings_are_the_same_after_a_batch_or_a_load():
    values = np.random.default_rng(0).normal(size=420)
    expected = list(map(Monitor().update, values))[400:]
    monitor = Monitor()
    monitor.update_many(values[:400])
    loaded = Monitor.from_bytes(monitor.to_bytes())
    assert list(map(monitor.update, values[400:])) == expected
    assert list(map(loaded.update, values[400:])) == expected


def test_the_test_reads_the_retained_values_and_changes_nothing():
    values = np.random.default_rng(0).normal(size=300) + np.repeat([50, 0, 0.7], 100)
    monitor = Monitor(arl=1e12)
    monitor.update_many([None, *values], range(1000, 1301))
    saved = monitor.to_bytes()
    result, offline = monitor.test(), change_test(values[100:])
    assert result.statistic == offline.statistic
    assert result.change_index == offline.change_index + 101
    assert result.change_time == result.change_index + 1000
    assert monitor.to_bytes() == saved


def test_a_young_monitor_says_what_it_does_not_know():
    monitor = Monitor()
    fields = json.loads(json.dumps(monitor.update(None, "t").to_dict(), allow_nan=False))
    assert [fields[name] for name in ("value", "estimate", "statistic", "evidence")] == [None] * 4
    with pytest.raises(InputError):
        monitor.test()
