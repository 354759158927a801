"""What stands is true, from an incident's first value to its last."""

import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from cycles import clock
from hypothesis import given, settings
from strategies import metrics, settings_arguments

from streamcp import Detector, Fleet, Monitor, SettingError, incidents, to_frame

DAY = 288
AT = 10 * DAY + 100
STAGE = 48


def rng(seed=0):
    return np.random.default_rng(seed)


def load(days=12, noise=0.04, seed=0):
    rows = np.arange(days * DAY)
    return (100 + 40 * np.sin(rows * 2 * np.pi / DAY)) * rng(seed).lognormal(0, noise, len(rows))


def staged(factors, values=None, stage=STAGE):
    values = load() if values is None else values
    values[AT : AT + stage * len(factors)] *= np.repeat(factors, stage)
    return values


def steps(levels, length=100):
    return np.repeat(levels, length) + rng().normal(size=length * len(levels))


def watch(values, since=4 * DAY, times=None, **settings):
    """Return the alarms and what `on_episode` got from a row on, and the detector."""
    told = []
    detector = Detector(on_episode=told.append, **settings)
    alarms = detector.update_many(values, clock(len(values)) if times is None else times)
    late = [[each for each in found if each.change_index >= since] for found in (alarms, told)]
    return *late, detector


def spans(told):
    return [(e.change_index, e.end_index, e.state) for e in told if e.state != "firing"]


@pytest.mark.parametrize("detect", ["level", "all"])
@pytest.mark.parametrize("cyclic", [True, False])
@pytest.mark.parametrize(
    "factors", [[0], [0.02, 0.6, 0.6], [0.5, 0.05], [6, 2.5], [3, 0.2], [0.1, 0.5, 0.1]], ids=str
)
def test_one_episode_stands_through_every_stage(factors, cyclic, detect):
    values = staged(factors, None if cyclic else rng().normal(100, 3, 12 * DAY))
    times, told = clock(len(values)), []
    detector = Detector(detect=detect, on_episode=told.append)
    detector.update_many(values[:AT], times[:AT])
    alarms = []
    for factor in [*factors, 1]:
        rows = slice(detector.count, detector.count + STAGE)
        alarms += detector.update_many(values[rows], times[rows])
        stands = [
            (e.change_index, 1 + e.relative_shift) for e in detector.episodes if e.kind == "level"
        ]
        assert stands == [(AT, pytest.approx(factor, rel=0.1, abs=0.02))] * (factor != 1)
    levels = [alarm for alarm in alarms if alarm.kind == "level"]
    assert [alarm.recovery for alarm in levels] == [False] * (len(levels) - 1) + [True]
    (ended,) = (e for e in told if e.id == levels[0].episode and e.state != "firing")
    assert {alarm.episode for alarm in levels} == {ended.id}
    assert spans([ended]) == [(AT, AT + STAGE * len(factors), "recovered")]
    assert ended.end_time == times[ended.end_index]


@pytest.mark.parametrize("length", [30, 100, 400])
def test_a_slow_return_ends_the_episode_by_the_time_it_is_complete(length):
    values = staged([0.1], load(14))
    values[AT + STAGE : AT + STAGE + length] *= np.linspace(0.1, 1, length)
    _, told, detector = watch(values)
    ((start, end, state),) = spans(told)
    assert (start, state, detector.episodes) == (AT, "recovered", ())
    assert 0.7 * length < end - AT - STAGE <= length


@pytest.mark.parametrize("seed", range(3))
def test_a_stream_that_lies_flat_has_not_recovered_when_its_cycle_passes_by(seed):
    values = load(15, seed=seed)
    values[AT : AT + 2 * DAY] = rng(seed).normal(70, 1, 2 * DAY)
    _, told, _ = watch(values)
    assert spans(told) == [(AT, AT + 2 * DAY, "recovered")]


