"""Many series on several cores give what they give on one."""

import multiprocessing
import os
import signal
import time
from unittest import mock

import pytest
from cli_support import fleet_alarms, keyed_csv, keyed_rows, run

from streamcp.cli import _series, _terminal, segment
from streamcp.errors import StreamcpError
from streamcp.io.lines import sources
from streamcp.pipeline.series import detectors, parallel

ROWS = keyed_rows()
TEXT = keyed_csv(ROWS).encode()


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    monkeypatch.setattr(detectors, "_SHARED_ROWS", 1)
    monkeypatch.setattr(detectors, "_SHARED_ROWS_A_KEY", 1)
    monkeypatch.setattr(segment, "_SHARED_VALUES", 1)


def signed(number):
    return number, os.getpid()


def test_the_work_is_done_in_other_processes_and_comes_back_in_order():
    numbers, workers = zip(*parallel.starmap(signed, [(n,) for n in range(9)], 2), strict=True)
    assert numbers == tuple(range(9)) and os.getpid() not in workers


def test_replay_has_the_alarms_of_a_fleet_though_its_detectors_travel_more_than_once():
    with mock.patch.object(_series, "_GATHERED", 300), mock.patch.object(sources, "PIECE", 12_000):
        outcome = run("replay", "-", "--jobs", 2, "--format", "jsonl", stdin=TEXT)
    assert outcome.records == fleet_alarms(ROWS) != []


def test_segment_prints_the_same_on_two_cores():
    one, two = (run("segment", "-", "--jobs", jobs, stdin=TEXT) for jobs in (1, 2))
    assert one == two and one.out


def test_an_error_in_a_worker_is_the_commands():
    text = b"a,b\n" + b"1.5,2.5\n" * 20
    outcome = run("segment", "-", "--jobs", 2, "--period", "1d", stdin=text)
    assert outcome.status == 2 and "goes by the clock" in outcome.err


def large_or_late(number):
    if number == 5:
        os.kill(os.getppid(), signal.SIGINT)
        time.sleep(600)
    return bytes(1 << 22)


def test_ctrl_c_ends_workers_that_are_busy_or_in_the_midst_of_answering():
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job may ignore it
    with pytest.raises(KeyboardInterrupt):
        list(parallel.starmap(large_or_late, [(n,) for n in range(99)], 3))
    signal.signal(signal.SIGINT, earlier)
    assert not multiprocessing.active_children()


def test_where_no_process_can_be_started_this_one_does_the_work():
    with mock.patch("os.fork", side_effect=BlockingIOError):
        assert list(parallel.starmap(signed, [(1,), (2,)], 2)) == [signed(1), signed(2)]


def test_a_worker_that_dies_is_a_clear_error():
    with pytest.raises(StreamcpError, match="lower --jobs"):
        list(parallel.starmap(os._exit, [(1,), (1,)], jobs=2))


@pytest.mark.parametrize("command", ["segment", "replay"])
def test_a_long_run_logs_its_progress(command):
    with mock.patch.object(_terminal, "LOGGED_DELAY", 0):
        assert "2 of 3 series so far" in run(command, "-", "--jobs", 1, stdin=TEXT).err
