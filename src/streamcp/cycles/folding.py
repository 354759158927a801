"""Fold a series at a period, and keep of its mean shape what stands out from the noise.

The series becomes a table, with a row for each cycle. The shape that all rows share comes first,
then what sets weekends apart, then what sets each day of the week apart. Each is a robust mean,
shrunk band by band in frequency (a Wiener filter), so that a sharp edge stays sharp, noise is
smoothed away, and a part that the stream does not have comes out flat.
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from streamcp.cycles.tables import trimmed_means
from streamcp.support.observations import Floats

DAYS = 7
WEEKDAYS = np.arange(DAYS, dtype=np.int64)
WEEKENDS = np.array([0, 0, 1, 1, 0, 0, 0], np.int64)  # by day since 1970, a Thursday
# A band is kept as far as it has more than this times the power of its noise. More gives a
# smoother shape, with less of its small features (benchmarks/incidents.py).
SHRINKAGE = 2.0
BAND_GROWTH = 1.5
OUTLIER = 2.4  # times the distance that four fifths of the residuals keep within
TRIMMED = 0.36  # of the cycles at each end, in the mean of a knot
ROBUST_COST = 1.2  # the variance of a trimmed mean over that of a mean
LEVEL_BLOCKS = 8  # medians a cycle, through which the level is drawn
LEAST_BLOCK = 3  # cells
ALIGNED = 0.02  # cells; a time this near a knot is on it
REACH = 0.75  # cells; a knot with no value so near is empty
# A cycle is evident if chance would give it less often than e to the minus this, and if it is at
# least this share of the noise: a fainter one does no harm.
LEAST_SURPRISE = 9.0
LEAST_SHARE = 0.25
WEEKLY_SHARE = 0.2  # of a shape's deviation: a smaller weekly part goes unmentioned
LOG_OFFSET = 0.1  # of the typical value; it keeps zeros from ruling a fit to logarithms
PRECISION = 2.0**-40  # of the values' size: rounding errors stay well below this


class Folded(NamedTuple):
    """A `shape` of mean zero over one `cycle` or seven, with its first knot at `origin`.

    `surprise` is -log of a bound on the chance of so strong a shape in a series with no cycle.
    `fitted` and `residuals` are by cell of the table, where it has a value. The series is `aligned`
    if its times are those of knots.
    """

    shape: Floats
    period: float
    origin: float
    surprise: float
    fitted: Floats
    residuals: Floats
    aligned: bool
    cycle: float

    def is_evident(self) -> bool:
        """Say whether the series has this cycle."""
        strong = self.shape.std() > max(LEAST_SHARE * spread(self.residuals), PRECISION)
        return bool(strong and self.surprise > LEAST_SURPRISE)


def fold(times: Floats, values: Floats, period: float, cells: int, groups: list[Any]) -> Folded:
    """Fit `cells` knots to a cycle. Each of `groups` puts seven cycles into classes."""
    spacing = period / cells
    origin = max(0.0, middle(times - np.floor(times / spacing) * spacing))
    table, cycles, aligned = _tabulate((times - origin) * (cells / period), values, cells)
    filled = table == table
    counts = filled.sum(axis=1)
    coverage = counts / filled.any(axis=0).sum()
    # The level over part of a cycle can be told only once the shape is roughly known.
    rough = trimmed_means((table.T - trimmed_means(table.copy())).copy(), TRIMMED)
    block = max(LEAST_BLOCK, cells // LEVEL_BLOCKS)
    level = _level(table - rough, block, LEVEL_BLOCKS // 2)
    alike = np.zeros(len(table), np.intp)
    (shape,), surprise = _class_shapes(table - level, alike, alike[:1], coverage)
    days, week = cycles % DAYS, shape[None].repeat(DAYS, axis=0)
    groups = [classes for classes in groups if _repeats(classes[days], coverage)]
    if groups:
        rest = table - shape - _level(table - shape, cells, DAYS // 2)
    for classes in groups:
        part, part_surprise = _class_shapes(rest, classes[days], classes, counts / cells)
        week += part
        rest -= part[days]
        if len(cycles) > 2 * DAYS:
            surprise = max(surprise, part_surprise)
    weekly = bool((week != shape).any())
    fitted = (week[days] + _level(table - week[days], block, LEVEL_BLOCKS // 2))[filled]
    return Folded(
        week.ravel() if weekly else shape,
        period * DAYS if weekly else period,
        origin,
        surprise,
        fitted,
        table[filled] - fitted,
        aligned,
        period,
    )


def shape_at(shape: Floats, period: float, times: Floats) -> Floats:
    """Return a shape at `times` since its first knot."""
    turns = times / period
    places = (turns - np.floor(turns)) * len(shape)
    closed = np.concatenate([shape, shape[:1]])
    joined: Floats = np.interp(places, np.arange(float(len(closed))), closed)
    return joined


def is_weekly(shape: Floats) -> bool:
    """Say whether the seven cycles of a shape differ enough to be called one long cycle."""
    days = shape.reshape(DAYS, -1) / (np.abs(shape).max() or 1.0)
    return bool((days - days.mean(axis=0)).std() > WEEKLY_SHARE * days.std())


def middle(values: Floats, share: float = 0.5) -> float:
    """Return a quantile, at a fraction of the cost of numpy's."""
    place = int(share * len(values))
    values = values.copy()
    values.partition(place)
    return float(values[place])


def spread(residuals: Floats) -> float:
    """Return a robust deviation. Where nearly all residuals are nothing, the rest decide."""
    sizes = np.abs(residuals)
    common, overall = middle(sizes, 0.8) / 1.28, math.sqrt(float(sizes @ sizes) / len(sizes))
    return overall if common < 1e-9 * overall < 1e3 else common


