"""Time and memory of Detector and Monitor, beside peers in the same run.

It needs the `bench` extra. Name parts, such as `metrics` or `monitors`, to run only those.
"""

import collections
import datetime as dt
import gc
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pandas as pd
import peers
from metric_speed import metrics
from river import drift
from sortedcontainers import SortedList
from tables import table

from streamcp import Detector, Fleet, Monitor, online

N = 300_000
rng = np.random.default_rng(0)
QUIET = rng.normal(size=N)
SERIES = {
    "normal": QUIET,
    "Poisson(3)": rng.poisson(3, N).astype(float),
    "0/1": (rng.random(N) < 0.05).astype(float),
    "step every 1,000": QUIET + 3 * (np.arange(N) // 1000 % 2),
}


def microseconds(run, values):
    start = time.thread_time()
    run(values)
    return 1e6 * (time.thread_time() - start) / len(values)


def looped(make):
    def run(values):
        update = make().update
        for value in values:
            update(value)

    return run


def race(entrants, repeats):
    """The best time a value of each (run, values). They take turns, so that load hits all alike."""
    rounds = [[microseconds(*entrant) for entrant in entrants] for _ in range(repeats)]
    return np.min(rounds, axis=0)


class AllAverages:
    """The plain way to a running Hodges-Lehmann estimate: every Walsh average, sorted."""

    def __init__(self, values):
        self.values = collections.deque(values)
        self.averages = SortedList((a + b) / 2 for i, a in enumerate(values) for b in values[:i])

    def update(self, value):
        oldest = self.values.popleft()
        for other in self.values:
            self.averages.remove((oldest + other) / 2)
            self.averages.add((value + other) / 2)
        self.values.append(value)
        return self.averages[len(self.averages) // 2]


def least_microseconds(cases, repeats):
    """The time a value of each case, which returns a function and blocks of arguments for it.

    Each block counts at its best round, so that a busy moment spoils no long case.
    """

    def seconds(case):
        gc.collect()
        take, blocks = case()
        for block in blocks:
            start = time.thread_time()
            take(*block)
            yield time.thread_time() - start, len(block[0])

    rounds = [[list(seconds(case)) for case in cases] for _ in range(repeats)]
    totals = (np.min(passes, axis=0).sum(axis=0) for passes in zip(*rounds, strict=True))
    return [1e6 * spent / count for spent, count in totals]


def in_blocks(size, *columns):
    starts = range(0, len(columns[0]), size)
    return [[column[start : start + size] for column in columns] for start in starts]


def one_by_one(make, values, times=None):
    def case():
        update = make().update

        def take(values, times=None):
            if times is None:
                for value in values:
                    update(value)
            else:
                for value, moment in zip(values, times, strict=True):
                    update(value, moment)

        return take, blocks

    blocks = in_blocks(10_000, values.tolist(), *([] if times is None else [times]))
    return case


def generated():
    def daily(minutes):
        times = pd.date_range("2025-01-06", periods=N, freq=f"{minutes}min")
        return pd.Series(QUIET + 5 * np.sin(np.arange(N) * 2 * np.pi * minutes / 1440), times)

    def dated(values, minutes):
        return one_by_one(Detector, values, list(daily(minutes).index.to_pydatetime()))

    def whole(values, **settings):
        return lambda: (Detector(**settings).update_many, [[values]])

    cyclic = daily(5).to_numpy()
    cases = [
        ("ADWIN", one_by_one(drift.ADWIN, QUIET)),
        ("update, noise", one_by_one(Detector, QUIET)),
        ('update, noise, cycles="off"', one_by_one(lambda: Detector(cycles="off"), QUIET)),
        ("update, cycle of 288 declared", one_by_one(lambda: Detector(period=288), cyclic)),
        ("update, cycle of 288 found", one_by_one(Detector, cyclic)),
        ("update, daily cycle, a datetime every minute", dated(daily(1).to_numpy(), 1)),
        ("update, daily cycle, a datetime every 5 minutes", dated(cyclic, 5)),
        ("update, noise, a datetime every minute", dated(QUIET, 1)),
        ("update, noise, a datetime every 5 minutes", dated(QUIET, 5)),
        ("update_many, noise", whole(QUIET)),
        ('update_many, noise, detect="all"', whole(QUIET, detect="all")),
        ("update_many, cycle of 288 found", whole(cyclic)),
        ('update_many, noise, cycles="off"', whole(QUIET, cycles="off")),
        ("update_many, daily cycle, a Series by the minute", whole(daily(1))),
        ("update_many, daily cycle, a Series by 5 minutes", whole(daily(5))),
    ]
    _beside_adwin("Detector, us a value", cases, 7)


def fleets():
    keys = [f"host-{number}" for number in range(500)] * 1000
    blocks = [[keys, np.random.default_rng(seed).normal(size=len(keys))] for seed in range(10)]

    def fleet(count, **settings):
        return lambda: (Fleet(**settings).update_many, blocks[:count])

    cases = [
        ("ADWIN", one_by_one(drift.ADWIN, QUIET)),
        ("the first 1,000 rows of each key", fleet(1)),
        ("the first 10,000", fleet(10)),
        ("the first 1,000, with on_alarm", fleet(1, on_alarm=id)),
        ("the first 10,000, with on_alarm", fleet(10, on_alarm=id)),
    ]
    _beside_adwin("Fleet.update_many on 500 interleaved keys, us a row", cases, 3)


def _beside_adwin(title, cases, repeats):
    names, entrants = zip(*cases, strict=True)
    times = least_microseconds(entrants, repeats)
    rows = zip(names, times, np.divide(times, times[0]), strict=True)
    table(title, ["", "us", "Over ADWIN"], rows)


def detectors():
    entrants = []
    for values in SERIES.values():
        floats = values.tolist()
        entrants += [(looped(drift.ADWIN), floats), (looped(Detector), floats)]
        entrants.append((lambda array: Detector().update_many(array), values))
    times = race(entrants, 9).reshape(-1, 3)
    rows = (
        [name, *row, row[1] / row[0], row[2] / row[0], *(row[1:] / times[0, 1:])]
        for name, row in zip(SERIES, times, strict=True)
    )
    header = ["Stream", "ADWIN", "update", "update_many", "update / ADWIN", "many / ADWIN"]
    table("Detector, us a value", [*header, "update / normal", "many / normal"], rows)


def others():
    floats = QUIET.tolist()
    entrants = {
        "Detector.update": (looped(Detector), floats),
        'Detector.update, detect="all"': (looped(lambda: Detector(detect="all")), floats),
        "PageHinkley": (looped(drift.PageHinkley), floats),
        "Focus": (peers.focus(12), QUIET[:30_000]),
        "NPFocus, 3 quantiles": (peers.np_focus(20), QUIET[:10_000]),
    }
    if compiled := peers.compiled_focus(25):
        entrants["focus-cpt, update and get_statistics"] = compiled[0], QUIET[:30_000]
        entrants["focus-cpt, focus_offline"] = compiled[1], QUIET
    else:
        print("\nfocus-cpt is not installed, so it is left out. It needs libqhull-dev to build.")
    times = race(entrants.values(), 3)
    rows = ([name, us, us / times[0]] for name, us in zip(entrants, times, strict=True))
    table("Others", ["", "us", "Ratio"], rows)


def monitors():
    def one_pass(values):
        monitor, kswin, pauses, peer_times = Monitor(), drift.KSWIN(seed=0), [], []
        for block in np.split(values, 10):
            for value in block.tolist():
                start = time.thread_time()
                monitor.update(value)
                pauses.append(1e6 * (time.thread_time() - start))
            peer_times.append(microseconds(looped(lambda: kswin), block[:500].tolist()))
        return pauses, peer_times[1:]

    def row(name, values):
        passes = zip(*(one_pass(values[:100_000]) for _ in range(2)), strict=True)
        pauses, peer_times = passes
        mean, peer = np.mean(pauses), np.mean(peer_times)
        typical = np.quantile(np.min(pauses, axis=0), [0.5, 0.999, 1])
        return [name, mean, *typical, peer, mean / peer]

    header = ["Stream", "Mean", "Median", "99.9%", "Worst", "KSWIN", "Mean / KSWIN"]
    table("Monitor.update, us", header, map(row, SERIES, SERIES.values()))
    floats = QUIET.tolist()
    plain, monitor = AllAverages(floats[:1000]), Monitor(history=1000)
    monitor.update_many(floats[:1000])
    entrants = (looped(lambda: plain), floats[1000:1100]), (looped(lambda: monitor), floats[:5000])
    slow, fast = race(entrants, 3)
    header = ["All averages", "Monitor", "Ratio"]
    table("With a history of 1,000, us", header, [[slow, fast, slow / fast]])


def kilobytes(make):
    """The memory that the result of `make` holds on to."""
    gc.collect()
    tracemalloc.start()
    held = make()
    gc.collect()
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del held
    return size / 1000


def sizes():
    def fed(n, seconds, **settings):
        detector, start = Detector(**settings), dt.datetime(2026, 1, 1)
        days = np.arange(n) * seconds / 86_400
        values = np.resize(QUIET, n) + 5 * np.sin(2 * np.pi * days) * (n > 4096)
        for i, value in enumerate(values.tolist()):
            detector.update(value, start + dt.timedelta(seconds=i * seconds))
        return detector

    def row(n, seconds, settings):
        detector = fed(n, seconds, **settings)
        memory = kilobytes(lambda: fed(n, seconds, **settings))
        return [f"{n:,} {settings or ''}", seconds, memory, len(detector.to_bytes()) / 1e3]

    # 2 ** 21 seconds fill the past of a cycle, and each count leaves a full history.
    cases = [(10, 1, {}), (100, 1, {}), (2**21, 1, {}), (2**13, 3600, {})]
    cases.append((2**13, 3600, {"detect": "all"}))
    header = ["Values", "Seconds apart", "Memory", "Saved"]
    table("A Detector with a datetime on each value, KB", header, (row(*case) for case in cases))


def flatness():
    def rows(kind, first, last):
        watcher, noise = kind(), np.random.default_rng(1)
        for count in (first, last):
            while watcher.count < count - 40_000:
                looped(lambda: watcher)(noise.normal(size=20_000).tolist())
            blocks = noise.normal(size=(4, 10_000)).tolist()
            cost = np.mean([microseconds(looped(lambda: watcher), block) for block in blocks])
            held = _held_kilobytes(watcher) if kind is Monitor else ""
            yield [kind.__name__, count, cost, held]

    header = ["", "Observations", "us a value", "KB"]
    table(
        "As the stream goes on",
        header,
        [*rows(Detector, 10**6, 10**7), *rows(Monitor, 10**5, 10**6)],
    )


def _held_kilobytes(watcher):
    """The most that `watcher` holds over the next two full histories."""
    sizes = []
    for block in np.split(QUIET[:8192], 32):
        looped(lambda: watcher)(block.tolist())
        sizes.append(_deep_size(watcher))
    return max(sizes) / 1000


def _deep_size(root):
    """The bytes of the Python objects that `root` reaches, classes and code aside."""
    seen, waiting = {}, [root]
    while waiting:
        item = waiting.pop()
        if id(item) not in seen and not callable(item):
            seen[id(item)] = item
            waiting += gc.get_referents(item)
    return sum(map(sys.getsizeof, seen.values()))


def imports():
    def milliseconds(module):
        code = (
            f"import time; t = time.thread_time(); import {module}; print(time.thread_time() - t)"
        )
        return 1e3 * float(subprocess.check_output([sys.executable, "-c", code]))

    numpy, ours = np.min([list(map(milliseconds, ("numpy", "streamcp"))) for _ in range(9)], axis=0)
    table("Import, ms", ["numpy", "streamcp", "Ratio"], [[numpy, ours, ours / numpy]])


if __name__ == "__main__":
    print("streamcp is", "compiled" if online.COMPILED else "interpreted")
    parts = metrics, generated, fleets, monitors, detectors, others, sizes, imports, flatness
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
