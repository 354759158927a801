"""Incidents, and how alarms of each kind are put into words."""

import datetime as dt
import json

import numpy as np
import pytest
from cli_support import run

from streamcp import Alarm, SettingError, incidents, to_frame
from streamcp.cli._output import describe
from streamcp.report.names import short_names
from streamcp.results import format_move

START = dt.datetime(2025, 3, 3)


def alarm(index, key=None, before=10.0, after=30.0, *, step=60, kind="level", **more):
    """An alarm five values after its change. With no `step`, it has no times."""
    times = [step and START + dt.timedelta(seconds=step * at) for at in (index - 5, index)]
    shift = after - before
    return Alarm(
        change_index=index - 5, change_time=times[0], index=index, time=times[1], key=key,
        kind=kind, direction="up" if shift > 0 else "down", before=before, after=after,
        shift=shift, shift_interval=(shift, shift), **more,
    )  # fmt: skip


def keys_of(found):
    return [[each.key for each in incident.alarms] for incident in found]


@pytest.mark.parametrize("step", [60, None])
def test_alarms_that_come_together_are_one_incident_with_the_most_severe_first(step):
    given = [(100, "a", 1), (112, "b", 3), (120, "c", 2), (133, "d", 9)]
    alarms = [alarm(at, key, step=step, severity=size) for at, key, size in given]
    found = incidents(reversed(alarms))
    assert keys_of(found) == [["b", "c", "a"], ["d"]]
    assert [each.severity for each in found] == [6, 9]
    assert found[0].start == (alarms[0].time or 100) and found[0].end is None
    assert found[0].summary(38) == "3 of 38 series: b up 3x, c up 3x, and 1 more"


def test_within_is_a_duration_or_a_number_of_observations():
    alarms = [alarm(100, "a"), alarm(130, "b")]
    assert [len(incidents(alarms, within)) for within in ("29m", "30m", 29, 30)] == [2, 1, 2, 1]
    with pytest.raises(SettingError, match="clock"):
        incidents([alarm(100, step=None)], "5m")
    assert incidents([]) == []


def test_an_incident_ends_with_the_last_of_its_recoveries():
    alarms = [alarm(100, "a", severity=2), alarm(101, "b", severity=1), alarm(400, "c")]
    back = [
        alarm(at, key, 30, 10, recovery=True, severity=5) for at, key in ((200, "a"), (401, "b"))
    ]
    assert incidents(alarms + back[:1])[0].end is None
    first, second = incidents(alarms + back)
    assert (first.end, len(first.alarms), first.severity) == (back[1].time, 4, 3)
    assert keys_of([second]) == [["c"]]


def test_the_alarms_of_one_episode_are_one_incident_however_far_apart():
    own = [(100, 10, 0, False), (400, 0, 6, False), (900, 6, 10, True)]
    alarms = [alarm(at, "a", old, new, recovery=back, episode="x") for at, old, new, back in own]
    first, second = incidents([*alarms, alarm(401, "b", episode="x")])
    assert (len(first.alarms), first.rows, first.state, second.state) == (
        3,
        800,
        "recovered",
        "firing",
    )
    assert (first.began, first.ended) == (alarms[0].change_time, alarms[2].change_time)


def test_a_recovery_with_an_id_ends_an_older_alarm_that_has_none():
    back = alarm(300, "a", 30, 10, recovery=True, episode="x")
    assert [each.end for each in incidents([alarm(100, "a"), back])] == [back.time]


def test_a_burst_that_becomes_a_step_ends_with_the_step():
    back = alarm(300, "a", 30, 10, recovery=True)
    (found,) = incidents([alarm(100, "a", kind="burst"), alarm(105, "a"), back])
    assert found.end == back.time


def test_no_recovery_of_a_burst_makes_an_incident_of_its_own():
    up, down = alarm(100, "a", kind="burst"), alarm(200, "a", 10, 0, kind="burst")
    ends = [
        alarm(at, "a", far, 10, kind="burst", recovery=True) for at, far in ((300, 30), (500, 0))
    ]
    assert [each.end for each in incidents([up, down, *ends])] == [end.time for end in ends]
    step = [alarm(105, "a"), alarm(150, "a", 30, 10, recovery=True)]
    assert [each.end for each in incidents([up, *step, ends[0]])] == [ends[0].time]


def test_each_kind_reaches_the_table_the_plot_and_the_report(tmp_path):
    rng, at = np.random.default_rng(0), np.arange(1200)
    disk = 0.1 * at + 0.2 * np.maximum(0, at - 800) + rng.normal(0, 0.05, len(at))
    sensor = np.where(at < 900, rng.normal(20, 1, len(at)), 20)
    slow = rng.normal(50, 2, len(at)) + 500 * np.isin(at, range(700, 760, 6))
    rows = zip(1_740_960_000 + 300 * at, disk, sensor, slow, strict=True)
    text = "time,disk,sensor,slow\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    plot, page = tmp_path / "p.svg", tmp_path / "r.html"
    flags = "--detect=all", "--plot", plot, "--report", page
    table = run("replay", "-", *flags, stdin=text.encode()).out
    assert all(words in table for words in ("trend up", " an hour", "burst up", "stuck"))
    assert all(f">{mark}<" in plot.read_text() for mark in ("trend", "burst", "recovery"))
    moves = "disk slope up from 1.", "slow bursts up to 5", "sensor stuck"
    assert all(move in page.read_text() for move in moves)


