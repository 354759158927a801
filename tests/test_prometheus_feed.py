"""What servers with Prometheus' API do, but not on demand: warnings, limits, failures, logins."""

import email.utils
import http.server
import json
import sys
import threading
import time
import urllib.parse

import pytest
from cli_support import run
from simulation import PROMETHEUS, START

from streamcp.integrations.prometheus import feed

QUANTILE = "PromQL warning: quantile value should be between 0 and 1, got 95"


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
            "warnings": [QUANTILE],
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
    assert 'answered 503 "starting"' in outcome.err and f"warns: {QUANTILE}" in outcome.err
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
        (400, "the query time range exceeds the limit (query length: 1h, limit: 7m)"),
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
        (200, {"status": "success", "warnings": ["remote_read: http status 500"], "data": HALF}),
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


def test_a_server_that_refuses_unknown_fields_is_asked_without_them(world):
    words = 'Invalid JSON payload received. Unknown name "partial_response": Cannot bind query'
    refusal = 400, {"error": {"code": 400, "message": words, "status": "INVALID_ARGUMENT"}}
    world.prometheus.answer = lambda q: refusal if len(q) > 4 else None
    world.start()
    assert alarms_after_a_step(world) == [0]
    assert [len(query) > 4 for query in world.prometheus.queries].count(True) == 1


def test_a_warning_that_only_names_a_metric_is_no_partial_answer(world):
    warning = 'PromQL info: metric might not be a counter: "replicas_unavailable" (timeout)'
    whole, warned = world.prometheus.handle, {"warnings": [warning]}
    world.prometheus.handle = lambda fields: (200, whole(fields)[1] | warned)
    world.start()
    assert alarms_after_a_step(world) == [0] and "might not be a counter" in world.warnings


@pytest.mark.parametrize(("host", "proxied"), [("prometheus.invalid", True), ("127.0.0.1", False)])
def test_a_proxy_is_used_for_all_but_this_machine(host, proxied, monkeypatch):
    with Server() as proxy, Server() as server:
        monkeypatch.setenv("no_proxy", "")
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{proxy.server_port}")
        url = f"http://{host}:{server.server_port}"
        outcome = run("replay", "--prometheus", url, "--query", "time()", "--since", "1h")
        proxy.shutdown(), server.shutdown()
    assert outcome.status == 0
    assert (bool(proxy.logins), bool(server.logins)) == (proxied, not proxied)


@pytest.mark.parametrize(
    ("scheme", "words"), [("http", "through the proxy in HTTP_PROXY"), ("socks5", "httpx2[socks]")]
)
def test_a_proxy_that_fails_is_named_without_its_password(scheme, words, monkeypatch):
    monkeypatch.setattr(feed, "FIRST_DELAY", 0)
    monkeypatch.setitem(sys.modules, "socksio", None)
    monkeypatch.setenv("no_proxy", "")
    monkeypatch.setenv("http_proxy", f"{scheme}://me:sesame@127.0.0.1:1")
    outcome = run("replay", "--prometheus", "http://prometheus.invalid", "--query", "up")
    assert outcome.status == 2 and words in outcome.err and "sesame" not in outcome.err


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
