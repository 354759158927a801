"""A robust profile of a known cycle, learnt from the stream and taken out of it."""

from __future__ import annotations

import itertools
import math

import numpy as np

from streamcp.observations import Floats

WARM_UP = 3  # cycles; the fewest whose median outvotes one bad cycle
# The profile follows the last LEAST_CYCLES, or as many as hold MEMORY values. More make it less
# noisy, and slower to follow a new shape.
LEAST_CYCLES = 7
MEMORY = 2048
LEVEL_SPAN = 64  # values, at least, from which a stretch's own level is taken
# Adjusted values are rounded this many bits below the data's size, or the rounding errors of a
# noiseless cycle would look like steps.
KEPT_BITS = 42


class Cycle:
    """The raw values of the last few cycles, and the zero-mean profile learnt from them."""

    def __init__(self, period: int) -> None:
        self.period = period
        self.length = period * max(LEAST_CYCLES, MEMORY // period)
        self.raw: Floats = np.empty(0)  # a ring by input index; grows to `length`
        self.profile: Floats = np.empty(0)  # empty until the first lesson
        self.quantum = 0.0
        self.breaks: list[int] = []  # input indices at which a regime began
        self.due = WARM_UP * period

    @property
    def ready(self) -> bool:
        """Whether a profile has been learnt."""
        return len(self.profile) > 0

    def adjust(self, values: Floats, index: int) -> Floats:
        """Return values that start at input `index` without the cycle."""
        if not self.ready:
            return values
        phases = np.arange(index, index + len(values)) % self.period
        with np.errstate(all="ignore"):
            rounded = np.rint((values - self.profile[phases]) / self.quantum) * self.quantum
        return np.where(np.isfinite(rounded), rounded, values)

    def remember(self, values: Floats, index: int) -> None:
        """Keep raw values that start at input `index`, for the lessons to come."""
        self._make_room()
        self.raw[np.arange(index, index + len(values)) % self.length] = values

    def take(self, value: float, index: int) -> float:
        """Remember and adjust one value, without the overhead of arrays."""
        self._make_room()
        self.raw[index % self.length] = value
        if not self.ready:
            return value
        steps = (value - self.profile.item(index % self.period)) / self.quantum
        rounded = round(steps, 0) * self.quantum
        return rounded if math.isfinite(rounded) else value

    def _make_room(self) -> None:
        if (missing := min(self.length, self.due) - len(self.raw)) > 0:
            self.raw = np.concatenate([self.raw, np.full(missing, np.nan)])

    def learn(self) -> None:
        """Refit the profile, once `due` observations have been seen."""
        stop, period = self.due, self.period
        start = max(0, stop - self.length)
        self.due += period * max(1, min(stop // 4, MEMORY // 4) // period)
        self.breaks = [index for index in self.breaks if index > start]
        raw = self.raw[np.arange(start, stop) % self.length]
        raw[np.isinf(raw)] = np.nan
        seen = np.isfinite(raw).reshape(-1, period).sum(axis=0)
        if not seen.any() or np.median(seen[seen > 0]) < WARM_UP - 1:
            return
        # Each stretch loses its own level first, so that a shift never enters the profile.
        stretch = period * math.ceil(LEVEL_SPAN / period)
        cuts = sorted({*range(0, len(raw), stretch), *(i - start for i in self.breaks), len(raw)})
        with np.errstate(all="ignore"):
            profile = self.profile if self.ready else _refit(raw, np.zeros(period), cuts)
            self.profile = _refit(raw, profile, cuts)
            size = float(np.abs(self.profile).max()) + abs(float(np.nanmedian(raw)))
        self.quantum = math.ldexp(1.0, max(-1074, math.frexp(size)[1] - KEPT_BITS))


def _refit(raw: Floats, profile: Floats, cuts: list[int]) -> Floats:
    period = len(profile)
    adjusted = (raw.reshape(-1, period) - profile).ravel()
    levelled = raw.copy()
    for start, stop in itertools.pairwise(cuts):
        levelled[start:stop] -= _midmeans(adjusted[start:stop, None])
    fitted = _midmeans(levelled.reshape(-1, period))
    known = np.flatnonzero(np.isfinite(fitted))
    if len(known) == 0:
        return profile
    fitted = np.interp(np.arange(period), known, fitted[known], period=period)
    centred: Floats = np.nan_to_num(fitted - (fitted / period).sum())
    return centred


def _midmeans(table: Floats) -> Floats:
    """Return the mean of the middle half of each column, NaN aside."""
    counts = (~np.isnan(table)).sum(axis=0)
    trimmed = (counts + 1) // 4
    ranks = np.arange(len(table))[:, None]
    middle = (ranks >= trimmed) & (ranks < counts - trimmed)
    means: Floats = np.where(middle, np.sort(table, axis=0), 0.0).sum(axis=0) / middle.sum(axis=0)
    return means
