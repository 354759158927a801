"""Series to try streamcp on: one measured, and two generated."""

from __future__ import annotations

import datetime as dt
from importlib import resources

import numpy as np

from streamcp.support.observations import Floats

LATENCY_SHIFT_AT = 1_200
"""Index at which the generated service becomes slower."""

OUTAGE = slice(1_170, 1_186)
"""The eight hours, on the fourth Thursday, in which the generated shop loses most of its orders."""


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


def orders(seed: int = 0) -> tuple[list[dt.datetime], Floats]:
    """Generate four weeks of a shop's orders in each half hour, and return the times and values.

    Days are busy and nights are quiet. In the OUTAGE the orders
    fall to 30%, which is still more than on any night.
    """
    random = np.random.default_rng(seed)
    days = np.arange(4 * 7 * 48) / 48
    daylight = np.sin(np.pi * (days - 0.1)) ** 4
    rate = 60 + 900 * daylight
    rate[OUTAGE] *= 0.3
    start = dt.datetime(2025, 3, 3)
    times = [start + dt.timedelta(days=day) for day in days.tolist()]
    return times, random.poisson(rate * random.lognormal(0, 0.04, len(days))).astype(float)