@pytest.mark.parametrize(
    ("step", "slopes"),
    [(60, "6 to 18 an hour"), (21_600, "0.4 to 1.2 a day"), (None, "0.1 to 0.3 a row")],
)
def test_slopes_are_given_by_the_clock(step, slopes):
    trend = alarm(100, None, 0.1, 0.3, step=step, kind="trend", severity=2.5)
    assert format_move(trend) == f"slope up from {slopes}"
    assert f"trend up from {slopes} since" in str(trend) and "severity 2.5" in str(trend)
    assert describe(trend)["to"] == slopes.partition(" to ")[2]
    assert to_frame([trend])[["kind", "after", "severity"]].values.tolist() == [["trend", 0.3, 2.5]]


def test_a_stream_that_loses_its_spread_is_stuck_unless_it_was_flat_before():
    stuck, back = (alarm(9, None, 2, 0, kind="scale", recovery=flag) for flag in (False, True))
    assert format_move(stuck) == describe(stuck)["note"] == "stuck" and "stuck" in str(stuck)
    assert "stuck" not in format_move(back) + str(back)


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        ([{"job": "a", "code": "200"}, {"job": "a", "code": "500"}], ["code=200", "code=500"]),
        ([{"h": h, "column": c} for h, c in ("ax", "ay", "bx")], ["a x", "a y", "b x"]),
        ([{"h": "a", "__name__": "up"}, {"h": "b", "__name__": "load"}], ["up", "load"]),
        ([{"from": "a"}, {"to": "a"}, {}], ["0", "1", "2"]),
        ([{"job": "a"}], [""]),
    ],
)
def test_series_are_named_by_the_labels_that_tell_them_apart(labels, names):
    assert list(short_names({str(at): own for at, own in enumerate(labels)}).values()) == names


def outage():
    """Two of three pods triple for half an hour."""
    rows = (
        f"{START + dt.timedelta(minutes=at)},shop,{pod},{(30 if 60 <= at < 90 and hit else 10)}\n"
        for at in range(120)
        for pod, hit in (("cart", True), ("pay", True), ("web", False))
    )
    return "time,job,pod,v\n" + "".join(rows)


def test_replay_lists_incidents_in_place_of_alarms():
    flags = "replay", "-", "--key", "job", "--key", "pod"
    table = run(*flags, "--incidents", stdin=outage().encode())
    _, line = table.out.splitlines()
    assert line.endswith("30 min  2025-03-03 01:05, 2 of 3 series: cart up 3x, pay up 3x")
    assert "1 incident of 4 alarms" in table.err
    (found,) = run(*flags, "--incidents", "--format=jsonl", stdin=outage().encode()).records
    assert (found["start"], found["end"]) == ("2025-03-03T01:05:00", "2025-03-03T01:35:00")
    plain = run(*flags, "--format=jsonl", stdin=outage().encode()).records
    assert sorted(map(json.dumps, found["alarms"])) == sorted(map(json.dumps, plain))


def test_under_a_direction_replay_still_says_how_long_an_incident_lasted():
    flags = "replay", "-", "--key=pod", "--incidents", "--direction=up"
    assert "30 min  2025-03-03 01:05" in run(*flags, stdin=outage().encode()).out


def test_the_incidents_of_a_configuration_file_name_their_input(tmp_path):
    (tmp_path / "a.csv").write_text(outage())
    (config := tmp_path / "c.toml").write_text('[[input]]\nname = "shop"\nfile = "a.csv"\n')
    (found,) = run("replay", "--config", config, "--incidents", "--format=jsonl").records
    assert found["name"] == "shop" and found["summary"].startswith("2 of 3 series")


def test_replay_says_when_repeats_will_be_held_back_and_how_many_were():
    at = np.arange(288 * 8)
    dips = (at >= 288 * 2) & (at % 288 // 12 == 3)
    values = np.random.default_rng(0).normal(100, 1, len(at)) - 50 * dips
    text = "time,v\n" + "".join(f"{1_740_960_000 + 300 * i},{v}\n" for i, v in enumerate(values))
    held = run("replay", "-", "--cycles=off", stdin=text.encode())
    downs = [line for line in held.out.splitlines() if "level down" in line]
    assert ["will be held back" in line for line in downs] == [False, False, True]
    assert "held back 3 changes as repeats" in held.err and "--repeats off" in held.err
    every = run("replay", "-", "--cycles=off", "--repeats=off", stdin=text.encode())
    assert every.out.count("level down") == 6 and "held back" not in every.out + every.err
