"""A budget marks a system's most unusual incidents as urgent, and drops nothing."""

import datetime as dt
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from invented_systems import DAY, calm, eventful, restless, rows_of

from streamcp import Fleet, InputError, SettingError, incidents

CHOICES = [
    {},
    {"detect": "all"},
    {"detect": "all", "direction": "up"},
    {"detect": "level,burst", "direction": "down"},
    {"detect": "all", "safe_range": (50, 125)},
    {"min_shift": "30%"},
]


def paged(alarms):
    return [alarm for alarm in alarms if alarm.urgent and not alarm.recovery]


def watched(frame, budget="2/w", **more):
    notices = []
    fleet = Fleet(budget=budget, on_episode=notices.append, **more)
    return fleet, fleet.update_many(frame), notices


@pytest.mark.parametrize(("budget", "a_week"), [("2/w", 2), ("0.7/d", 4.9)])
def test_the_pages_come_at_about_the_rate_named(budget, a_week):
    alarms = Fleet(budget=budget, cycles="off").update_many(restless(140, series=16))
    assert 0.7 < len(incidents(paged(alarms))) / 20 / a_week < 1.3


def test_a_quiet_system_is_not_paged_nor_one_with_a_nightly_job():
    frame = calm(28, series=20)
    assert not paged(Fleet(budget="2/d", detect="all").update_many(frame))
    frame.iloc[42::DAY, :2] += 50
    assert not paged(Fleet(budget="2/d").update_many(frame))
    frame.iloc[26 * DAY + 10, 2:4] += 50
    assert {alarm.key for alarm in paged(Fleet(budget="2/d").update_many(frame))} == {"s2", "s3"}


def test_a_step_that_the_cycle_explains_is_no_evidence():
    times = pd.date_range("2025-03-03", periods=8 * 288, freq="5min")
    office = 100 + 100 * ((times.hour >= 9) & (times.hour < 17))[:, None]
    frame = pd.DataFrame(office + np.random.default_rng(0).normal(0, 5, (len(times), 10)), times)
    assert max(alarm.index for alarm in paged(Fleet(budget="2/d").update_many(frame))) < 288


def test_pooled_evidence_raises_bursts_on_the_keys_that_give_the_most():
    frame, at = calm(6), 5 * DAY
    frame.iloc[at] += [5, 5, 20, 5, 30, 5, 10, 25]
    assert Fleet().update_many(frame) == []
    fleet, alarms, notices = watched(frame, "1/d")
    assert {(a.key, a.kind, a.change_index, a.index) for a in paged(alarms)} == {
        (key, "burst", at, at + 1) for key in ("s2", "s4", "s7")
    }
    assert [(e.state, e.end_index) for e in notices if e.key == "s4"] == [
        ("firing", None),
        ("recovered", at + 1),
    ]
    (incident,) = incidents(alarms)
    assert incident.urgent and incident.state == "recovered" and incident.alarms[0].key == "s4"
    assert fleet.episodes == ()


def test_a_pooled_burst_that_turns_out_to_be_a_step_keeps_its_id():
    frame = calm(6)
    frame.iloc[5 * DAY :, 0] += 30
    fleet, (burst, step), notices = watched(frame, "1/d")
    (episode,) = fleet.episodes
    assert (burst.kind, step.kind, episode.kind) == ("burst", "level", "level") and episode.urgent
    assert burst.episode == step.episode == episode.id and len(notices) == 1
    assert [(e.id, e.state) for e in fleet.accept("s0")] == [(episode.id, "accepted")]
    assert fleet.episodes == ()


def test_a_pooled_burst_can_be_accepted_and_goes_with_its_key():
    frame = calm(6).iloc[: 5 * DAY + 3]
    frame.iloc[5 * DAY :, :2] += 30
    fleet, _, _ = watched(frame, "1/d")
    assert [(e.kind, e.end_index) for e in fleet.accept("s0")] == [("burst", 5 * DAY + 2)]
    assert [episode.key for episode in fleet.episodes] == ["s1"]
    del fleet["s1"]
    assert fleet.episodes == ()


def test_while_it_learns_only_a_plain_incident_is_urgent():
    frame = calm(2)
    frame.iloc[40:, 0] += 4
    frame.iloc[55] += 30
    frame.iloc[80:, 4:] = 0
    fleet, alarms, notices = watched(frame)
    assert fleet.learning and {alarm.index for alarm in paged(alarms)} == {85}
    assert {e.key: e.urgent for e in fleet.episodes} == {
        "s0": False,
        **{f"s{number}": True for number in range(4, 8)},
    }
    assert [episode.urgent for episode in notices if episode.key == "s4"] == [False, True]
    assert not watched(calm(5))[0].learning and not Fleet().learning


