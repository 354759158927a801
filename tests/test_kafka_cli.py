"""`streamcp kafka` where there is no broker: mistakes, and secrets."""

import socket
import sys
from unittest import mock

import pytest
from cli_support import run

SECRET = "hunter2"


@pytest.fixture
def port():
    """A socket of our own, which refuses connections until it is told to listen."""
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        yield ours


@pytest.fixture
def kafka(port, capfd):
    """Return a function that runs the command, which must fail, and returns its one line."""
    pytest.importorskip("quixstreams", reason="needs the kafka extra")
    usual = ["--broker", f"127.0.0.1:{port.getsockname()[1]}", "--input", "a", "--output", "b"]

    def fail(*flags):
        outcome = run("kafka", *usual, "--timeout", 1, *flags)
        assert (outcome.status, outcome.out, capfd.readouterr().err) == (2, "", "")
        [line] = outcome.err.splitlines()
        assert SECRET not in line
        return line

    return fail


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "Connection refused"),
        (["--output", "a"], "are both a"),
        (["--history", 100_000], "use a history of 65536 or less"),
        (["--commit-interval", "nan"], "give seconds"),
        (["--config", "nowhere.properties"], "nowhere.properties: No such file"),
        (["--broker", f"me:{SECRET}@127.0.0.1"], "give a login with"),
        ([f"sasl.password={SECRET}"], "put -X before"),
        (["--password", SECRET], "unrecognized arguments: --password"),
        (["-X", SECRET], "-X number 1 is not NAME=VALUE"),
        (["-X", f"sasl.pasword={SECRET}"], 'No such configuration property: "sasl.pasword"'),
        (["-X", "security.protocol=env:STREAMCP_TEST"], 'Invalid value "***"'),
        (["-X", "sasl.password=env:STREAMCP_UNSET"], "variable for sasl.password is empty"),
        (["-X", "group.id=g"], "use --group"),
        (["-X", "max.poll.interval.ms=long"], "must be a whole number"),
        (["-X", "message.max.bytes=1000"], "1000000 or more"),
        (["-X", "security.protocol=ssl", "-X", "ssl.ca.location=nowhere"], "ssl.ca.location"),
    ],
)
def test_a_mistake_gets_one_line_with_no_secret_in_it(kafka, monkeypatch, flags, message):
    monkeypatch.setenv("STREAMCP_TEST", SECRET)
    assert message in kafka(*flags)


def test_a_bad_line_of_the_config_file_is_named_but_not_shown(kafka, tmp_path):
    (config := tmp_path / "client.properties").write_text(f"# login\n\nacks=all\n{SECRET}\n")
    assert "client.properties, line 4 is not NAME=VALUE" in kafka("--config", config)


def test_tls_options_in_a_file_make_the_client_speak_tls(kafka, port, tmp_path):
    (config := tmp_path / "client.properties").write_text("security.protocol = ssl\n")
    port.listen()
    port.settimeout(10)
    assert "cannot reach the broker" in kafka("--config", config)
    with port.accept()[0] as connection:
        assert connection.recv(2) == b"\x16\x03"  # a handshake record


def test_without_the_extra_help_works_and_a_run_says_how_to_install_it():
    run("kafka", "--help")  # what is first imported under the patch would be imported twice
    with mock.patch.dict(sys.modules, {"quixstreams": None}):
        sys.modules.pop("streamcp.integrations.kafka", None)
        assert run("kafka", "--help").status == 0
        outcome = run("kafka", "--broker", "unused.invalid", "--input", "a", "--output", "b")
    assert outcome.status == 2 and "pip install '.[kafka]'" in outcome.err
