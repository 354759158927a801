"""CPU time and peak memory of the estimators, the test, `segment` and the running statistic.

Run `python benchmarks/offline_speed.py`.
"""

import time
import tracemalloc

import numpy as np
import streams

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


def main():
    segment(np.arange(20.0)), change_test(np.arange(20.0))  # the imports are not measured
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
    main()