def test_on_episode_hears_of_each_doubling_and_of_no_smaller_step():
    _, told, _ = watch(steps([100, 110, 115, 125, 130, 160, 100]), 0)
    assert [round(each.level / 5) * 5 for each in told] == [110, 125, 160, 100]
    assert [each.severity for each in told] == sorted(each.severity for each in told)
    assert len({each.id for each in told}) == 1


def test_every_plain_step_of_the_way_back_is_an_alarm():
    alarms, _, _ = watch(steps([0, 50, 42, 34, 26, 0]), 0)
    assert [alarm.change_index for alarm in alarms] == [100, 200, 300, 400, 500]


def test_a_burst_that_turns_out_to_be_a_step_keeps_its_id():
    alarms, told, _ = watch(staged([3]), detect="all")
    assert [alarm.kind for alarm in alarms] == ["burst", "level", "level"]
    assert [(e.kind, e.state) for e in told] == [("burst", "firing"), ("level", "recovered")]
    assert len({alarm.episode for alarm in alarms} | {each.id for each in told}) == 1


def test_a_short_burst_is_known_to_be_over_within_an_hour():
    alarms, told, _ = watch(staged([30], stage=2), detect="all")
    assert spans(told) == [(AT, AT + 2, "recovered")]
    assert alarms[-1].recovery and alarms[-1].index < AT + 2 + 12


def test_a_train_alarms_again_only_when_it_goes_twice_as_far():
    values = load()
    values[AT : AT + 40 : 8] *= [3, 4, 3, 9, 10]
    alarms, _, _ = watch(values, detect="all")
    assert [(a.index - AT, a.recovery) for a in alarms[:-1]] == [(0, False), (24, False)]
    assert len({alarm.episode for alarm in alarms}) == 1


def test_bursts_are_heard_both_ways_during_a_long_episode():
    values = rng().normal(100, 1, 12 * DAY) + 8 * (np.arange(12 * DAY) >= 5 * DAY)
    values[[10 * DAY, 11 * DAY]] += [14, -25]
    alarms, _, detector = watch(values, since=6 * DAY, detect="level,burst")
    assert [(a.index, a.direction) for a in alarms if not a.recovery] == [
        (10 * DAY, "up"),
        (11 * DAY, "down"),
    ]
    assert [episode.kind for episode in detector.episodes] == ["level"]


def of_kind(kind):
    """Return values with a rise of that kind from AT on, which lasts for 600 values."""
    during = (np.arange(16 * DAY) >= AT) & (np.arange(16 * DAY) < AT + 600)
    noise = rng().normal(size=len(during))
    return {
        "level": 50 + noise + 30 * during,
        "scale": 50 + noise * (1 + 14 * during),
        "trend": 50 + noise + np.cumsum(during),
        "burst": 50 + noise + 40 * during * (np.arange(len(during)) % 5 == AT % 5),
    }[kind]


@pytest.mark.parametrize("direction", ["both", "up", "down"])
@pytest.mark.parametrize("kind", ["level", "scale", "trend", "burst"])
def test_every_kind_begins_and_ends_through_gaps_and_restarts(kind, direction):
    values = of_kind(kind)
    values[AT + 301 : AT + 320] = np.nan
    times, told, alarms = clock(len(values)), [], []
    detector = Detector(detect=kind, direction=direction, cycles="off")
    for rows in np.array_split(np.arange(len(values)), 40):
        detector = Detector.from_bytes(detector.to_bytes(), on_episode=told.append)
        alarms += detector.update_many(values[rows], times[rows])
    expected = {"both": [False, True], "up": [False], "down": []}[direction]
    assert [alarm.recovery for alarm in alarms] == expected
    span = pytest.approx(AT, abs=16), pytest.approx(AT + 600, abs=16), "recovered"
    assert spans(told) == [span] * (direction != "down")
    assert detector.episodes == ()


def test_under_a_direction_each_outage_ends_and_the_next_is_told():
    alarms, told, _ = watch(staged([0, 1, 0]), direction="down")
    assert [(alarm.change_index, alarm.recovery) for alarm in alarms] == [(AT, 0), (AT + 96, 0)]
    assert spans(told) == [(AT, AT + 48, "recovered"), (AT + 96, AT + 144, "recovered")]


