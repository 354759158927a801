"""However a stream is cut into calls, saves and copies, every class raises the same alarms."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule
from strategies import settings_arguments, stretches

from streamcp import Detector, Fleet, Monitor

COPIES = [
    lambda item: type(item).from_bytes(item.to_bytes()),
    lambda item: pickle.loads(pickle.dumps(item)),
    copy.deepcopy,
]


class AnyCut(RuleBasedStateMachine):
    @initialize(arguments=settings_arguments)
    def start(self, arguments):
        self.reference = Detector(**arguments)
        self.detector = Detector(**arguments)
        self.monitor = Monitor(**arguments)
        self.fleet = Fleet(**arguments)

    def expect(self, values):
        times = [f"t{self.reference.count + i}" for i in range(len(values))]
        return times, [alarm for alarm in map(self.reference.update, values, times) if alarm]

    @rule(values=stretches())
    def update(self, values):
        times, expected = self.expect(values)
        same(map(self.detector.update, values, times), expected)
        same((reading.alarm for reading in map(self.monitor.update, values, times)), expected)
        same(map(self.fleet.update, "k" * len(values), values, times), expected)

    @rule(values=stretches(longest=700))
    def update_many(self, values):
        times, expected = self.expect(values)
        same(self.detector.update_many(values, times), expected)
        same(self.monitor.update_many(values, times), expected)
        same(self.fleet.update_many(["k"] * len(values), values, times), expected)

    @rule(duplicate=st.sampled_from(COPIES))
    def save_and_load(self, duplicate):
        self.detector, self.monitor, self.fleet = map(
            duplicate, (self.detector, self.monitor, self.fleet)
        )
        assert self.detector.to_bytes() == self.reference.to_bytes()
        for watcher in (self.detector, self.monitor, self.fleet):
            same(watcher.episodes, list(self.reference.episodes))


def same(found, expected):
    found = [dataclasses.replace(alarm, key=None) for alarm in found if alarm]
    assert repr(found) == repr(expected)


TestAnyCut = AnyCut.TestCase
TestAnyCut.settings = settings(max_examples=120, stateful_step_count=12)


@pytest.mark.filterwarnings("ignore:.*has gone back")
@settings(max_examples=40)
@given(
    st.lists(stretches(longest=400), min_size=2, max_size=6),
    st.sampled_from([None, "1d", "1w", "7h", "1ms"]),
    st.sampled_from([1, 900, 3600, 86_400, 2_600_000]),
    st.lists(st.sampled_from([-(10**9), -4000, 0, 10**6, 10**11, "NaT"]), max_size=6),
    st.sampled_from([0, 30]),
)
def test_awkward_clocks_give_the_same_alarms_in_any_cut(parts, period, step, jumps, height):
    values = np.concatenate(parts)
    values += height * (np.arange(len(values)) % 24 < 9)
    times = np.datetime64("2025-01-01", "s") + step * np.arange(len(values))
    for number, jump in enumerate(jumps):
        times[71 * number + 3 :][: 5 if jump == "NaT" else None] += np.timedelta64(jump, "s")
    expected = Detector(period=period).update_many(values, times)
    detector, found = Detector(period=period), []
    for part in np.array_split(np.arange(len(values)), 5):
        found += map(detector.update, values[part], times[part])
        detector = Detector.from_bytes(detector.to_bytes())
    same(found, expected)
