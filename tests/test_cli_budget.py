"""--budget in `replay` and `watch`: who is told of what."""

import json

import pandas as pd
import pytest
from cli_support import filed, run
from invented_systems import DAY, calm, eventful
from service_support import Receiver

from streamcp import Fleet

FLAGS = ("--detect", "all", "--budget", "2/w")


def brief(records):
    return [(r["index"], r["kind"], r["episode"], r["urgent"]) for r in records]


def expected(frame):
    return brief(a.to_dict() for a in Fleet(budget="2/w", detect="all").update_many(frame))


@pytest.fixture
def path(tmp_path):
    eventful().to_csv(path := tmp_path / "system.csv")
    return path


def test_replay_lists_the_pages_and_programs_get_every_alarm(path):
    records = run("replay", path, *FLAGS, "--format", "jsonl").records
    assert brief(records) == expected(eventful()) and not all(r["urgent"] for r in records)
    outcome, everything = run("replay", path, *FLAGS), run("replay", path, *FLAGS, "--incidents")
    header, *pages = outcome.out.splitlines()
    assert header.endswith("page") and "not urgent" not in outcome.out
    assert any("2025-03-10 00:00" in line for line in pages) and "(not urgent)" in everything.out
    assert f"{len(pages)} pages under a budget of 2/w" in outcome.err
    assert "learnt for 4 days" in outcome.err


def test_each_system_is_judged_by_its_own_past_whatever_the_order_of_the_file(tmp_path):
    frames = {"alder": eventful(), "birch": eventful(seed=3)}
    pd.concat(f.assign(host=host) for host, f in frames.items()).to_csv(path := tmp_path / "a.csv")
    outcome = run("replay", path, *FLAGS, "--system", "host", "--format", "jsonl")
    for host, frame in frames.items():
        assert brief(r for r in outcome.records if r["labels"]["host"] == host) == expected(frame)
    assert "each of 2 systems" in outcome.err and "after later ones" not in outcome.err
    assert "name one of column, host" in run("replay", path, *FLAGS, "--system", "hots").err
    assert "after later ones" in run("replay", path, *FLAGS, "--order", "as-is").err


def test_known_incidents_are_tried_at_a_few_budgets(path, tmp_path):
    (known := tmp_path / "known.csv").write_text(
        "start,end\n2025-03-10 00:00,2025-03-10 20:00,outage\n"
        "2025-03-03T03:00Z,2025-03-03T04:00Z\n2031-01-01,2031-01-02\n"
    )
    outcome = run("replay", path, "--detect", "all", "--budget", "3/w", "--known", known)
    assert (
        "at 2/d" in outcome.out and "at 3/w" in outcome.out and "1 of 3 lie outside" in outcome.err
    )
    records = run("replay", path, *FLAGS, "--known", known, "--format", "jsonl").records
    tried = [record for record in records if "budget" in record]
    assert [(r["budget"], r["heard"], r["delays"]) for r in tried] == [
        (budget, 1, [0.0, None]) for budget in ("2/d", "1/d", "2/w")
    ]
    assert tried[0]["other_pages"] > tried[2]["other_pages"] > 0


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2025-03-10\n", "line 1: give a start and an end"),
        ("a,b\n2025-03-10,2h\n", "line 2: '2h' is not a time"),
        ("2025-03-10;2025-03-09\n", "ends before it starts"),
        ("", "has no incidents"),
        (None, "cannot read"),
    ],
)
def test_a_bad_file_of_known_incidents_is_explained(path, tmp_path, text, words):
    if text is not None:
        (tmp_path / "known.csv").write_text(text)
    outcome = run("replay", path, "--known", tmp_path / "known.csv")
    assert outcome.status == 2 and words in outcome.err


def test_mistakes_are_explained(path):
    undated = b"time,v\n2025-01-01 00:00,1\n2025-01-01 00:01,2\n,3\n2025-01-01 00:03,4\n"
    for words, outcome in {
        "--budget needs dates": run("replay", "-", *FLAGS, stdin=b"1\n2\n3\n"),
        'line 4: "" in column time is no time': run("replay", "-", *FLAGS, stdin=undated),
        "needs --budget": run("replay", path, "--system", "column"),
        "such as 2/d or 3/w": run("watch", path, "--budget", "2"),
        "Kafka spreads": run("kafka", "--broker", "a", "--input", "b", "--output", "c", *FLAGS),
    }.items():
        assert outcome.status == 2 and words in outcome.err