def test_under_a_direction_a_fall_past_the_usual_is_told_from_where_it_begins():
    (alarm,), told, detector = watch(steps([100, 200, 50]), 0, direction="down")
    (episode,) = detector.episodes
    assert (alarm.change_index, episode.change_index, len(told)) == (200, 200, 1)
    assert (episode.usual, episode.level) == pytest.approx((100, 50), abs=1.5)


@pytest.mark.parametrize("direction", ["up", "down"])
@settings(max_examples=25)
@given(metrics(), settings_arguments)
def test_direction_only_filters_what_is_reported(direction, metric, arguments):
    def found(way):
        alarms = Detector(**arguments | {"direction": way}).update_many(*metric)
        return [repr(dataclasses.replace(alarm, episode=None)) for alarm in alarms]

    own = found(direction)
    assert set(own) <= set(found("both"))
    assert all(f"direction='{direction}'" in each and "recovery=False" in each for each in own)


@settings(max_examples=50)
@given(metrics(), settings_arguments)
def test_alarms_and_episodes_agree_at_every_value(metric, arguments):
    values, times = metric
    firing, ended = set(), set()

    def note(episode):
        assert episode.id not in ended
        firing.add(episode.id)
        if episode.state != "firing":
            assert episode.change_index <= episode.end_index < detector.count
            firing.remove(episode.id)
            ended.add(episode.id)

    detector = Detector(on_episode=note, **arguments)
    for row, value in enumerate(values):
        if alarm := detector.update(value, None if times is None else times[row]):
            assert alarm.episode in (ended if alarm.recovery else firing)
        if alarm or row % 50 == 0:
            assert {episode.id for episode in detector.episodes} == firing
            assert len({episode.kind for episode in detector.episodes}) == len(firing)


def test_outside_the_safe_range_is_never_recovered():
    values = rng().lognormal(0, 0.2, 400) * np.repeat(
        [0.005, 0.5, 0.045, 0.005], [200, 30, 70, 100]
    )
    alarms, told, _ = watch(values, 0, safe_range=":0.02")
    assert spans(told) == [(200, 300, "recovered")]
    assert [alarm.change_index for alarm in alarms if alarm.recovery] == [300]


@pytest.mark.parametrize("detect", ["level", "all"])
def test_outside_the_safe_range_is_never_held(detect):
    values, starts = load(17), AT + DAY * np.arange(6)
    for start in starts:
        values[start : start + 9] = 0
    alarms, told, _ = watch(values, detect=detect, safe_range="20:")
    assert spans(told) == [(start, start + 9, "recovered") for start in starts]
    assert all(alarm.index - alarm.change_index < 6 for alarm in alarms)


def test_a_stream_that_has_always_crept_is_told_where_it_leaves_the_safe_range():
    values = np.linspace(0.4, 1, 7000) + rng().normal(0, 1e-5, 7000)
    (alarm,), _, detector = watch(values, 0, safe_range=":0.85")
    assert alarm.change_index == detector.episodes[0].change_index == np.argmax(values > 0.85)


@pytest.mark.parametrize(
    ("factor", "settings", "states"),
    [(0.5, {}, ["accepted"]), (0, {}, []), (0.5, {"safe_range": "55:"}, [])],
)
def test_what_has_stood_for_a_week_is_accepted_unless_it_is_grave(factor, settings, states):
    values = rng().normal(100, 1, 20 * DAY)
    values[AT:] *= factor
    alarms, told, detector = watch(values, **settings)
    assert spans(told) == [(AT, pytest.approx(AT + 7 * DAY, abs=12), state) for state in states]
    assert (len(alarms), len(detector.episodes)) == (1, 1 - len(states))


