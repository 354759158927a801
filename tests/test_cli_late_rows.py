"""The command on tables that are exported again, and on partitioned Parquet folders."""

import csv
import shutil
import sqlite3
from pathlib import Path

import duckdb
import pandas as pd
import pytest
from cli_support import filed, run
from metrics_table import NAMES, metrics

from streamcp import Fleet

FRAME = metrics(days=16)
ENDS = [3 * 145, 3 * 200, 3 * 200, len(FRAME)]  # the first lies in the repeated hour


def places(records):
    return [(each["labels"]["host"], each["index"], each["episode"]) for each in records]


def of_a_fleet(frame=FRAME, **settings):
    alarms = Fleet(**settings).update_many(frame, **NAMES)
    return [(alarm.key, alarm.index, alarm.episode) for alarm in alarms]


def export(frame, path):
    if path.suffix == ".csv":
        frame[::-1].sort_values("ts", kind="stable").to_csv(path, index=False)
    elif path.suffix:
        frame.sample(frac=1, random_state=len(frame)).to_parquet(path, index=False)
    else:
        shutil.rmtree(path, ignore_errors=True)
        frame.assign(day=frame["ts"].dt.date).to_parquet(path, partition_cols=["day", "host"])


def watch(folder, name, frames, *flags):
    """Export each frame over the last, and watch it with one state."""
    outcomes, path = [], folder / name
    for number, frame in enumerate(frames):
        export(frame.assign(export="abcde"[number]), path)
        state = ["--state", folder / "state.db", "--alarms", folder / "alarms.jsonl"]
        outcomes.append(run("watch", path, *state, "--timezone", "Europe/Berlin", *flags))
        assert outcomes[-1].status == 0, outcomes[-1].err
    return outcomes, filed(folder / "alarms.jsonl")


@pytest.mark.parametrize("name", ["rows.parquet", "rows.csv", "folder"])
def test_a_file_that_is_exported_again_sends_each_alarm_once(tmp_path, name):
    outcomes, records = watch(tmp_path, name, [FRAME[:end] for end in ENDS], "--late", "skip")
    assert sorted(places(records)) == sorted(of_a_fleet()) != []
    assert "600 late values skipped" in outcomes[-1].err


def test_without_the_flag_there_is_one_warning_that_time_has_gone_back(tmp_path):
    outcomes, _ = watch(tmp_path, "rows.csv", [FRAME[:300], FRAME[:400]])
    assert [each.err.count("give --late skip") for each in outcomes] == [0, 1]


def test_a_time_in_the_future_does_not_silence_a_series_unnoticed(tmp_path):
    wrong = FRAME[:1].assign(ts=FRAME["ts"][:1] + pd.Timedelta(days=36_500))
    outcomes, _ = watch(
        tmp_path, "rows.csv", [pd.concat([FRAME[:60], wrong]), FRAME[:90]], "--late", "skip"
    )
    assert "the last time of web lies in the future" in outcomes[-1].err


def test_rows_that_are_passed_over_are_no_sign_of_life(world, tmp_path):
    path = tmp_path / "rows.csv"
    path.write_text("time,v\n" + "".join(f"2025-01-01 10:{m:02},1\n" for m in range(40)))
    world.start(path, "--follow", "--late", "skip", "--silence", "1m", query=None)
    for _ in range(10):
        with path.open("a") as file:
            file.write("2025-01-01 10:39,1\n")
        world.wait(10)
    assert world.alertmanager.firing() == [""]


def test_a_key_that_has_expired_is_not_heard_again(tmp_path):
    frame = FRAME[(FRAME["host"] != "web") | (FRAME.index < 3 * 180)]
    flags = "--late", "skip", "--expire-after", "2d"
    _, records = watch(tmp_path, "rows.parquet", [frame[:-50], frame], *flags)
    assert sorted(places(records)) == sorted(of_a_fleet(frame))


