"""An alert says how its episode stands, from the first value to the last."""

import json
import re
import shutil
import sqlite3
from pathlib import Path

import pytest
from cli_support import run

from streamcp.pipeline.state.store import Store

FIXTURES = Path(__file__).parent / "fixtures"
CALM = ("--min-shift", 20, "--arl", 1e7)


def move(world, level, seconds=200, host="a"):
    world.prometheus.set(host, level)
    world.wait(seconds)


def last_words(world):
    (alert,) = world.alertmanager.alerts.values()
    return alert["annotations"]["summary"]


def episodes(world):
    (each,) = json.loads(world.page("/status.json"))["inputs"]
    return [episode for series in each["series"] for episode in series["episodes"]]


def test_the_text_follows_the_level_and_keeps_the_start(world):
    world.start(*CALM)
    world.wait(20)
    seen = []
    for level in (10, 60, 200, 130):
        move(world, level, 300)
        (summary,) = world.summaries()
        seen.append(re.search(r"level (\w+) from a usual 100\S* to (\d+).*since (.*)", summary))
    assert [each.group(1, 2) for each in seen] == [
        ("down", "10"),
        ("down", "60"),
        ("up", "200"),
        ("up", "130"),
    ]
    assert len({each[3] for each in seen}) == 1 and seen[0][3].endswith(" UTC")
    assert float(world.alertmanager.standing()[0]["annotations"]["severity"]) > 0


def test_under_a_direction_each_outage_is_one_alert(world):
    world.start(*CALM, "--direction", "down")
    firing = []
    for level in (10, 100, 10, 100, 300):
        move(world, level, 400)
        firing.append(world.alertmanager.firing())
    assert firing == [["a"], [], ["a"], [], []] and len(world.alertmanager.notified) == 2


def test_a_worsening_notifies_again_and_resolves_nothing_until_the_end(world):
    world.start(*CALM)
    move(world, 160)
    move(world, 1000)
    first, second = world.alertmanager.notified.values()
    assert " to 160" in first and re.search(" to 100[01]", second)
    assert len(world.alertmanager.standing()) == len(world.alertmanager.alerts) == 2
    world.start(*CALM)
    move(world, 100)
    assert world.summaries() == [] and len(world.alertmanager.notified) == 2


def test_a_burst_that_becomes_a_level_is_one_alert(world):
    world.start(*CALM, "--detect", "level,burst")
    move(world, 500, 300)
    assert [record["kind"] for record in world.hook] == ["burst", "level"]
    assert len(world.alertmanager.notified) == 1 and "level up" in last_words(world)
    move(world, 100)
    assert world.summaries() == []


def test_the_burst_that_begins_a_worsening_is_not_called_over(world):
    world.start(*CALM, "--detect", "level,burst")
    move(world, 160, 900)
    move(world, 1000)
    ended = [a for a in world.alertmanager.alerts.values() if a["ends"] <= world.now]
    assert ["now part of the change of level" in a["annotations"]["summary"] for a in ended] == [
        True
    ]
    assert world.alertmanager.firing() == ["a"]


def test_a_change_that_lapses_is_the_new_normal_for_the_detector_too(world):
    flags = (*CALM, "--resolve-after", "5m")
    world.start(*flags)
    move(world, 200, 500)
    assert world.summaries() == [] == episodes(world)
    assert "still stands, and is taken as the new normal: level up" in last_words(world)
    assert re.search(r"accepted at .* UTC, \S+ min after it began", world.page())
    world.start(*flags)
    move(world, 50)
    assert "level down from a usual 200" in world.summaries()[0]


@pytest.mark.parametrize(("level", "flags"), [(0, ()), (200, ("--safe-range", "50:150"))])
def test_a_grave_change_never_lapses(world, level, flags):
    world.start(*CALM, "--resolve-after", "2m", *flags)
    move(world, level, 1500)
    assert world.alertmanager.firing() == ["a"] and len(world.alertmanager.notified) == 1
    move(world, 100)
    assert world.summaries() == [] and "recovered at" in last_words(world)


@pytest.mark.parametrize("absent", ["watch", "prometheus"])
def test_what_came_and_went_unseen_says_so_and_has_not_lapsed(world, absent):
    flags = (*CALM, "--resolve-after", "2m")
    world.start(*flags)
    world.wait(20)
    world.kill() if absent == "watch" else setattr(world.prometheus, "down", True)
    move(world, 10, 300)
    move(world, 100, 300)
    world.prometheus.down = False
    world.start(*flags) if absent == "watch" else None
    world.wait(60)
    (words,) = (text for text in world.alertmanager.notified.values() if "host=a" in text)
    assert re.search(r"over: level down .* to 10\S* \(-\d+%\); recovered at .*, 5 min after", words)


@pytest.mark.parametrize(
    ("level", "ago", "fires"), [(10, 300, True), (10, 1500, False), (0, 1500, True)]
)
def test_a_first_start_fires_for_what_is_recent_or_grave(world, level, ago, fires):
    world.prometheus.set("a", level, ago)
    world.start(*CALM, "--resolve-after", "10m")
    world.wait(20)
    assert len(world.summaries()) == len(episodes(world)) == fires and world.hook == []


