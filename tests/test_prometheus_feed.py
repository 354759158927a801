"""What servers with Prometheus' API do, but not on demand: warnings, limits, failures, logins."""

import email.utils
import http.server
import json
import threading
import time
import urllib.parse

import pytest
from cli_support import run
from simulation import PROMETHEUS, START


class Server(http.server.ThreadingHTTPServer):
    """Its one series is the time. It fails once, and its clock is ten minutes behind."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.logins = []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.logins.append(self.headers["Authorization"])
        fields = dict(urllib.parse.parse_qsl(self.path.partition("?")[2]))
        start, end, step = (int(float(fields[name])) for name in ("start", "end", "step"))
        series = {"metric": {}, "values": [[t, str(t)] for t in range(start, end + 1, step)]}
        answer = {
            "status": "success",
            "warnings": ["remote read failed"],
            "data": {"result": [series]},
        }
        self.send_response_only(503 if len(self.server.logins) == 1 else 200)
        self.send_header("Date", email.utils.formatdate(time.time() - 600, usegmt=True))
        self.end_headers()
        self.wfile.write(
            b"starting" if len(self.server.logins) == 1 else json.dumps(answer).encode()
        )


def test_a_token_is_sent_warnings_are_shown_and_unfinished_samples_left(monkeypatch, tmp_path):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("PROMETHEUS_TOKEN", "sesame")
    with Server() as server:
        flags = ["--prometheus", f"http://127.0.0.1:{server.server_port}", "--query", "time()"]
        outcome = run("replay", *flags, "--since", "1h", "--trace", tmp_path / "t.jsonl")
        server.shutdown()
    assert set(server.logins) == {"Bearer sesame"}
    assert 'answered 503 "starting"' in outcome.err and "warns: remote read failed" in outcome.err
    last = json.loads((tmp_path / "t.jsonl").read_text().splitlines()[-1])["value"]
    assert 655 < time.time() - last < 780


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "name a FILE"),
        (["--query", "up"], "need --prometheus"),
        (["--prometheus", "http://127.0.0.1:1"], "needs --query"),
        (["--prometheus", "ftp://127.0.0.1", "--query", "up"], "takes an http"),
        (["--prometheus", "http://127.0.0.1:1", "--query", "up", "--key", "a"], "in the --query"),
        (
            ["--prometheus", "http://127.0.0.1:1", "--query", "up", "--since", "lately"],
            "such as 28d",
        ),
        (["--prometheus", PROMETHEUS, "--query", "up", "--since", "0001-01-01"], "a later one"),
        (["--prometheus", PROMETHEUS, "--query", "up", "--query", "load"], "given twice"),
        (["--prometheus", PROMETHEUS, "--query", "up", "--prometheus-header", "a"], "Name: value"),
        (["--prometheus", PROMETHEUS, "--query", "up", "--prometheus-cert", "no"], "-cert no"),
    ],
)
def test_flags_that_cannot_work_are_refused(flags, words):
    outcome = run("replay", *flags)
    assert outcome.status == 2 and words in outcome.err


def test_a_flag_that_does_not_repeat_says_that_the_last_one_counts(log):
    assert "--arl is given more than once" in run("replay", log, "--arl=100", "--arl=999").err
    assert "more than once" not in run("replay", log, "--arl=100", "--arl=100").err


def error(status, kind, words):
    return status, {"status": "error", "errorType": kind, "error": words}


def alarms_after_a_step(world):
    """Return the index at which each alarm puts a change that comes now, less the true one."""
    index = (world.now - START + 3600) / 10
    world.prometheus.set("a", 10)
    world.wait(150)
    return [round(record["change_index"] - index) for record in world.hook]


def test_samples_that_are_hidden_for_a_while_are_waited_for(world):
    world.prometheus.hidden = 30
    world.start()
    world.wait(100)
    assert alarms_after_a_step(world) == [0]


@pytest.mark.parametrize(
    "refusal",
    [
        error(422, "422", "cannot select more than -search.maxSamplesPerQuery=1000 samples"),
        error(422, "422", "not enough memory for processing 9000 data points"),
        error(422, "execution", "the query exceeded the maximum number of chunks (limit: 9)"),
    ],
)
def test_pages_shrink_to_a_limit_in_any_servers_words(world, refusal):
    world.prometheus.answer = lambda q: (
        refusal if float(q["end"]) > float(q["start"]) + 400 else None
    )
    world.start()
    assert alarms_after_a_step(world) == [0]


HALF = {
    "result": [{"metric": {"host": "a"}, "values": [[START + 10 * i, "50"] for i in range(99)]}]
}


@pytest.mark.parametrize(
    "failure",
    [
        (200, {"status": "success", "isPartial": True, "data": HALF}),
        error(422, "execution", "expanding series: proxy Series(): rpc error: code = Aborted"),
        error(422, "execution", "something that no client has heard of"),
        error(429, "too_many_requests", "the request rate limit was exceeded"),
        error(503, "503", "please wait"),
    ],
)
@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_store_that_fails_is_waited_out(world, failure, from_the_start):
    world.start() if not from_the_start else None
    world.prometheus.answer = lambda fields: failure
    world.start() if from_the_start else None
    world.wait(100)
    world.prometheus.answer = lambda fields: None
    assert alarms_after_a_step(world) == [0]
    whole = {"partial_response": "false", "deny_partial_response": "1"}
    assert all(query.items() >= whole.items() for query in world.prometheus.queries)


def test_a_step_that_cannot_be_evaluated_is_passed_over_and_its_cause_quoted(world):
    words = "found duplicate series " + "for the match group " * 99 + "so: many-to-many not allowed"
    world.start()
    bad, refusal = world.now + 20, error(422, "execution", words)
    world.prometheus.answer = lambda q: (
        refusal if float(q["start"]) <= bad <= float(q["end"]) else None
    )
    world.wait(100)
    assert alarms_after_a_step(world) == [-1] and "many-to-many not allowed" in world.warnings


def test_a_tenant_is_named_and_a_token_is_read_anew_and_never_shown(world, tmp_path, monkeypatch):
    world.use_http()
    monkeypatch.setenv("TENANT", "shop")
    (token := tmp_path / "token").write_text("first\n")
    world.start(
        "--prometheus-token-file", token, "--prometheus-header", "X-Scope-OrgID: env:TENANT"
    )
    token.write_text("sesame")
    world.prometheus.answer = lambda fields: error(401, "auth", "sesame has expired")
    world.wait(20)
    sent = {(r.headers["x-scope-orgid"], r.headers["authorization"]) for r in world.requests}
    assert sent == {("shop", "Bearer first"), ("shop", "Bearer sesame")}
    assert "has expired" in world.warnings and "sesame" not in world.warnings
