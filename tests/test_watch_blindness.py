"""`watch` never looks healthy while it sees nothing, and finds its way back."""

import datetime as dt

import pytest
from simulation import PROMETHEUS

from streamcp.pipeline.alerts.wording import what_happened


def summaries(world):
    return [alert["annotations"]["summary"] for alert in world.alertmanager.standing()]


@pytest.mark.parametrize("flags", [[], ["--silence", "1m"]])
def test_a_dead_prometheus_is_one_alert_that_names_the_input(world, flags):
    world.start("--name", "shop", *flags)
    world.prometheus.down = True
    world.wait(90)
    (summary,) = summaries(world)
    assert summary.startswith("shop: no usable value") and "Connection refused" in summary
    world.start("--name", "shop", *flags)
    world.wait(20)
    assert len(summaries(world)) == 1
    world.prometheus.down = False
    world.wait(90)
    assert summaries(world) == []
    told = [(record["key"], record["recovery"]) for record in world.hook]
    assert told == ([(None, False), (None, True)] if flags else [])


@pytest.mark.parametrize("flags", [[], ["--silence", "2m"]])
def test_a_query_whose_series_all_stop_is_one_alert(world, flags):
    world.start(*flags)
    world.prometheus.set("a", None)
    world.wait(20)
    world.prometheus.set("b", None)
    world.wait(240)
    assert world.alertmanager.firing() == [""] and "gives no values" in summaries(world)[0]


def test_a_query_that_is_often_empty_is_not_blind(world):
    for ago in range(3600, 0, -600):
        for host in "ab":
            world.prometheus.set(host, 100, ago)
            world.prometheus.set(host, None, ago - 200)
    world.start()
    world.wait(200)
    assert world.alertmanager.alerts == {}


def test_a_silent_series_that_expires_has_not_recovered(world):
    world.start("--silence", "1m", "--expire-after", "4m")
    world.prometheus.set("a", None)
    world.wait(100)
    assert world.alertmanager.firing() == ["a"]
    world.wait(300)
    assert world.alertmanager.firing() == []
    assert [record["recovery"] for record in world.hook] == [False, False]
    assert what_happened(world.hook[-1]).startswith("no longer watched")


@pytest.mark.parametrize("servers_too", [False, True])
def test_polling_goes_on_after_the_clock_has_jumped_ahead_and_back(world, servers_too):
    world.start("--resolve-after", "1w", "--silence", "10m", every="1m")
    for jump in (86_400, -86_400):
        setattr(world, clock := "now" if servers_too else "ahead", getattr(world, clock) + jump)
        world.wait(120)
    world.prometheus.set("a", 10)
    world.wait(500)
    assert [record["key"] for record in world.hook] == ["host=a"] and "clock" in world.warnings


