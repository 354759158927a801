"""A team's whole watch in one process: 20 queries of 50 series, routed by their labels."""

import contextlib
import json
import re
import time
import urllib.request
from pathlib import Path

import numpy as np
import pytest
from cli_support import filed
from servers import Target, alertmanager, prometheus
from service_support import Receiver, Service, wait_for

HOSTS = [f"h{number:02}" for number in range(50)]


def four_weeks():
    times = int(time.time()) // 300 * 300 - 300 * np.arange(28 * 288)[::-1]
    daily = 100 + 40 * np.sin(2 * np.pi * times / 86_400)
    values = daily * np.random.default_rng(0).lognormal(0, 0.03, (len(HOSTS), len(times)))
    return "".join(
        f'load{{host="{host}"}} {value:.2f} {stamp}\n'
        for host, row in zip(HOSTS, values.tolist(), strict=True)
        for stamp, value in zip(times.tolist(), row, strict=True)
    )


def config(server, manager, edited="load"):
    top = f'state = "db"\nalarms = "out"\nstatus = 0\nalertmanager = ["{manager.url}"]\n'
    top += f'[defaults]\nprometheus = "{server.url}"\nevery = "5m"\nlabels = {{ team = "ops" }}\n'
    others = (f'name = "n{n}"\nquery = "{"load" if n else edited} * {n + 1}"' for n in range(19))
    live = 'name = "queue"\nquery = "queue_wait"\nevery = "200ms"\nsince = "1m"\ngrace = "1s"\n'
    live += 'min_shift = 10\nlabels = { team = "shop" }'
    return top + "".join(f"[[input]]\n{each}\n" for each in (*others, live))


def learnt(watch):
    """Wait until every series is watched, and return how many rows each input has read."""
    url = wait_for(lambda: re.search(r"http://127.0.0.1:\d+/", watch.err))[0]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    while True:
        inputs = json.load(opener.open(f"{url}status.json"))["inputs"]
        states = [series["state"] for each in inputs for series in each["series"]]
        current = all(each["state"] == "watching" for each in inputs)
        if current and len(states) >= 1000 and "learning" not in states:
            assert b"series" in opener.open(url).read()
            return {each["name"]: each["rows"] for each in inputs}
        time.sleep(1)


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="reads the peak memory in /proc")
def test_an_outage_reaches_its_team_and_neither_a_kill_nor_an_edit_loses_anything(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("no_proxy", "*")
    levels, file = dict.fromkeys(HOSTS, 40), tmp_path / "team.toml"
    with contextlib.ExitStack() as stack:
        use = stack.enter_context
        target = use(Target(levels, np.random.default_rng(0)))
        ops, shop = use(Receiver().start()), use(Receiver().start())
        server = use(prometheus(tmp_path / "p", history=four_weeks(), target=target.address))
        manager = use(alertmanager(tmp_path / "a", ops.address, [("team=shop", shop.address)]))

        def paged():
            alerts = [alert for message in shop.accepted for alert in message["alerts"]]
            return {(a["labels"]["streamcp_input"], a["labels"]["host"]) for a in alerts}

        file.write_text(config(server, manager))
        watch = use(Service("--config", file))
        assert learnt(watch)["n7"] >= 50 * (28 * 288 - 2)
        levels["h01"] = 0
        wait_for(lambda: paged() == {("queue", "h01")})
        peak = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{watch.pid}/status").read_text())[1])
        print(f"peak memory: {peak * 1024 / 1e6:.0f} MB")

        for host, edited in (("h02", "load"), ("h03", "abs(load)")):
            watch.kill()
            levels[host] = 0
            time.sleep(3)
            file.write_text(config(server, manager, edited))
            watch = use(Service("--config", file))
            wait_for(lambda: ("queue", host) in paged())  # noqa: B023
            assert learnt(watch)["n7"] <= 100
    assert [alarm["labels"]["host"] for alarm in filed(tmp_path / "out")] == ["h01", "h02", "h03"]
    assert ops.accepted == [] and peak * 1024 < 500e6
