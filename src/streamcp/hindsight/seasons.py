"""Find a finished series' cycle and take it out, by the means that the alarms use."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from streamcp.cycles import folding
from streamcp.cycles.folding import DAYS, LOG_OFFSET, WEEKDAYS, WEEKENDS, middle
from streamcp.cycles.periods import BAND, find_period, settle_period
from streamcp.hindsight.partitions import Partitions
from streamcp.hindsight.regimes import LEAST_VARIANCE, mean_square, normalized
from streamcp.support.observations import Floats

DAY = 86_400.0
FEWEST_DECLARED, FEWEST_FOUND = 2, 3  # cycles from which a shape is learnt
FINE_CELLS = 96  # knots for a short period that is not whole
LEAST_FACTOR = 0.05  # of the mean level: a cycle that multiplies divides by no less
NIGHT = 0.2  # of the mean level; where the cycle is lower, a value near 0 says nothing
GREAT_STEP = 0.3  # share of the variance past which a step would hide a cycle from the search
NEARLY = 1e-6  # a count of cells or turns this near a whole number is whole


class Cycle(NamedTuple):
    """A `swing` for each value, which is added to the level, or `multiplies` it.

    Its `length` is in seconds if it goes `by_clock`, and otherwise in positions.
    """

    swing: Floats
    multiplies: bool
    length: float
    by_clock: bool = False

    def remove(self, values: Floats) -> Floats:
        """Return the values as at an average moment of the cycle."""
        return values / self.swing if self.multiplies else values - self.swing

    def is_informative(self, values: Floats, fewest: int) -> Any:
        """Say which values show the level. At night, a solar panel reads 0 at any level."""
        lit = (self.swing > NIGHT) | (values > NIGHT * LEAST_FACTOR * middle(values, 0.9))
        return lit | (not self.multiplies or lit.sum() < fewest)

    def restore(self, levels: Floats) -> Floats:
        """Invert `remove`."""
        return levels * self.swing if self.multiplies else levels + self.swing


class Link(NamedTuple):
    """A scale on which a cycle adds: the values in some `unit`, or their logarithms."""

    unit: float
    logarithmic: bool
    offset: float = 0.0

    def apply(self, values: Floats) -> Floats:
        """Return values on this scale."""
        most = 1e100 * min(self.unit, 1e200)
        scaled: Floats = values.clip(-most, most) / self.unit
        return np.log((scaled + self.offset).clip(LOG_OFFSET / 2)) if self.logarithmic else scaled

    def cycle(self, shape: Floats, linked: Floats, length: float) -> Cycle:
        """Return the cycle that has this `shape` in the `linked` values."""
        if not self.logarithmic:
            return Cycle(shape * self.unit, False, length)
        usual = (np.exp(shape + middle(linked - shape)) - self.offset).clip(1e-9)
        return Cycle((usual / usual.mean()).clip(LEAST_FACTOR), True, length)

    def deviance(self, values: Floats, residuals: Floats) -> float:
        """Return the log of the noise's size, in terms that hold for both scales."""
        size = math.log(mean_square(residuals) + LEAST_VARIANCE**2) / 2
        return size + self.logarithmic * float(self.apply(values).mean())


def links(values: Floats) -> list[Link]:
    """Return the scales that suit these values. Only those that are never negative multiply."""
    unit = middle(np.abs(values)) or float(np.abs(values).max()) or 1.0
    offset = max(0.0, LOG_OFFSET - middle(values, 0.02) / unit)
    return [Link(unit, False), *([Link(unit, True, offset)] if values.min() >= 0 else [])]


class Season:
    """A `period` that a series may have, with the time of each value.

    The series spans so many `turns` of it, or 0 if its values are too far apart to show it.
    """

    def __init__(self, times: Floats, period: float, groups: list[Any], by_clock: bool) -> None:
        self.period, self._times, self._by_clock = period, times, by_clock
        gaps = np.diff(np.unique(times))
        gap = middle(gaps) if len(gaps) else period
        cells, touched = period / gap, len(np.unique(times // period))
        self.turns = min(touched, float(np.ptp(times) + gap) / period) if cells >= 2 else 0.0
        whole = abs(cells - round(cells)) < NEARLY
        most = 4 * len(times) // touched
        self._cells = max(2, min(most, round(cells if whole else max(cells, FINE_CELLS))))
        # Of two days, neither outvotes the other: a change in one would come back a week later.
        self._groups = [
            classes
            for classes in groups
            if np.bincount(classes).min() * self.turns >= FEWEST_FOUND * DAYS
        ]

    def fit(self, values: Floats) -> tuple[Cycle, bool]:
        """Return the cycle, and whether it is evident."""
        fits = []
        for link in links(values):
            linked = link.apply(values)
            with np.errstate(all="ignore"):
                folded = folding.fold(self._times, linked, self.period, self._cells, self._groups)
            shape = folding.shape_at(folded.shape, folded.period, self._times - folded.origin)
            weekly = folded.period > self.period and folding.is_weekly(folded.shape)
            length = folded.period if weekly else self.period
            cycle = link.cycle(shape, linked, length)._replace(by_clock=self._by_clock)
            fits.append((link.deviance(values, folded.residuals), cycle, folded.is_evident()))
        return min(fits, key=lambda fit: fit[0])[1:]


def declared_season(period: float, times: Floats, by_clock: bool, searches: bool) -> Season | None:
    """Return the season of a declared period, unless the series is too short to show it."""
    weekly = by_clock and (period == DAYS * DAY or (period == DAY and searches))
    season = _calendar(times) if weekly else Season(times, period, [], by_clock)
    return season if season.turns * season.period / period > FEWEST_DECLARED - NEARLY else None


def likely_seasons(values: Floats, positions: Floats, seconds: Floats | None) -> Iterator[Season]:
    """Yield the seasons to try: the calendar's, then that of a line in the spectrum."""
    if seconds is not None and (season := _calendar(seconds)).turns >= FEWEST_FOUND:
        yield season
    if len(values) > 2 * BAND:
        level = roughly_levelled(values)
        with np.errstate(all="ignore"):
            if period := find_period(positions, level, 1.0):
                period = settle_period(positions, level, 1.0, period, 0.0)
                yield Season(positions, period, [WEEKDAYS], False)


def roughly_levelled(values: Floats) -> Floats:
    """Return the values scaled, and without a trend or step that dwarfs the rest."""
    left, _ = normalized(values.clip(middle(values, 0.01), middle(values, 0.99)))
    times = np.arange(len(left)) - (len(left) - 1) / 2
    cut = Partitions(left, max(1, len(left) // 20)).best_cut(math.inf)
    step = np.repeat([left[:cut].mean(), left[cut:].mean()], [cut, len(left) - cut])
    part: Floats = max(step, times * (times @ left / (times @ times)), key=mean_square)
    return left - part if mean_square(part) > GREAT_STEP * mean_square(left) else left


def _calendar(seconds: Floats) -> Season:
    day = Season(seconds, DAY, [WEEKENDS, WEEKDAYS], True)
    return day if day.turns else Season(seconds, DAYS * DAY, [], True)
