"""How false alarms, delay and coverage are measured, for benchmarks and tests alike.

A *detector* here is a function from an array of values to the indices that raised an alarm.
"""

import numpy as np
import streams

from streamcp import Detector

CHANGE_AT = 1000


def ours(**settings):
    return lambda values: [alarm.index for alarm in Detector(**settings).update_many(values)]


def run_length(detector, stream, length, seed=0):
    """Observations per false alarm on one unchanged stream; infinite if there is none."""
    alarms = len(detector(stream(np.random.default_rng(seed), length)))
    return length / alarms if alarms else np.inf


def early_share(detector, stream, runs, seed=0):
    """The share of fresh unchanged streams with an alarm among their first 1,000 values."""
    rng = np.random.default_rng(seed)
    return np.mean([len(detector(stream(rng, CHANGE_AT))) > 0 for _ in range(runs)])


def changed(stream, runs, shift=0.0, factor=1.0, after=1000, seed=0):
    """Yield streams that change at CHANGE_AT."""
    rng = np.random.default_rng(seed)
    for _ in range(runs):
        values = stream(rng, CHANGE_AT + after)
        values[CHANGE_AT:] = values[CHANGE_AT:] * factor + shift
        yield values


def median_delay(detector, runs):
    """Changed observations up to and including the first alarm among them; a miss is infinite."""
    delays = [
        next((index - CHANGE_AT + 1 for index in detector(values) if index >= CHANGE_AT), np.inf)
        for values in runs
    ]
    return float(np.median(delays))


def single_share(detector, runs):
    """The share of runs with exactly one alarm in all, and that one after the change."""
    return np.mean([len(found) == 1 and found[0] >= CHANGE_AT for found in map(detector, runs)])


def coverage(runs, shift, **settings):
    """The share of first alarms after the change whose interval holds the true shift."""
    covered = []
    for values in runs:
        alarms = [a for a in Detector(**settings).update_many(values) if a.index >= CHANGE_AT]
        if alarms:
            low, high = alarms[0].shift_interval
            covered.append(low - 1e-9 <= shift <= high + 1e-9)
    return np.mean(covered)


def with_bursts(stream, runs, start, length=5, seed=0):
    """Yield streams with a huge burst at `start`, up and down in turn, and 300 values after it."""
    rng = np.random.default_rng(seed)
    for run in range(runs):
        values = stream(rng, start + 300)
        values[start : start + length] += 1e6 * (-1) ** run
        yield values


def real_scores(detector, folder=streams.DATA):
    """Return alarms on the server metrics, and how many plain steps got one within 10 values."""
    total = caught = 0
    for name in streams.server_names(folder):
        found = detector(streams.nab(name, folder))
        total += len(found)
        for step in streams.PLAIN_STEPS.get(name, ()):
            caught += any(0 <= index - step < 10 for index in found)
    return total, caught