class Log:
    """A live log of events, of which `watch` takes the mean every 10 s."""

    def __init__(self, world, folder, *flags):
        self._world, self.path = world, folder / "log.csv"
        self._flags = [self.path, "-f", "--key", "host", "--value", "v", "--every", "10s", *flags]
        self.path.write_text("time,host,v\n")
        self.write(range(-600, 0, 5))
        self.start()

    def start(self):
        self._world.start(*self._flags, query=None)

    def write(self, offsets, value=1):
        times = (dt.datetime.fromtimestamp(self._world.now + each, dt.UTC) for each in offsets)
        with open(self.path, "a") as file:
            file.writelines(f"{at.isoformat()},{host},{value}\n" for at in times for host in "ab")

    def go_on(self, seconds, value=1, late=0):
        for _ in range(seconds // 5):
            self.write([-late], value)
            self._world.wait(5)


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("rows", [2, 30])
def test_rows_dated_tomorrow_do_not_make_all_later_ones_late(world, tmp_path, rows, restart):
    log = Log(world, tmp_path)
    log.write([86_000] * rows)
    world.wait(15)
    log.start() if restart else None
    log.go_on(60)
    log.go_on(100, value=9)
    assert world.alertmanager.firing() == ["a", "b"]


def test_a_few_rows_dated_tomorrow_count_no_empty_buckets(world, tmp_path):
    log = Log(world, tmp_path, "--reduce", "sum")
    log.write([86_000] * 2)
    log.go_on(100)
    assert world.hook == [] and "late" not in world.warnings


@pytest.mark.parametrize("fault", [{"late": 600}, {"value": "NA"}])
def test_rows_that_no_detector_gets_are_blindness(world, tmp_path, fault):
    log = Log(world, tmp_path)
    log.go_on(60, **fault)
    assert ["unusable or late" in summary for summary in summaries(world)] == [True]
    log.go_on(60)
    assert summaries(world) == []


def test_a_file_that_is_gone_is_blindness_and_an_idle_one_is_not(world, tmp_path):
    log = Log(world, tmp_path)
    world.wait(100)
    assert summaries(world) == []
    log.path.unlink()
    world.wait(40)
    assert "log.csv is gone" in summaries(world)[0]


@pytest.mark.parametrize("restart", [False, True])
def test_with_absent_zero_series_that_vanish_or_appear_raise_alarms(world, restart):
    world.start("--absent", "zero")
    world.kill() if restart else None
    world.prometheus.set("a", None)
    world.prometheus.set("c", 50)
    world.start("--absent", "zero") if restart else None
    world.wait(120)
    found = [(record["key"], record["direction"]) for record in world.hook]
    assert sorted(found) == [("host=a", "down"), ("host=c", "up")]


@pytest.mark.parametrize("edit", [{"every": "20s", "query": "a or b"}, {"query": "a or b"}])
def test_after_an_edit_new_series_learn_from_the_history_and_old_ones_once(world, edit):
    world.prometheus.set("b", 300, ago=1000)
    world.start(query="a")
    world.wait(30)
    world.start("--expire-after", "5m", **edit)
    for host in "ab":
        world.prometheus.set(host, 10)
    world.wait(160)
    steps = 3630 / (20 if "every" in edit else 10)
    assert [record["change_index"] for record in world.hook] == [pytest.approx(steps, abs=4)] * 2


def test_series_that_vanish_or_appear_are_named(world):
    world.start()
    world.prometheus.set("a", None)
    world.prometheus.set("c", 50)
    world.wait(120)
    assert world.warnings.count("host=a vanishes") == world.warnings.count("host=c appears") == 1
    assert "--absent zero" in world.warnings


def test_a_huge_label_is_cut_to_the_limit(world):
    world.prometheus.levels = {"x" * 100_000: [(0, 100)]}
    world.start(since="10m")
    world.prometheus.set("x" * 100_000, 10)
    world.wait(100)
    assert [len(host) for host in world.alertmanager.firing()] == [512]


def test_it_says_when_the_history_is_shorter_than_asked(world):
    world.prometheus.levels.clear()
    world.prometheus.set("a", 100, ago=1200)
    world.start()
    assert "shorter than asked: 20 min of 60 min" in world.warnings


def test_a_gap_in_all_series_is_no_outage_of_each_even_over_a_restart(world):
    world.start("--absent", "zero")
    world.wait(20)
    for host in "ab":
        world.prometheus.set(host, None)
    world.start("--absent", "zero")
    world.wait(300)
    assert world.alertmanager.firing() == [""] and world.hook == []
    world.prometheus.set("b", 100)
    world.wait(200)
    assert world.alertmanager.firing() == ["a"] and world.hook[0]["after"] == 0


def test_errors_that_stop_together_count_as_zero(world):
    for host in "ab":
        world.prometheus.set(host, None, 3580)
    world.start("--absent", "zero", "--resolve-after", "10m")
    for level, firing in ((100, 2), (None, 0)):
        for host in "ab":
            world.prometheus.set(host, level)
        world.wait(250)
        assert sum("level up" in summary for summary in summaries(world)) == firing


def test_inputs_that_share_a_dead_server_are_one_alert(world):
    text = f'[defaults]\nprometheus = "{PROMETHEUS}"\nevery = "10s"\nsince = "1h"\n'
    text += "".join(f'[[input]]\nname = "of_{host}"\nquery = "{host}"\n' for host in "abc")
    (config := world.state.with_name("team.toml")).write_text(text)
    world.prometheus.set("c", 100, 9999)
    with world.in_one_thread():
        world.start("--config", config, query=None)
        world.wait(20)
        world.prometheus.down = True
        world.wait(200)
        (summary,) = summaries(world)
        assert all(f"of_{host}" in summary for host in "abc")
        assert world.page("/healthz").count("Connection refused") == 3
        world.prometheus.down = False
        world.wait(200)
    assert summaries(world) == [] and len(world.alertmanager.notified) == 1
