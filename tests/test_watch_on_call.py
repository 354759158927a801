"""What someone on call is told: few messages, and never nothing when the watch is blind."""

import contextlib
import functools
import itertools
import json
import os
import re
import socket
import urllib.error
import urllib.request

import numpy as np
import pytest
from cli_support import filed, keyed_csv, keyed_rows, run
from service_support import Receiver, Service, wait_for

from streamcp.io import ReadOptions
from streamcp.io.following import Feed
from streamcp.pipeline.alerts.delivery import Parcel
from streamcp.pipeline.alerts.digest import Digest
from streamcp.pipeline.serving import server

EPISODES = itertools.count()


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


def alarm(key, shift=5.0, recovery=False, *, kind="level", at=9, severity=1.0, worsened=False):
    """The alert of an episode that begins, or that has recovered."""
    return {
        **{"id": "x", "episode": str(next(EPISODES)), "key": key, "kind": kind},
        **{"direction": "up" if shift > 0 else "down", "change_index": 3, "change_time": None},
        **{"usual": 10.0, "level": 10 + shift * (not recovery), "furthest": [10.0, 10 + shift]},
        **{"raised": [at, None], "severity": severity},
        **({"state": "recovered", "end_index": 20} if recovery else {}),
        "standing": {"input": 0, "source": "cpu", "names": {"kind": kind}, "worsened": worsened},
    }


def messages(arrivals, until):
    """Run a digest on a simulated clock, and return when each message goes and what it holds."""
    digest, waiting, sent = Digest(), [], []
    parcels = [Parcel(n, record, at) for n, (at, record) in enumerate(arrivals)]
    for now in range(until):
        while parcels and parcels[0].posted <= now:
            waiting.append(parcels.pop(0))
        if waiting and (due := digest.pick(waiting, now, hurry=False)):
            sent.append((now, len(due), digest.compose(due)))
            digest.note(due, now)
            waiting = [parcel for parcel in waiting if parcel not in due]
    assert not waiting
    return sent


@pytest.mark.parametrize("pace", [0, 1, 15, 60])
def test_one_incident_on_200_keys_makes_three_messages_at_most(pace):
    rounds = np.sort(np.random.default_rng(0).binomial(5, 0.4, 200))
    sent = messages([(pace * r, alarm(f"k{n}")) for n, r in enumerate(rounds)], 1000)
    assert len(sent) <= 3 and sent[0][0] <= 30 and sum(count for _, count, _ in sent) == 200


@pytest.mark.parametrize("pace", [1, 15, 60, 900])
def test_a_flapping_series_is_summed_up(pace):
    flaps = [(pace * n, alarm("a", 5 - 10 * (n % 2), bool(n % 2))) for n in range(24)]
    sent = messages(flaps, 24 * pace + 4000)
    assert len(sent) <= 4 and "flapping" in sent[-1][2][0]


def test_another_series_or_a_far_larger_change_is_not_held_up_by_flapping():
    flaps = [(60 * n, alarm("a", 5 - 10 * (n % 2))) for n in range(9)]
    sent = messages([*flaps, (600, alarm("b")), (700, alarm("a", 90))], 800)
    assert [now for now, *_ in sent[-2:]] == [602, 700]


def test_a_worsening_is_neither_flapping_nor_held_up_by_it():
    worse = [(60 * n, alarm("a", 2.0**n, worsened=n > 0)) for n in range(5)]
    sent = messages([*worse, (400, alarm("a", recovery=True))], 500)
    assert [now for now, *_ in sent] == [2, 62, 122, 182, 242, 402]
    flaps = [(60 * n, alarm("a", recovery=bool(n % 2))) for n in range(5)]
    assert messages([*flaps, (400, alarm("a", 10, worsened=True))], 500)[-1][0] <= 402


def test_the_burst_that_begins_a_step_does_not_make_it_flap():
    step = [(0, alarm("a", kind="burst")), (60, alarm("a")), (120, alarm("a", -5, True))]
    assert messages([*step, (600, alarm("a"))], 700)[-1][0] == 602


def test_a_message_lists_its_series_by_incident_and_by_severity():
    moves = {"early": (9, 2.0), "mild": (500, 1.0), "cause": (503, 8.0)}
    records = [alarm(key, at=at, severity=size) for key, (at, size) in moves.items()]
    _, lines = Digest().compose([Parcel(0, record, 0) for record in records])
    starts = ["At 500, 2 series", "cause", "mild", "At 9, 1 series", "early"]
    assert [line.partition(":")[0] for line in lines] == starts


def test_people_get_one_message_and_programs_every_alarm(tmp_path):
    text = "host,v\n" + "".join(f"k{k},{5 + k * (i >= 40)}\n" for i in range(50) for k in range(31))
    with Receiver().start() as people, Receiver().start() as program:
        flags = [f"--notify=json://{people.address}", f"--webhook=http://{program.address}"]
        run("watch", *flags, "--key", "host", "--alarms", tmp_path / "a", stdin=text.encode())
    (message,) = people.accepted
    assert "30 alerts in 30 series" in message["title"] and message["message"].startswith("k30: ")
    assert len(program.accepted) == len(filed(tmp_path / "a")) == 30


def test_it_says_what_it_watches_and_how_often_it_may_cry_wolf():
    first = run("watch", "--arl", 4320, stdin=keyed_csv(keyed_rows(50)).encode()).err
    assert "watching v by time in standard input: 3 series (a; b; c)" in first
    assert "once in 24 h" in first


