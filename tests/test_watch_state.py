"""Keys, and the state that carries `watch` over a restart."""

import contextlib
import gzip
import itertools
import os
import shutil
import sqlite3
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
from cli_support import filed, fleet_alarms, keyed_csv, keyed_rows, run, step_csv
from hypothesis import given, settings
from hypothesis import strategies as st
from service_support import Receiver

from streamcp.io.lines import sources
from streamcp.pipeline import watch
from streamcp.pipeline.alerts import alarm_file
from streamcp.pipeline.state import journal, store

ROWS = keyed_rows()
EXPECTED = fleet_alarms(ROWS)
FIXTURES = Path(__file__).parent / "fixtures"


class Site:
    """A folder with an input, a state and an alarms file."""

    def __init__(self, folder):
        self.log, self.state, self.alarms = (folder / n for n in ("in.csv", "s.db", "out.jsonl"))

    def watch(self, *flags, text=None, key=("--key", "host")):
        if text is not None:
            self.log.write_text(text)
        return run("watch", self.log, *key, "--state", self.state, "--alarms", self.alarms, *flags)


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@pytest.mark.parametrize("command", ["replay", "watch"])
def test_each_key_has_its_own_detector_and_indices(command):
    outcome = run(
        command, "-", "--key", "HOST", "--format", "jsonl", stdin=keyed_csv(ROWS).encode()
    )
    assert outcome.records == EXPECTED
    assert {(alarm["key"], alarm["change_index"]) for alarm in EXPECTED} >= {("a", 90), ("b", 107)}


def test_a_key_too_many_is_refused_and_a_higher_limit_goes_on_from_it(site):
    rows = ROWS[:700] + keyed_rows(400, "abcd")[940:]
    outcome = site.watch("--max-keys", 3, text=keyed_csv(rows))
    assert outcome.status == 2
    assert 'line 705: key "d" would pass the limit of 3 keys; raise --max-keys' in outcome.err
    assert filed(site.alarms) == fleet_alarms(rows[:703])
    assert site.watch("--max-keys", 4).status == 0
    assert filed(site.alarms) == fleet_alarms(rows)


def test_an_idle_key_makes_room_and_comes_back_as_new(site):
    visit = [("", key, float(tick >= 50)) for key in "aba" for tick in range(100)]
    text = "host,v\n" + "".join(f"{key},{value}\n" for _, key, value in visit)
    assert site.watch("--expire-after", 40, text=text).status == 0
    alarms = filed(site.alarms)  # and their ids differ, though the first and last are alike
    assert [(alarm["key"], alarm["change_index"]) for alarm in alarms] == [(k, 50) for k in "aba"]
    churn = "host,v\n" + "".join(f"k{i // 10},1\n" for i in range(500))
    flags = ["-", "--key", "host", "--max-keys", 9]
    assert run("replay", *flags, stdin=churn.encode()).status == 2
    assert run("replay", *flags, "--expire-after", 40, stdin=churn.encode()).status == 0


@settings(max_examples=8)
@given(
    cuts=st.lists(st.integers(1, 1000), max_size=4),
    piece=st.integers(1_000, 9_000),
    rows_per_save=st.integers(64, 600),
    flags=st.sampled_from([[], ["--expire-after", 50], ["--period", 7, "--detect", "both"]]),
)
def test_restarts_on_a_growing_file_give_the_alarms_of_one_run(
    tmp_path_factory, cuts, piece, rows_per_save, flags
):
    rows = [row for i, row in enumerate(ROWS) if row[1] != "b" or not 400 < i < 600]
    flags = [*flags, "--history", 256]
    whole, parts = (Site(tmp_path_factory.mktemp("site")) for _ in range(2))
    whole.watch(*flags, text=keyed_csv(rows))
    with (
        mock.patch.object(sources, "PIECE", piece),
        mock.patch.object(journal, "ROWS_PER_SAVE", rows_per_save),
        mock.patch.object(watch, "GRACE_SECONDS", 0),  # leave the journal for the restart
    ):
        for cut in [*sorted(cuts), len(rows)]:
            assert parts.watch(*flags, text=keyed_csv(rows[:cut])).status == 0
    assert parts.alarms.read_text() == whole.alarms.read_text()
    replayed = run("replay", whole.log, "--key", "host", "--format", "jsonl", *flags).records
    assert filed(whole.alarms) == replayed != []


