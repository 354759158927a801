"""Look back on one series: fit it, and put the result in its own indices and unit."""

from __future__ import annotations

import datetime as dt
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from streamcp.cycles.folding import middle, spread
from streamcp.hindsight import seasons
from streamcp.hindsight.changes import Transition, transitions
from streamcp.hindsight.findings import Finding, History, Suspect, Trend
from streamcp.hindsight.flat_runs import find_flat_runs, find_lone_values, with_flat_runs
from streamcp.hindsight.lines import Line, fitted_levels
from streamcp.hindsight.regimes import ROUNDING
from streamcp.hindsight.search import Fit, Search
from streamcp.results import Change
from streamcp.settings import Settings
from streamcp.stats.fit import working_unit
from streamcp.stats.pairs import Ints
from streamcp.support.observations import Floats

LEAST_SAMPLE = 30  # values that the deviation is taken from, even if the last regime is shorter
PARTS = 20  # of a series, whose medians show how far it wanders
FAR_OUT = 4.0  # robust deviations, from which a last value is suspect,
SELDOM = 0.02  # if at most this share of the values before it were as far out


def history_of(series: Floats, labels: Any, seconds: Floats | None, settings: Settings) -> History:
    """Look back on a series whose missing values are not finite. `seconds` is its clock."""
    positions = np.flatnonzero(np.isfinite(series))
    curves = np.full((2, len(series)), math.nan)
    if len(positions) < 2 * settings.min_duration:
        return History(curves[0], curves[1])
    unit = working_unit(series[positions])
    values = series[positions] / unit
    moving = ~(flat := find_flat_runs(values, settings.min_duration))
    fit, knows_period = _fit(values[moving], positions[moving], seconds, settings)
    if flat.any():
        fit = with_flat_runs(fit, values, flat, settings.min_duration)
    low, high = float(values.min()), float(values.max())
    levels = shown = fitted_levels(fit.lines).clip(low, high)
    for cycle in reversed(fit.cycles):
        shown = cycle.restore(shown)
    with np.errstate(over="ignore"):
        curves[:, positions] = levels * unit, shown * unit
    units = _Units(np.append(positions, positions[-1] + 1), unit, labels, low, high)
    turns = list(transitions(fit.cleaned, fit.lines, settings.min_duration))
    regimes = [fit.lines[0], *(turn.after for turn in turns)]
    findings = [finding for finding in map(units.finding, turns) if finding.change.shift]
    trends = [units.trend(line) for line in regimes if line.slope]
    return History(
        curves[0],
        curves[1],
        findings,
        trends,
        [dt.timedelta(seconds=c.length) if c.by_clock else c.length for c in fit.cycles],
        units.suspect(fit.plain, levels, regimes[-1].piece.start, settings.min_duration),
        float(levels[-1]) * unit,
        knows_period,
        None if findings or trends else units.wander(fit.cleaned),
    )


def _fit(
    values: Floats, positions: Ints, seconds: Floats | None, settings: Settings
) -> tuple[Fit, bool]:
    """Also say whether the declared period could be learnt."""
    period, searches = settings.period, settings.cycles == "auto"
    places = positions.astype(float)
    clock = None if seconds is None else _mended(seconds)[positions]
    min_size = max(2, settings.min_duration)  # the noise of a regime takes two values to fit
    search, fit, declared = Search(values, places, min_size), None, None
    if isinstance(period, int):
        declared = seasons.declared_season(period, places, False, searches)
    elif isinstance(period, dt.timedelta) and clock is not None:
        declared = seasons.declared_season(period.total_seconds(), clock, True, searches)
    if declared is not None:
        fit = search.seasonal(declared.fit(values)[0])
    elif searches:
        for season in seasons.likely_seasons(values, places, clock):
            cycle, evident = season.fit(values)
            if evident:
                fit = search.seasonal(cycle)
                break
    fit = fit or search.plain()
    fit = search.with_wave(fit) if searches else fit
    if settings.min_duration == 1 and (lone := find_lone_values(fit.plain)).any():
        others = Search(fit.plain[~lone], places[~lone], min_size).plain()
        fit = replace(with_flat_runs(others, fit.plain, lone, 1), cycles=fit.cycles)
    return fit, declared is not None


def _mended(seconds: Floats) -> Floats:
    """Fill in the times that are missing."""
    known = np.flatnonzero(np.isfinite(seconds))
    filled: Floats = np.interp(np.arange(len(seconds)), known, seconds[known])
    return filled


class _Units(NamedTuple):
    """Turns what was fitted into the series' own indices, unit and labels."""

    positions: Ints
    unit: float
    labels: Any
    low: float
    high: float

    def level(self, fitted: float) -> float:
        """Return a level within the data, which the end of a fitted line may overshoot."""
        return min(max(float(fitted), self.low), self.high) * self.unit

    def trend(self, line: Line) -> Trend:
        start, end = self.positions[[line.piece.start, line.piece.end]].tolist()
        slope = (line.last - line.first) / (end - start) * self.unit
        return Trend(start, end, self.level(line.first), self.level(line.last), slope)

    def wander(self, cleaned: Floats) -> tuple[float, float] | None:
        """Return the lowest and the highest level, if noise between neighbours is far less."""
        medians = [middle(part) for part in np.array_split(cleaned, min(PARTS, len(cleaned) // 2))]
        if max(medians) - min(medians) <= FAR_OUT * np.abs(np.diff(cleaned)).mean():
            return None
        return self.level(min(medians)), self.level(max(medians))

    def finding(self, turn: Transition) -> Finding:
        left, right = self.trend(turn.before), self.trend(turn.after)
        before, after = (left.slope, right.slope) if turn.bends else map(self.level, turn.levels)
        shift, reach = after - before, turn.reach * self.unit
        change = Change(
            change_index=left.end,
            change_time=None if self.labels is None else self.labels[left.end],
            kind="trend" if turn.bends else "level",
            direction="up" if shift > 0 else "down",
            before=before,
            after=after,
            shift=shift,
            shift_interval=(shift - reach, shift + reach),
            ramp=right.start - left.end,
        )
        if turn.bends:
            return Finding(
                change, (right.start + right.end) // 2, left.last, shift * (right.end - right.start)
            )
        return Finding(change, max(left.end, right.start - 1), before, shift)

    def suspect(self, plain: Floats, levels: Floats, start: int, min_size: int) -> Suspect | None:
        """Find the last values that lie far out on one side of the regime that began at `start`."""
        residuals = (plain - levels)[max(0, min(start, len(plain) - LEAST_SAMPLE)) :]
        residuals = residuals * (1 if residuals[-1] > 0 else -1)
        earlier = residuals[: max(min_size, len(residuals) - min_size)]
        largest = float(np.abs(earlier).max()) or 1.0
        deviation = spread(earlier / largest) * largest
        limit = max(
            FAR_OUT * deviation, middle(earlier, 1 - SELDOM), ROUNDING * abs(float(levels[-1]))
        )
        count = int((residuals[::-1] > limit).argmin())
        if not 0 < count < len(plain) - start:
            return None
        level, value = float(levels[-1]) * self.unit, middle(plain[-count:]) * self.unit
        reach = 2 * deviation / math.sqrt(count) * self.unit
        return Suspect(int(self.positions[-1 - count]), count, level, value, reach)
