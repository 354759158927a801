"""Services with limits and with pages that stay open, whose addresses are turned to loopback."""

import pytest
from apprise.plugins import discord, jira, opsgenie, pagerduty
from cli_support import run
from service_support import Receiver

PODS = [f"checkout-frontend-{'7d9f8b6c5d' * 9}-{number}" for number in range(12)]


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Receiver().start() as receiver:
        url = f"http://{receiver.address}/api"
        monkeypatch.setenv("https_proxy", url)  # should Apprise move its addresses, they stay here
        for lookup in (
            pagerduty.PAGERDUTY_API_LOOKUP,
            opsgenie.OPSGENIE_API_LOOKUP,
            jira.JIRA_API_LOOKUP,
        ):
            for region in lookup:
                monkeypatch.setitem(lookup, region, url)
        monkeypatch.setattr(discord.NotifyDiscord, "notify_url", url)
        yield receiver


@pytest.fixture
def watch(tmp_path):
    def go(url, levels, *flags):
        rows = "".join(f"{pod},{level}\n" for _ in range(40) for pod, level in levels.items())
        given = ["--key", "pod", "--state", tmp_path / "db", "--notify", url, "--drain", 5, *flags]
        outcome = run("watch", *given, stdin=f"pod,v\n{rows}".encode())
        assert outcome.status == 0 and "not delivered" not in outcome.err

    return go


@pytest.mark.parametrize(
    ("url", "text", "limit"),
    [
        ("pagerduty://key@token", lambda body: body["payload"]["summary"], 1024),
        (f"discord://{'1' * 18}/{'a' * 68}", lambda body: body["content"], 2000),
    ],
)
def test_a_digest_fits_the_service_and_says_what_it_leaves_out(service, watch, url, text, limit):
    for level in (100, 10):
        watch(url, dict.fromkeys(PODS, level))
    (message,) = map(text, service.accepted)
    assert limit / 2 < len(message) <= limit
    assert "12 alerts in 12 series" in message and message.endswith(("more lines.", "more line."))


def test_pagerduty_resolves_a_page_when_all_of_it_has_recovered(service, watch):
    actions = []
    for a, b, name in ((100, 100, "x"), (10, 10, "x"), (100, 10, "y"), (100, 100, "z")):
        watch("pagerduty://key@token", {"a": a, "b": b}, "--name", name)
        actions.append([body["event_action"] for body in service.accepted])
    assert actions == [[], ["trigger"], ["trigger"], ["trigger", "resolve"]]
    assert len({body["dedup_key"] for body in service.accepted}) == 1


def test_a_worsening_opens_another_page_and_the_recovery_closes_both(service, watch):
    for level in (100, 160, 1000, 100):
        watch("pagerduty://key@token", {"a": level})
    keys = [body["dedup_key"] for body in service.accepted]
    assert [body["event_action"] for body in service.accepted] == ["trigger"] * 2 + ["resolve"] * 2
    assert keys[0] != keys[1] and set(keys[:2]) == set(keys[2:])


def test_a_target_that_refuses_makes_no_other_hear_anything_twice(service):
    service.answers = [200, 403, 403, 403]
    flags = ["--notify", f"ntfy://{service.address}/one/two?mode=private", "--drain", 20]
    assert run("watch", *flags, stdin=b"1\n" * 40 + b"5\n" * 9).status == 0
    first, *others = (request.body["topic"] for request in service.requests)
    assert others == list({"one", "two"} - {first}) * 4


@pytest.mark.parametrize("scheme", ["opsgenie", "jira"])
def test_an_alert_is_closed_by_its_alias_after_a_restart(service, watch, scheme):
    service.answers = [(202, {}, '{"requestId": "1"}'), 202]
    for level in (100, 10, 100):
        watch(f"{scheme}://sesame", {"a": level})
    opened, closed = service.requests
    assert closed.path == f"/api/{opened.body['alias']}/close?identifierType=alias"
    assert closed.headers["Authorization"] == "GenieKey sesame"
    assert "recovered" in closed.body["note"]
