"""One file for many inputs: what it means, how its mistakes are told, and what a restart keeps."""

import json
import re
import shutil
import urllib.error
import urllib.request
from pathlib import Path
from unittest import mock

import pytest
from cli_support import fleet_alarms, keyed_csv, keyed_rows, run
from service_support import Service, wait_for

from streamcp.pipeline import watch as loop

FIXTURES = Path(__file__).parent / "fixtures"
ROWS = keyed_rows()
TOP = 'state = "state.db"\nalarms = "out"\n'


def table(name, *lines, file=None):
    return "\n".join([f'[[input]]\nname = "{name}"\nfile = "{file or name}.csv"', *lines, ""])


class Team:
    """A folder with a configuration, whose paths are relative to it."""

    def __init__(self, folder):
        self.folder, self.config = folder, folder / "team.toml"

    def write(self, **rows):
        for name, own in rows.items():
            (self.folder / f"{name}.csv").write_text(keyed_csv(own))

    def run(self, text, *flags, command="watch"):
        self.config.write_bytes(text if isinstance(text, bytes) else text.encode())
        with mock.patch.object(loop, "GRACE_SECONDS", 0):  # leaves the journals to be repeated
            return run(command, "--config", self.config, *flags)

    def alarms(self, name):
        records = map(json.loads, (self.folder / "out").read_text().splitlines())
        return places(record for record in records if record.get("name") == name)


def places(alarms):
    return [(alarm["key"], alarm["index"]) for alarm in alarms]


EXPECTED = places(fleet_alarms(ROWS))


@pytest.fixture
def team(tmp_path):
    made = Team(tmp_path)
    made.write(one=ROWS, two=ROWS)
    return made


def test_the_nearest_table_wins_and_labels_add_up(team):
    text = TOP + '[defaults]\ndirection = "up"\nlabels = { team = "shop", severity = "mail" }\n'
    text += 'prometheus = "http://127.0.0.1:1"\n' + table("one")
    text += table("two", 'direction = "both"', 'labels = { severity = "page" }')
    text += '[[input.series]]\nmatch = { host = "[ab]" }\nmin_shift = "90%"\n'
    text += '[[input.series]]\nmatch = { host = "b" }\nmin_shift = 1\nlabels = { team = "b" }\n'
    outcome = team.run(text, "--format", "jsonl")
    assert team.alarms("one") == places(fleet_alarms(ROWS, direction="up")) != []
    assert team.alarms("two") == [place for place in EXPECTED if place[0] != "a"]
    labels = {(r["name"], r["labels"]["team"], r["labels"]["severity"]) for r in outcome.records}
    assert labels == {("one", "shop", "mail"), ("two", "shop", "page"), ("two", "b", "page")}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_by_notepad_is_read(team, encoding):
    team.run((TOP + table("Küche", file="one")).replace("\n", "\r\n").encode(encoding))
    assert team.alarms("Küche") == EXPECTED


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('min_shfit = "5%"', "no key 'min_shfit'; did you mean min_shift?"),
        ("min-shift = 5", "did you mean min_shift?"),
        ('arl = "many"', "arl: give a number"),
        ("arl = [1000]", "not a list"),
        ("arl = 3", "arl must be"),
        ('follow = "yes"', "true or false"),
        ("cycles = false", '"auto" or "off"'),
        ("every = 5", "every must be a duration"),
        ("every = 5m", "text needs quotes"),
        ("every = \u201c5m\u201d", "plain quotes"),
        ('prometheus_ca = "C:\\temp\\new"', "single quotes"),
        ('ignore = ["Sonntag"]', "ignore takes a date"),
        ('holidays = "Germany"', "a country's code"),
        ('labels = { "a b" = "c" }', "letters, digits"),
        ('webhook = "http://127.0.0.1/sesame"', "move it to the top"),
        ("[[inptu]]", "did you mean input?"),
        ('[[input]]\nname = "x"', "either a query or a file"),
        ('[[input]]\nquery = "up"', "need prometheus"),
        ('[input.series]\nmatch = { a = "b" }', "write [[input.series]]"),
        ("[[input.series]]\narl = 1000", "as in match"),
    ],
)
def test_a_mistake_is_named_with_its_line(team, line, words):
    outcome = team.run(TOP + table("one") + table("two", line))
    assert outcome.status == 2 and words in outcome.err and "sesame" not in outcome.err
    assert re.search(r"team\.toml, line (9|10):", outcome.err)
    assert not (team.folder / "state.db").exists()


def test_a_pattern_that_matches_nothing_is_named_with_what_there_is(team):
    err = team.run(table("one", '[[input.series]]\nmatch = { hots = "a" }\narl = 999')).err
    assert "team.toml, line 5: no series has hots=a" in err and "host=a, column=v" in err


