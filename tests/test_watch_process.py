"""`watch` as a process: live input, signals, kills, locks and a full disk."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
from cli_support import filed, fleet_alarms, keyed_csv, keyed_rows, run
from service_support import Service, wait_for

from streamcp.io import ReadOptions
from streamcp.io.following import Feed

resource = pytest.importorskip("resource", reason="these tests need POSIX")

ROWS = keyed_rows()
EXPECTED = fleet_alarms(ROWS)


@pytest.fixture
def flags(tmp_path):
    return ["--key", "host", "--state", tmp_path / "s.db", "--alarms", tmp_path / "out.jsonl"]


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_an_alarm_is_printed_at_once_and_a_signal_saves_and_exits(stop, flags, tmp_path):
    cut = 3 * EXPECTED[0]["index"] + 1
    buffered = {name: text for name, text in os.environ.items() if name != "PYTHONUNBUFFERED"}
    with Service(*flags, "--format", "jsonl", env=buffered) as service:
        service.send(keyed_csv(ROWS[:cut]))
        assert json.loads(service.stdout.readline()) == EXPECTED[0]
        before = run("watch", *flags, stdin=b"")
        assert before.status == 2 and "in use by another process" in before.err
        service.send_signal(stop)
        assert service.wait(60) == 0
        assert service.err.endswith(f"streamcp: 1 alarm in {cut} rows of v by time, 3 keys\n")
    run("watch", *flags, stdin=keyed_csv(ROWS[cut:], header=False).encode())
    assert filed(tmp_path / "out.jsonl") == EXPECTED


def test_a_closed_output_ends_it_quietly():
    with Service("--key", "host") as service:
        service.send(keyed_csv(ROWS[:300]))
        service.stdout.readline()
        service.stdout.close()
        assert service.wait(60) == 0
        assert [line.split()[1] for line in service.err.splitlines()] == ["watching"]


def test_a_named_pipe_with_no_writer_does_not_block_a_stop(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    feed = iter(Feed(str(tmp_path / "pipe"), ReadOptions(), print))
    assert next(feed) is None
    (tmp_path / "pipe").write_text("1\n2\n")
    assert [v for batch in filter(None, feed) for v in batch.rows.values] == [1, 2]


def test_follow_reads_each_row_once_through_half_lines_rotation_and_truncation(tmp_path):
    log = tmp_path / "in.csv"
    log.touch()
    feed = Feed(str(log), ReadOptions(), lambda _: None, follow=True)
    batches = iter(feed)

    def after(path, text, mode="a"):
        """Write, and return the values that arrive before the feed has nothing more."""
        with open(path, mode) as file:
            file.write(text)
        found, pauses = [], 0
        while pauses < 2:  # a new file's layout is judged at the first
            if (batch := next(batches)) is None:
                pauses += 1
            else:
                feed.mark(batch)
                found.extend(batch.rows.values)
        return found

    assert after(log, "time,v\n2024-01-01,1\n2024-01-02,2") == [1]
    assert after(log, "2\n") == [22]
    log.rename(old := tmp_path / "in.csv.1")
    assert after(old, "2024-01-03,3\n") == [3]
    log.touch()
    assert after(old, "2024-01-04,4\n") == [4]  # the writer has yet to move on
    assert after(log, "time,v\n2024-01-05,5\n") == [5]
    assert after(log, "2024-01-06,6\n", "w") == [6]
    assert after(log, "2024-01-07,7\n2024-01-08,8\n", "w") == [7, 8]  # longer than before
    old.write_text(log.read_text() + "2024-01-09,9\n")  # copied, then truncated
    assert after(log, "2024-01-10,10\n", "w") == [9, 10]


def test_follow_keeps_the_process_running_until_it_is_stopped(flags, tmp_path):
    log, alarms, text = tmp_path / "in.csv", tmp_path / "out.jsonl", keyed_csv(ROWS)
    log.write_text(text[:10_000])
    with Service(log, "--follow", *flags) as service:
        service.stdout.readline()
        with open(log, "a") as file:
            file.write(text[10_000:])
        wait_for(lambda: alarms.read_text().count("\n") == len(EXPECTED))
        service.terminate()
        assert service.wait(60) == 0
    assert filed(alarms) == EXPECTED


def test_sigkill_at_random_moments_leaves_the_alarms_of_one_replay():
    script = Path(__file__).parents[1] / "benchmarks" / "crashes.py"
    done = subprocess.run([sys.executable, script, "--kills", "3"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_full_disk_is_a_clear_error_and_the_state_still_opens(flags, tmp_path):
    rows, log = keyed_rows(3_000), tmp_path / "in.csv"
    log.write_text(keyed_csv(rows[:500]))
    run("watch", log, *flags)
    log.write_text(keyed_csv(rows))
    limit = (tmp_path / "s.db").stat().st_size + 8192
    fill = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))  # noqa: E731
    with Service(log, *flags, preexec_fn=fill) as service:
        assert service.wait(60) == 2
        assert "the disk is full" in service.err and "Traceback" not in service.err
    assert "after 500 rows" in run("watch", log, *flags).err
    assert filed(tmp_path / "out.jsonl") == fleet_alarms(rows)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_alarms_that_could_not_be_written_are_written_at_the_next_start(flags, tmp_path):
    (log := tmp_path / "in.csv").write_text(keyed_csv(ROWS))
    outcome = run("watch", log, *flags, "--alarms", "/dev/full")
    assert outcome.status == 2 and "No space left" in outcome.err
    assert run("watch", log, *flags).status == 0
    assert filed(tmp_path / "out.jsonl") == EXPECTED


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_hundreds_of_inputs_fit_under_a_limit_on_address_space(tmp_path):
    (tmp_path / "a.csv").write_text(keyed_csv(ROWS[:9]))
    inputs = (f'[[input]]\nname = "i{n}"\nfile = "a.csv"\nfollow = true\n' for n in range(300))
    (config := tmp_path / "c.toml").write_text("".join(inputs))
    cap = lambda: resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))  # noqa: E731
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with Service("--config", config, preexec_fn=cap, env=env) as service:
        threads = Path(f"/proc/{service.pid}/task")
        wait_for(lambda: service.poll() is not None or len(list(threads.iterdir())) > 300)
        service.terminate()
        assert service.wait() == 0, service.err[-999:]


def test_a_thread_that_cannot_start_is_a_clear_error(tmp_path, log):
    inputs = (f'[[input]]\nname = "{name}"\nfile = "{log}"\n' for name in "ab")
    (config := tmp_path / "c.toml").write_text("".join(inputs))
    with mock.patch("threading.Thread.start", side_effect=RuntimeError("can't start new thread")):
        outcome = run("watch", "--config", config)
    assert outcome.status == 2 and "ulimit" in outcome.err
