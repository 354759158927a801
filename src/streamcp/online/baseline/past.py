"""The last few cycles of a stream, as one point for each short stretch of time that had values."""

from __future__ import annotations

import math
from array import array
from typing import Any

import numpy as np

from streamcp.online.buffers import NO_DOUBLES, doubles, view
from streamcp.support.observations import Floats

TICKS = 64  # a point's time is kept to this part of a bin
GROUP = 16  # values whose middle half is averaged at a time; a spike is lost among them

LAST_BITS = 0xFFFFFFFF
_TICKS = float(TICKS)  # which compiled code keeps as a C number
NO_TICKS = array("I")
NO_SPREADS = array("f")


class Past:
    """A ring of up to `capacity` points, in the order of their arrival.

    A point is the mean time of one bin of `width`, its typical value, and the mean distance of its
    values from that. Empty bins take no room, so neither a gap nor a wild time pushes out what was
    learnt. To save memory, times keep their last 32 bits, and spreads are singles in `unit`s.

    Examples
    --------
    >>> past = Past(4.0, 100)
    >>> for time, value in enumerate([1, 2, 1000, 3, 7, 7, 7, 7, 0]):
    ...     past.add(time, value)
    >>> [part.tolist() for part in past.points()]
    [[1.5, 5.5], [2.5, 7.0], [250.0, 0.0]]
    """

    def __init__(self, width: float, capacity: int) -> None:
        self.width = width
        self.capacity = capacity
        self.ticks = NO_TICKS
        self.values = NO_DOUBLES
        self.spreads = NO_SPREADS
        self.last_tick = 0
        self.unit = 0.0  # the first spread that was not 0
        self.total = 0  # points ever made
        self.density = 1.0  # values in each, lately
        self.start = 0.0  # of the open bin
        self.count = 0  # values in it
        self.offsets = 0.0  # the sum of their times, from its start
        self.mean = self.spread = 0.0  # of its full groups
        self.group = doubles(GROUP)

    def add(self, time: float, value: float) -> None:
        """Take a finite value. O(1)."""
        if self.count > 0 and not self.start <= time < self.start + self.width:
            self.close()
        if self.count == 0:
            self.start = math.floor(time / self.width) * self.width
        self.offsets += time - self.start
        self.group[self.count & (GROUP - 1)] = value
        self.count += 1
        if self.count & (GROUP - 1) == 0:
            self._merge(GROUP)

    def close(self) -> None:
        """Make a point of the open bin."""
        if self.count & (GROUP - 1):
            self._merge(self.count & (GROUP - 1))
        slot = self.total if self.total < self.capacity else self.total % self.capacity
        if slot >= len(self.values):
            self._resize(min(4 * slot + 32, self.capacity))
        time = self.start + self.offsets / self.count
        tick = math.floor(time / self.width * _TICKS + 0.5)
        self.last_tick = int(tick)
        self.ticks[slot] = self.last_tick & LAST_BITS
        self.values[slot] = self.mean
        self.spread = min(1e300, self.spread)
        self.unit = self.unit or self.spread
        self.spreads[slot] = min(1e38, self.spread / self.unit) if self.spread else 0.0
        self.total += 1
        self.density += (self.count - self.density) / min(self.total, GROUP)
        self.count = 0
        self.offsets = self.mean = self.spread = 0.0

    def _merge(self, size: int) -> None:
        """Take the last `size` values into the bin's mean and spread."""
        for end in range(size - 1, 0, -1):  # a sort with no branch to mispredict
            carried = self.group[0]
            for i in range(end):
                other = self.group[i + 1]
                self.group[i] = min(carried, other)
                carried = max(carried, other)
            self.group[end] = carried
        trimmed = (size + 1) // 4
        middle = spread = 0.0
        for i in range(trimmed, size - trimmed):
            middle += self.group[i] / (size - 2 * trimmed)
        for i in range(size // 2):
            spread += self.group[size - 1 - i] - self.group[i]
        share = size / float(self.count)
        self.mean = self.mean * (1.0 - share) + middle * share
        self.spread = self.spread * (1.0 - share) + min(1e300, spread / self.count)

    def _resize(self, size: int) -> None:
        ticks, values, spreads = array("I", [0]) * size, doubles(size), array("f", [0]) * size
        kept = len(self.values)
        ticks[:kept], values[:kept], spreads[:kept] = self.ticks, self.values, self.spreads
        self.ticks, self.values, self.spreads = ticks, values, spreads

    def is_single(self) -> bool:
        """Say whether each point is one value."""
        return self.density < 1.1

    def points(self) -> tuple[Floats, Floats, Floats]:
        """Return the times, the values and the spreads, oldest first."""
        ticks, values, spreads = self.stored()
        return ticks * (self.width / TICKS), values, spreads.astype(np.float64) * self.unit

    def stored(self) -> tuple[Any, Floats, Any]:
        """Return copies of the same, with times in ticks and spreads in `unit`s."""
        ticks = self._in_order(self.ticks)
        back = (ticks - np.uint32(self.last_tick & LAST_BITS)).view(np.int32).astype(np.int64)
        return back + self.last_tick, self._in_order(self.values), self._in_order(self.spreads)

    def _in_order(self, ring: Any) -> Any:
        points = view(ring)[: min(self.total, self.capacity)]
        oldest = self.total % self.capacity
        return np.concatenate([points[oldest:], points[:oldest]])

    def replace(self, ticks: Any, values: Floats, spreads: Any, total: int) -> None:
        """Invert `stored`, for points that are the last of `total`."""
        self.total, count = total, len(values)
        self.last_tick = int(ticks[count - 1]) if count else 0
        self._resize(max(count, len(self.values)))
        slots = np.arange(total - count, total) % self.capacity
        view(self.ticks)[slots] = ticks & LAST_BITS
        view(self.values)[slots], view(self.spreads)[slots] = values, spreads

    def coarsen(self) -> None:
        """Double the width of a bin, and join the points in pairs. Their times must rise."""
        ticks, values, spreads = self.stored()
        firsts = np.flatnonzero(np.diff(ticks // (2 * TICKS), prepend=ticks[0] // (2 * TICKS) - 1))
        lasts = np.append(firsts[1:], len(ticks)) - 1
        ticks = np.rint((ticks[firsts] + ticks[lasts]) / 4).astype(np.int64)
        self.replace(ticks, values[firsts] / 2 + values[lasts] / 2, spreads[firsts], len(firsts))
        self.width *= 2