@pytest.mark.parametrize("kind", [Detector, Monitor, Fleet])
def test_accept_makes_what_stands_the_new_normal(kind):
    values, told, key = steps([100, 50, 100]), [], ["a"] * (kind is Fleet)
    watcher = kind(on_episode=told.append)
    (first,) = watcher.update_many(*[key * 200] * len(key), values[:200])
    (standing,) = watcher.episodes
    assert (standing.id, standing.key) == (first.episode, first.key)
    assert watcher.accept(*key) == (told[-1],) and watcher.episodes == watcher.accept(*key) == ()
    assert spans(told) == [(100, 199, "accepted")]
    (second,) = watcher.update_many(*[key * 100] * len(key), values[200:])
    assert not second.recovery and second.episode != first.episode


def test_a_fleet_tells_episodes_with_their_keys_in_the_order_of_the_rows():
    told = []
    fleet = Fleet(direction="up", on_episode=told.append)
    rows = np.column_stack([steps([0, 0, 9, 9]), steps([0, 9, 9, 0])]).ravel()
    alarms = fleet.update_many(["a", "b"] * 400, rows)
    assert [(e.key, e.state) for e in told] == [
        ("b", "firing"),
        ("a", "firing"),
        ("b", "recovered"),
    ]
    assert [episode.key for episode in fleet.episodes] == ["a"]
    found = [(each.began, each.ended, each.state) for each in incidents(alarms, episodes=told)]
    assert found == [(100, 300, "recovered"), (200, None, "firing")]
    with pytest.raises(SettingError, match="on_episode"):
        Fleet(on_episode="print")


def test_an_episode_is_immutable_readable_and_fit_for_json_and_tables():
    _, (first, last), _ = watch(steps([100, 50, 100]), 0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        first.state = "accepted"
    assert "level down since" in str(first) and "where 100.1 is usual" in str(first)
    assert f"recovered at {last.end_time} (index 200)" in str(last)
    assert json.loads(json.dumps(last.to_dict()))["end_time"] == str(last.end_time)
    assert pickle.loads(pickle.dumps(last)) == last
    frame = to_frame([first, last])
    assert frame.state.tolist() == ["firing", "recovered"] and frame.end_index[1] == 200
    assert frame.relative_shift[0] == pytest.approx(-0.5, abs=0.02)


def test_absent_rows_before_a_known_job_are_like_missing_values():
    values = rng().normal(10, 0.5, 13 * DAY)
    for day in range(7, 13):
        values[day * DAY + 36 : day * DAY + 54] += 30
    for start in range(12 * DAY + 28, 12 * DAY + 44):
        kept = np.r_[:start, start + 6 : len(values)]
        alarms, _, _ = watch(values[kept], 12 * DAY, clock(len(values))[kept], cycles="off")
        assert alarms == []


@pytest.mark.parametrize("period", [DAY, "1d"])
@pytest.mark.parametrize(("day", "length", "factor"), [(4, 200, 3), (6, 400, 0.2), (5, 600, 1.3)])
def test_a_declared_cycle_does_not_echo_an_episode(period, day, length, factor):
    values, end = load(24, 0.02), day * DAY + length
    values[day * DAY : end] *= factor
    alarms, told, _ = watch(values, period=period)
    assert spans(told) == [(day * DAY, end, "recovered")]
    assert alarms[-1].change_index == end


def test_with_no_clock_no_hold_is_promised():
    (alarm,) = Detector(repeats=1).update_many(steps([0, 9]))
    assert not alarm.holds_next and "held" not in str(alarm)


def test_the_levels_of_a_real_server_are_those_that_it_had(data_dir):
    frame = pd.read_csv(data_dir / "systems/omi-1.csv.gz", index_col="time", parse_dates=True)
    alarms = [a for a in Fleet().update_many(frame) if a.index > 4 * DAY and not a.recovery]
    assert len(alarms) > 20
    for alarm in alarms:
        earlier = frame[alarm.key].iloc[alarm.change_index - DAY : alarm.index + 1]
        assert earlier.min() - 0.05 <= alarm.before <= earlier.max() + 0.05
        assert not any(0 < abs(end) < 1e-12 for end in alarm.shift_interval)