def test_a_stream_without_keys_goes_on_from_its_journal(site):
    lines = step_csv().splitlines(keepends=True)
    with mock.patch.object(watch, "GRACE_SECONDS", 0):
        for cut in (30, 83, len(lines)):
            site.watch(text="".join(lines[:cut]), key=())
    assert filed(site.alarms) == run("replay", site.log, "--format", "jsonl").records != []


def test_standard_input_is_taken_as_new_rows_with_or_without_its_header(site):
    for start, header in ((0, True), (280, False), (560, True), (840, False)):
        text = keyed_csv(ROWS[start : start + 280 + 80 * (start == 840)], header)
        flags = ["--key", "host", "--value", "v", "--state", site.state, "--alarms", site.alarms]
        assert run("watch", *flags, stdin=text.encode()).status == 0
    assert filed(site.alarms) == EXPECTED


def test_a_document_goes_on_from_the_row_at_which_it_stopped(site):
    rows = ROWS[:700] + keyed_rows(400, "abcd")[940:]
    pd.DataFrame(rows, columns=["time", "host", "v"]).to_parquet(site.log)
    assert "row 704: key" in site.watch("--max-keys", 3).err
    assert site.watch().status == site.watch().status == 0
    assert filed(site.alarms) == fleet_alarms(rows)


def test_the_journal_does_not_grow_with_the_input(site):
    with mock.patch.object(sources, "PIECE", 20_000), mock.patch.object(watch, "GRACE_SECONDS", 0):
        site.watch(text=keyed_csv(keyed_rows(7_000)))
    with contextlib.closing(sqlite3.connect(site.state)) as db:
        (rows,) = db.execute("SELECT sum(length(numbers)) / 8 FROM journal").fetchone()
    assert 0 < rows < 2 * 3 * journal.ROWS_PER_SAVE


class Crash(BaseException):
    pass