@pytest.mark.parametrize("line", ['{{"{}": 1.5}}\n', "level=info {}=1.5\n"])
def test_a_renamed_field_is_reported_at_once(line, tmp_path):
    (log := tmp_path / "log").write_text(line.format("wait") * 40)
    notes = []
    batches = iter(Feed(str(log), ReadOptions(), notes.append, follow=True))
    for name, count in (("wait", 1), ("wait_ms", 3), ("wait", 1)):
        with open(log, "a") as file:
            file.write(line.format(name) * count)
        while next(batches) is not None:
            pass
    assert len(notes) == 2 and "try --value wait_ms" in notes[0] and "again" in notes[1]


def test_a_field_that_is_often_absent_is_no_blindness():
    text = "".join(json.dumps({"v": 1.5} if i % 9 == 0 else {"a": "b"}) + "\n" for i in range(99))
    assert "usable value since" not in run("watch", stdin=text.encode()).err


def test_a_series_that_stops_is_alerted_shown_and_resolved():
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with Receiver().start() as receiver:
        flags = ["--key=host", "--silence=1s", "--status=0", f"--webhook=http://{receiver.address}"]
        with Service(*flags) as service:
            url = wait_for(lambda: re.search(r"http://127.0.0.1:\d+/", service.err))[0]
            service.send("host,v\n" + "<b>,1\na,1\n" * 40)

            def heard(key, recovery, rows):
                service.send(rows)
                return any((r["key"], r["recovery"]) == (key, recovery) for r in receiver.accepted)

            wait_for(lambda: heard("<b>", False, "a,1\n<b>,NA\n"))
            page = opener.open(url).read().decode()
            assert "1 silent" in page and "&lt;b&gt;" in page and "<b>," not in page
            wait_for(lambda: heard("<b>", True, "a,1\n<b>,1\n"))
            for request in (
                urllib.request.Request(url, b"x"),
                urllib.request.Request(url, headers={"Host": "elsewhere.example"}),
            ):
                with pytest.raises(urllib.error.HTTPError):
                    opener.open(request)
    assert {record["kind"] for record in receiver.accepted} == {"silence"}


def test_idle_connections_neither_pile_up_nor_keep_a_reader_out():
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    routes = {"/": lambda query: server.Reply(b"here")}
    with server.serve(routes, "127.0.0.1", 0, "--status") as port, contextlib.ExitStack() as stack:
        connect = functools.partial(socket.create_connection, ("127.0.0.1", port), 5)
        idle = [stack.enter_context(connect()) for _ in range(server.MOST_CONNECTIONS + 20)]
        assert opener.open(f"http://127.0.0.1:{port}/", timeout=5).read() == b"here"
        assert [each.recv(1) for each in idle[:20]] == [b""] * 20


def test_a_series_that_had_stopped_among_the_old_rows_is_no_news(tmp_path):
    rows = [row for at, row in enumerate(keyed_rows(50, "ab")) if row[1] == "a" or at < 20]
    (log := tmp_path / "log").write_text(keyed_csv(rows))
    flags = ["--key=host", "--silence=300ms", "--quiet-until=end", "--alarms", tmp_path / "out"]
    with Service(log, "--follow", *flags) as service:
        wait_for(lambda: "no usable value for" in service.err and filed(tmp_path / "out"))
    assert [record["key"] for record in filed(tmp_path / "out")] == ["a"]


@pytest.mark.parametrize("copied", [True, False])
@pytest.mark.parametrize("line", ["{}\n", "2024-01-01 10:00,{}\n", '{{"v": {}}}\n'])
def test_a_line_torn_by_copytruncate_is_mended(line, copied, tmp_path):
    log, whole = tmp_path / "in.log", line.format("50.503")
    cut = whole.index("0.503")
    log.write_text(line.format("49.871") * 5 + whole[:cut])
    feed = Feed(str(log), ReadOptions(), lambda _: None, follow=True)
    batches, found = iter(feed), []
    for step in range(12):
        if step == 4:
            (tmp_path / ("in.log.1" if copied else "gone")).write_text(log.read_text())
            log.write_text(whole[cut:] + line.format("48.5"))
        if (batch := next(batches)) is not None:
            feed.mark(batch)
            found += batch.rows.values.tolist()
    assert found == [49.871] * 5 + [50.503, 48.5]


def test_a_stray_quote_holds_back_two_rows_at_most(tmp_path):
    (log := tmp_path / "log").write_text('t,note,v\n1,a,1.5\n2,b,2.5\n3,"c,3.5\n4,d,4.5\n5,e,5.5\n')
    batches = iter(
        Feed(str(log), ReadOptions(key="none", on_bad_row="skip"), lambda _: None, follow=True)
    )
    found = [
        v for batch in filter(None, (next(batches) for _ in range(4))) for v in batch.rows.values
    ]
    assert found[-2:] == [4.5, 5.5]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("flag", ["--plot", "--report", "--trace"])
def test_a_full_disk_names_the_file(flag, log):
    (full := log.with_name("out.png")).symlink_to("/dev/full")
    outcome = run("replay", log, flag, full)
    assert outcome.status == 2 and f"cannot write {full}: No space left" in outcome.err


def test_a_failed_write_leaves_the_earlier_file(log, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    (trace := log.with_name("trace.csv")).write_text("earlier")
    monkeypatch.setattr("streamcp.report.trace.TraceWriter.write", fail)
    assert run("replay", log, "--trace", trace).status == 2
    assert trace.read_text() == "earlier" and len(list(log.parent.iterdir())) == 2


@pytest.mark.parametrize(
    "command", ["accept", "demo", "kafka", "replay", "segment", "test", "watch"]
)
def test_each_commands_help_has_examples(command):
    assert f"examples:\n  streamcp {command}" in run(command, "--help").out
