"""After an upgrade, a change that stands is told once, whichever release found it first."""

import numpy as np
import pytest

from streamcp import Detector
from streamcp.saving.takeover import Reported

VALUES = np.repeat([0.0, 8.0, 0.0], [200, 100, 100]) + np.random.default_rng(0).normal(size=400)


@pytest.mark.parametrize(
    ("cut", "reported", "sent"),
    [
        (208, None, [(200, False), (300, True)]),  # only today's rules had found it
        (208, Reported(206, True), [(300, True)]),  # both had
        (203, Reported(202, True), [(300, True)]),  # only the earlier ones had
        (203, Reported(150, True), [(200, False), (300, True)]),  # neither had
        (290, None, [(300, True)]),  # it may have been told, and have lapsed
    ],
)
def test_what_was_reported_decides_what_is_sent(cut, reported, sent):
    detector = Detector()
    repeated = detector.update_many(VALUES[:cut])
    detector._take_over(repeated, reported, held_repeats=True)
    alarms = Detector.from_bytes(detector.to_bytes()).update_many(VALUES[cut:])
    assert [(alarm.change_index, alarm.recovery) for alarm in alarms] == sent