def test_an_outage_pages_though_greater_spikes_have_had_the_budget():
    frame, rng = calm(30), np.random.default_rng(0)
    frame += rng.normal(0, 20, frame.shape)
    for day in range(4, 29, 2):
        frame.iloc[day * DAY + rng.integers(DAY)] += 1000 * 1.5**day
    frame.iloc[-12:, :2] = 0
    assert paged(Fleet(budget="1/w").update_many(frame))[-1].index >= len(frame) - 12


def test_one_great_incident_does_not_deafen_the_days_after():
    frame = calm(14)
    frame.iloc[8 * DAY + 2 : 9 * DAY - 2] *= np.random.default_rng(0).lognormal(3, 2, (DAY - 4, 8))
    frame.iloc[12 * DAY, :3] += 20
    alarms = paged(Fleet(budget="1/d").update_many(frame))
    assert {alarm.change_index for alarm in alarms if alarm.index > 10 * DAY} == {12 * DAY}


def test_the_usual_jump_soon_follows_a_series_that_has_become_noisy_for_good():
    frame, fleet, jumps = calm(11), Fleet(budget="2/d"), []
    frame.iloc[6 * DAY :, 0] += np.random.default_rng(0).normal(0, 3000, 5 * DAY)
    for part in (frame.iloc[: 7 * DAY], frame.iloc[7 * DAY :]):
        fleet.update_many(part)
        jumps.append(fleet["s0"]._engine.tap.jump)
    assert jumps[0] < 2.5 and jumps[1] > 1000


def test_a_drift_during_a_gap_is_no_jump():
    frame = calm(12).add(np.arange(12 * DAY) / 10, axis=0)
    frame.iloc[6 * DAY : 10 * DAY] = np.nan
    assert "burst" not in {alarm.kind for alarm in Fleet(budget="2/d").update_many(frame)}


def test_keys_may_come_late_go_and_be_sampled_apart():
    frame = calm(9)
    frame.iloc[8 * DAY, 1:] += 20
    rows = [
        (time + dt.timedelta(minutes=3 * int(key[1])), key, value)
        for key, value, time in zip(*rows_of(frame), strict=True)
        if (key != "s0" or time.day < 5) and (key != "s7" or time.day > 8)
    ]
    times, keys, values = zip(*rows, strict=True)
    (incident,) = incidents(paged(Fleet(budget="1/d").update_many(keys, values, times)), "2h")
    assert incident.began.date() == dt.date(2025, 3, 11)


@pytest.mark.parametrize("choice", CHOICES)
def test_nothing_is_dropped_and_every_episode_has_one_life(choice):
    frame = eventful()
    fleet, alarms, notices = watched(frame, **choice)
    bare = [replace(alarm, urgent=True, episode=None) for alarm in alarms]
    own = [replace(alarm, episode=None) for alarm in Fleet(**choice).update_many(frame)]
    assert repr([alarm for alarm in bare if repr(alarm) in map(repr, own)]) == repr(own)
    assert paged(alarms) and {a.kind for a in bare if repr(a) not in map(repr, own)} <= {"burst"}
    last = {}
    for episode in notices:
        earlier = last.get((episode.key, episode.id))
        assert earlier is None or (earlier.state == "firing" and episode.urgent >= earlier.urgent)
        last[episode.key, episode.id] = episode
    assert {(a.key, a.episode) for a in alarms} == last.keys()
    assert all(last[a.key, a.episode].urgent for a in alarms if a.urgent)
    firing = {name: e.urgent for name, e in last.items() if e.state == "firing"}
    assert {(e.key, e.id): e.urgent for e in fleet.episodes} == firing
    assert len({(e.key, e.kind) for e in fleet.episodes}) == len(firing)
    if "direction" in choice:
        assert {(a.direction, a.recovery) for a in alarms} == {(choice["direction"], False)}
    if "safe_range" in choice:
        assert not any(50 <= a.after <= 125 for a in paged(alarms) if a.kind == "burst")
    if "min_shift" in choice:
        assert all(abs(alarm.relative_shift) >= 0.3 for alarm in paged(alarms))


