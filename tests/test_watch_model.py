"""In any order of events, the alerts that fire, the page and the detectors agree."""

import datetime as dt
import json
import os
import random
import re

import pytest
from simulation import PROMETHEUS, World

HOSTS = "abc"
EVENTS = ["move"] * 8 + ["kill", "stop", "tune", "reload", "typo", "accept", "skew", "down", "up"]


class Model:
    """Knows each host's true `level` and what is `usual` for it, and drives a watch over them."""

    def __init__(self, world, seed):
        self.world, self.chance = world, random.Random(seed)
        self.direction = ["both", "down", "up"][seed % 3]
        self.level, self.usual = dict.fromkeys(HOSTS, 100), dict.fromkeys(HOSTS, 100)
        self.moved_at = dict.fromkeys(HOSTS, world.now)
        self.config, self.compared = world.state.with_name("team.toml"), 0
        self.write()
        self.start()

    def write(self, more=""):
        name, arl = self.chance.choice(["shop", "till"]), self.chance.choice([10**6, 10**7])
        self.config.write_text(
            f'[[input]]\nname = "{name}"\nprometheus = "{PROMETHEUS}"\nquery = "load"\n'
            f'every = "10s"\nsince = "1h"\ncycles = "off"\nmin_shift = 10\narl = {arl}\n'
            f'direction = "{self.direction}"\nlabels = {{ t = "{arl}" }}\n{more}'
        )

    def start(self):
        self.write()
        self.world.start("--config", self.config, query=None)

    def act(self, event):
        world, host = self.world, self.chance.choice(HOSTS)
        if event == "move" and world.now > self.moved_at[host] + 400:
            self.move(host)
        elif event in ("kill", "stop"):
            getattr(world, event)()
        elif event in ("reload", "typo"):
            self.write("arll = 1\n" * (event == "typo"))
            world.reload()
        elif event == "accept" and self.is_settled(host):
            assert world.accept(f"host={host}").status == (0 if self.is_amiss(host) else 2)
            self.usual[host] = self.level[host] if self.is_amiss(host) else self.usual[host]
        elif event == "skew":
            world.ahead = self.chance.choice([0.05, -0.05, 90, -90, 3000])
        elif event == "down":
            self.chance.choice([world.prometheus, world.alertmanager]).down = True
        elif event in ("up", "tune"):
            world.prometheus.down = world.alertmanager.down = False
            self.start()

    def move(self, host, shift=None):
        """Break, or else worsen, come partly back, creep back, or come back at once."""
        level, usual, steps = self.level[host], self.usual[host], 1
        if level == usual:
            goal = usual + (shift or self.chance.choice([-40, 40]))
        else:
            share, steps = self.chance.choice([(2.5, 1), (0.6, 1), (0, 20), (0, 1)])
            goal = usual + share * (level - usual)
            goal = goal if goal == usual or 20 < abs(goal - usual) < 120 else level
        for step in range(steps):
            self.world.prometheus.set(
                host, goal + (level - goal) * (1 - (step + 1) / steps), -10 * step
            )
        # The end of a slow return takes the detector longer to be sure of.
        self.level[host], self.moved_at[host] = goal, self.world.now + 30 * (steps - 1)

    def is_amiss(self, host):
        way = "up" if self.level[host] > self.usual[host] else "down"
        return self.level[host] != self.usual[host] and self.direction in ("both", way)

    def is_settled(self, host):
        world = self.world
        reads = (
            world.is_running and not world.prometheus.down and world.watch.inputs[0].feed.is_current
        )
        return reads and world.now > self.moved_at[host] + 300

    def check(self):
        world = self.world
        if not world.is_running:
            return
        (each,) = world.watch.inputs
        detectors = {key[-1]: each.streams.detectors[key] for key in each.streams.lives}
        standing = {(host, e.id): e for host, own in detectors.items() for e in own.episodes}
        (listed,) = json.loads(world.page("/status.json"))["inputs"]
        shown = [
            (s["key"][-1], e["episode"], e["level"])
            for s in listed["series"]
            for e in s["episodes"]
        ]
        assert sorted(shown) == sorted((*name, e.level) for name, e in standing.items())
        drawn = re.findall(r">(\w)</b> level [^<]*, since ", world.page())
        assert sorted(drawn) == sorted(host for host, _ in standing)
        for host in filter(self.is_settled, HOSTS):
            levels = [e.level for (own, _), e in standing.items() if own == host]
            assert levels == [pytest.approx(self.level[host] + 0.5, abs=1)] * self.is_amiss(host)
        if world.alertmanager.down:
            return
        # One that is over may fire for a moment more, so that it is heard, and then says so.
        notes = [(a["labels"].get("host"), a["annotations"]) for a in world.alertmanager.standing()]
        fired = {
            (host, own["episode"])
            for host, own in notes
            if re.search(r"\w: (worse: )?level", own["summary"])
            and not re.search("over: |normal: ", own["summary"])
        }
        assert fired == standing.keys()
        self.compared += bool(standing)


@pytest.mark.parametrize("seed", range(int(os.environ.get("STREAMCP_SEEDS", 3))))
def test_in_any_order_of_events_what_fires_is_what_stands_and_each_was_heard(seed, tmp_path):
    with World(tmp_path, hosts=HOSTS, tick=10) as world:
        model, manager = Model(world, seed), world.alertmanager
        world.wait(20)
        model.move("a", -40 if model.direction == "down" else 40)
        for _ in range(50):
            model.act(model.chance.choice(EVENTS))
            world.wait(model.chance.choice([80, 100, 200]))
            model.check()
        model.act("up")
        world.wait(900)
        model.check()
        assert manager.firing() == list(filter(model.is_amiss, HOSTS)) and world.hook
        ids, firsts = {}, {}
        for record in world.hook:
            assert ids.setdefault((record["key"], record["index"]), record["id"]) == record["id"]
            firsts.setdefault((record["labels"]["host"], record["episode"]), record["time"])
        for (host, _), raised in firsts.items():
            assert manager.heard[host] > dt.datetime.fromisoformat(raised).timestamp()
        assert model.compared
