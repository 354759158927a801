"""How far each value of a stream jumps, which is the evidence that a budget pools.

The rules wait for several values, and look at one stream. A jump of one value in ten streams at
once is plainer than that, so this measures every value, and speaks up only when it has something.
"""

from __future__ import annotations

import math
from typing import Any

from streamcp.online.clock import DAY, WEEK
from streamcp.online.engine import Engine, Tap
from streamcp.online.expected import expected
from streamcp.online.ongoing import LEVEL
from streamcp.results import Excursion, Sample, State
from streamcp.saving.container import Snapshot, gather, scatter, whole

# These trade incidents heard against pages, and are measured by benchmarks/budget.py.
FAR = 4.0  # usual jumps: a smaller one is no evidence
SOLID = 6.0  # normal noise never jumps so far
SMOOTHING = 1500.0  # seconds that the moving average looks back,
QUICKEST = 0.2  # and the most that one value moves it
GROWTH = 2.0  # of the usual jump in one day, so that a great incident deafens nobody

FIRST = 24.0  # values before any is judged
CALM = 6.0  # values in a row that end an excursion,
LEFT_OVER = 0.25  # by being back within this share of it
LONGEST = 100.0  # values, after which the stream has moved for good
ECHO = 3.0  # values for which a jump counts, so that series need not be sampled together
JITTER = 1e-9  # of the level: rounding
GREATEST = 1e6  # jumps

INFINITY = float("inf")
_FAR, _SOLID, _ECHO, _DAY, _WEEK = FAR, SOLID, ECHO, DAY, WEEK  # C numbers, once compiled
_FIELDS = "count mean jump now day growth ceiling held home reach length calm record peak fresh"


