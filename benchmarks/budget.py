"""A budget: its pages on real servers and on noise, whether it hears an outage, and what it costs.

The arguments choose among servers, noise, outages and cost. All but noise need STREAMCP_DATA.
"""

import copy
import sys
import time
import tracemalloc

import numpy as np
import pandas as pd
import servers
from tables import table

from streamcp import Fleet, incidents

BUDGETS = ("2/d", "1/d", "2/w")
SERIES, WEEKS, SEEDS = 40, 4, 5
TRIALS = 20  # on each server


def on_servers(real):
    for budget in BUDGETS:
        for name, _, _, *figures in servers.rows(real, detect="all", budget=budget):
            yield [budget, name, *figures]


def noise(shape, minutes, seed):
    """Return normal noise about 100, to which a `shape` adds a daily cycle."""
    rng = np.random.default_rng(seed)
    times = pd.date_range("2025-03-03", periods=WEEKS * 7 * 1440 // minutes, freq=f"{minutes}min")
    hours = (times.hour + times.minute / 60).to_numpy()[:, None]
    wave = np.sin(hours * np.pi / 12)
    cycle = {
        "None": 0 * wave,
        "A wave of 3 deviations": 15 * wave,
        "A wave of 14 deviations": 70 * wave,
        "Office hours, 20 deviations": 100 * ((hours >= 9) & (hours < 17)),
    }[shape]
    return pd.DataFrame(100 + cycle + 5 * rng.normal(size=(len(times), SERIES)), times)


def on_noise():
    shapes = "None", "A wave of 3 deviations", "A wave of 14 deviations"
    for shape in (*shapes, "Office hours, 20 deviations"):
        row = [shape]
        for minutes in (1, 5, 60):
            frames = (noise(shape, minutes, seed) for seed in range(SEEDS))
            found = (incidents(Fleet(detect="all", budget="2/d").update_many(f)) for f in frames)
            row.append(max(sum(each.urgent for each in own) for own in found))
        yield row


def outages(frame, detect, rng):
    """Yield whether each outage was urgent in time. A quarter of the series are set to 0."""
    fleet, taken = Fleet(detect=detect, budget="2/w"), 0
    for start in np.sort(rng.integers(len(frame) // 4, len(frame) - servers.GRACE, TRIALS)):
        fleet.update_many(frame.iloc[taken:start])
        taken, part = start, frame.iloc[start : start + servers.GRACE].astype(float)
        running = frame.columns[frame.iloc[start - servers.GRACE : start].median() > 0]
        part[rng.permutation(running)[: len(frame.columns) // 4]] = 0.0
        yield any(a.urgent and not a.recovery for a in copy.deepcopy(fleet).update_many(part))


def on_outages(real):
    for detect in ("level", "all"):
        rng = np.random.default_rng(0)
        heard = {name: list(outages(frame, detect, rng)) for name, (frame, _) in real.items()}
        parts = (
            [own for name, own in heard.items() if (name in servers.HELD_OUT) == apart]
            for apart in (False, True)
        )
        yield [detect, *(f"{np.mean(part):.1%}" if part else "-" for part in parts)]


def seconds(frame, **settings):
    began = time.process_time()
    Fleet(**settings).update_many(frame)
    return time.process_time() - began


def memory(frame, **settings):
    tracemalloc.start()
    Fleet(**settings).update_many(frame)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def on_cost(real):
    """The runs take turns, and the quickest of each counts. Memory is the peak."""
    frames = {name: real[name][0] for name in ("omi-1", "machine-2-1")}
    for name, frame in (frames | {"Noise": noise("None", 1, 0)}).items():
        for detect in ("level", "all"):
            both = [{"detect": detect, "budget": budget} for budget in (None, "2/d")]
            spent = np.min([[seconds(frame, **own) for own in both] for _ in range(7)], axis=0)
            pairs = spent, [memory(frame, **own) for own in both]
            yield [name, detect, *(f"{ours / plain - 1:+.0%}" for plain, ours in pairs)]


def main(parts, real):
    if "servers" in parts:
        table("Whole servers", ["Budget", "", *servers.COLUMNS[1:]], on_servers(real))
    if "noise" in parts:
        header = ["Cycle", "Every minute", "Every 5 min", "Hourly"]
        table(f"The most urgent incidents in {WEEKS} weeks of noise", header, on_noise())
    if "outages" in parts:
        table("Outages that are urgent", ["`detect`", "Tuned on", "Held out"], on_outages(real))
    if "cost" in parts:
        table("What a budget adds", ["", "`detect`", "Time", "Memory"], on_cost(real))


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["servers", "noise", "outages", "cost"]
    main(chosen, {} if chosen == ["noise"] else servers.load())
