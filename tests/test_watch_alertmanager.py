"""Alertmanager is kept in step with what stands, whatever happens to either side."""

import shutil
from pathlib import Path

import pytest

FIXTURES = Path(__file__).parent / "fixtures"


def outage(world, host="a"):
    world.prometheus.set(host, 10)
    world.wait(100)


def recovery(world, host="a"):
    world.prometheus.set(host, 100)
    world.wait(150)


@pytest.mark.parametrize("ahead", [0.05, 600, -600])
def test_a_recovery_resolves_whatever_our_clock_says(world, ahead):
    world.use_http()
    world.ahead = ahead
    world.start("--quiet-until", "2020-01-01")
    outage(world)
    assert world.alertmanager.firing() == ["a"]
    recovery(world)
    assert world.alertmanager.firing() == []


def test_a_resolved_alert_is_repeated_and_then_forgotten(world):
    world.start()
    outage(world)
    recovery(world)
    for wait, count in ((20, 1), (900, 1), (20, 0)):
        world.alertmanager.alerts.clear()
        world.wait(wait)
        assert len(world.alertmanager.alerts) == count


def test_a_step_in_the_history_does_not_keep_a_later_outage_firing(world):
    world.prometheus.set("a", 200, ago=1200)
    world.start("--resolve-after", "10m")
    world.wait(20)
    assert world.alertmanager.alerts == {}
    outage(world)
    assert world.alertmanager.firing() == ["a"]
    world.prometheus.set("a", 200)
    world.wait(150)
    assert world.alertmanager.firing() == []


@pytest.mark.parametrize("group_wait", [30, 120])
@pytest.mark.parametrize("absent", ["watch", "prometheus", "alertmanager"])
def test_an_outage_that_nobody_saw_fires_for_long_enough(world, absent, group_wait):
    world.alertmanager.group_wait = group_wait
    world.start()
    world.kill() if absent == "watch" else setattr(getattr(world, absent), "down", True)
    outage(world)
    recovery(world)
    world.prometheus.down = world.alertmanager.down = False
    world.start() if absent == "watch" else None
    world.wait(group_wait + 80)
    assert "a" in world.alertmanager.heard and world.alertmanager.firing() == []


@pytest.mark.parametrize("restart", [False, True])
def test_an_alert_that_must_still_be_heard_ends_by_itself_after_a_stop(world, restart):
    world.alertmanager.group_wait = 300
    world.start()
    outage(world)
    recovery(world)
    world.stop()
    world.start() if restart else None
    world.wait(300)
    assert "a" in world.alertmanager.heard and world.alertmanager.firing() == []


@pytest.mark.parametrize(
    ("flags", "changed"),
    [
        (["--name", "shop"], {}),
        (["--label", "team=shop"], {}),
        ([], {"query": "a or b"}),
        ([], {"every": "20s"}),
    ],
)
def test_an_edit_leaves_one_alert_which_the_recovery_ends(world, flags, changed):
    world.start()
    outage(world)
    world.wait(400)
    world.start(*flags, **changed)
    world.wait(60)
    assert world.alertmanager.firing() == ["a"]
    recovery(world)
    world.wait(60)
    assert world.alertmanager.firing() == []
    assert [record["direction"] for record in world.hook] == ["down", "up"]


def test_the_alert_of_a_series_that_an_edit_leaves_out_ends(world):
    world.start("--silence", "1m")
    outage(world)
    world.start("--silence", "1m", query="b")
    world.wait(120)
    assert world.alertmanager.firing() == [] and len(world.hook) == 1


def test_an_alert_of_the_last_release_moves_to_a_new_name(world):
    shutil.copy(FIXTURES / "watch_state_3.db", world.state)
    world.now = 1_767_225_600  # before that state's change has become the new normal
    world.start(FIXTURES / "watch_state.csv", "-f", "--key", "host", "--name", "new", query=None)
    world.wait(5)
    alerts = [a for a in world.alertmanager.alerts.values() if a["labels"]["host"] == "a"]
    found = {alert["labels"]["streamcp_input"]: alert["ends"] > world.now for alert in alerts}
    assert found == {"watch_state.csv": False, "new": True}


def test_an_alert_starts_with_the_change_links_to_it_and_quotes_keys_harmlessly(world):
    world.prometheus.set(key := "<!channel>\x1b", 100, ago=9999)
    world.start("--label", "team=shop", "--label", "host=all")
    began = world.now
    outage(world, key)
    (alert,) = world.alertmanager.standing()
    assert alert["starts"] == pytest.approx(began, abs=10)
    assert alert["generatorURL"] == "http://127.0.0.1:1/graph?g0.expr=load&g0.tab=0"
    assert "channel" in (words := alert["annotations"]["summary"]) and not set("<>\x1b") & set(
        words
    )
    labels = {"team": "shop", "host": "all", "exported_host": key}
    assert alert["labels"].items() >= labels.items() and world.hook[0]["labels"] == labels
