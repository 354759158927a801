"""The command and the example against a broker: bad messages, and a user's mistakes."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from cluster import PATIENCE, wait_until

from streamcp import Detector
from streamcp.cli import main

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "kafka_alarms.py"
STEP = [1.0] * 60 + [9.0] * 20
BAD = [b"{", b"\xff\xfe", None, b"[" * 5000, {"other": 1}, {"value": "fast"}, {"value": [1]}]
LOGIN = [
    "security.protocol=sasl_plaintext",
    "sasl.mechanism=SCRAM-SHA-256",
    "sasl.username=nobody",
    "sasl.password=hunter2",
]


def test_bad_messages_are_counted_and_stop_nothing(cluster, start):
    cluster.create("metrics", 2)
    cluster.create("alarms", 1)
    good = [(b"caf\xc3\xa9", {"value": value}) for value in STEP]
    bad = [(good[0][0], payload) for payload in BAD] + [(None, 1), (b"k" * 600, 1)]
    cluster.send("metrics", good[:30] + bad + good[30:], timestamp=1_700_000_000_000)
    worker = start("worker", "--stop-when-idle", 4, "--fail-on-alarm")
    assert worker.process.wait(PATIENCE) == 1
    assert f"1 alarm in {len(good + bad)} messages, of which {len(bad)} skipped" in worker.log
    assert worker.log.count("], offset ") == len(bad) and "Traceback" not in worker.log

    [message] = cluster.messages("alarms")
    [expected] = Detector().update_many(STEP, [1_700_000_000_000] * len(STEP))
    alarm = json.loads(message.value())
    assert message.key() == good[0][0]
    assert alarm == {**expected.to_dict(), "key": "café", "name": "value", "id": alarm["id"]}


def test_a_binary_key_and_the_timestamp_go_out_as_they_came(cluster, drain):
    cluster.create("metrics", 1)
    cluster.create("alarms", 1)
    key = b"\x00\xff\xfe"
    cluster.send("metrics", [(key, value) for value in STEP[:62]], timestamp=1_600_000_000_000)
    cluster.send("metrics", [(key, value) for value in STEP[62:]], timestamp=1_600_000_060_000)
    options = ["log_level=3", "enable.partition.eof=true", "delivery.report.only.error=true"]
    drain("worker", *(f"-X{option}" for option in options))
    [message] = cluster.messages("alarms")
    assert (message.key(), message.timestamp()[1]) == (key, 1_600_000_060_000)
    assert json.loads(message.value())["key"] == "\x00\\xff\\xfe"


def test_changed_settings_are_adopted_and_an_absent_key_expires(cluster, drain):
    def send(*runs):
        messages = [
            (key, value, {"timestamp": 1_700_000_000_000 + 3_600_000 * hour})
            for key, values, hour in runs
            for value in values
        ]
        cluster.send("metrics", messages)

    cluster.create("metrics", 1)
    cluster.create("alarms", 1)
    send(("gone", STEP, 0), ("stays", STEP, 0))
    assert len(drain("first", "--expire-after", "4h").printed) == 2
    send(*(("stays", [9.0], hour) for hour in range(1, 11)), ("stays", [20.0] * 10, 10))
    worker = drain("second", "--expire-after", "4h", "--arl", 500)
    assert [(a["key"], a["change_index"], a["before"]) for a in worker.printed] == [
        ("stays", 90, 9)
    ]
    assert worker.log.count("adopting arl=500 (was 100000)") == 1
    changelog = cluster.messages("changelog__g--metrics--default")
    kept = {name for name, value in {m.key(): m.value() for m in changelog}.items() if value}
    assert {name.split(b"|")[0] for name in kept if b"|" in name} == {b"stays"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--input", "metric"], "has no topic metric; did you mean metrics?"),
        (["--output", "elsewhere"], "has no topic elsewhere; create it"),
        (["--input", "bare"], "no retention.ms for topic bare"),
        (["-X", "max.poll.interval.ms=1000"], "check the client options"),
        (["-X", "acks=1"], "check the client options"),
        (["--group", "g" * 250], "give a shorter --group"),
        (["-X", "security.protocol=ssl", "--timeout", "2"], "cannot reach the broker"),
        ([*(f"-X{option}" for option in LOGIN), "--timeout", "2"], "cannot reach the broker"),
    ],
)
def test_a_mistake_about_the_cluster_is_explained(cluster, tmp_path, capfd, flags, message):
    cluster.create("metrics", 1)
    cluster.create("alarms", 1)
    cluster.create("bare", 1, config={})
    usual = {"--input": "metrics", "--output": "alarms", "--timeout": "60"}
    rest = [f"{flag}={value}" for flag, value in usual.items() if flag not in flags]
    assert main(["kafka", f"--broker={cluster.address}", f"--state={tmp_path}", *rest, *flags]) == 2
    [line] = [line for line in capfd.readouterr().err.splitlines() if ": reading " not in line]
    assert message in line and "hunter2" not in line and "restart" not in line


def test_the_example_finds_the_step_that_it_sends(cluster, tmp_path):
    for topic in ("latency", "latency-alarms"):
        cluster.create(topic, 2)
    command = [sys.executable, EXAMPLE, cluster.address]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=PATIENCE)
    wait_until(lambda: cluster.read("latency-alarms"), "there is an alarm")
    assert ("web-2", "up") in [(a["key"], a["direction"]) for a in cluster.read("latency-alarms")]
