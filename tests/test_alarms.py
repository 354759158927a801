"""Small seeded guards of the figures in docs/figures.md."""

import measures
import numpy as np
import pytest
import streams
from measures import changed, median_delay, ours
from streams import STANDARD

from streamcp import Detector
from streamcp.io.samples import nile

NORMAL = STANDARD["normal"]


@pytest.mark.parametrize("arl", [1000, 10_000])
@pytest.mark.parametrize("name", STANDARD)
def test_false_alarms_are_as_rare_as_asked(name, arl):
    length = measures.run_length(ours(arl=arl), STANDARD[name], 100 * arl)
    assert 0.8 * arl <= length <= (3 * arl if name == "normal" else np.inf)


@pytest.mark.parametrize("name", ["normal", "Cauchy", "Poisson(3)", "AR(0.8)", "AR(0.9) + noise"])
def test_level_and_scale_share_the_rate(name):
    assert measures.run_length(ours(arl=2000, detect="both"), STANDARD[name], 200_000) >= 1600


@pytest.mark.parametrize("shift", [1, -1])
@pytest.mark.parametrize(
    ("name", "most"), [("normal", 24), ("t3", 30), ("Cauchy", 42), ("AR(0.4)", 50)]
)
def test_a_small_shift_is_caught_soon(name, most, shift):
    runs = changed(STANDARD[name], 200, shift, after=100)
    assert median_delay(ours(arl=10_000), runs) <= most


@pytest.mark.parametrize("shift", [10, -10])
@pytest.mark.parametrize("name", STANDARD)
def test_a_plain_step_is_caught_at_once(name, shift):
    long_tailed = "Cauchy" in name or name in ("lognormal", "exp(AR(0.8))")
    runs = changed(STANDARD[name], 40, shift, after=20)
    assert median_delay(ours(arl=10_000), runs) <= (12 if long_tailed else 8)


@pytest.mark.parametrize(("factor", "direction"), [(2, "up"), (0.5, "down")])
def test_a_changed_spread_is_caught_and_sized(factor, direction):
    runs = list(changed(NORMAL, 50, factor=factor, after=300))
    assert median_delay(ours(arl=10_000, detect="scale"), runs) <= 80
    alarms = [alarm for values in runs for alarm in Detector(detect="scale").update_many(values)]
    assert {(alarm.kind, alarm.direction) for alarm in alarms} == {("scale", direction)}
    assert np.median([alarm.after / alarm.before for alarm in alarms]) == pytest.approx(factor, 0.2)


def test_a_level_step_is_no_change_of_scale():
    assert sum(len(ours(detect="scale")(values)) for values in changed(NORMAL, 20, 50)) <= 1


@pytest.mark.parametrize("shift", [3, -5, 1000])
@pytest.mark.parametrize("name", ["normal", "t3", "Poisson(3)", "Bernoulli(0.05)"])
def test_one_step_gives_one_alarm(name, shift):
    assert measures.single_share(ours(), changed(STANDARD[name], 100, shift, after=500)) >= 0.95


def test_a_step_that_settles_gives_one_alarm():
    noise = NORMAL(np.random.default_rng(0), 600)
    values = noise + np.repeat([1000, 100, 10, 0], [300, 10, 10, 280])
    assert [alarm.change_index for alarm in Detector().update_many(values)] == [300]


def test_a_slow_drift_is_no_step():
    values = streams.BEYOND["trend, 1 in 1,000"](np.random.default_rng(0), 300_000)
    assert len(ours()(values)) <= 3


def test_a_missed_step_does_not_hide_the_next():
    levels = np.repeat([0.0, 2.5, -6.0], [300, 10, 50])
    runs = (NORMAL(np.random.default_rng(seed), 360) + levels for seed in range(30))
    assert np.mean([any(310 <= i < 322 for i in ours()(values)) for values in runs]) >= 0.9


@pytest.mark.parametrize("min_duration", [3, 6, 20])
@pytest.mark.parametrize("start", [0, 1, 22, 500])
@pytest.mark.parametrize("name", ["normal", "Cauchy", "AR(0.8)", "Bernoulli(0.05)"])
def test_a_burst_is_no_change(name, start, min_duration):
    detector = ours(min_duration=min_duration, detect="both")
    runs = measures.with_bursts(STANDARD[name], 40, start, min_duration - 1)
    assert sum(bool(detector(values)) for values in runs) <= 2


@pytest.mark.parametrize("min_duration", [1, 6, 20])
def test_an_excursion_of_min_duration_is_a_change(min_duration):
    values = NORMAL(np.random.default_rng(0), 500 + min_duration)
    values[500:] += 100
    (alarm,) = Detector(min_duration=min_duration).update_many(values)
    assert (alarm.change_index, alarm.index) == (500, len(values) - 1)


@pytest.mark.parametrize("detect", ["level", "both"])
@pytest.mark.parametrize(("old", "new"), [(0, 1), (5.5, -1e-3), (1e9, 1e9 + 1), (0, 5e-324)])
@pytest.mark.parametrize("length", [30, 5000])
def test_a_constant_alarms_only_when_it_moves(old, new, length, detect):
    (alarm,) = Detector(detect=detect).update_many([old] * length + [new] * 5000)
    assert (alarm.change_index, alarm.index) == (length, length + 5)
    assert (alarm.before, alarm.after) == (old, new)


@pytest.mark.parametrize("noise", [0, 1])
def test_no_checkpoint_hides_a_step(noise):
    values = noise * NORMAL(np.random.default_rng(0), 1100)
    for start in [*range(40, 200), *range(590, 610), *range(890, 910)]:
        stepped = values[: start + 6] + 30 * (np.arange(start + 6) >= start)
        assert ours(history=600)(stepped) == [start + 5]


@pytest.mark.parametrize("shift", [1, -2, 10])
@pytest.mark.parametrize("name", ["normal", "Cauchy", "Poisson(3)", "AR(0.4)"])
def test_the_interval_covers_the_shift(name, shift):
    runs = changed(STANDARD[name], 200, shift, after=200)
    assert measures.coverage(runs, shift, arl=10_000) >= 0.9


def test_a_changed_error_rate_has_a_size():
    rng = np.random.default_rng(0)
    rates = np.repeat([0.05, 0.25], 2000)
    alarms = [Detector().update_many(rng.random(4000) < rates)[0] for _ in range(30)]
    assert np.median([alarm.before for alarm in alarms]) == pytest.approx(0.05, abs=0.02)
    assert np.mean([a.shift_interval[0] <= 0.2 <= a.shift_interval[1] for a in alarms]) >= 0.8


def test_the_nile_changed_once_in_1899():
    years, flows = nile()
    (alarm,) = Detector().update_many(flows, years)
    assert (alarm.change_time, alarm.direction) == (1899, "down")


def test_server_metrics_give_their_plain_steps_and_little_else(data_dir):
    total, _ = measures.real_scores(ours(), data_dir)
    assert total <= 42  # the ends of excursions included
    for name, steps in streams.PLAIN_STEPS.items():
        alarms = Detector().update_many(streams.nab(name, data_dir))
        for step in steps:
            assert any(abs(a.change_index - step) <= 2 and a.index - step < 10 for a in alarms)


def test_the_well_log_gives_its_labelled_steps(data_dir):
    values, labels = streams.well_log(data_dir)
    changes = [alarm.change_index for alarm in Detector().update_many(values)]
    assert sum(min(abs(change - label) for label in labels) <= 5 for change in changes) >= 6