def test_a_series_that_ended_long_ago_in_a_fall_to_nothing_fires_nothing(world):
    world.prometheus.set("a", 0, 2400)
    world.prometheus.set("a", None, 2000)
    world.start(*CALM, "--resolve-after", "10m")
    world.wait(20)
    assert world.alertmanager.alerts == {}


@pytest.mark.parametrize("running", [True, False])
def test_accept_ends_the_chosen_alerts_for_good(world, running):
    world.start(*CALM)
    world.prometheus.set("b", 0)
    move(world, 10)
    world.wait(0) if running else world.stop()
    assert world.accept("host=c").status == 2
    outcome = world.accept("host=b")
    assert "host=b: still stands, and is taken as the new normal" in outcome.out
    assert ("next starts" in outcome.err) != running and world.accept("host=b").status == 2
    world.start(*CALM)
    world.wait(300)
    assert world.alertmanager.firing() == ["a"] and len(world.hook) == 2
    assert [path.name for path in world.state.parent.glob("*accept*")] == []


@pytest.mark.parametrize(
    "request_", ["[", "{}", '{"token": 1, "only": [], "until": 0}', '{"token": 1, "only": 2}']
)
def test_a_stale_or_broken_request_accepts_nothing(world, request_):
    world.start(*CALM)
    world.state.with_name("state.db-accept").write_text(request_)
    move(world, 10)
    assert world.alertmanager.firing() == ["a"]


def test_accept_needs_a_state(tmp_path):
    outcome = run("accept", "--state", tmp_path / "none.db")
    assert outcome.status == 2 and "there is no state" in outcome.err
    assert not list(tmp_path.iterdir())


def test_programs_get_episodes_on_request(world):
    world.start(*CALM, "--episodes")
    for level in (160, 1000, 100, 10):
        move(world, level, 300)
    world.accept()
    world.wait(10)
    told = [record for record in world.hook if "state" in record]
    assert [r["state"] for r in told] == ["firing", "firing", "recovered", "firing", "accepted"]
    assert len({record["id"] for record in world.hook}) == len(world.hook)
    assert {r["episode"] for r in world.hook} == {told[0]["episode"], told[-1]["episode"]}
    assert told[-1]["reason"] == "accept" and told[0]["labels"] == {"host": "a"}


def test_the_picture_of_a_long_episode_outlasts_a_restart(world):
    def picture():
        (figure,) = re.findall("<figure>.*?</figure>", world.page())
        return figure

    world.start(*CALM)
    world.wait(20)
    move(world, 50)
    world.stop()
    world.wait(12_000)
    world.start(*CALM)
    world.wait(100)
    world.stop()
    world.prometheus.down, before = True, picture()
    world.start(*CALM)
    assert picture() == before and 'class="band"' in before
    assert 0 < float(re.search(r'mark down of-level" d="M([\d.]+)', before)[1]) < 100


def test_an_old_alert_that_no_detector_kept_stands_until_it_lapses(world):
    shutil.copy(FIXTURES / "watch_state_4.db", world.state)
    with Store(str(world.state)) as store:
        ((_, text),) = store.records("troubles")
        trouble = json.loads(text)
        trouble["record"] |= {"key": "c", "kind": "scale", "after": 0.0}
        store.put("troubles", json.dumps(["c", "scale"]), json.dumps(trouble))
        store.commit()
    world.now = trouble["ends"] - 600
    lines = (FIXTURES / "watch_state.csv").read_text().splitlines(keepends=True)
    (log := world.state.with_name("in.csv")).write_text("".join(lines[:340]))
    world.start(log, "-f", "--key", "host", "--history", 256, query=None)
    for seconds, firing in ((500, ["a", "b", "c"]), (200, ["b"])):
        world.wait(seconds)
        assert world.alertmanager.firing() == firing


@pytest.mark.parametrize("ending", ["recovery", "accept", "lapse"])
@pytest.mark.parametrize("version", [3, 4])
def test_an_alert_that_fires_at_the_upgrade_goes_on_and_ends(world, version, ending):
    shutil.copy(FIXTURES / f"watch_state_{version}.db", world.state)
    with sqlite3.connect(world.state) as db:
        (trouble,) = (json.loads(text) for (text,) in db.execute("SELECT json FROM troubles"))
    db.close()
    world.now = trouble["ends"] - 600
    lines = (FIXTURES / "watch_state.csv").read_text().splitlines(keepends=True)
    (log := world.state.with_name("in.csv")).write_text("".join(lines[:301]))
    if ending == "accept":
        assert "a: still stands" in world.accept("host=a").out
    world.start(log, "-f", "--key", "host", "--history", 256, query=None)
    world.wait(60)
    assert world.alertmanager.firing() == ["a"] * (ending != "accept")
    with log.open("a") as file:
        for tick in range(40, 60):
            file.write(f"2025-01-01 01:{tick},a,{tick % 3 / 3 + 9 * (ending != 'recovery')}\n")
    world.wait(700 if ending == "lapse" else 60)
    (alert,) = world.alertmanager.alerts.values()
    assert alert["labels"] == {
        **{"alertname": "StreamcpChange", "streamcp_input": "in.csv", "streamcp_kind": "level"},
        **{"host": "a", "column": "v"},
    }
    assert world.summaries() == [] and len(world.alertmanager.notified) <= 1
    assert ("recovered" if ending == "recovery" else "new normal") in last_words(world)
