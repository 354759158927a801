"""The command reads times as a clock, says what cycle it found, and draws what it expected."""

import csv
import json

import numpy as np
import pytest
from cycles import working_hours

from streamcp import Detector
from streamcp.cli import main

SPELLINGS = {
    "offsets": (lambda time: time.isoformat(), []),
    "local": (lambda time: time.strftime("%d.%m.%Y %H:%M"), []),
    "utc": (lambda time: f"{time.tz_convert(None).isoformat()}Z", ["--timezone", "Europe/Berlin"]),
    "epoch": (lambda time: time.value // 10**6, ["--timezone", "Europe/Berlin"]),
}


@pytest.fixture(scope="module")
def series():
    load = working_hours(np.random.default_rng(0), "2025-03-05", 30, 15).round(2)
    load.iloc[2730:2750] = 0.0
    return load


def write(path, series, spell=lambda time: time.isoformat(), keys=("",)):
    rows = (f"{spell(time)},{value}{key}\n" for time, value in series.items() for key in keys)
    path.write_text(f"time,load{',host' * (len(keys) > 1)}\n" + "".join(rows))
    return str(path)


def run(capsys, *arguments):
    status = main([*arguments, "--format", "jsonl"])
    out, err = capsys.readouterr()
    return status, [json.loads(line) for line in out.splitlines()], err


def places(alarms):
    return [(alarm["index"], alarm["recovery"]) for alarm in alarms]


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_alarms_of_the_library(tmp_path, capsys, series, name):
    spell, flags = SPELLINGS[name]
    _, alarms, err = run(capsys, "replay", write(tmp_path / "in.csv", series, spell), *flags)
    assert places(alarms) == [(a.index, a.recovery) for a in Detector().update_many(series)]
    assert [alarm["change_index"] for alarm in alarms[-2:]] == [2730, 2750]
    assert "found a weekly cycle" in err


def test_keys_keep_their_clock_through_a_restart(tmp_path, capsys, series):
    path, keyed = tmp_path / "in.csv", ["--key", "host"]
    _, expected, err = run(capsys, "replay", write(path, series, keys=(",a", ",b")), *keyed)
    assert "found a weekly cycle in 2 keys" in err
    found = []
    for stop in (1000, 2733, None):
        write(path, series.iloc[:stop], keys=(",a", ",b"))
        found += run(capsys, "watch", str(path), *keyed, "--state", str(tmp_path / "s.db"))[1]
    assert found == expected


def test_the_trace_and_the_plot_show_what_was_expected(tmp_path, capsys, series):
    trace, plot = tmp_path / "trace.csv", tmp_path / "plot.svg"
    path = write(tmp_path / "in.csv", series)
    run(capsys, "replay", path, "--trace", str(trace), "--plot", str(plot))
    with trace.open() as file:
        row = list(csv.DictReader(file))[2734]
    assert (float(row["value"]), float(row["expected"])) == pytest.approx((0, 100), abs=3)
    assert ">expected<" in plot.read_text()


def test_a_period_that_was_never_learnt_is_no_reassurance(tmp_path, capsys, series):
    path = write(tmp_path / "in.csv", series.iloc[:200])
    assert "nothing was watched" in run(capsys, "replay", path, "--period", "1d")[2]


@pytest.mark.parametrize("flags", [["--period", "1d"], ["--timezone", "Asia/Tokyo"]])
def test_a_setting_that_needs_a_clock_is_refused_without_one(tmp_path, capsys, flags):
    (path := tmp_path / "in.txt").write_text("1\n2\n" * 50)
    status, _, err = run(capsys, "replay", str(path), *flags)
    assert status == 2
    assert "needs dates or epoch times" in err


@pytest.mark.parametrize(
    ("name", "flags", "changes"),
    [
        ("cases/early_step_then_big", [], [71]),
        ("cases/staircase", [], [60, 120, 180, 240]),
        ("cases/float_jitter", [], []),
        ("cases/period_gap", ["--period", "40m"], []),
        ("cases/creep_under_min_shift", ["--min-shift", "5"], [200]),
        ("benchmarks/tigerbeetle", ["--min-shift", "10%"], [71]),
    ],
)
def test_the_detection_cases(capsys, data_dir, name, flags, changes):
    _, alarms, _ = run(capsys, "replay", str(data_dir / f"{name}.csv"), *flags)
    assert [alarm["change_index"] for alarm in alarms] == changes
