"""CPU time and peak memory of the estimators, the test, `segment` and the running statistic.

Run `python benchmarks/offline_speed.py [costs] [tables]`.
"""

import sys
import time
import tracemalloc

import numpy as np
import pandas as pd
import streams
from river import drift

from streamcp import change_test, hodges_lehmann, qn, segment
from streamcp.online.running import RunningStatistic

SERIES = {
    "normal": streams.STREAMS["normal"],
    "Cauchy": streams.STREAMS["Cauchy"],
    "AR(0.95)": streams.STREAMS["AR(0.95)"],
    "Poisson(3)": streams.STREAMS["Poisson(3)"],
    "to 0.01": lambda rng, n: rng.normal(size=n).round(2),
    "step": lambda rng, n: rng.normal(size=n) + 2 * (np.arange(n) > n // 3),
    "trend": lambda rng, n: rng.normal(size=n) + np.linspace(0, 100, n),
}


def seconds(function, *arguments, repeats=1):
    """The least CPU time of `repeats` calls."""
    times = []
    for _ in range(repeats):
        start = time.thread_time()
        function(*arguments)
        times.append(time.thread_time() - start)
    return min(times)


def megabytes(function, *arguments):
    tracemalloc.start()
    function(*arguments)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def push_microseconds(values):
    """The time of each push from 2,048 values up to the next checkpoint."""
    running = RunningStatistic(values[:2048])
    return [1e6 * seconds(running.push, value) for value in values[2048:].tolist()]


def running_error(values):
    """The median relative error of the running statistic after the checkpoint."""
    running, errors = RunningStatistic(values[:2048]), []
    for n, value in enumerate(values[2048:].tolist(), 2049):
        running.push(value)
        if n % 200 == 0:
            errors.append(abs(running.statistic / change_test(values[:n]).statistic - 1))
    return np.median(errors)


def row(label, n, measure):
    cells = (measure(make(np.random.default_rng(0), n)) for make in SERIES.values())
    print(f"{label:38}" + "".join(f"{cell:11.3g}" for cell in cells), flush=True)


def minutes(n, steps=0, uneven=False):
    """A daily cycle by the minute with steps. With `uneven` noise, it is like a real metric."""
    rng = np.random.default_rng(0)
    cycle = np.sin(np.arange(n) * 2 * np.pi / 1440)
    levels = rng.normal(0, 10, steps + 1)[np.sort(rng.choice(n, steps)).searchsorted(np.arange(n))]
    noise = rng.normal(0, 2, n)
    if uneven:
        noise = (noise + 2 * streams.ar(rng, n, 0.99)) * np.exp(streams.ar(rng, n, 0.995) / 2)
    return pd.Series(
        100 + 20 * cycle + levels + noise, pd.date_range("2025", periods=n, freq="min")
    )


def adwin(values):
    update = drift.ADWIN().update
    for value in values:
        update(value)


def costs():
    """`segment` beside ADWIN on metrics by the minute, and its growth with the length."""
    paths = sorted((streams.DATA / "metrics").glob("*_1m.csv.gz"))
    real = [pd.read_csv(path, index_col="time", parse_dates=True)["value"] for path in paths]
    metrics = real or [minutes(40_320, 10, uneven=True)]
    times = np.array(
        [[seconds(segment, s), seconds(adwin, s.tolist(), repeats=3)] for s in metrics]
    )
    ours, theirs = times.sum(axis=0)
    print(f"{len(metrics)} {'real' if real else 'generated'} metrics by the minute:", end=" ")
    print(f"{times[:, 0].mean():.2f} s each, at most {times[:, 0].max():.2f};", end=" ")
    print(f"{ours / theirs:.0f} x ADWIN")
    for dated in (True, False):
        both = [minutes(n, n // 10_000) for n in (10**5, 10**6)]
        short, long = (seconds(segment, s if dated else s.to_numpy(), repeats=3) for s in both)
        print(f"A cycle with a step in 10,000, {'with' if dated else 'no'} dates:", end=" ")
        print(f"{long:.1f} s for 1,000,000 values, {long / short:.1f} x 100,000")


def tables():
    print(" " * 38 + "".join(f"{name:>11}" for name in SERIES))
    for n in (5_000, 10_000, 100_000, 1_000_000):
        row(f"change_test, n = {n:,}, s", n, lambda x: seconds(change_test, x))
    row("change_test qn, n = 100,000, s", 10**5, lambda x: seconds(change_test, x, "qn"))
    row("change_test, n = 100,000, MB", 10**5, lambda x: megabytes(change_test, x))
    for estimator in (hodges_lehmann, qn):
        row(
            f"{estimator.__name__} / sort, n = 1,000,000",
            10**6,
            lambda x, f=estimator: seconds(f, x, repeats=2) / seconds(np.sort, x, repeats=5),
        )
    row("segment, n = 1,000,000, s", 10**6, lambda x: seconds(segment, x))
    row("checkpoint, n = 2,048, ms", 2048, lambda x: 1e3 * seconds(RunningStatistic, x, repeats=3))
    row("push, median, us", 2867, lambda x: np.median(push_microseconds(x)))
    row("push, mean, us", 2867, lambda x: np.mean(push_microseconds(x)))
    row("running statistic, median error, %", 2867, lambda x: 100 * running_error(x))


if __name__ == "__main__":
    segment(np.arange(20.0)), change_test(np.arange(20.0))  # the imports are not measured
    for part in sys.argv[1:] or ("costs", "tables"):
        {"costs": costs, "tables": tables}[part]()
