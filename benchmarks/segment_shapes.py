"""Shapes that `segment` should tell right. Each draws a series, and says whether it did."""

import math

import numpy as np
import pandas as pd
import streams

from streamcp import segment

NOISE = streams.STREAMS
WAVES = {
    "sine": lambda phase: np.sin(math.tau * phase),
    "square": lambda phase: 2.0 * (phase % 1 < 0.35) - 1,
    "peaked": lambda phase: np.exp(np.sin(math.tau * phase)) - 1.3,
}


def ramp(height, noise="normal"):
    """A ramp of 20 to 200 values, up or down, is one change of about its size, start and length."""

    def is_right(rng):
        length, (before, after) = rng.integers(20, 201), rng.integers(60, 250, 2)
        shift, n = height * rng.choice([-1, 1]), before + length + after
        values = 100 + shift * np.clip((np.arange(n) - before + 1) / (length + 1), 0, 1)
        changes = segment(values + NOISE[noise](rng, n))
        slack = 5 + 2 * length / height
        return [
            (c.kind, abs(c.shift - shift) < 1, abs(c.change_index - before) <= slack)
            for c in changes
            if abs(c.ramp - length) <= 2 * slack
        ] == [("level", True, True)] * max(1, len(changes))

    return is_right


def bend(slopes):
    """Lines that meet give a trend change at each bend, with about their slopes."""

    def is_right(rng):
        pace = np.array(slopes) * rng.choice([-1, 1])
        lengths = rng.integers(80, 200, len(pace))
        changes = segment(np.repeat(pace, lengths).cumsum() + rng.normal(size=lengths.sum()))
        found = [(c.before, c.after) for c in changes if c.kind == "trend"]
        return len(changes) == len(found) == len(pace) - 1 and np.allclose(
            found, np.column_stack([pace[:-1], pace[1:]]), atol=0.02
        )

    return is_right


