"""From a scrape to a page, while each program in turn is killed."""

import contextlib
import json
import re
import ssl
import subprocess
import time
import urllib.request

import numpy as np
import pandas as pd
import pytest
from cli_support import filed, run
from invented_systems import calm
from servers import Target, alertmanager, prometheus, victoria_metrics
from service_support import Receiver, Service, wait_for


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


def firing(manager):
    return {alert["labels"].get("host"): alert for alert in manager.get("/api/v2/alerts")}


def paged(pager, status):
    alerts = [alert for message in pager.accepted for alert in message["alerts"]]
    return {alert["labels"]["host"] for alert in alerts if alert["status"] == status}


def test_steps_fire_and_recoveries_resolve_whichever_program_is_killed(tmp_path):
    levels = dict.fromkeys(["alder", "birch", "cedar", "elm"], 40)
    with contextlib.ExitStack() as stack:
        target = stack.enter_context(Target(levels, np.random.default_rng(0)))
        pager = stack.enter_context(Receiver().start())
        server = stack.enter_context(prometheus(tmp_path / "p", target=target.address))
        manager = stack.enter_context(alertmanager(tmp_path / "a", pager.address))
        query = ["--prometheus", server.url, "--query", "queue_wait", "--every", "200ms"]
        query += ["--since", str(int(time.time())), "--grace", "1s", "--min-shift", 10]
        flags = [*query, "--state", tmp_path / "db", "--alarms", tmp_path / "out", "--status", 0]
        flags += ["--alertmanager", manager.url, "--name", "shop"]
        watch = stack.enter_context(Service(*flags))
        url = wait_for(lambda: re.search(r"http://127.0.0.1:\d+/", watch.err))[0]
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        wait_for(lambda: b"4 watching" in opener.open(url).read())
        time.sleep(4)

        levels["alder"] = 80
        alert = wait_for(lambda: firing(manager).get("alder"))
        assert alert["labels"].items() >= {"metric": "queue_wait", "job": "shop"}.items()
        assert re.search(
            r"level up from a usual [34]\d\S* to [78]\d", alert["annotations"]["summary"]
        )

        watch.kill()
        levels["birch"] = 80
        time.sleep(3)
        watch = stack.enter_context(Service(*flags))
        wait_for(lambda: firing(manager).keys() == {"alder", "birch"})

        server.kill()
        levels["cedar"] = 80
        wait_for(lambda: "trying again" in watch.err)
        server.start()
        wait_for(lambda: "cedar" in firing(manager))

        manager.kill()
        levels["elm"] = 80
        wait_for(lambda: "alertmanager 1: Connection refused" in watch.err)
        manager.start()
        wait_for(lambda: firing(manager).keys() == paged(pager, "firing") == set(levels))

        levels["alder"] = 40
        wait_for(lambda: paged(pager, "resolved") == {"alder"})
        assert firing(manager).keys() == {"birch", "cedar", "elm"}
    found = [(alarm["labels"]["host"], alarm["recovery"]) for alarm in filed(tmp_path / "out")]
    assert found == [*((host, False) for host in levels), ("alder", True)]


