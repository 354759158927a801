"""SIGHUP and `accept`, against a watch in another process."""

import re
import signal
import socket
import urllib.request

import pytest
from cli_support import filed, run
from service_support import Service, wait_for

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="needs SIGHUP")


def rows(level, count=40):
    return "".join(f"a,{level + at % 3}\n" for at in range(count))


@pytest.mark.parametrize("state", ['state = "s.db"\n', ""])
def test_a_reload_keeps_what_was_learnt_and_a_bad_one_changes_nothing(state, tmp_path):
    def configure(name, top=""):
        lines = f'[[input]]\nname = "{name}"\nfile = "in.csv"\nfollow = true\nkey = "host"\n'
        lines += '[[input]]\nfile = "not_there_yet.csv"\nfollow = true\n'
        config.write_text(f'{state}{top}alarms = "out"\n{lines}')

    def alarm_after(level):
        count = len(filed(tmp_path / "out"))
        with log.open("a") as file:
            file.write(rows(level))
        (alarm,) = wait_for(lambda: filed(tmp_path / "out")[count:])
        return alarm["name"], alarm["change_index"], alarm["recovery"]

    config, log = tmp_path / "team.toml", tmp_path / "in.csv"
    log.write_text("host,v\n" + rows(100))
    configure("old")
    with Service("--config", config) as service, socket.create_server(("127.0.0.1", 0)) as taken:
        wait_for(lambda: "watching" in service.err)
        faults = ["arll = 1\n", f"status = {taken.getsockname()[1]}\n", 'webhook = "env:NOT_SET"\n']
        for count, fault in enumerate(faults, 1):
            configure("new", fault)
            service.send_signal(signal.SIGHUP)
            wait_for(lambda: service.err.count("not reloaded") == count)  # noqa: B023
        assert alarm_after(200) == ("old", 40, False)
        configure("new")
        service.send_signal(signal.SIGHUP)
        wait_for(lambda: " in new: 1 series" in service.err)
        assert alarm_after(100) == ("new", 80, True)


def test_with_flags_a_hangup_only_warns_and_accept_reaches_the_process(tmp_path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with Service("--key=host", "--state", tmp_path / "s.db", "--status=0") as service:
        url = wait_for(lambda: re.search(r"http://127.0.0.1:\d+/", service.err))[0]
        service.send("host,v\n" + rows(100) + rows(200))
        wait_for(lambda: b"1 changed" in opener.open(url).read())
        service.send_signal(signal.SIGHUP)
        wait_for(lambda: "a reload needs --config" in service.err)
        outcome = run("accept", "--state", tmp_path / "s.db")
        assert "accepted 1 episode\n" in outcome.err
        assert b'"episodes": []' in opener.open(f"{url}status.json").read()
