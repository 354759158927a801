"""Time and memory of Detector and Monitor, beside peers in the same run.

It needs the `bench` extra. Name parts, such as `detectors` or `monitors`, to run only those.
"""

import collections
import datetime as dt
import gc
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import peers
from river import drift
from sortedcontainers import SortedList
from tables import table

from streamcp import Detector, Monitor, online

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
        'Detector.update, detect="both"': (looped(lambda: Detector(detect="both")), floats),
        "Detector.update, period=288": (looped(lambda: Detector(period=288)), floats),
        "PageHinkley": (looped(drift.PageHinkley), floats),
        "Focus": (peers.focus(12), QUIET[:30_000]),
        "NPFocus, 3 quantiles": (peers.np_focus(20), QUIET[:10_000]),
    }
    times = race(entrants.values(), 3)
    rows = ([name, us, us / times[0]] for name, us in zip(entrants, times, strict=True))
    table("Others", ["", "us", "Ratio"], rows)


def monitors():
    def row(name, values):
        monitor, kswin, pauses, peer_times = Monitor(), drift.KSWIN(seed=0), [], []
        for block in np.split(values, 30):
            for value in block.tolist():
                start = time.thread_time()
                monitor.update(value)
                pauses.append(1e6 * (time.thread_time() - start))
            peer_times.append(microseconds(looped(lambda: kswin), block[:500].tolist()))
        mean, peer = np.mean(pauses), np.mean(peer_times[1:])
        return [name, mean, *np.quantile(pauses, [0.5, 0.999, 1]), peer, mean / peer]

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
    cases.append((2**13, 3600, {"detect": "both"}))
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
    for part in (detectors, others, sizes, imports, monitors, flatness):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
