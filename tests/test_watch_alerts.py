"""Webhooks, Apprise and metrics, against real servers on loopback."""

import base64
import dataclasses
import datetime as dt
import email.utils
import json
import re
import shutil
import subprocess
import sys
import urllib.request

import pytest
from cli_support import filed, fleet_alarms, keyed_csv, keyed_rows, run
from prometheus_client.parser import text_string_to_metric_families
from service_support import Receiver, Service, wait_for

from streamcp import Detector
from streamcp.pipeline.alerts import delivery
from streamcp.pipeline.alerts.records import alarm_id
from streamcp.pipeline.serving.server import parse_address
from streamcp.pipeline.web import retry_after

ROWS = keyed_rows(150)
EXPECTED = fleet_alarms(ROWS)
DATA = keyed_csv(ROWS).encode()


@pytest.fixture(autouse=True)
def quick_retries_and_no_proxy(monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_DELAY", 0.02)
    monkeypatch.setenv("no_proxy", "*")


def watch(*flags, data=DATA):
    return run("watch", "--key", "host", *flags, stdin=data)


def test_an_id_is_stable_and_tells_alarms_apart():
    (alarm,) = Detector().update_many([0] * 50 + [5] * 20)
    assert alarm_id(alarm) == alarm_id(dataclasses.replace(alarm, after=5 + 1e-14))
    changes = [{"key": "a"}, {"index": 99}, {"time": "noon"}, {"kind": "scale"}, {"after": 6.0}]
    ids = {alarm_id(dataclasses.replace(alarm, **change)) for change in changes}
    assert len(ids | {alarm_id(alarm), alarm_id(alarm, "cpu")}) == len(changes) + 2


def test_every_receiver_gets_the_lines_of_the_alarms_file(tmp_path):
    with Receiver().start() as one, Receiver().start() as two:
        hooks = [f"--webhook=http://{each.address}/hook" for each in (one, two)]
        assert watch(*hooks, "--alarms", tmp_path / "out", "--name", "cpu").status == 0
    lines = list(map(json.loads, (tmp_path / "out").read_text().splitlines()))
    assert one.accepted == two.accepted == lines
    assert filed(tmp_path / "out") == [{"name": "cpu", **alarm} for alarm in EXPECTED] != []
    assert one.requests[0].headers["Content-Type"] == "application/json"
    assert one.requests[0].headers["Idempotency-Key"] == lines[0]["id"]


def test_a_slow_and_failing_receiver_gets_every_alarm_in_order():
    answers = [500, 503, (302, {"Location": "/moved"}), (429, {"Retry-After": "1"}), "hang"]
    with Receiver(answers).start() as receiver:
        outcome = watch("--webhook", f"http://{receiver.address}", "--webhook-timeout", 1)
    assert outcome.status == 0
    firsts = {alarm.pop("id"): alarm for alarm in receiver.accepted}  # a timeout may repeat one
    assert list(firsts.values()) == EXPECTED
    times = [request.at for request in receiver.requests]
    assert times[3] - times[2] >= 0.75 * 4 * delivery.FIRST_DELAY
    assert times[4] - times[3] >= 1
    assert "answered 429" in outcome.err and "no answer within 1 s" in outcome.err


def test_an_alarm_that_is_refused_does_not_hold_up_the_others():
    with Receiver([422] * 2).start() as receiver:
        watch("--webhook", f"http://{receiver.address}")
    assert [alarm["key"] for alarm in receiver.accepted] == ["c", "a", "b"]


def test_refused_alarms_do_not_slow_fresh_ones(monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_DELAY", 30)
    with Receiver([422] * 2).start() as receiver:
        watch("--webhook", f"http://{receiver.address}", "--drain", 1)
    assert [alarm["key"] for alarm in receiver.accepted] == ["c"]


@pytest.mark.parametrize(("flag", "scheme"), [("--webhook", "http"), ("--notify", "json")])
def test_a_refusal_is_quoted_in_short_and_harmless_words(flag, scheme):
    body = "<h1>no such \x1b[2Jchannel</h1> at /sesame " + "x" * 999
    with Receiver([(403, {}, body)]).start() as receiver:
        err = watch(flag, f"{scheme}://{receiver.address}/sesame").err
    assert "no such" in err and "channel" in err and len(err) < 900
    assert not {"sesame", "<h1>", "\x1b"} & set(re.findall("sesame|<h1>|\x1b", err))


def test_an_early_answer_is_not_the_answer_and_a_trickle_is_cut_off():
    with Receiver(["early", "trickle"]).start() as receiver:
        outcome = watch("--webhook", f"http://{receiver.address}", "--webhook-timeout", 0.5)
    assert [request.body["key"] for request in receiver.requests] == ["a", "b", "b", "c"]
    assert outcome.err.count("trying again") == 1 and "no answer within 0.5 s" in outcome.err


def test_a_chats_url_points_to_notify():
    text = keyed_csv(ROWS[:9]).encode()  # too few rows for an alarm, so nothing is sent
    err = watch("--webhook", "https://hooks.slack.com/services/sesame", data=text).err
    assert "Slack" in err and "--notify" in err and "sesame" not in err


def test_one_failing_url_in_a_flag_does_not_repeat_to_the_other():
    with Receiver().start() as healthy, Receiver([500] * 2).start() as failing:
        watch("--notify", f"json://{healthy.address}, json://{failing.address}")
    assert (len(healthy.requests), len(failing.requests)) == (1, 3)


def test_a_backlog_goes_to_each_url_of_a_flag_that_now_has_several(tmp_path):
    state = ["--state", tmp_path / "s.db"]
    with Receiver() as one, Receiver().start() as two:
        watch(*state, "--notify", f"json://{one.address}", "--drain", 0.1)
        one.start()
        for _ in range(2):
            outcome = watch(
                *state, f"--notify=json://{one.address}, json://{two.address}", data=b""
            )
            assert len(one.accepted) == len(two.accepted) == 1 and "kept" not in outcome.err


def test_retry_after_is_read_as_seconds_or_as_a_date():
    soon = email.utils.format_datetime(dt.datetime.now(dt.UTC) + dt.timedelta(seconds=600))
    assert retry_after(soon) == pytest.approx(600, abs=60)
    headers = ["7", "", "soon", "-3", "nan", "1e99"]
    assert list(map(retry_after, headers)) == [7, 0, 0, 0, 0, 3600]


@pytest.mark.parametrize(("flag", "scheme"), [("--webhook", "http"), ("--notify", "json")])
def test_a_receiver_that_was_down_gets_all_after_a_restart_and_its_url_stays_secret(
    flag, scheme, tmp_path, monkeypatch, caplog
):
    state = ["--state", tmp_path / "s.db"]
    with Receiver([500, 429]) as receiver:
        monkeypatch.setenv("HOOK", f"{scheme}://me:sesame@{receiver.address}/sesame?key=sesame")
        down = watch(*state, flag, "env:HOOK", "--drain", 0.3)
        assert down.status == 0 and "3 alarms not delivered" in down.err
        assert b"sesame" not in (tmp_path / "s.db").read_bytes()
        assert "they are kept" in watch(*state, data=b"").err
        receiver.start()
        up = watch(*state, flag, "env:HOOK", data=b"")
        messages = len(receiver.accepted)
        watch(*state, flag, "env:HOOK", data=b"")
        assert len(receiver.accepted) == messages == (len(EXPECTED) if scheme == "http" else 1)
    told = json.dumps(receiver.accepted).replace("T", " ")
    assert all(alarm["change_time"][:16].replace("T", " ") in told for alarm in EXPECTED)
    assert "trying again" in up.err and "sesame" not in down.err + up.err + caplog.text
    login = receiver.requests[0].headers["Authorization"]
    assert login == "Basic " + base64.b64encode(b"me:sesame").decode()


def test_a_hanging_receiver_does_not_stall_the_input_and_a_kill_loses_nothing(tmp_path):
    rows = keyed_rows(600)
    expected, alarms = fleet_alarms(rows), tmp_path / "out"
    with Receiver(["hang"]).start() as receiver:
        flags = ["--state", tmp_path / "s.db", "--webhook", f"http://{receiver.address}"]
        with Service("--key=host", *flags, "--alarms", alarms, "--webhook-timeout=999") as service:
            service.send(keyed_csv(rows[:400]))
            wait_for(lambda: receiver.requests)
            service.send(keyed_csv(rows[400:], header=False))
            wait_for(lambda: alarms.read_text().count("\n") == len(expected))
            assert receiver.accepted == []
        watch(*flags, data=b"")
    assert receiver.accepted == list(map(json.loads, alarms.read_text().splitlines()))


def test_alarms_lost_for_want_of_a_state_are_an_error():
    with Receiver() as down:
        outcome = watch("--webhook", f"http://{down.address}", "--drain", 0.1)
    assert outcome.status == 2 and "keep them with --state" in outcome.err


def test_a_notification_is_readable_and_a_key_in_it_stays_text():
    key = "<!channel> @everyone [x](y)\x1b"
    with Receiver().start() as receiver:
        data = keyed_csv(keyed_rows(150, [key])).encode()
        watch("--notify", f"json://{receiver.address}", "--name", "cpu", data=data)
    (message,) = receiver.accepted
    words = r"level up from a usual [\d.]+ to [\d.]+ \(\+50%\), since 2024-03-01 01:30"
    assert re.fullmatch(f"cpu, .*channel.*: {words}", message["title"])
    assert not set("<>@[]\x1b") & set(message["title"])
    assert "Raised at 2024-03-01 01:35" in message["message"]


@pytest.mark.parametrize(
    "flags",
    [
        ["--webhook", "ftp://sesame"],
        ["--webhook", "http://127.0.0.1:sesame/"],
        ["--webhook", "env:http://sesame"],
        ["--webhook", "env:NO_SUCH_VARIABLE"],
        ["--notify", "nosuchservice://sesame"],
        ["--webhok", "http://127.0.0.1/sesame"],
    ],
)
def test_a_wrong_url_is_refused_without_being_quoted(flags):
    outcome = watch(*flags, data=b"")
    assert outcome.status == 2 and flags[0] in outcome.err and "sesame" not in outcome.err


@pytest.mark.parametrize(
    ("module", "flag"), [("apprise", "notify"), ("prometheus_client", "metrics")]
)
def test_a_missing_extra_is_named(module, flag, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"needs the '{flag}' extra" in watch(f"--{flag}", 0).err


NAME = 'a "b"\\\nc'


@pytest.fixture(scope="module")
def scraped():
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with Receiver() as down, pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "*")
        hook = f"--webhook=http://{down.address}"
        with Service(
            "--key=host", "--metrics=0", "--series-metrics", "--name", NAME, hook
        ) as service:
            url = wait_for(lambda: re.search(r"http://127.0.0.1:\d+/metrics", service.err))[0]
            service.send(keyed_csv(ROWS) + "2025-01-01,a,NA\n2025-01-01,a,slow\n2025-01-01,a,\n")
            wait_for(lambda: "trying again" in service.err)
            wait_for(lambda: b"streamcp_rows_total 453" in opener.open(url).read())
            assert b"streamcp_keys 3" in opener.open(f"{url}?name[]=streamcp_keys").read()
            return opener.open(url).read().decode()


def test_metrics_count_rows_keys_alarms_and_undelivered_alerts(scraped):
    samples = {
        (sample.name.removeprefix("streamcp_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(scraped)
        for sample in family.samples
    }
    expected = {
        ("skipped_rows_total", "missing"): 2,
        ("skipped_rows_total", "bad"): 1,
        ("keys",): 3,
        ("alarms_total", "up", "level"): len(EXPECTED),
        ("alarms_total", "down", "level"): 0,
        ("undelivered_alerts", "webhook 1"): len(EXPECTED),
        ("input_info", NAME.replace("\n", "\\n")): 1,
    }
    assert samples.items() >= expected.items()
    assert 0 < samples["last_value_timestamp_seconds",] <= samples["last_row_timestamp_seconds",]
    assert samples["delivery_failures_total", "webhook 1"] >= 1


def test_each_series_has_its_state_severity_and_expected_range(scraped):
    own = {
        sample.name.removeprefix("streamcp_series_"): sample.value
        for family in text_string_to_metric_families(scraped)
        for sample in family.samples
        if sample.labels.get("host") == "a" and sample.labels["streamcp_input"] == NAME
    }
    assert (own["state"], own["severity"]) == (2, EXPECTED[0]["severity"])
    assert 90 < own["expected_low"] < own["expected"] < own["expected_high"] < 110  # it fires


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool (Prometheus) is not installed")
def test_promtool_accepts_the_metrics(scraped):
    done = subprocess.run(
        ["promtool", "check", "metrics"], input=scraped.encode(), capture_output=True
    )
    assert (done.returncode, done.stdout + done.stderr) == (0, b"")


def test_metrics_are_on_loopback_unless_a_host_is_named():
    assert parse_address("9464") == parse_address(":9464") == ("127.0.0.1", 9464)
    assert parse_address("[::1]:80") == ("::1", 80)
    assert "--metrics takes a port" in watch("--metrics", "99999").err
    with Receiver().start() as taken:
        assert "cannot serve metrics" in watch("--metrics", taken.address).err
