"""Generated series whose changes are known, for `segments.py` and `segment_ablation.py`."""

import math

import numpy as np
import streams


def regimes(rng, n, most):
    """Return up to `most` cuts, at least 10 apart, and each position's regime."""
    count = rng.integers(1, min(most, n // 20) + 1)
    cuts = np.sort(rng.integers(n - 10 * (count + 1), size=count)) + 10 * np.arange(1, count + 1)
    return cuts.tolist(), cuts.searchsorted(np.arange(n), "right")


def jumps(rng, count, low, high):
    return np.cumsum(rng.uniform(low, high, count + 1) * rng.choice([-1, 1], count + 1))


def steps(noise, most=4, low=1.5, high=5.0, trend=0.0):
    def make(rng, n):
        cuts, regime = regimes(rng, n, most)
        slope = trend * rng.normal() * np.arange(n) / n
        return jumps(rng, len(cuts), low, high)[regime] + slope + noise(rng, n), cuts

    return make


def bends(noise):
    def make(rng, n):
        cuts, regime = regimes(rng, n, 3)
        return np.cumsum(jumps(rng, len(cuts), 0.5, 1.5)[regime]) + noise(rng, n), cuts

    return make


def scaled_steps(draw):
    def make(rng, n):
        cuts, regime = regimes(rng, n, 4)
        return draw(rng, np.exp(jumps(rng, len(cuts), 0.7, 1.5).clip(-3, 3))[regime]), cuts

    return make


def growth(rng, n):
    curve = np.exp(rng.uniform(0.5, 4) * np.arange(n) / n)
    return curve * (1 + 10 ** rng.uniform(-3, -1.5) * streams.ar(rng, n, 0.8)), []


def uneven_growth(rng, n):
    return np.exp(streams.ar(rng, n, 0.98) / 5).cumsum(), []


def flapping(rng, n):
    return rng.normal(size=n)[np.cumsum(rng.random(n) < 0.1).clip(0, n - 1)] + rng.normal(
        size=n
    ) / 10, []


def seasons(rng, n):
    wave = rng.uniform(1, 3) * np.sin(np.arange(n) * math.tau / rng.choice([7, 12, 24]))
    return wave + rng.normal(size=n) / 2


def slow_wave(rng, n):
    wave = np.sin(np.linspace(0, math.tau * rng.uniform(4, 12), n))
    return wave + rng.normal(size=n) * 10 ** rng.uniform(-2, -0.5), []


NOISE = streams.STREAMS
FAMILIES = {
    "steps, normal": steps(NOISE["normal"]),
    "one small step": steps(NOISE["normal"], most=1, low=0.7, high=1.5),
    "up to 20 steps": steps(NOISE["normal"], most=20, low=3),
    "steps, t3": steps(NOISE["t3"]),
    "steps, Cauchy": steps(NOISE["Cauchy"]),
    "steps, 1% spikes": steps(NOISE["normal, 1% spikes"]),
    "steps, AR(0.4)": steps(NOISE["AR(0.4)"]),
    "steps, AR(0.8)": steps(NOISE["AR(0.8)"], low=3, high=8),
    "steps, seasons": steps(seasons, low=4, high=10),
    "steps on a trend": steps(NOISE["normal"], low=3, high=8, trend=15),
    "steps in counts": scaled_steps(lambda rng, level: 1.0 * rng.poisson(5 * level)),
    "steps in level and spread": scaled_steps(
        lambda rng, level: level * rng.gamma(9, size=len(level))
    ),
    "bends, normal": bends(NOISE["normal"]),
    "bends, random walk": bends(lambda rng, n: rng.normal(size=n).cumsum() / 2),
    "bends, with momentum": bends(lambda rng, n: streams.ar(rng, n, 0.4).cumsum() / 4),
    "no change: line": lambda rng, n: (
        np.linspace(0, rng.uniform(2, 30), n) + streams.ar(rng, n, 0.3),
        [],
    ),
    "no change: growth curve": growth,
    "no change: uneven growth": uneven_growth,
    "no change: flapping": flapping,
    "no change: random walk": lambda rng, n: (rng.normal(0.2, size=n).cumsum(), []),
    "no change: slow wave": slow_wave,
    "no change: seasons": lambda rng, n: (seasons(rng, n), []),
}