class Outliers(Tap):
    """A moving average, and the root mean square `jump` of the values from it.

    A far value begins an *excursion*. Until that ends, a value is measured from `home` if that is
    nearer, so that the way back is no jump. Only a jump that beats its `record` is evidence.
    """

    def __init__(self) -> None:
        self.count = self.mean = self.jump = self.now = 0.0
        self.day = -INFINITY
        self.growth = self.ceiling = self.held = 0.0  # of the jump, on that day
        self.home = self.reach = self.length = self.calm = 0.0
        self.record = self.peak = self.fresh = 0.0
        self.start: tuple[int, Any] = (0, None)
        self.back: tuple[int, Any] = (0, None)
        # The last value may be the day's first, an excursion's `first` solid one, or its end.
        self.evidence = 0.0
        self.daybreak = self.first = self.ended = self.is_home = False

    def add(self, engine: Engine, value: float) -> bool:
        """Measure a finite value, and say whether a `sample` must be taken. O(1)."""
        clock = engine.clock
        self.daybreak = not self.day <= clock.now < self.day + _DAY
        if self.daybreak:
            self.day = math.floor(clock.now / _DAY) * _DAY
            known = self.count > FIRST and self.count * clock.pace > _DAY
            # A stream that is held down day after day has changed for good, and must catch up.
            self.growth = self.growth * self.growth if self.held else GROWTH
            self.ceiling, self.held = self.growth * self.jump if known else 0.0, 0.0
        self.count, limit = self.count + 1.0, _FAR * self.jump
        self.evidence, self.first, self.ended = 0.0, False, False
        gap, self.now = clock.now - self.now, clock.now
        if self.count == 1.0 or (gap > max(SMOOTHING, CALM * clock.pace) and self.length == 0.0):
            self.mean = value  # which may have got there slowly, unseen
        elif self.length > 0.0 and abs(value - self.mean) > max(abs(value - self.home), limit):
            self.mean = self.home
        distance = min(abs(value - self.mean), 1e300)
        if distance <= JITTER * abs(self.mean):
            distance = 0.0
        far = distance > limit and self.count > FIRST
        due = (far or self.length > 0.0) and self._follow(engine, value, distance if far else 0.0)
        memory = min(self.count, max(LONGEST, _WEEK / max(clock.pace, 1e-3)))
        if self.jump > 1e-100 * distance:  # the squares themselves may not fit in a float
            ratio = distance / self.jump
            self.jump *= math.sqrt(1.0 + (ratio * ratio - 1.0) / memory)
        else:
            self.jump = distance / math.sqrt(memory)
        if self.jump > self.ceiling > 0.0:
            self.jump, self.held = self.ceiling, 1.0
        share = min(QUICKEST, max(1.0 / self.count, clock.pace / SMOOTHING))
        self.mean = self.mean - share * self.mean + share * value
        return due or self.daybreak

    def _follow(self, engine: Engine, value: float, distance: float) -> bool:
        """Take a value into an excursion. It has a `distance` if it is far."""
        if self.length == 0.0:
            self.home = self.mean
            self.reach = self.calm = self.record = self.fresh = 0.0
        self.length += 1.0
        self.fresh -= 1.0
        # A stream that has never moved has no usual jump, so its first is only just far.
        jumps = min(GREATEST, distance / self.jump) if self.jump > 0.0 else _FAR
        if distance > 0.0 and jumps > self.record and self._counts(engine, value):
            self.first = self.record < _SOLID <= jumps
            self.evidence = self.record = jumps
            self.peak, self.fresh = value, _ECHO
        away, band = abs(value - self.home), engine.baseline.band
        self.reach = max(self.reach, away)
        self.is_home = away <= max(_FAR * self.jump, LEFT_OVER * self.reach)
        # A cycle or a drift may have moved on from home meanwhile.
        ordinary = -band.below < band.distance < band.above and len(engine.ongoing.open) == 0
        self.calm = self.calm + 1.0 if distance == 0.0 and (self.is_home or ordinary) else 0.0
        self.ended = self.calm >= CALM or self.length >= LONGEST
        if self.ended:
            self.length = 0.0
        marked = self.ended or self.calm == 1.0 or self.fresh > 0.0
        return self.evidence > 0.0 or (marked and self.record >= _SOLID)

    def _counts(self, engine: Engine, value: float) -> bool:
        """Say whether the settings let a jump count, and it does not lead to what is expected."""
        settings, shift = engine.settings, value - self.mean
        if settings.direction == ("down" if shift > 0.0 else "up"):
            return False
        if engine.ongoing.is_safe(value) or abs(shift) < settings.least_shift(self.mean):
            return False
        if engine.baseline.profile is None and not engine.ongoing.has(LEVEL):
            return True
        usual = expected(engine)[1]
        return not abs(value - usual) < abs(self.mean - usual)

    def sample(self, engine: Engine) -> Sample:
        """Return what is known as of the last value."""
        clock, place, burst = engine.clock, (engine.count - 1, None), None
        if self.record >= _SOLID and (self.length > 0.0 or self.ended):
            place = engine.marks.latest()  # pandas is slow to make a time
            if self.first:
                self.start = place
            if self.calm == 1.0 or (self.ended and self.calm < CALM):
                self.back = place
            over: State = "recovered" if self.calm >= CALM and self.is_home else "accepted"
            state: State = over if self.ended else "firing"
            severity = engine.observed.in_deviations(self.peak - self.home)
            told = state == "recovered" and engine.settings.direction == "both"
            burst = Excursion(self.start, self.back, self.home, self.peak, severity, state, told)
        return Sample(clock.now, clock.pace, place, self.daybreak, self.evidence, burst)


def save(outliers: Outliers) -> Snapshot:
    """Return a snapshot."""
    indices, times = zip(outliers.start, outliers.back, strict=True)
    return {**gather(outliers, _FIELDS), "indices": list(indices), "times": times}


def load(saved: Snapshot) -> Outliers:
    """Invert `save`."""
    outliers = Outliers()
    scatter(outliers, _FIELDS, saved)
    indices = [whole(index, "outliers") for index in saved["indices"]]
    outliers.start, outliers.back = zip(indices, saved["times"], strict=True)
    return outliers