def test_each_outage_pages_once_and_a_worsening_pages_again(tmp_path):
    def pages():
        return [(m["status"], m["commonLabels"]["streamcp_input"]) for m in pager.accepted]

    levels = {"alder": 100, "birch": 100}
    with contextlib.ExitStack() as stack:
        target = stack.enter_context(Target(levels, np.random.default_rng(0)))
        pager = stack.enter_context(Receiver().start())
        server = stack.enter_context(prometheus(tmp_path / "p", target=target.address))
        manager = stack.enter_context(alertmanager(tmp_path / "a", pager.address))
        (config := tmp_path / "team.toml").write_text(
            f'alertmanager = "{manager.url}"\nstatus = 0\n'
            f'[defaults]\nprometheus = "{server.url}"\nevery = "200ms"\n'
            f'since = "{int(time.time())}"\ngrace = "1s"\nmin_shift = 20\n'
            '[[input]]\nname = "sales"\ndirection = "down"\n'
            """query = 'queue_wait{host="alder"}'\n"""
            """[[input]]\nname = "wait"\nquery = 'queue_wait{host="birch"}'\n"""
        )
        watch = stack.enter_context(Service("--config", config))
        url = wait_for(lambda: re.search(r"http://127.0.0.1:\d+/", watch.err))[0]
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        wait_for(lambda: b"2 watching" in opener.open(url).read())
        stages = [("alder", 5), ("alder", 100), ("alder", 5), ("birch", 160), ("birch", 1000)]
        for count, (host, level) in enumerate(stages, 1):
            time.sleep(6)
            levels[host] = level
            wait_for(lambda: len(pager.accepted) >= count)  # noqa: B023
        time.sleep(20)  # past a repeat of all alerts
    sales = [(status, "sales") for status in ("firing", "resolved", "firing")]
    assert pages() == [*sales, ("firing", "wait"), ("firing", "wait")]
    sizes = [re.search(r"\((.*)\)", m["commonAnnotations"]["summary"])[1] for m in pager.accepted]
    assert 55 < int(sizes[3][:-1]) < 65 and 850 < int(sizes[4][:-1]) < 950


def test_a_change_resolves_when_it_is_the_new_normal_and_a_silence_fires(tmp_path):
    with Receiver().start() as pager, alertmanager(tmp_path / "a", pager.address) as manager:
        flags = ["--alertmanager", manager.url, "--resolve-after", "3s", "--silence", "2s"]
        with Service("--key", "host", "--key", "a b", *flags) as watch:
            watch.send("host,a b,v\n" + "alder,x,1\n" * 40 + "alder,x,5\n" * 9)
            wait_for(lambda: paged(pager, "resolved") == {"alder"})
            assert "taken as the new normal" in json.dumps(pager.accepted)
            alerts = wait_for(lambda: [a for a in firing(manager).values() if "a_b" in a["labels"]])
            assert [alert["labels"]["alertname"] for alert in alerts] == ["StreamcpSilence"]


def test_a_refusal_by_alertmanager_is_shown(tmp_path):
    with Receiver().start() as pager, alertmanager(tmp_path / "a", pager.address) as manager:
        flags = ["--alertmanager", f"{manager.url}/nowhere", "--drain", 0.5]
        outcome = run("watch", *flags, stdin=b"1\n" * 40 + b"5\n" * 9)
    assert outcome.status == 2 and "answered 404" in outcome.err


def test_a_recovery_resolves_though_our_clock_is_ahead(tmp_path, monkeypatch):
    clock = time.time
    monkeypatch.setattr(time, "time", lambda: clock() + 5)
    with Receiver().start() as pager, alertmanager(tmp_path / "a", pager.address) as manager:
        flags = ["--key", "host", "--state", tmp_path / "db", "--alertmanager", manager.url]
        run("watch", *flags, stdin=b"host,v\n" + b"alder,1\n" * 40 + b"alder,5\n" * 40)
        wait_for(lambda: paged(pager, "firing"))
        run("watch", *flags, stdin=b"alder,1\n" * 40)
        wait_for(lambda: paged(pager, "resolved") and not firing(manager), 20)


