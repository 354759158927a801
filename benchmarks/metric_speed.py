"""Time of `Detector.update_many` on real metrics, beside ADWIN on noise in the same run.

The metrics come from STREAMCP_DATA. Without them, generated ones of the same lengths stand in.
"""

import time

import numpy as np
import pandas as pd
import streams
from river import drift
from tables import table

from streamcp import Detector

ROUNDS = 5
STEPS = {1: 13, 5: 20, 60: 26}  # minutes between values: as many series as the real ones have
FOUR_WEEKS = 28 * 1440


def generated(minutes, rng):
    """A day and a week, under noise that wanders and has heavy tails, with short incidents."""
    n = FOUR_WEEKS // minutes
    times = pd.date_range("2025-01-06", periods=n, freq=f"{minutes}min", tz="UTC")
    usual = (2 + np.sin(np.arange(n) * 2 * np.pi * minutes / 1440)) * (1 - (times.weekday > 4) / 4)
    wander = pd.Series(rng.normal(size=n)).ewm(alpha=minutes / 240).mean().to_numpy()
    noise = 0.05 * wander / wander.std() + 0.03 * rng.standard_t(4, n)
    for start in rng.integers(0, n, 8):
        noise[start : start + max(1, 30 // minutes)] += rng.choice([-0.7, 0.7])
    return pd.Series(usual * np.exp(noise), times)


def load():
    """Return the series, and whether they are real."""
    paths = sorted((streams.DATA / "metrics").glob("*.csv.gz"))
    real = [pd.read_csv(path, index_col="time", parse_dates=True)["value"] for path in paths]
    rng = np.random.default_rng(0)
    made = (generated(minutes, rng) for minutes, count in STEPS.items() for _ in range(count))
    return real or list(made), bool(real)


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def adwin(values):
    update = drift.ADWIN().update
    for value in values:
        update(value)


def metrics():
    every, real = load()
    noise = np.random.default_rng(0).normal(size=20_000).tolist()

    def turn(series):
        ours = (seconds(Detector(detect=kind).update_many, series) for kind in ("level", "all"))
        return [*ours, seconds(adwin, noise) * len(series) / len(noise)]

    best = np.min([list(map(turn, every)) for _ in range(ROUNDS)], axis=0)
    lengths = np.array(list(map(len, every)))
    minutes = np.array([series.index.diff().median().total_seconds() / 60 for series in every])

    def row(name, chosen):
        default, all_kinds, peer = 1e6 * best[chosen].sum(axis=0) / lengths[chosen].sum()
        return [name, chosen.sum(), default, default / peer, all_kinds, all_kinds / default]

    groups = [
        ("all", minutes > 0),
        ("by the minute", minutes == 1),
        ("by 5 minutes", minutes == 5),
        ("by 30 or 60 minutes", minutes > 5),
    ]
    header = ["", "Series", "us", "Over ADWIN", 'detect="all", us', "Over the default"]
    title = f"update_many on {'real' if real else 'generated'} metrics of four weeks, a value"
    table(title, header, (row(*group) for group in groups if group[1].any()))


if __name__ == "__main__":
    metrics()