def cycle_with_step(length, turns, shape="sine", shift=5, multiplies=False, **settings):
    """A cycle of height 10 in noise of 1 has one change, at its step."""

    def is_right(rng):
        n = round(length * turns)
        phase = np.arange(n) / length + rng.random()
        wave = WAVES[shape](phase)
        cut, sign = rng.integers(n // 5, 4 * n // 5), rng.choice([-1, 1])
        step = sign * shift * (np.arange(n) >= cut)
        level = 50 + 10 * wave + rng.normal(size=n)
        changes = segment(level * (1 + step / 50) if multiplies else level + step, **settings)
        return [(abs(c.change_index - cut) <= 5, c.shift * sign > 0) for c in changes] == [(1, 1)]

    return is_right


def step_on_modes(share, noise, multiplies=True):
    """A step of 10% on two modes 30% apart is one change, placed within 3."""

    def is_right(rng):
        n = rng.integers(100, 500)
        cut, modes = rng.integers(n // 5, 4 * n // 5), 100 + 30 * (rng.random(n) < share)
        step = rng.choice([-0.1, 0.1]) * (np.arange(n) >= cut)
        values = modes + step * (modes if multiplies else 100) + noise * rng.normal(size=n)
        return [abs(change.change_index - cut) <= 3 for change in segment(values)] == [True]

    return is_right


def wandering(rng, n, logs=0.0):
    """Return a level that is multiplied by slow noise of 10% to 25%."""
    return 100 * np.exp(logs + rng.uniform(0.1, 0.25) * streams.ar(rng, n, rng.uniform(0.6, 0.85)))


def great_move(multiplies, returns=False):
    """A move of about 10 deviations of slow noise is found, in at most three changes each way."""

    def is_right(rng):
        n = rng.integers(120, 500)
        start, sign = rng.integers(n // 5, 3 * n // 5), rng.choice([-1, 1])
        lengths = rng.integers([3, 8, 3], [9, 25, 9]) if returns else rng.integers(10, 40, 1)
        knots = start + np.cumsum([0, *lengths])
        move = sign * np.interp(np.arange(n), knots, [0, 1, 1, 0] if returns else [0, 1])
        logs = np.log(wandering(rng, n, rng.uniform(1.6, 2.5) * move))
        changes = segment(np.exp(logs) if multiplies else logs)
        near = [c for c in changes if start - 15 <= c.change_index <= knots[-1] + 15]
        return any(c.shift * sign > 0 for c in near) and len(changes) <= 3 * (1 + returns)

    return is_right


def population(rng):
    """Smooth growth with next to no noise, a faint season and a few slight revisions."""
    n = rng.integers(200, 900)
    pace = 1 + 0.15 * streams.ar(rng, n, 0.995) + 0.1 * np.sin(np.arange(n) * math.tau / 12)
    revisions = rng.normal(size=n) * (rng.random(n) < 0.01)
    return not segment(1000 + np.cumsum(pace + revisions + 0.02 * rng.normal(size=n)))


def noisy_leak(rng):
    """A straight rise to 3 to 10 times the level, with noise of 5%, is one bend."""
    n = rng.integers(200, 600)
    start = rng.integers(n // 4, 3 * n // 4)
    level = np.interp(np.arange(n), [start, n], [1, rng.uniform(3, 10)])
    changes = segment(level * rng.lognormal(0, 0.05, n))
    return [(c.kind, abs(c.change_index - start) <= 15) for c in changes] == [("trend", True)]


def outage_of_daylight(dated, factor=0):
    """A series that is 0 every night fails or fades for good: one change, by the next morning."""

    def is_right(rng):
        day = rng.choice([24, 48, 96])
        n = day * rng.integers(14, 29)
        sun = np.sin(np.arange(n) * math.tau / day - math.pi / 2).clip(0)
        cut = rng.integers(n // 2, n - 2 * day)
        values = np.round(3000 * sun * np.exp(0.15 * streams.ar(rng, n, 0.9)))
        values[cut:] *= factor
        times = pd.date_range("2025-03-03", periods=n, freq=f"{1440 // day}min") if dated else None
        changes = segment(values, times=times)
        return [
            abs(c.change_index - cut) < day and abs(c.relative_shift + 1 - factor) < 0.1
            for c in changes
        ] == [True]

    return is_right


def crash(rng):
    """A random walk falls by 20 steps at once, and that is reported at about its size."""
    cut = rng.integers(50, 250)
    changes = segment(rng.normal(size=300).cumsum() - 20 * (np.arange(300) >= cut))
    return any(c.change_index == cut and abs(c.shift + 20) < 8 for c in changes)


def beside_loud_noise(rng):
    """Two steps are found in a quiet half, though the other half is 100 times as noisy."""
    values = rng.normal(size=400) * np.repeat([1, 100], 200)
    changes = segment(values + np.repeat([0, 4, 8, 1000], [70, 60, 70, 200]))
    return len(changes) == 3 and np.allclose(
        [c.change_index for c in changes], [70, 130, 200], 0, 3
    )


def fills_up(rng):
    """A noisy rise that stops at a ceiling is one bend."""
    values = np.minimum(100, 40 + 0.3 * np.arange(300) + rng.normal(size=300))
    return [change.kind for change in segment(values)] == ["trend"]


def grows_rarer(rng):
    """Events that grow rare are one change, and no outage."""
    changes = segment(rng.random(1000) < np.repeat([0.3, 0.02], 500))
    return [change.after > 0 for change in changes] == [True]


SHAPES = {
    "ramp of 20 deviations": ramp(20),
    "ramp of 10 deviations": ramp(10),
    "ramp of 5 deviations": ramp(5),
    "ramp of 20, Cauchy": ramp(20, "Cauchy"),
    "ramp of 20, AR(0.4)": ramp(20, "AR(0.4)"),
    "a leak begins": bend([0, 0.1]),
    "a peak": bend([0.2, -0.3]),
    "three slopes": bend([0.5, 1, -0.4]),
    "20 cycles of 24, a step": cycle_with_step(24, 20),
    "30 cycles of 7, a step": cycle_with_step(7, 30),
    "12 cycles of 52.18, a step": cycle_with_step(52.18, 12),
    "8 cycles of 100, on and off": cycle_with_step(100, 8, "square"),
    "14 of 48, times 0.6 or 1.4": cycle_with_step(48, 14, shift=20, multiplies=True),
    "4 cycles of 365, a step": cycle_with_step(365, 4),
    "4 of 365, a step of 30": cycle_with_step(365, 4, shift=30),
    "4 of 365, times 0.8 or 1.2": cycle_with_step(365, 4, shift=10, multiplies=True),
    "4 of 100, on and off, declared": cycle_with_step(100, 4, "square", period=100),
    "two modes, even": step_on_modes(0.5, 1),
    "two modes, 20% slow": step_on_modes(0.2, 2),
    "two modes, noise of 3%": step_on_modes(0.3, 3, multiplies=False),
    "a great move in slow noise": great_move(False),
    "the same, multiplied": great_move(True),
    "a great hump in slow noise": great_move(False, returns=True),
    "the hump, multiplied": great_move(True, returns=True),
    "it only wanders, by 10% to 25%": lambda rng: not segment(wandering(rng, 300)),
    "a smooth population curve": population,
    "a leak with noise of 5%": noisy_leak,
    "0 every night, an outage": outage_of_daylight(dated=True),
    "the same with no dates": outage_of_daylight(dated=False),
    "0 every night, down by 70%": outage_of_daylight(dated=True, factor=0.3),
    "4 of 100, peaked, a step": cycle_with_step(100, 4, "peaked"),
    "a crash in a random walk": crash,
    "steps beside loud noise": beside_loud_noise,
    "a disk fills up": fills_up,
    "events grow rarer": grows_rarer,
}
