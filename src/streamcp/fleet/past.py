"""A system's own past: the peaks of its pooled evidence, day by day, and the threshold they set."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamcp.online.clock import DAY
from streamcp.saving.container import Snapshot, floats, gather, scatter

# These trade incidents heard against keeping to the rate, and are measured by benchmarks/budget.py.
WINDOW = 28  # days,
FEWEST_PAGES = 8  # or as many as have room for so many
LEARNING = 3  # days before any is judged, or as many as have room for one page
MOST_A_DAY = 7  # days' worth of peaks that one day can set, so that a bad one deafens nobody
HABIT = 1800.0  # seconds: a peak so near to the same time of day, and half as high, is its like,
LATELY = 14  # and a habit has `repeats` of those in so many days
BUSY = 3  # other peaks a day: among so many, peaks fall at the same time by chance


def days_to_learn(rate: float) -> int:
    """Return the days with rows that must pass before any score is judged."""
    return math.ceil(max(LEARNING, 1 / rate))


class Peak(NamedTuple):
    """The greatest `score` of one stretch, and its time."""

    score: float
    time: float


@dataclass(slots=True)
class _Day:
    keys: int = 0  # that were heard
    others: int = 0  # peaks that were no habit, whether or not they are kept
    peaks: list[Peak] = field(default_factory=list)


class Past:
    """Judges scores so that `rate` peaks a day would have passed. Only days with rows count.

    The peak that is rising `began` at some time, and is part of the past once it is over.
    """

    def __init__(self, rate: float, repeats: int | None) -> None:
        self.rate = rate
        self._window = max(WINDOW, math.ceil(FEWEST_PAGES / rate))
        self._repeats = repeats or math.inf
        self._days: dict[int, _Day] = {}
        self.began = self.last = self.time = -math.inf
        self.score = self.threshold = 0.0
        self._next: float | None = None  # the threshold, until a day or a higher peak changes it

    def hear(self, now: float) -> None:
        """Count a key's first value of a day."""
        self._days.setdefault(int(now // DAY), _Day()).keys += 1
        self._next = None
        while len(self._days) > self._window + 1:
            del self._days[min(self._days)]

    def keys(self, now: float) -> int:
        """Return how many keys the system has: those of today, or of the day with rows before."""
        days = heapq.nlargest(2, (day for day in self._days if day <= now // DAY))
        return max((self._days[day].keys for day in days), default=1)

    def days_lacking(self) -> int:
        """Return how many more days must begin before there is enough to judge by."""
        return max(0, days_to_learn(self.rate) + 1 - len(self._days))

    def passes(self, score: float, now: float, span: float, *, unusual: bool) -> bool:
        """Take a score, and say if it is urgent. It joins a peak that rose within `span`.

        A quiet system's habit does not fill its budget, unless it is known to be `unusual`.
        """
        if now - self.last > span or not 0 <= now - self.began <= max(DAY, span):
            self._close()
            self.began, self.threshold = now, self._next_threshold()
        passes = score > self.threshold and not self.days_lacking()
        if passes and not unusual:
            is_busy = sum(day.others for day in self._days.values()) >= BUSY * len(self._days)
            passes = is_busy or not self._is_habit(score, now)
        if passes or score > self.score:
            self.last = now
        if score > self.score:
            self.score, self.time = score, now
        return passes

    def _next_threshold(self) -> float:
        """Judge by all the days, and by their later half, in case the system has become busier."""
        if self._next is None:
            days = [self._days[number] for number in sorted(self._days)]
            self._next = max(map(self._threshold, (days, days[-(self._window // 2 + 1) :])))
        return self._next

    def _threshold(self, days: list[_Day]) -> float:
        """Return the score that keeps to the rate on some days, the last of them only begun."""
        scores = sorted(peak.score for day in days for peak in day.peaks)
        pages = max(1, int(self.rate * (len(days) - 1)))
        return scores[-pages] if len(scores) >= pages else 0.0

    def _is_habit(self, score: float, now: float) -> bool:
        today, alike = int(now // DAY), set()
        for day in filter(None, map(self._days.get, range(today - LATELY - 1, today + 1))):
            for height, time in day.peaks:  # the highest first
                if 2 * height < score:
                    break
                if (now - time + HABIT) % DAY <= 2 * HABIT:
                    alike.add(round((now - time) / DAY))
        return sum(0 < days <= LATELY for days in alike) >= self._repeats

    def _close(self) -> None:
        if self.score and (day := self._days.get(int(self.time // DAY))) is not None:
            peak = Peak(self.score, self.time)
            self._next = None if self.score > (self._next or 0.0) else self._next
            day.others += not self._is_habit(*peak)
            day.peaks = heapq.nlargest(math.ceil(MOST_A_DAY * self.rate), [*day.peaks, peak])
        self.score = 0.0

    def saved(self) -> Snapshot:
        """Return a snapshot."""
        days = [
            {"counts": [number, day.keys, day.others], "peaks": np.array(day.peaks, float).ravel()}
            for number, day in self._days.items()
        ]
        return {"days": days, **gather(self, _FIELDS)}

    def load(self, saved: Snapshot) -> None:
        """Invert `saved`."""
        scatter(self, _FIELDS, saved)
        for day in saved["days"]:
            rows = floats(day["peaks"], "peaks").reshape(-1, 2).tolist()
            number, keys, others = map(int, day["counts"])
            self._days[number] = _Day(keys, others, [Peak(*row) for row in rows])


_FIELDS = "began last time score threshold"