def test_a_crash_at_any_commit_or_halfway_through_a_write_loses_and_repeats_nothing(tmp_path):
    commit, lacking = store.Store.commit, alarm_file.AlarmFile._lacking

    def commit_or_crash(self):
        if self._db.in_transaction and next(fuse) == 0:
            raise Crash
        commit(self)

    def write_or_tear(self, lines, again):
        text = lacking(self, lines, again)
        if next(fuse) == 0:
            with open(site.alarms, "ab") as file:
                file.write(text[: len(text) * 2 // 3])
            raise Crash
        return text

    for moment in itertools.count():
        fuse = itertools.count(moment, -1)
        (tmp_path / str(moment)).mkdir()
        site = Site(tmp_path / str(moment))
        with (
            mock.patch.object(sources, "PIECE", 12_000),
            mock.patch.object(store.Store, "commit", commit_or_crash),
            mock.patch.object(alarm_file.AlarmFile, "_lacking", write_or_tear),
            contextlib.suppress(Crash),
        ):
            site.watch(text=keyed_csv(ROWS))
            break
        assert site.watch().status == 0
        assert filed(site.alarms) == EXPECTED
    assert moment >= 9


def test_a_bad_row_can_be_mended_and_reading_goes_on_from_it(site):
    text = keyed_csv(ROWS[:300]) + "oops\n" + keyed_csv(ROWS[301:], header=False)
    assert site.watch("--on-bad-row", "stop", text=text).status == 2
    assert site.watch("--on-bad-row", "stop", text=keyed_csv(ROWS)).status == 0
    assert filed(site.alarms) == EXPECTED


def test_files_rotated_while_it_was_down_are_read_first(site):
    site.watch(text=keyed_csv(ROWS[:100]))
    older, newer, other = (site.log.with_name(n) for n in ("in.csv.2.gz", "in.csv.1", "in-7.csv"))
    older.write_bytes(gzip.compress(keyed_csv(ROWS[:400]).encode()))
    newer.write_text(keyed_csv(ROWS[400:800]))
    other.write_text(keyed_csv(ROWS[:50]))
    for seconds, path in enumerate((older, newer, other)):
        os.utime(path, (seconds, seconds))
    assert "rotated to" in site.watch(text=keyed_csv(ROWS[800:])).err
    assert filed(site.alarms) == EXPECTED


def test_a_replaced_file_is_reported_and_continues_the_stream(site):
    site.watch(text=keyed_csv(ROWS[:500]))
    assert "no longer holds the rows" in site.watch(text=keyed_csv(ROWS[500:])).err
    assert filed(site.alarms) == EXPECTED


def execute(statement):
    def change(path):
        with contextlib.closing(sqlite3.connect(path)) as db, db:
            db.execute(statement)

    return change


@pytest.mark.parametrize(
    ("change", "flags", "words"),
    [
        (None, ["--value", "time"], "other settings: --value v"),
        (None, ["--key", "v"], "other settings: --key host"),
        (None, ["--time", "none"], "other settings: --time time"),
        (execute("PRAGMA user_version = 6"), [], "has format 6, newer"),
        (execute("PRAGMA application_id = 7"), [], "another program's database"),
        (execute("UPDATE detectors SET saved_at = 5"), [], "is damaged"),
        (execute("UPDATE facts SET json = replace(json, '500', '501')"), [], "is damaged"),
        (execute("DELETE FROM detectors WHERE name = 'a'"), [], "is damaged"),
        (execute("DELETE FROM facts"), [], "is damaged"),
        (execute("DROP TABLE outbox"), [], "is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-5000]), [], "is damaged"),
        (lambda path: path.write_text("time,v\n" * 99), [], "is not a state of streamcp"),
        (lambda path: path.write_text("x"), [], "is not a state of streamcp"),
    ],
)
def test_a_state_that_does_not_fit_is_refused_and_left_as_it_was(site, change, flags, words):
    site.watch(text=keyed_csv(ROWS[:500]))
    if change is not None:
        change(site.state)
    before = site.state.read_bytes(), site.alarms.read_bytes()
    outcome = site.watch(*flags, text=keyed_csv(ROWS))
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err and len(outcome.err.splitlines()) == 1
    assert (site.state.read_bytes(), site.alarms.read_bytes()) == before


@pytest.mark.parametrize("with_checksum", [False, True])
def test_a_damaged_series_is_learnt_anew_and_stops_no_other(site, with_checksum):
    site.watch(text=keyed_csv(ROWS[:30]))
    with store.Store(str(site.state)) as state:
        *fields, saved = state.record("detectors", "a")
        damaged = saved[:-20] + bytes(20)
        state.put("detectors", *fields, damaged)
        state.commit()
    if not with_checksum:
        execute("UPDATE detectors SET checksum = 1 WHERE name = 'a'")(site.state)
    outcome = site.watch(text=keyed_csv(ROWS))
    (copy,) = site.state.parent.glob("s.db.damaged-*")
    assert outcome.status == 0 and "series a is damaged" in outcome.err and copy.name in outcome.err
    assert copy.read_bytes() == damaged
    found = [(alarm["key"], alarm["change_time"]) for alarm in filed(site.alarms)]
    assert found == [(alarm["key"], alarm["change_time"]) for alarm in EXPECTED]
    assert "is damaged" not in site.watch().err


def test_a_run_that_read_nothing_does_not_fix_the_settings(site):
    assert site.watch("--value", "typo", "--arl", 500, text=keyed_csv(ROWS)).status == 2
    assert site.watch().status == 0


@pytest.mark.parametrize("flag", ["--state", "--alarms"])
def test_an_output_that_cannot_be_used_is_refused_at_the_start(site, flag):
    for path in (site.log, site.log.parent / "no" / "folder", site.log.parent, "-"):
        outcome = site.watch(flag, path, text=keyed_csv(ROWS))
        assert (outcome.status, outcome.out) == (2, "") and str(path) in outcome.err
    assert site.log.read_text() == keyed_csv(ROWS)


@pytest.mark.parametrize(
    ("version", "flags"),
    [
        (1, []),
        (1, ["--timezone", "Asia/Tokyo", "--cycles", "off"]),
        *((n, []) for n in (2, 3, 4, 5)),
        *((n, ["--budget", "2/d"]) for n in (1, 4, 5)),
    ],
)
def test_a_state_of_every_format_opens_and_goes_on(site, version, flags):
    shutil.copy(FIXTURES / f"watch_state_{version}.db", site.state)
    shutil.copy(FIXTURES / "watch_state.csv", site.log)
    with Receiver().start() as receiver:
        flags = ["--history", 256, "--webhook", f"http://{receiver.address}", *flags]
        outcome = site.watch(*flags)
        assert site.watch(*flags).status == 0
    assert "after 300 rows" in outcome.err and "in 150 rows" in outcome.err
    found = [(a["key"], a["change_index"], a["change_time"][11:16]) for a in receiver.accepted]
    assert found == [("a", 60, "01:00"), ("b", 97, "01:37"), ("c", 120, "02:00")]