@settings(max_examples=6)
@given(st.sampled_from(CHOICES), st.lists(st.integers(0, 12 * DAY), max_size=3), st.integers(0, 40))
def test_any_cut_gives_the_same(choice, cuts, offset):
    rows = rows_of(frame := eventful())
    whole, alarms, notices = watched(frame, **choice)
    assert repr(Fleet(budget="2/w", **choice).update_many(frame)) == repr(alarms)
    stops = sorted([6 * row + offset for row in (*cuts, 5 * DAY, 7 * DAY, 11 * DAY)])
    fleet, found, told, start = Fleet(budget="2/w", **choice), [], [], 0
    for number, stop in enumerate([*stops, len(rows[0])]):
        fleet = Fleet.from_bytes(fleet.to_bytes(), on_episode=told.append)
        part = [column[start:stop] for column in rows]
        found += filter(None, map(fleet.update, *part)) if number % 2 else fleet.update_many(*part)
        start = stop
    for ours, theirs in ((found, alarms), (told, notices), (fleet.episodes, whole.episodes)):
        assert [each.to_dict() for each in ours] == [each.to_dict() for each in theirs]


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_what_is_urgent_does_not_depend_on_the_unit(unit):
    frame = restless(14)
    one, other = (paged(Fleet(budget="1/d").update_many(frame * k)) for k in (1, unit))
    assert one and [(a.key, a.index) for a in one] == [(a.key, a.index) for a in other]


def test_a_saved_budget_of_format_4_goes_on():
    fleet = Fleet.from_bytes((Path(__file__).parent / "fixtures/budget_4.bin").read_bytes())
    assert fleet.budget == "2/w" and not fleet.learning
    pooled = {episode.id for episode in fleet.episodes}
    ends = fleet.update_many(eventful().iloc[5 * DAY + 3 : 6 * DAY])
    assert pooled and pooled <= {alarm.episode for alarm in ends if alarm.recovery}


def test_a_budget_can_be_set_changed_and_taken_away():
    frame, fleet = eventful(), Fleet()
    fleet.update_many(frame.iloc[:DAY])
    fleet.budget = "1/d"
    fleet.update_many(frame.iloc[DAY : 6 * DAY])
    fleet.budget = "2/d"
    assert not fleet.learning and "budget='2/d'" in repr(pickle.loads(pickle.dumps(fleet)))
    fleet.budget = None
    alarms = fleet.update_many(frame.iloc[6 * DAY :])
    assert alarms and all(alarm.urgent and alarm.kind == "level" for alarm in alarms)


@pytest.mark.parametrize("budget", ["2", 2, "0/d", "2/h", "-1/d", "nan/d", "1e9/d", ""])
def test_a_wrong_budget_is_named(budget):
    with pytest.raises(SettingError, match=r"budget must be .* such as 2/d"):
        Fleet(budget=budget)


def test_a_row_with_no_clock_is_refused_and_changes_nothing():
    fleet, times = Fleet(budget="2/d"), pd.to_datetime(["2025-01-01", None])
    with pytest.raises(InputError, match="needs a clock, but the time of 'a' is None"):
        fleet.update("a", 1.0)
    with pytest.raises(InputError, match="no times were given"):
        fleet.update_many(["a"], [1.0])
    with pytest.raises(InputError, match="the time of row 1 is None"):
        fleet.update_many(["a", "b"], [1.0, 2.0], times)
    with pytest.raises(InputError, match="the time of row 0 is 0"):
        fleet.update_many(calm(1).reset_index(drop=True))
    assert fleet.count == len(fleet) == 0


def test_rows_that_come_key_by_key_get_a_warning():
    long = calm(3).melt(ignore_index=False)
    with pytest.warns(UserWarning, match="in the order of time") as caught:
        Fleet(budget="2/d").update_many(long["variable"], long["value"], long.index)
    assert len(caught) == 1


def test_the_slopes_of_a_cycle_are_no_trend_once_it_is_found():
    times = pd.date_range("2025-03-03", periods=6 * 1440, freq="min")
    wave = 100 + 70 * np.sin(np.arange(len(times)) * np.pi / 720)[:, None]
    frame = pd.DataFrame(wave + np.random.default_rng(0).normal(0, 5, (len(times), 24)), times)
    alarms = Fleet(detect="all").update_many(frame)
    assert [a for a in alarms if a.kind == "trend" and a.index > 4 * 1440] == []