def test_adding_editing_and_removing_an_input_keeps_the_others(team):
    tuned = '[[input.series]]\nmatch = { host = "a" }\nmin_duration = 9\n'
    for cut, text in (
        (280, table("one") + tuned),
        (500, table("two") + table("one", "arl = 1e6") + tuned),
        (700, table("two", 'value = "v"', 'key = "host"')),
        (1200, table("one") + tuned + table("two")),
    ):
        team.write(one=ROWS[:cut], two=ROWS[:cut])
        assert team.run(TOP + text).status == 0
    slower = [(key, index + 3 * (key == "a")) for key, index in EXPECTED]
    assert team.alarms("two") == EXPECTED and sorted(team.alarms("one")) == sorted(slower)


def test_a_renamed_input_goes_on_and_one_that_reads_another_column_starts_quietly(team):
    team.write(one=ROWS[:500], two=ROWS[:500])
    team.run(TOP + table("one") + table("two"))
    team.write(one=ROWS, two=ROWS)
    outcome = team.run(
        TOP + table("uno", file="one") + table("two", 'time = "none"', 'key = "host"')
    )
    assert outcome.status == 0 and "two now reads something else" in outcome.err
    assert team.alarms("one") + team.alarms("uno") == EXPECTED
    assert team.alarms("two") == team.alarms("one")


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("at_first", [True, False])
def test_a_state_made_with_flags_goes_on_under_a_file(team, version, at_first):
    shutil.copy(FIXTURES / f"watch_state_{version}.db", team.folder / "state.db")
    shutil.copy(FIXTURES / "watch_state.csv", team.folder)
    if not at_first:  # its format is then older than that of the file around it
        team.run(TOP + table("one") + table("two"))
    old = table("old", 'key = "host"', "history = 256", file="watch_state")
    assert "after 300 rows" in team.run(TOP + table("one") + old).err
    assert [key for key, _ in team.alarms("old")] == ["b", "c"] and team.alarms("one") == EXPECTED


def test_an_input_that_fails_holds_up_no_other(team):
    outcome = team.run(TOP + table("absent") + table("one", "max_keys = 1") + table("two"))
    assert outcome.status == 2 and "not all of absent, one could be read" in outcome.err
    assert team.alarms("two") == EXPECTED


def test_health_and_status_tell_of_a_failed_input_until_it_is_mended(team):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    team.write(one=ROWS[:330])
    team.config.write_text("status = 0\nfollow = true\n" + table("one") + table("late"))

    def health():
        try:
            return opener.open(f"{url}healthz").status
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode().partition(":")[0]

    with Service("--config", team.config) as service:
        url = wait_for(lambda: re.search(r"http://127.0.0.1:\d+/", service.err))[0]
        wait_for(lambda: health() == (503, "late") and "watching" in service.err)
        wait_for(lambda: b"changed" in opener.open(f"{url}status.json").read())
        one, late = json.load(opener.open(f"{url}status.json"))["inputs"]
        assert [series["state"] for series in one["series"]] == ["changed", "watching", "watching"]
        assert late["state"] == "blind" and b"late is blind" in opener.open(url).read()
        team.write(late=ROWS[:30])
        wait_for(lambda: health() == 200)


def test_a_query_in_a_file_goes_on_from_the_state_of_its_flags(world, tmp_path):
    world.start()
    world.prometheus.set("a", 10)
    world.wait(100)
    lines = ['name = "shop"', 'query = "load"', 'every = "10s"', 'labels = { team = "shop" }']
    text = 'prometheus = "http://127.0.0.1:1"\ncycles = "off"\n[[input]]\n' + "\n".join(lines)
    (tmp_path / "team.toml").write_text(text)
    world.start("--config", tmp_path / "team.toml", query=None)
    world.wait(20)
    assert world.alertmanager.firing("team") == ["shop"] and len(world.hook) == 1


def test_a_replay_sends_nothing_and_ends_with_how_often_each_input_would_page(team):
    text = TOP + 'webhook = "env:NOT_SET_HERE"\n' + table("one") + table("two", "min_shift = 999")
    outcome = team.run(text, "--format", "jsonl", command="replay")
    assert places(outcome.records) == EXPECTED and outcome.records[0]["name"] == "one"
    *_, one, sent, two, _ = outcome.err.splitlines()
    assert sent.endswith("one would have sent 6 alerts")
    assert re.search(r"one would have raised 6 incidents in 6.7 h: 152 a week.*: a \(2\)", one)
    assert "two would have raised no" in two
    assert sorted(path.suffix for path in team.folder.iterdir()) == [".csv", ".csv", ".toml"]


def test_a_watch_says_what_the_history_held(world):
    world.prometheus.set("a", 10, ago=1000)
    world.start()
    world.stop()
    assert re.search(r"history held 1 incident in 60 min: 16\d a week.*host=a \(1\)", world.err)