def test_the_report_and_a_configuration_take_a_budget(path, tmp_path):
    (config := tmp_path / "team.toml").write_text(
        f'[[input]]\nfile = "{path.name}"\ndetect = "all"\nbudget = "2/w"\n'
    )
    outcome = run("replay", "--config", config, "--report", tmp_path / "report.html")
    assert outcome.out.count("\n") - 1 == int(outcome.err.split(" pages under")[-2].split()[-1])
    listed = (
        (tmp_path / "report.html").read_text().split('class="incidents"')[1].split("</table>")[0]
    )
    ordinary = ["not urgent" in row for row in listed.split("<tr>")[2:]]
    assert ordinary == sorted(ordinary) and 0 < sum(ordinary) < len(ordinary)


def test_watch_gives_the_same_through_restarts_and_goes_on_under_other_budgets(tmp_path):
    lines, path = eventful().to_csv().splitlines(keepends=True), tmp_path / "system.csv"
    kept = ("--state", tmp_path / "state.db", "--alarms", tmp_path / "alarms.jsonl")
    said = []
    for stop in (100, 5 * DAY + 2, 5 * DAY + 4, 7 * DAY + 3, 11 * DAY + 4, None):
        path.write_text("".join(lines[:stop]))
        said.append(run("watch", path, *FLAGS, *kept).err)
    assert brief(filed(tmp_path / "alarms.jsonl")) == expected(eventful())
    assert "is learning" in said[0] and "is learning" not in said[1]
    for flags, is_learning in (
        (("--budget", "1/d"), False),
        (("--budget", "1/d", "--system", "column"), True),
        ((), False),
        (FLAGS, True),
    ):
        lines.append(f"2025-03-15 00:{len(lines) % 60:02}:00,100,100,100,100,166,100\n")
        path.write_text("".join(lines))
        outcome = run("watch", path, "--detect", "all", *flags, *kept)
        assert (outcome.status, outcome.out) == (0, "") and "adopting" in outcome.err
        assert ("is learning" in outcome.err) == is_learning


def test_people_are_told_only_of_what_is_urgent(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    frame = calm(2)
    frame.iloc[40:, 0] += 4
    frame.iloc[80:, 6:] = 0
    frame.to_csv(path := tmp_path / "system.csv")
    with Receiver().start() as pager:
        outcome = run("watch", path, "--budget", "2/w", "--notify", f"json://{pager.address}")
    said = json.dumps(pager.accepted)
    assert "s0" in outcome.out and "s0" not in said and "s6" in said and "s7" in said


def test_an_alert_that_becomes_urgent_pages_and_its_ticket_stands_to_the_end(world):
    def standing():
        alerts = world.alertmanager.standing()
        return sorted((a["labels"]["host"], a["labels"]["streamcp_urgent"]) for a in alerts)

    for host in "cdefgh":
        world.prometheus.set(host, 100, ago=4000)
    flags = ("--min-shift", 20, "--arl", 1e7, "--budget", "2/w", "--episodes")
    world.start(*flags)
    world.prometheus.set("a", 0)
    world.wait(100)
    assert standing() == [("a", "false")] and "(not urgent)" in world.page()
    assert "is learning" in world.page()
    world.prometheus.set("b", 0)
    world.wait(120)
    world.start(*flags)
    world.wait(60)
    assert standing() == [("a", "false"), ("a", "true"), ("b", "true")]
    told = [record for record in world.hook if "usual" in record and record["key"] == "host=a"]
    assert [record["urgent"] for record in told] == [False, True]
    assert told[0]["id"] != told[1]["id"]
    world.prometheus.set("a", 100)
    world.wait(200)
    assert standing() == [("b", "true")] and len(world.alertmanager.notified) == 3
    world.accept()
    world.wait(60)
    assert standing() == []
