"""What the package needs of the machine that it is installed on."""

import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest
from cli_support import run

import streamcp
from streamcp.errors import MissingExtraError

WITHOUT_TZDATA = (
    "import sys; sys.modules['tzdata'] = None; import streamcp.cli as c; exit(c.main())"
)


def zoned(tmp_path, zones):
    rows = (
        f"2024-01-01 {3 + i // 60:02}:{i % 60:02}:00 {zone},{1 + 8 * (i >= 60)}\n"
        for i, zone in enumerate(zones)
    )
    (path := tmp_path / "zoned.csv").write_text("time,v\n" + "".join(rows))
    return path


def test_a_named_zone_is_converted(tmp_path):
    [alarm] = run("replay", zoned(tmp_path, ["Europe/Berlin"] * 80), "--format", "jsonl").records
    assert alarm["change_time"].startswith("2024-01-01T03:00:00")


@pytest.mark.parametrize("flags", [[], ["--on-bad-row", "skip"]])
def test_a_named_zone_is_refused_where_there_is_no_zone_database(tmp_path, flags):
    path = zoned(tmp_path, ["Europe/Berlin"] * 80)
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_TZDATA, "replay", path, *flags],
        env=os.environ | {"PYTHONTZPATH": ""},
        capture_output=True,
        text=True,
    )
    [line] = done.stderr.splitlines()
    assert done.returncode == 2 and "Europe/Berlin" in line and "pip install tzdata" in line


def test_a_zone_that_does_not_exist_is_reported(tmp_path):
    outcome = run("replay", zoned(tmp_path, ["Europe/Berln"] * 80))
    assert outcome.status == 0 and "not in a known date format" in outcome.err
    outcome = run("replay", zoned(tmp_path, ["Europe/Berlin"] * 79 + ["Europe/Berln"]))
    assert "line 81" in outcome.err and "Berln" in outcome.err


def test_a_missing_extra_can_be_sent_between_processes():
    error = MissingExtraError("reading xlsx", "xlsx")
    error.add_note("in a worker")
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), copy.__notes__) == (type(error), str(error), ["in a worker"])


def test_no_other_module_reaches_for_a_streams_engine():
    """import-linter sees imports alone, and this needs none."""
    package = Path(streamcp.__file__).parent
    users = {
        path.relative_to(package).as_posix()
        for path in package.rglob("*.py")
        if re.search(r"\._(engine|verdict)\b", path.read_text(encoding="utf-8"))
    }
    assert users == {"_watcher.py", "detector.py", "monitor.py"}