def test_victoria_metrics_is_heard_live_at_ten_seconds_and_its_limits_are_kept(tmp_path):
    """It hides the last 30 s. The samples of the next minutes are there, for it to come to."""
    now, random = int(time.time()) // 10 * 10, np.random.default_rng(0)
    ticks = range(now - 7200, now + 200, 10)
    lines = "".join(f"wait {random.normal(40 + 40 * (t >= now))} {t}000\n" for t in ticks)
    with victoria_metrics(tmp_path / "v", "-search.maxPointsPerTimeseries=100") as server:
        server.post("/api/v1/import/prometheus", lines)
        server.post("/internal/force_flush", "")
        wait_for(lambda: server.get("/api/v1/query?query=wait")["data"]["result"])
        flags = ["--prometheus", server.url, "--query", "wait", "--every", "10s", "--since", "2h"]
        with Service(*flags, "--min-duration", 3, "--alarms", tmp_path / "out") as watch:
            (alarm,) = wait_for(lambda: filed(tmp_path / "out"), 120)
            assert "trying again" not in watch.err
        assert alarm["change_index"] == pytest.approx(719, abs=1) and alarm["after"] > 70
        for typo in ("wait wait", 'sum(replicas_unavailable{state="unavailable"}) memory_limit'):
            said = run("replay", *flags[:2], "--query", typo).err
            assert "unparsed" in said and "trying again" not in said


def test_a_client_certificate_is_shown_to_a_server_that_wants_one(tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    make = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test"]
    make += ["-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key]
    subprocess.run(make, check=True, capture_output=True)
    tls = {"cert_file": str(cert), "key_file": str(key), "client_ca_file": str(cert)}
    tls["client_auth_type"] = "RequireAndVerifyClientCert"
    (web := tmp_path / "web.yml").write_text(json.dumps({"tls_server_config": tls}))
    with prometheus(tmp_path, f"--web.config.file={web}") as server:
        command = ["replay", "--prometheus", f"https://{server.address}", "--query", "vector(1)"]
        command += ["--since", "1h", "--prometheus-ca", cert]
        assert run(*command, "--prometheus-cert", cert, "--prometheus-key", key).status == 0
        assert "cannot be reached" in run(*command).err


def test_a_plain_private_authority_will_do_and_another_is_refused_with_the_reason(
    tmp_path, monkeypatch
):
    def make(name, *more):
        command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *more]
        command += ["-subj", f"/CN={name}", "-out", f"{name}.pem", "-keyout", f"{name}.key"]
        subprocess.run(command, check=True, capture_output=True, cwd=tmp_path)

    def as_strict_as_python_3_13(**options):
        context = default(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    default = ssl.create_default_context
    monkeypatch.setattr(ssl, "create_default_context", as_strict_as_python_3_13)
    make("ca"), make("other")
    make("server", "-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "subjectAltName=IP:127.0.0.1")
    tls = {"cert_file": "server.pem", "key_file": "server.key"}
    (web := tmp_path / "web.yml").write_text(json.dumps({"tls_server_config": tls}))
    with prometheus(tmp_path, f"--web.config.file={web}") as server:
        command = ["replay", "--prometheus", f"https://{server.address}", "--query", "vector(1)"]
        command += ["--since", "1h", "--prometheus-ca"]
        assert run(*command, tmp_path / "ca.pem").status == 0
        assert "unable to get local issuer" in run(*command, tmp_path / "other.pem").err


def test_a_budget_sends_a_lone_change_to_a_ticket_and_an_outage_to_the_pager(tmp_path):
    frame = calm(2)
    frame.iloc[40:, 0] += 4
    frame.iloc[80:, 6:] = 0
    frame.index += pd.Timestamp.now("UTC").tz_localize(None).floor("s") - frame.index[-1]
    with contextlib.ExitStack() as stack:
        pager, tickets = (stack.enter_context(Receiver().start()) for _ in range(2))
        routes = [('streamcp_urgent="false"', tickets.address)]
        manager = stack.enter_context(alertmanager(tmp_path / "a", pager.address, routes))
        watch = stack.enter_context(Service("--budget", "2/w", "--alertmanager", manager.url))
        watch.send(frame.to_csv())
        wait_for(lambda: len(pager.accepted) == 2 and tickets.accepted)
    columns = [{m["commonLabels"]["column"] for m in each.accepted} for each in (pager, tickets)]
    assert columns[0] == {"s6", "s7"} and "s0" in columns[1]