def test_events_that_are_exported_again_are_counted_once(tmp_path):
    events = pd.DataFrame({"ts": pd.date_range("2025-01-01", periods=9000, freq="s").repeat(2)})
    flags = ["--late", "skip", "--every", "1m", "--reduce", "count", "--detect", "all"]
    frames = [events[:12_100], events[:12_130], events]
    outcomes, records = watch(tmp_path, "rows.parquet", frames, *flags, "--min-duration", "1")
    assert records == [] and "12,130 late values skipped" in outcomes[-1].err


def test_a_state_from_before_watermarks_knows_its_rows(tmp_path):
    fixtures = Path(__file__).parent / "fixtures"
    shutil.copy(fixtures / "watch_state_4.db", state := tmp_path / "state.db")
    with sqlite3.connect(state) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (4,)
    header, *lines = (fixtures / "watch_state.csv").read_text().splitlines()
    (path := tmp_path / "again.csv").write_text("\n".join([header, *lines[3:200], ""]))
    outcome = run("watch", path, "--state", state, "--late", "skip")
    assert outcome.status == 0 and "197 late values skipped" in outcome.err


def test_replay_sorts_and_skips_or_names_the_line(tmp_path):
    pd.concat([FRAME[:500], FRAME[400:]]).to_csv(path := tmp_path / "rows.csv", index=False)
    outcome = run("replay", path, "--late", "skip", "--format", "jsonl")
    assert places(outcome.records) == of_a_fleet() and "100 late values" in outcome.err
    outcome = run("watch", path, "--late", "raise")
    assert outcome.status == 2 and "line 502: the time" in outcome.err
    assert "--late skip needs dates" in run("watch", "--late", "skip", stdin=b"1\n2\n3\n").err


def test_the_trace_file_has_the_status_by_each_rows_own_clock(tmp_path):
    FRAME.to_csv(path := tmp_path / "rows.csv", index=False)
    assert run("replay", path, "--ignore", "Sat", "--trace", tmp_path / "trace.csv").status == 0
    rows = csv.DictReader((tmp_path / "trace.csv").read_text().splitlines())
    expected = Fleet(ignore="Sat").trace(FRAME, **NAMES)["status"]
    assert [row["status"] for row in rows] == list(expected) and "ignored" in set(expected)


@pytest.mark.parametrize("writer", ["Arrow", "DuckDB"])
@pytest.mark.parametrize("by", [["region"], ["year", "month", "region"], ["region", "day", "host"]])
def test_the_folders_of_a_parquet_dataset_are_labels_unless_they_are_times(tmp_path, writer, by):
    frame = metrics(days=16, zone=None)
    frame = pd.concat([frame.assign(region="eu/west"), frame.assign(region="7", latency=1.0)])
    times = frame["ts"].dt
    frame = frame.assign(year=times.year, month=times.month, day=times.date)
    frame, folder = frame[list(dict.fromkeys([*NAMES.values(), *by]))], tmp_path / "metrics"
    if writer == "Arrow":
        frame.to_parquet(folder, partition_cols=by, index=False)
    else:
        with duckdb.connect() as database:
            database.from_df(frame).to_parquet(str(folder), partition_by=by)
    (folder / "_SUCCESS").touch()
    outcome = run("replay", folder, "--format", "jsonl")
    assert sorted(places(outcome.records)) == sorted(of_a_fleet(metrics(days=16, zone=None)))
    assert {each["labels"]["region"] for each in outcome.records} == {"eu/west"}
    assert "6 keys" in outcome.err or "6 series" in outcome.err


def test_a_days_folder_is_the_time_of_rows_that_have_none(tmp_path):
    days = pd.date_range("2025-01-01", periods=40).date
    pd.DataFrame({"dt": days, "rows": [900] * 30 + [0] * 10}).to_parquet(
        tmp_path, partition_cols="dt"
    )
    [alarm] = run("replay", tmp_path, "--format", "jsonl").records
    assert alarm["change_time"] == "2025-01-31"
    assert "give --late skip" in run("watch", tmp_path).err
    (tmp_path / "_delta_log").mkdir()
    assert "is a Delta table" in run("replay", tmp_path).err
