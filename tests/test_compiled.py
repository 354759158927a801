"""The compiled modules and their source, run interpreted, are one implementation."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import streams
from invented_systems import eventful, rows_of

import streamcp
from streamcp import online

PROGRAM = """
import pickle, sys
from streamcp import Detector, Fleet, Monitor, online
results = []
cases, rows = pickle.load(sys.stdin.buffer)
for settings, values in cases:
    detector = Detector(**settings)
    results.append((repr(detector.update_many(values)), detector.to_bytes()))
monitor, keys = Monitor(), [0, 1] * 2000
results.append((repr([monitor.update(value) for value in values[:1300]]), b""))
results.append((repr(Fleet(on_alarm=id).update_many(keys, values)), b""))
fleet = Fleet(budget="1/d", detect="all")
results.append((repr(fleet.update_many(*rows)), fleet.to_bytes()))
pickle.dump((online.COMPILED, results), sys.stdout.buffer)
"""


def run(cases, **environment):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        input=pickle.dumps((cases, rows_of(eventful()))),
        stdout=subprocess.PIPE,
        env=os.environ | environment,
        check=True,
    )
    return pickle.loads(done.stdout)


@pytest.mark.skipif(not online.COMPILED, reason="this install runs interpreted")
def test_compiled_and_interpreted_agree_to_the_last_bit(tmp_path):
    source = Path(streamcp.__file__).parent
    shutil.copytree(source, tmp_path / "streamcp", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    rng = np.random.default_rng(0)
    levels = np.repeat([0, 1, 12, 9], 250)
    series = [stream(rng, 1000) + levels for stream in streams.STREAMS.values()]
    series += [rng.choice([-1.7e308, 1.7e308, 1.0, 5e-324, np.nan], 1000), levels * 1e307]
    choices = [{}, {"arl": 50, "detect": "both", "history": 100}, {"min_duration": 1, "arl": 10}]
    cases = [(choices[i % 3], values) for i, values in enumerate(series)]
    cases += [(settings, values) for settings in choices for values in series[-2:]]
    cyclic = 50 + 20 * (np.arange(4000) % 90 < 30) + rng.normal(size=4000)
    cyclic[2500:] *= 0.6
    cases += [
        ({}, cyclic),
        ({"period": 90}, cyclic),
        ({}, cyclic * np.exp(streams.ar(rng, 4000, 0.9) / 20)),
    ]
    (compiled, expected), (still_compiled, found) = run(cases), run(cases, PYTHONPATH=str(tmp_path))
    assert compiled
    assert not still_compiled
    assert sum(alarms.count("Alarm(") for alarms, _ in expected) > len(cases)
    assert found == expected
