"""What the stream did at each time of day, over the last fortnight."""

from __future__ import annotations

import math

import numpy as np

from streamcp.cycles.folding import middle
from streamcp.cycles.tables import trimmed_means
from streamcp.online.buffers import NO_DOUBLES, doubles, view
from streamcp.settings import MAX_REPEATS

SLOT = 1800.0  # seconds
DAY_SLOTS = 48
DAYS = MAX_REPEATS
NEARBY = 2  # slots before and after a move that are "about this time of day"
SLOTS = DAYS * DAY_SLOTS + 2 * NEARBY
MOST_OF_THE_WAY = 0.79  # of a move, that an earlier one must have gone; no round number, for ties
OUTLASTS = 1.5  # times as long as a precedent: a move that lasts longer is news

INFINITY = float("inf")


class Precedents:
    """For each half hour, the highest and the lowest level that `run` values in a row all reached.

    Examples
    --------
    >>> precedents = Precedents(2)
    >>> for minute in range(0, 4 * 1440, 5):
    ...     precedents.add(60.0 * minute, 10.0 if minute % 1440 < 90 else 0.0)
    >>> midnight = 4 * 86_400.0
    >>> precedents.add(midnight, 10.0)
    >>> precedents.find(0.0, 10.0, midnight), precedents.find(0.0, 20.0, midnight)
    ([10800.0, 10800.0, 10800.0, 10800.0], [])
    """

    def __init__(self, run: int) -> None:
        self.run = run
        self.slots = SLOTS
        self.count = 0
        self.side, self.half, self.most = 0, 0.0, 0.0  # what `find` is looking for
        self.slot = 0  # the open one, counted from 1970,
        self.place = 0  # and where it is in the ring
        self.extremes = NO_DOUBLES  # a high and minus a low for each slot, then the last values

    def add(self, seconds: float, value: float) -> None:
        """Take a finite value. O(run)."""
        if not 0.0 <= seconds - self.slot * SLOT < SLOT or self.count == 0:
            self._turn_to(int(math.floor(seconds / SLOT)))  # noqa: RUF046
        self.count += 1
        lowest = highest = value
        for i in range(2 * SLOTS, 2 * SLOTS + self.run - 1):
            earlier = self.extremes[i]
            self.extremes[i] = value
            lowest, highest, value = min(lowest, earlier), max(highest, earlier), earlier
        if self.count >= self.run:
            self.extremes[self.place] = max(self.extremes[self.place], lowest)
            self.extremes[self.place + 1] = max(self.extremes[self.place + 1], -highest)

    def _turn_to(self, slot: int) -> None:
        if self.count == 0:
            self.extremes = doubles(2 * SLOTS + self.run - 1)
            self.slot = slot - SLOTS
        for passed in range(max(self.slot, slot - SLOTS) + 1, slot + 1):
            place = 2 * (passed % SLOTS)
            self.extremes[place] = self.extremes[place + 1] = -INFINITY
        self.slot, self.place = slot, 2 * (slot % SLOTS)

    def find(self, before: float, after: float, since: float) -> list[float]:
        """Return how long a move like this one is held for each day that had one, in seconds.

        The move began at the time `since`. O(DAYS x DAY_SLOTS).
        """
        side = 0 if after > before else 1
        sign = 1.0 - 2.0 * side
        self.side, self.half = side, sign * (0.5 * before + 0.5 * after)
        self.most = sign * (before + MOST_OF_THE_WAY * (after - before))
        span = int(min(DAY_SLOTS, max(0.0, self.slot - math.floor(since / SLOT))))
        if self.count == 0 or span >= DAY_SLOTS - NEARBY:
            return []
        moved = self._stay(0, 1) <= span
        lengths = []
        for now in range(DAY_SLOTS, (DAYS + 1) * DAY_SLOTS, DAY_SLOTS):
            if (slots := self._moved(now, span) if moved else self._stayed(now)) > 0:
                lengths.append(SLOT * (OUTLASTS * (slots + 1) if moved else slots + span + 1))
        return lengths

    def _moved(self, now: int, span: int) -> int:
        """Return the slots of the longest such move near the `span` slots up to `now`."""
        longest = 0
        for back in range(now - NEARBY, now + span + NEARBY + 1):
            if self._extreme(back, self.side) >= self.most:
                later, earlier = self._stay(back, -1), self._stay(back, 1)
                # One that began long before, and was over by then, went the other way.
                if back - later <= now + span or back + earlier <= now + span + NEARBY:
                    longest = max(longest, earlier + 1 + later)
        return longest if longest < DAY_SLOTS else 0  # a level that it kept all day was no move

    def _stayed(self, now: int) -> int:
        """Return for how many slots from `now` on the stream stayed where it is.

        This is the precedent for a move of the cycle that fails to come.
        """
        slots = self._stay(now + 1, -1) if self._extreme(now, self.side) >= self.most else 0
        return slots if slots + self._stay(now, 1) < DAY_SLOTS else 0

    def _extreme(self, back: int, side: int) -> float:
        return self.extremes[2 * ((self.slot - back) % SLOTS) + side] if back < SLOTS else -INFINITY

    def _stay(self, back: int, step: int) -> int:
        """Return over how many further slots the stream stayed past half way, gaps included."""
        stayed = 0
        for distance in range(1, min(DAY_SLOTS + 1, back + 1 if step < 0 else SLOTS - back)):
            nearest = -self._extreme(back + step * distance, 1 - self.side)
            if nearest < self.half:
                break
            if nearest < INFINITY:
                stayed = distance
        return stayed

    def drift(self, least_days: int) -> float:
        """Return how far the stream moves from day to day on most days, if it does so in steps.

        That is 0 with a past of under `least_days` whole days.
        """
        if self.count == 0:
            return 0.0
        ring = view(self.extremes)[: 2 * SLOTS].reshape(SLOTS, 2)
        order = (self.slot - 1 - np.arange(DAYS * DAY_SLOTS)) % SLOTS
        with np.errstate(all="ignore"):
            levels = (ring[order, 0] / 2 - ring[order, 1] / 2).reshape(DAYS, DAY_SLOTS)
            daily = np.abs(trimmed_means(np.diff(levels, axis=0)))
            steps = np.fmax.reduce(np.abs(levels[:, NEARBY:] - levels[:, : DAY_SLOTS - NEARBY]), 1)
        daily, steps = daily[daily == daily], steps[steps == steps]
        if min(len(daily), len(steps)) < least_days:
            return 0.0
        return min(middle(daily), middle(steps))
