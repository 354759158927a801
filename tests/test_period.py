"""A declared cycle is learnt and taken out."""

import measures
import numpy as np
import pytest
import streams

from streamcp import Detector, Monitor


def cyclic(rng, n, period, noise=1.0):
    return 20.0 * (np.arange(n) % period < period / 3) + noise * rng.normal(size=n)


@pytest.mark.parametrize("period", [2, 7, 24, 288])
def test_a_cycle_alone_keeps_the_false_alarm_rate(period):
    def stream(rng, n):
        return cyclic(rng, n, period)

    assert measures.run_length(measures.ours(arl=2000, period=period), stream, 100_000) >= 1600


@pytest.mark.parametrize("period", [7, 100])
def test_a_shift_far_smaller_than_the_cycle_gives_one_alarm(period):
    values = cyclic(np.random.default_rng(0), 4000, period) + 5 * (np.arange(4000) >= 1510)
    (alarm,) = Detector(period=period).update_many(values)
    assert alarm.change_index == 1510
    assert alarm.shift == pytest.approx(5, abs=1.5)


def test_a_noiseless_cycle_never_alarms():
    assert Detector(period=50).update_many(np.tile(np.sin(np.arange(50)) + 0.1, 200)) == []


def test_missing_values_keep_the_phase():
    rng = np.random.default_rng(0)
    values = np.where(rng.random(5000) < 0.1, np.nan, cyclic(rng, 5000, 60))
    assert Detector(period=60).update_many(values) == []


def test_three_cycles_pass_before_there_is_evidence():
    monitor = Monitor(period=60)
    readings = [monitor.update(value) for value in cyclic(np.random.default_rng(0), 260, 60)]
    assert all(np.isnan(r.evidence) and r.alarm is None for r in readings[:180])
    assert readings[-1].evidence < 1
    assert np.ptp(monitor.values) < 10


def test_daily_series(data_dir):
    def alarms(name):
        return Detector(period=288).update_many(streams.nab(name, data_dir))

    assert alarms("art_daily_small_noise") == []
    rise, *rest = alarms("art_daily_jumpsup")
    assert (rise.change_index, rise.direction) == (2988, "up")
    assert rise.index < 2998
    # The plateau ends at 3096, and the hour of its fall is raised too.
    assert [alarm.recovery for alarm in rest] == [False] * (len(rest) - 1) + [True]
    assert len(rest) <= 2 and 3108 <= rest[-1].change_index <= 3120