def _tabulate(places: Floats, values: Floats, cells: int) -> tuple[Floats, Any, bool]:
    """Return the series at the knots of every cycle that it touches, and those cycles' numbers.

    Also say whether it is aligned.
    """
    order = places.argsort(kind="stable")
    places, values = places[order], values[order]
    whole = np.rint(places)
    share = np.count_nonzero(np.abs(places - whole) < ALIGNED) / len(places)
    if share > 0.5:  # a line between knots would blunt a sharp edge
        places = whole
    turns = np.floor(whole / cells)
    cycles = turns[np.concatenate([[True], turns[1:] != turns[:-1]])]
    knots = cycles[:, None] * cells + np.arange(cells)
    nearest = places[np.interp(knots, places, np.arange(len(places)) + 0.5).astype(np.intp)]
    table = np.where(np.abs(knots - nearest) < REACH, np.interp(knots, places, values), math.nan)
    return table, cycles.astype(np.int64), bool(share > 0.9)


def _repeats(classes: Any, coverage: Floats) -> bool:
    """Say whether there is over a week, and about two cycles or more of every class."""
    counts = np.bincount(classes, coverage).tolist()
    return len(coverage) > DAYS and len(counts) > 1 and min(filter(None, counts)) > 1.75


def _class_shapes(
    table: Floats, members: Any, classes: Any, shares: Floats
) -> tuple[Floats, float]:
    """Return a shape for each of some `classes`, from the rows that are `members` of it.

    `shares` says how full each row is. Also return the surprise of those shapes.
    """
    count, cells = int(classes.max()) + 1, table.shape[1]
    depths = (members[:, None] == np.arange(count)).cumsum(axis=0)[np.arange(len(table)), members]
    columns = np.full((count, cells, depths.max()), math.nan)
    columns[members, :, depths - 1] = table
    shapes = trimmed_means(columns.reshape(count * cells, -1), TRIMMED).reshape(count, cells)
    for gapped in np.flatnonzero(np.isnan(shapes).any(axis=1)):
        shape = shapes[gapped]
        known = np.flatnonzero(shape == shape)
        shape[:] = (
            np.interp(np.arange(cells), known, shape[known], period=cells) if len(known) else 0
        )
    rows = np.bincount(members, shares, count)
    freedom = max(0.5, float(rows.sum()) - count)
    weight = float((1 / np.maximum(1, rows[classes])).sum()) / freedom
    noise = _power(table - shapes[members], shapes) * weight
    shrunk, surprise = _shrunk(
        shapes[classes].ravel(), noise, len(classes), freedom / max(1, count - 1)
    )
    return shrunk.reshape(-1, cells), surprise * max(1, count - 1) / len(classes)


def _shrunk(shape: Floats, noise: Floats, days: int, freedom: float) -> tuple[Floats, float]:
    """Take out the mean of a shape of so many `days`, and filter the rest band by band.

    The `noise` is that of one day. Also return the largest Chernoff exponent of a band's F ratio.
    """
    spectrum = np.fft.rfft(shape)
    spectrum[0] = 0.0
    starts, sizes, of_day = _bands(len(spectrum), len(noise), days)
    power = np.add.reduceat(np.abs(spectrum) ** 2, starts)
    ratios = np.maximum(1.0, power / np.add.reduceat(noise[of_day] + 1e-60, starts))
    spectrum *= (1.0 - SHRINKAGE / np.maximum(SHRINKAGE, ratios)).repeat(sizes)
    exponents = (freedom + 1) * np.log((ratios + freedom) / (freedom + 1)) - np.log(ratios)
    return np.fft.irfft(spectrum, len(shape)), float((sizes * exponents).max())


def _power(residuals: Floats, shape: Floats) -> Floats:
    """Return the power by frequency, summed over the rows, with outliers pulled in.

    One that is no larger than the `shape` counts in full, since a few like it could have made that.
    """
    known = residuals == residuals
    common = middle(np.abs(residuals[known]), 0.8)
    # On a sparse stream, the outliers are all the noise.
    limit = math.inf if common < 1e-9 else max(OUTLIER * common, np.abs(shape).max())
    spectra = np.fft.rfft(np.where(known, np.minimum(np.maximum(residuals, -limit), limit), 0.0))
    power: Floats = ROBUST_COST * (np.abs(spectra) ** 2).sum(axis=0)
    return power


@functools.lru_cache(maxsize=16)
def _bands(count: int, a_day: int, days: int) -> tuple[Any, Any, Any]:
    """Return the starts and sizes of bands of `count` frequencies, and the nearest of a day's."""
    edges = [0]
    while (edge := max(edges[-1] + 1, int(edges[-1] * BAND_GROWTH))) < a_day:
        edges.append(edge)
    starts = (np.array(edges) * days - days // 2).clip(0)
    of_day = ((np.arange(count) + days // 2) // days).clip(0, a_day - 1)
    return starts, np.diff(starts, append=count), of_day


def _level(table: Floats, block: int, reach: int) -> Floats:
    """Join the running medians, over `reach` on each side, of the medians of blocks of cells."""
    cells = np.full(-(-table.size // block) * block, math.nan)
    cells[: table.size] = table.ravel()
    count = len(cells) // block
    medians = np.full(count + reach, math.nan)  # the empty ones are reached from both ends
    medians[:count] = trimmed_means(cells.reshape(count, block))
    medians = trimmed_means(medians[np.arange(count)[:, None] + np.arange(-reach, reach + 1)])
    (known,) = (medians == medians).nonzero()
    level: Floats = np.interp(np.arange(0.5, table.size), (known + 0.5) * block, medians[known])
    return level.reshape(table.shape)
