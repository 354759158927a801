"""Cycles and masking: quiet on a cyclic stream, and what is still heard on it."""

import numpy as np
import pandas as pd
import streams
from tables import table

from streamcp import Detector

ARL = 100_000
PER_DAY = 288
LEARNT = 14 * PER_DAY


def clock(count, minutes=5):
    return np.datetime64("2025-01-06T00:00") + np.arange(count) * np.timedelta64(minutes, "m")


def cyclic_run_length(stream, length, multiply, arl=ARL, seed=0):
    """Observations per alarm on a stream with a daily cycle, after its first two weeks."""
    noise = stream(np.random.default_rng(seed), LEARNT + length)
    if multiply and noise.min() < 0:
        return ""
    cycle = np.sin(np.arange(len(noise)) * 2 * np.pi / PER_DAY)
    values = noise * (1 + 0.6 * cycle) if multiply else noise + 5 * cycle
    alarms = Detector(arl=arl).update_many(values, clock(len(values)))
    count = sum(alarm.index >= LEARNT for alarm in alarms)
    return length / count / arl if count else np.inf


def working_hours(rng, start, days, minutes=5, absent=0.0, opens=9.0):
    """A load of 100 from `opens` to 17:00 on weekdays in Berlin, and otherwise of 20."""
    count = days * 24 * 60 // minutes
    times = pd.date_range(start, periods=count, freq=f"{minutes}min", tz="Europe/Berlin")
    hours = times.hour + times.minute / 60
    at_work = (times.day_of_week < 5) & (hours >= opens) & (hours < 17)
    series = pd.Series(np.where(at_work, 100.0, 20.0) + rng.normal(0, 2, count), times)
    return series[rng.random(count) >= absent]


def sine_delay(rng, period, offset=0.0):
    """Values until a shift of 2 is heard on a sine of height 10, with no times."""
    start = max(2000, round(10 * period))
    index = np.arange(start + 60)
    values = offset + 10 * np.sin(2 * np.pi * (index / period + rng.random()))
    values += rng.normal(size=len(index)) + rng.choice([-2, 2]) * (index >= start)
    alarms = Detector().update_many(values)
    return next((alarm.index - start + 1 for alarm in alarms if alarm.index >= start), np.inf)


def stairs_are_caught(rng, gap, early=False, steps=6):
    """Whether every step of 8 deviations is, after one among the first 16 values if `early`."""
    first = int(rng.integers(2, 16)) if early else 0
    places = first + gap * np.arange(1, steps + 1)
    jumps = np.zeros(places[-1] + gap)
    jumps[[first, *places]] = rng.choice([-8, 8], steps + 1)
    alarms = Detector().update_many(jumps.cumsum() + rng.normal(size=len(jumps)))
    return all(any(0 <= alarm.index - place < 40 for alarm in alarms) for place in places)


def ramp_delay(rng, stream, size, length):
    """Values until a change that takes `length` values is heard."""
    values = stream(rng, 2000) + size * ((np.arange(2000) - 999) / length).clip(0, 1)
    alarms = Detector().update_many(values)
    return next((alarm.index - 999 for alarm in alarms if alarm.index >= 1000), np.inf)


def main():
    rng = np.random.default_rng(0)
    rows = (
        [name, *(cyclic_run_length(stream, 30 * ARL, multiply) for multiply in (False, True))]
        for name, stream in streams.STANDARD.items()
    )
    table("Observations per false alarm, over arl", ["Stream", "Added", "Multiplied"], rows)
    periods = (12, 12.5, 24, 50, 137.3, 288, 400, 777, 1000)
    delays = np.array([[sine_delay(rng, period) for _ in range(100)] for period in periods])
    rows = [["Heard within 60", *(f"{share:.0%}" for share in (delays <= 60).mean(axis=1))]]
    rows.append(["Median delay", *np.median(delays, axis=1)])
    table("A shift of 2 on a sine", ["Period", *map(str, periods)], rows)
    gaps = (40, 60, 200)

    def caught(gap, early):
        return f"{np.mean([stairs_are_caught(rng, gap, early) for _ in range(500)]):.1%}"

    firsts = {"Six steps": False, "After an early one": True}
    rows = ([name, *(caught(gap, early) for gap in gaps)] for name, early in firsts.items())
    table("Runs with every step caught", ["Values apart", *map(str, gaps)], rows)
    sizes = (3, 10, 30, 100, 1000)

    def delay(name, size, length):
        stream = streams.STANDARD[name]
        return np.median([ramp_delay(rng, stream, size, length) for _ in range(51)])

    rows = (
        [f"{name}, over {length}", *(delay(name, size, length) for size in sizes)]
        for name in ("normal", "Cauchy", "AR(0.95)")
        for length in (30, 300)
    )
    table("Median delay of a ramp", ["Size", *map(str, sizes)], rows)


if __name__ == "__main__":
    main()
