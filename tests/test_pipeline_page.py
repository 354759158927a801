"""The daily task of docs/pipeline.md writes the alarms of one pass, however it is run."""

import datetime as dt
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from metrics_table import metrics, one_by_one

from streamcp import Fleet

PAGE = (Path(__file__).parents[1] / "docs" / "pipeline.md").read_text(encoding="utf-8")
TASK = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)[0]
FRAME = metrics(days=9, zone=None)
DAYS = sorted(set(FRAME["ts"].dt.date))
ONE_PASS = [(a.key, a.index, a.time, a.after, a.episode) for a in one_by_one(Fleet(), FRAME)]


class Killed(BaseException):
    pass


def load(path, last_day, seed):
    rows = FRAME[FRAME["ts"].dt.date <= last_day].sample(frac=1, random_state=seed)
    with duckdb.connect(path) as database:
        database.register("given", rows).execute("CREATE OR REPLACE TABLE metrics AS FROM given")


def written(path):
    with duckdb.connect(path) as database:
        query = 'SELECT key, "index", time, after, episode FROM alarms ORDER BY time, key'
        return database.execute(query).fetchall()


def run_task(day, path, lines):
    """Run it, and stop it dead after so many of its lines."""
    exec(compile(TASK, "task", "exec"), names := {})

    def count(frame, event, _):
        nonlocal lines
        if event == "line" and (lines := lines - 1) < 0:
            raise Killed
        return count if frame.f_code.co_filename == "task" else None

    earlier = sys.gettrace()
    sys.settrace(count)
    try:
        names["check"](day, path)
    except Killed:
        pass
    finally:
        sys.settrace(earlier)


def test_the_task_has_at_most_twelve_lines():
    assert len(TASK.splitlines()) <= 12


# A step moves on by up to four days, makes attempts that die or repeat an old day, and succeeds.
ATTEMPTS = st.lists(st.tuples(st.integers(0, 5), st.integers(1, 9)), max_size=2)
STEPS = st.lists(st.tuples(st.integers(1, 4), ATTEMPTS), min_size=len(DAYS), max_size=len(DAYS))


@settings(max_examples=8)
@given(STEPS, st.integers(0, 99))
def test_retries_overlaps_shuffles_and_kills_leave_the_alarms_of_one_pass(steps, seed):
    with tempfile.TemporaryDirectory() as folder, duckdb.connect(path := f"{folder}/w.duckdb"):
        today = -1
        for ahead, attempts in steps:
            if today == len(DAYS) - 1:
                break
            today = min(today + ahead, len(DAYS) - 1)
            load(path, DAYS[today], seed + today)
            for back, lines in attempts:
                run_task(DAYS[today] - dt.timedelta(days=back), path, lines)
            run_task(DAYS[today], path, 99)
        assert written(path) == ONE_PASS != []


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_process_that_is_killed_between_its_two_writes_leaves_neither(tmp_path):
    load(path := str(tmp_path / "w.duckdb"), DAYS[-1], 0)
    run_task(DAYS[3], path, 99)
    kill = "import os, datetime; Fleet.to_bytes = lambda fleet: os.kill(os.getpid(), 9)"
    done = subprocess.run([sys.executable, "-c", f"{TASK}\n{kill}\ncheck({DAYS[7]!r}, {path!r})"])
    assert done.returncode == -signal.SIGKILL and written(path) == []
    run_task(DAYS[7], path, 99), run_task(DAYS[8], path, 99)
    assert written(path) == ONE_PASS
