"""Invented systems for the tests of a budget: a few series about 100, by the half hour."""

import numpy as np
import pandas as pd

DAY = 48


def calm(days, series=8, seed=0):
    times = pd.date_range("2025-03-03", periods=days * DAY, freq="30min", name="time")
    values = np.random.default_rng(seed).normal(100, 1, (len(times), series)).round(2)
    return pd.DataFrame(values, times, [f"s{number}" for number in range(series)])


def restless(days, series=8, seed=0):
    """Twice a day, at any time, some series jumps for one value. Few jumps are large."""
    frame, rng = calm(days, series, seed), np.random.default_rng(seed + 1)
    for row in rng.choice(np.arange(DAY, len(frame)), 2 * days, replace=False):
        frame.iloc[row, rng.integers(series)] += round(8 + rng.exponential(8))
    return frame


def eventful(days=12, seed=0):
    """The same with gaps, a jump of all, an outage in stages, and a step that grows."""
    frame = restless(days, 6, seed)
    frame.iloc[5 * DAY] += 40
    frame.iloc[7 * DAY : 7 * DAY + 30, :4] *= 0.02
    frame.iloc[7 * DAY + 30 : 8 * DAY, :4] *= 0.6
    frame.iloc[9 * DAY :, 4] += 6
    frame.iloc[10 * DAY :, 4] += 60
    frame.iloc[11 * DAY : 11 * DAY + 20, 5] -= 45
    return frame.round(2).mask(np.random.default_rng(seed).random(frame.shape) < 0.02)


def rows_of(frame):
    """Return the keys, the values and the times, in the order of time."""
    times = np.repeat(frame.index.to_pydatetime(), frame.shape[1])
    return list(frame.columns) * len(frame), frame.to_numpy().ravel().tolist(), list(times)
