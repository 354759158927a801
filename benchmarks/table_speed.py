"""What tables cost beside arrays: a trace of a million rows, and a long table of 2,000 keys.

    python benchmarks/table_speed.py

It needs pandas, polars and pyarrow. Times are the best of three, in CPU seconds. Memory is how far
the call raises the resident size of a process of its own, on Linux.
"""

import functools
import multiprocessing
import re
import time
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from tables import table

from streamcp import Detector, Fleet

ROWS, KEYS = 1_000_000, 2_000
LIBRARIES = {"pandas": lambda frame: frame, "polars": pl.from_pandas, "Arrow": pa.Table.from_pandas}


def seconds(*calls):
    """The calls take turns, so that a slow spell of the machine meets them all."""
    best = [np.inf] * len(calls)
    for _ in range(3):
        for at, call in enumerate(calls):
            start = time.process_time()
            call()
            best[at] = min(best[at], time.process_time() - start)
    return best


def stream(library):
    values = np.random.default_rng(0).normal(100, 2, ROWS)
    if library == "array":
        return (values,), {}
    times = pd.date_range("2024-01-01", periods=ROWS, freq="min", tz="Europe/Berlin")
    frame = LIBRARIES[library](pd.DataFrame({"ts": times, "latency": values}))
    return (frame,), {"time": "ts", "value": "latency"}


def megabytes(library):
    def size(name):
        return int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3

    given, names = stream(library)
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = size("VmRSS")
    Detector().trace(*given, **names)
    return size("VmHWM") - before


def traces():
    for library in ("array", *LIBRARIES):
        given, names = stream(library)
        plain, traced = seconds(
            *(
                functools.partial(fresh, Detector, call, {}, *given, **names)
                for call in ("update_many", "trace")
            )
        )
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            memory = pool.apply(megabytes, (library,))
        yield library, f"{plain:.2f}", f"{traced:.2f}", f"{traced / plain:.2f}", f"{memory:.0f}"


def fresh(kind, call, settings, *given, **names):
    return getattr(kind(**settings), call)(*given, **names)


def long_tables():
    for rows in (50, ROWS // KEYS):
        keys = np.tile(np.array([f"host-{n}" for n in range(KEYS)], object), rows)
        times = np.datetime64("2025-01-01", "us") + np.arange(rows).repeat(KEYS) * 300 * 10**6
        values = np.random.default_rng(0).normal(100, 2, len(keys))
        frame = pd.DataFrame({"host": keys, "ts": times, "latency": values})
        zoned = frame.assign(ts=frame["ts"].dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin"))
        cases = {name: (convert(frame), "take") for name, convert in LIBRARIES.items()}
        cases["pandas, zoned"] = zoned, "take"
        cases['pandas, shuffled, `late="skip"`'] = frame.sample(frac=1, random_state=0), "skip"
        feed = functools.partial(fresh, Fleet, "update_many")
        arrays, *others = seconds(
            functools.partial(feed, {}, keys, values, times),
            *(
                functools.partial(feed, {"late": late}, t, key="host", time="ts", value="latency")
                for t, late in cases.values()
            ),
        )
        for name, cost in zip(cases, others, strict=True):
            yield f"{rows}", name, f"{arrays:.2f}", f"{cost:.2f}", f"{cost / arrays:.2f}"


if __name__ == "__main__":
    header = ["Input", "`update_many`, s", "`trace`, s", "Ratio", "`trace`, MB"]
    table("A million rows of one stream", header, traces())
    header = ["Rows a key", "Table", "Arrays, s", "Table, s", "Ratio"]
    table("A long table of 2,000 keys", header, long_tables())
