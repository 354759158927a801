"""However a stream is cut into calls, saves and copies, every class raises the same alarms."""

import copy
import dataclasses
import pickle

from hypothesis import settings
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


def same(found, expected):
    found = [dataclasses.replace(alarm, key=None) for alarm in found if alarm]
    assert repr(found) == repr(expected)


TestAnyCut = AnyCut.TestCase
TestAnyCut.settings = settings(max_examples=120, stateful_step_count=12)
