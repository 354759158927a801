import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from cli_support import COMMAND, STEP_AT, run, step_csv, step_series

from streamcp import Detector, Monitor, __version__
from streamcp.cli import _terminal
from streamcp.io import samples


def test_jsonl_lines_are_the_library_alarms(log):
    times, values = step_series()
    expected = [alarm.to_dict() for alarm in Detector().update_many(values, times)]
    assert [alarm["change_index"] for alarm in expected] == [STEP_AT]
    assert run("replay", log, "--format", "jsonl").records == expected


def test_table_says_when_and_from_what_level_to_what(log):
    outcome = run("replay", log)
    header, row = outcome.out.splitlines()
    assert header.split()[:5] == ["raised", "since", "change", "from", "to"]
    assert f"{step_series()[0][STEP_AT]} (#{STEP_AT})  level up" in row
    before, after = map(float, row.split("level up")[1].split()[:2])
    assert (before, after) == pytest.approx((1200, 1500), abs=30)
    assert "1 alarm in 120 rows of latency by timestamp" in outcome.err


@pytest.mark.parametrize("line", ["{}\n", '{{"v": {}}}\n'])
def test_bare_numbers_and_json_lines_come_from_standard_input(line):
    text = "".join(line.format(value) for value in step_series()[1])
    (alarm,) = run("replay", "-", "--format", "jsonl", stdin=text.encode()).records
    assert (alarm["change_index"], alarm["change_time"]) == (STEP_AT, None)


def test_status_is_one_only_for_an_alarm_that_is_to_fail(log):
    assert run("replay", log).status == 0
    assert run("replay", log, "--fail-on-alarm").status == 1
    assert run("replay", log, "--fail-on-alarm", "--direction", "down").status == 0


def test_settings_reach_the_detector(log):
    flags = ["--arl", "1e3", "--min-duration", "10", "--history", "64", "--min-shift", "2.5"]
    detector = Detector(arl=1000, min_duration=10, history=64, min_shift=2.5)
    expected = [alarm.to_dict() for alarm in detector.update_many(*step_series()[::-1])]
    assert run("replay", log, "--format", "jsonl", *flags).records == expected
    assert expected != run("replay", log, "--format", "jsonl").records


def test_trace_holds_every_reading(log, tmp_path):
    monitor = Monitor()
    expected = [monitor.update(v, t).to_dict() for t, v in zip(*step_series(), strict=True)]
    run("replay", log, "--trace", tmp_path / "t.jsonl")
    assert list(map(json.loads, (tmp_path / "t.jsonl").read_text().splitlines())) == expected
    run("replay", log, "--trace", tmp_path / "t.csv")
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert float(rows[-1]["estimate"]) == expected[-1]["estimate"]
    assert [row["alarm"] for row in rows] == ["level up" * bool(r["alarm"]) for r in expected]


def test_trace_does_not_overwrite_the_input(log):
    assert run("replay", log, "--trace", log).status == 2
    assert log.read_text() == step_csv()


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("", [], "is empty"),
        ("time,value\n", [], "no rows of numbers"),
        ("1,5\n0,25\n4,75\n", [], "--delimiter none if the comma is part"),
        ("time,latency\n1,2\n", ["--value", "latncy"], "did you mean latency"),
        ("v\n1\n2\nslow\n4\n", [], 'line 4: "slow" in column v is not a number'),
        ("v\nslow\n2\n3\n4\n", [], 'line 2: "slow" in column v is not a number'),
        ("time,v\n2024-01-01,NA\n2024-01-02,NA\n", [], "no numbers in column v"),
        ("1\n2\n", ["--arl", "0"], "arl must be"),
        ("1\n2\n", ["--arl", "many"], "--arl: invalid number"),
        ("1\n2\n", ["--time-format", "%Y%Y"], "give a strptime pattern"),
        ("1\n2\n", ["--expire-after", "9"], "needs --key"),
    ],
)
def test_bad_input_gets_one_clear_message(text, flags, words):
    outcome = run("replay", "-", *flags, stdin=text.encode())
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err
    assert len(outcome.err.splitlines()) == 1


def test_progress_shows_on_a_terminal_only(log, monkeypatch):
    monkeypatch.setattr(_terminal, "PROGRESS_DELAY", 0)
    assert "%|" not in run("replay", log).err
    assert "log.csv:   0%|" in run("replay", log, terminal=True).err


def test_a_closed_output_ends_replay_quietly(log):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*COMMAND, "replay", log], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_missing_file_is_named(tmp_path):
    outcome = run("replay", tmp_path / "nope.csv")
    assert outcome.status == 2
    assert "nope.csv: No such file" in outcome.err


def test_the_nile_changes_in_1899():
    text = "year,volume\n" + "".join(f"{y},{v}\n" for y, v in zip(*samples.nile(), strict=True))
    alarms = run("replay", "-", "--format", "jsonl", stdin=text.encode()).records
    assert [(alarm["change_time"], alarm["direction"]) for alarm in alarms] == [(1899, "down")]


def test_plain_steps_in_a_server_metric_are_found_with_no_flags(data_dir):
    path = data_dir / "nab" / "ec2_cpu_utilization_ac20cd.csv"
    alarms = run("replay", path, "--format", "jsonl").records
    for step in (421, 592, 3575):
        assert any(abs(a["change_index"] - step) <= 2 and a["index"] <= step + 10 for a in alarms)


def test_demo_finds_what_changed_in_each_series():
    nile, latency, outage, recovery = run("demo", "--format", "jsonl").records
    assert nile["change_time"] == 1899
    assert abs(latency["change_index"] - samples.LATENCY_SHIFT_AT) <= 10
    assert (outage["change_index"], recovery["change_index"]) == (1170, 1186)
    assert recovery["recovery"]
    assert "1899" in run("demo").out


def test_the_example_runs():
    script = Path(__file__).parents[1] / "examples" / "stream_demo.py"
    out = subprocess.run(
        [sys.executable, script], capture_output=True, text=True, check=True
    ).stdout
    assert "since 1899" in out


def test_the_module_runs_as_a_command():
    out = subprocess.run([*COMMAND, "--version"], capture_output=True, text=True, check=True).stdout
    assert out.startswith(f"streamcp {__version__}")


def test_help_lists_the_commands():
    outcome = run()
    assert outcome.status == 2
    assert "replay" in outcome.err and "demo" in outcome.err


@pytest.mark.parametrize(("bounds", "count"), [("-25:-15", 1), ("-25:", 0), ("-.5e2:-1e1", 0)])
def test_a_range_may_begin_with_a_minus(bounds, count):
    text = "".join(f"{-20 + i % 3 / 4 + 8 * (i >= 60)}\n" for i in range(100)).encode()
    outcome = run("replay", "-", "--safe-range", bounds, "--format", "jsonl", stdin=text)
    assert outcome.status == 0 and len(outcome.records) == count
