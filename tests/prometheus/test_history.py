"""A query's history, from a real Prometheus."""

import datetime as dt
import json
import time

import numpy as np
import pytest
from cli_support import filed, run
from servers import free_address, prometheus
from service_support import Service, wait_for

from streamcp.integrations.prometheus import feed

SERIES, MINUTES = 50, 14 * 1440
END = int(time.time()) // 60 * 60 - 600
TIMES = END - 60 * np.arange(MINUTES)[::-1]
# The hash of the password "sesame".
USERS = {"basic_auth_users": {"me": "$2b$04$7BF1RXoBffrIne2iwlfHUukju7zJ07SU5dg8Jpwdo/ywt36/ggxDK"}}


def make_values():
    """Each has a daily cycle, and every fifth halves at some time in the second week."""
    random = np.random.default_rng(0)
    daily = 100 + 40 * np.sin(2 * np.pi * TIMES / 86_400)
    values = daily * random.lognormal(0, 0.03, (SERIES, MINUTES))
    for row in values[::5]:
        row[random.integers(MINUTES // 2, MINUTES - 100) :] /= 2
    return values.round(2)


VALUES = make_values()
SINCE = ["--since", str(TIMES[0] - 3600)]
# Without this, a query would repeat the last sample for five minutes.
QUERY = ["--query", f"load and on() vector(time()) <= {END}"]


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    history = "".join(
        f'load{{host="h{number:02}"}} {value} {stamp}\n'
        for number, row in enumerate(VALUES.tolist())
        for stamp, value in zip(TIMES.tolist(), row, strict=True)
    )
    folder = tmp_path_factory.mktemp("prometheus")
    with prometheus(folder, "--query.max-samples=400000", history=history) as daemon:
        yield daemon


@pytest.fixture(scope="module")
def expected():
    text = "time,host,v\n" + "".join(
        f"{stamp},h{number:02},{value}\n"
        for stamp, column in zip(TIMES.tolist(), VALUES.T.tolist(), strict=True)
        for number, value in enumerate(column)
    )
    alarms = run("replay", "-", "--key", "host", "--format", "jsonl", stdin=text.encode()).records
    assert len(alarms) >= SERIES // 5
    return plain(alarms)


def plain(alarms):
    return [{**alarm, "key": None, "labels": alarm["labels"]["host"]} for alarm in alarms]


def test_two_weeks_of_50_series_give_the_alarms_of_a_file(server, expected):
    outcome = run("replay", "--prometheus", server.url, *QUERY, *SINCE, "--format", "jsonl")
    assert plain(outcome.records) == expected
    assert outcome.records[0]["labels"].keys() == {"__name__", "host"}
    assert f"in {SERIES * MINUTES:,} rows" in outcome.err


def test_pages_shrink_to_what_the_server_allows(server, expected, monkeypatch):
    monkeypatch.setattr(feed, "_FIRST_POINTS", 30_000)
    flags = ["--only", "host=h05", "--format", "jsonl"]
    alarms = run("replay", "--prometheus", server.url, *QUERY, *SINCE, *flags).records
    assert plain(alarms) == [alarm for alarm in expected if alarm["labels"] == "h05"] != []


def test_watch_learns_in_silence_and_a_kill_in_the_history_repeats_nothing(
    server, expected, tmp_path
):
    until = dt.datetime.fromtimestamp(TIMES[-5000], dt.UTC).isoformat()
    wanted = [alarm for alarm in expected if alarm["time"] >= until]
    flags = ["--prometheus", server.url, *QUERY, *SINCE, "--quiet-until", until]
    flags += ["--state", tmp_path / "db", "--alarms", tmp_path / "out"]
    with Service(*flags) as service:
        wait_for(lambda: "watching" in service.err)
        time.sleep(1)
    with Service(*flags) as service:
        wait_for(lambda: (tmp_path / "out").read_text().count("\n") >= len(wanted))
    assert plain(filed(tmp_path / "out")) == wanted != expected


def test_segment_takes_a_query(server):
    flags = ["--query", f"{END - 3600} < bool vector(time())", "--since", "3h", "--format", "jsonl"]
    (change,) = run("segment", "--prometheus", server.url, *flags).records
    assert change["change_time"] == dt.datetime.fromtimestamp(END - 3540, dt.UTC).isoformat()


@pytest.mark.parametrize(
    ("path", "query", "words"),
    [
        ("", "load{", "parse error"),
        ("", "absent_metric", "no series"),
        ("", "load[5m]", "range vector"),
        ("/nowhere", "load", "not the query API"),
    ],
)
def test_a_mistake_is_explained(server, path, query, words):
    outcome = run("replay", "--prometheus", server.url + path, "--query", query, "--since", "1h")
    assert outcome.status == 2 and words in outcome.err


def test_a_server_that_is_down_ends_a_replay(monkeypatch):
    monkeypatch.setattr(feed, "FIRST_DELAY", 0.01)
    outcome = run("replay", "--prometheus", f"http://me:sesame@{free_address()}", "--query", "up")
    assert outcome.status == 2 and "refused" in outcome.err and "sesame" not in outcome.err


def test_a_remote_store_that_is_down_is_no_outage_of_its_series(tmp_path, monkeypatch):
    monkeypatch.setattr(feed, "FIRST_DELAY", 0.01)
    history = "".join(f"load 5 {stamp}\n" for stamp in TIMES[-200:])
    with (
        prometheus(tmp_path / "store", history=history) as store,
        prometheus(tmp_path / "front", store=store) as front,
    ):
        command = ["replay", "--prometheus", front.url, "--query", "load or vector(1)"]
        command += ["--since", "2h", "--absent", "zero"]
        assert "2 series" in run(*command).err
        store.kill()
        outcome = run(*command)
    assert outcome.status == 2 and "partial answer" in outcome.err and not outcome.out


def test_credentials_come_from_the_environment(tmp_path, monkeypatch):
    (tmp_path / "web.yml").write_text(json.dumps(USERS))
    with prometheus(tmp_path, f"--web.config.file={tmp_path / 'web.yml'}") as daemon:
        command = ["replay", "--prometheus", daemon.url, "--query", "vector(1)", "--since", "1h"]
        assert "PROMETHEUS_USERNAME" in run(*command).err
        monkeypatch.setenv("PROMETHEUS_USERNAME", "me")
        monkeypatch.setenv("PROMETHEUS_PASSWORD", "sesame")
        assert run(*command).status == 0
