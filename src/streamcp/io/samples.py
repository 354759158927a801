"""Two series to try streamcp on: one measured, one generated."""

from __future__ import annotations

import datetime as dt
from importlib import resources

import numpy as np

from streamcp.observations import Floats

LATENCY_SHIFT_AT = 1_200
"""Index at which the generated service becomes slower."""


def nile() -> tuple[list[int], list[float]]:
    """Return the years 1871 to 1970 and the Nile's flow at Aswan in each, in 10^8 cubic metres.

    The data are in the public domain. See Cobb (1978), "The Problem of the Nile: Conditional
    Solution to a Changepoint Problem", Biometrika 65, 243-251.
    """
    text = resources.files(__package__).joinpath("nile.csv").read_text(encoding="utf-8")
    _header, *rows = (line.split(",") for line in text.splitlines() if not line.startswith("#"))
    return [int(year) for year, _ in rows], [float(volume) for _, volume in rows]


def latency(seed: int = 0, count: int = 2_000) -> tuple[list[dt.datetime], Floats]:
    """Generate a latency in milliseconds, once a minute, and return the times and the values.

    It is skewed and autocorrelated, 2% of the values are spikes of 5 to 30 times the level, and
    at LATENCY_SHIFT_AT the level rises from 120 to 150.
    """
    random = np.random.default_rng(seed)
    memory = 0.4
    noise = random.normal(scale=0.1 * np.sqrt(1 - memory**2), size=count)
    for i in range(1, count):
        noise[i] += memory * noise[i - 1]
    level = np.where(np.arange(count) < LATENCY_SHIFT_AT, 120.0, 150.0)
    spikes = np.where(random.random(count) < 0.02, random.uniform(5, 30, count), 1.0)
    start = dt.datetime(2025, 3, 3)
    times = [start + dt.timedelta(minutes=minute) for minute in range(count)]
    return times, np.round(level * np.exp(noise) * spikes, 1)
