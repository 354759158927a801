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

from streamcp.observations import Floats

DAYS = 7
WEEKDAYS = np.arange(DAYS)
WEEKENDS = np.array([0, 0, 1, 1, 0, 0, 0])  # by day since 1970, which began on a Thursday
# A band is kept as far as it has more than this times the power of its noise. More gives a
# smoother shape, with less of its small features (benchmarks/incidents.py).
SHRINKAGE = 2.0
BAND_GROWTH = 1.5
ROBUST_COST = 1.2  # the variance of a trimmed mean over that of a mean
LEVEL_BLOCKS = 8  # medians a cycle, through which the level is drawn
LEAST_BLOCK = 3  # cells
ALIGNED = 0.02  # cells; a time this near a knot is on it
LONGEST_GAP = 2.5  # cells; a longer gap is not bridged
# A cycle is evident if chance would give it less often than e to the minus this, and if it is at
# least this share of the noise: a fainter one does no harm.
LEAST_SURPRISE = 9.0
LEAST_SHARE = 0.25
WEEKLY_SHARE = 0.2  # of a shape's deviation: a smaller weekly part goes unmentioned
LONE_SPIKE = 4.0  # times the distance that two values of one class seldom exceed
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
    origin = middle(times % spacing)
    table, cycles = _tabulate(times - origin, values, period, cells)
    shape, surprise = _common_shape(table)
    residuals = table - shape
    days = cycles % DAYS
    week = np.tile(shape, (DAYS, 1))
    groups = [classes for classes in groups if _repeats(classes[days], table)]
    if groups:
        # A weekend pulls the level a little, until it is known.
        first, _ = _class_shapes(residuals - _level(residuals, DAYS), days, groups[0])
        remainder = residuals - _level(residuals - first[days], DAYS)
        for classes in groups:
            part, part_surprise = _class_shapes(remainder, days, classes)
            week += part
            remainder -= part[days]
            if len(cycles) > 2 * DAYS:
                surprise = max(surprise, part_surprise)
        residuals = table - week[days]
    residuals -= _level(residuals, 1)
    known = ~np.isnan(residuals)
    places = (times - origin) / spacing
    aligned = bool(np.mean(np.abs(places - np.rint(places)) < ALIGNED) > 0.9)
    weekly = bool((week != shape).any())
    return Folded(
        week.ravel() if weekly else shape,
        period * DAYS if weekly else period,
        origin,
        surprise,
        (table - residuals)[known],
        residuals[known],
        aligned,
        period,
    )


def shape_at(shape: Floats, period: float, times: Floats) -> Floats:
    """Return a shape at `times` since its first knot."""
    places = times * (len(shape) / period) % len(shape)
    joined: Floats = np.interp(places, np.arange(len(shape) + 1), np.append(shape, shape[0]))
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
    return _spread_of(sizes, middle(sizes, 0.8))


def _spread_of(sizes: Floats, upper_fifth: float) -> float:
    common, overall = upper_fifth / 1.28, math.sqrt(float(sizes @ sizes) / len(sizes))
    return overall if common < 1e-9 * overall < 1e3 else common


def _tabulate(times: Floats, values: Floats, period: float, cells: int) -> tuple[Floats, Any]:
    """Return the series at the knots of every cycle that it touches, and those cycles' numbers."""
    order = np.argsort(times, kind="stable")
    places, values = times[order] * (cells / period), values[order]
    whole = np.rint(places)
    turns = np.floor(whole / cells)
    cycles = turns[np.concatenate([[True], turns[1:] != turns[:-1]])]
    if (whole[1:] - whole[:-1] == 1).all() and np.abs(places - whole).max() < ALIGNED:
        table = np.full((len(cycles), cells), math.nan)  # each knot has a value of its own
        table.reshape(-1)[int(whole[0] % cells) :][: len(values)] = values
        return table, cycles.astype(np.int64)
    knots = cycles[:, None] * cells + np.arange(cells)
    after = places.searchsorted(knots).clip(1, len(places) - 1)
    left, right = knots - places[after - 1], places[after] - knots
    distances = np.minimum(np.abs(left), np.abs(right))
    near = distances <= 0.5
    bridged = (left >= 0) & (right >= 0) & (left + right <= LONGEST_GAP)
    if middle(np.abs(places - whole)) < ALIGNED:  # a line would blunt a sharp edge
        bridged &= ~near
    nearest = values[after - (left < right)]
    table = np.where(bridged, np.interp(knots, places, values), np.where(near, nearest, math.nan))
    return table, cycles.astype(np.int64)


def _common_shape(table: Floats) -> tuple[Floats, float]:
    rough = _filled(_trimmed_means(table - _level(table, 0)))
    levelled = table - _level(table - rough, 1)
    shape = _filled(_trimmed_means(levelled))
    rows = float((~np.isnan(table)).sum() / (~np.isnan(table)).any(axis=0).sum())
    freedom = max(0.5, rows - 1)
    noise = _power(levelled - shape, shape) / (rows * freedom)
    shape, ratios, sizes = _shrunk(shape, noise, _bands(len(noise)))
    return shape, _surprise(ratios[1:], sizes[1:], freedom)


def _repeats(classes: Any, table: Floats) -> bool:
    """Say whether there is over a week, and about two cycles or more of every class."""
    known = ~np.isnan(table[:, ~np.isnan(table).all(axis=0)])
    counts = np.bincount(classes, known.mean(axis=1))
    return len(table) > DAYS and len(counts) > 1 and counts[counts > 0].min() > 1.75


def _class_shapes(table: Floats, days: Any, classes: Any) -> tuple[Floats, float]:
    """Return a row for each of the seven days, from the rows of its class."""
    members = classes[days]
    count = int(classes.max()) + 1
    belongs = members[:, None] == np.arange(count)
    places = belongs.cumsum(axis=0)[belongs] - 1
    stacked = np.full((places.max() + 1, count, table.shape[1]), math.nan)
    stacked[places, members] = table
    columns = stacked.reshape(len(stacked), -1)
    shapes = _without_lone_spikes(_trimmed_means(columns), columns).reshape(count, -1)
    if np.isnan(shapes).any():
        shapes = np.array(list(map(_filled, shapes)))
    rows = np.bincount(members, (~np.isnan(table)).mean(axis=1), count)
    freedom = max(0.5, float(rows.sum()) - count)
    noise = (
        _power(table - shapes[members], shapes) / freedom * (1 / np.maximum(1, rows[classes])).sum()
    )
    week = shapes[classes].ravel()
    nearest = np.minimum((np.arange(len(week) // 2 + 1) + DAYS // 2) // DAYS, len(noise) - 1)
    edges = np.maximum(0, _bands(len(noise)) * DAYS - DAYS // 2)
    week, ratios, sizes = _shrunk(week, noise[nearest], edges)
    surprise = _surprise(ratios, sizes * (count - 1) / DAYS, freedom / (count - 1))
    return week.reshape(DAYS, -1), surprise


def _without_lone_spikes(means: Floats, columns: Floats) -> Floats:
    """Of two values that lie far apart, believe the one nearer 0: neither outvotes the other."""
    pairs = np.flatnonzero((columns == columns).sum(axis=0) == 2)
    if 2 * len(pairs) < len(means):
        return means
    low, high = np.sort(columns[:, pairs], axis=0)[:2]
    apart = high - low > LONE_SPIKE * middle(high - low, 0.8)
    means[pairs[apart]] = np.where(high < -low, high, low)[apart]
    return means


def _shrunk(shape: Floats, noise: Floats, edges: Any) -> tuple[Floats, Floats, Any]:
    """Filter a shape. Also return each band's power over its noise, and its size."""
    spectrum = np.fft.rfft(shape - shape.mean())
    ratios = np.add.reduceat(np.abs(spectrum) ** 2, edges) / np.add.reduceat(noise + 1e-60, edges)
    sizes = np.concatenate([edges[1:], [len(spectrum)]]) - edges
    gains = 1 - SHRINKAGE / np.maximum(SHRINKAGE, ratios)
    return np.fft.irfft(spectrum * np.repeat(gains, sizes), len(shape)), ratios, sizes


def _surprise(ratios: Floats, sizes: Any, freedom: float) -> float:
    """Return the largest Chernoff exponent of F ratios, each on `sizes` frequencies."""
    ratios = np.maximum(1.0, ratios)
    exponents = (freedom + 1) * np.log((ratios + freedom) / (freedom + 1)) - np.log(ratios)
    return float((sizes * exponents).max(initial=0.0))


def _power(residuals: Floats, shape: Floats) -> Floats:
    """Return the power by frequency, summed over the rows, with outliers pulled in.

    One that is no larger than the `shape` counts in full, since a few like it could have made that.
    """
    known = ~np.isnan(residuals)
    sizes = np.abs(residuals[known])
    upper_fifth = middle(sizes, 0.8)
    sparse = upper_fifth < 1e-9  # then the outliers are all the noise
    limit = math.inf if sparse else max(3 * _spread_of(sizes, upper_fifth), np.abs(shape).max())
    spectra = np.fft.rfft(np.where(known, residuals, 0.0).clip(-limit, limit))
    power: Floats = ROBUST_COST * (np.abs(spectra) ** 2).sum(axis=0)
    return power


@functools.lru_cache(maxsize=16)
def _bands(count: int) -> Any:
    edges = [0]
    while (edge := max(edges[-1] + 1, int(edges[-1] * BAND_GROWTH))) < count:
        edges.append(edge)
    return np.array(edges)


def _level(table: Floats, cycles: int) -> Floats:
    """Return the running median over so many cycles. With 0, join the medians of whole cycles."""
    cells = table.shape[1]
    block = max(LEAST_BLOCK, cells // LEVEL_BLOCKS) if cycles else cells
    padded = np.concatenate([table.ravel(), np.full(-table.size % block, math.nan)])
    medians = row_medians(padded.reshape(-1, block))
    if cycles:
        half = max(LEVEL_BLOCKS // 2, cycles * cells // (2 * block))
        edge = np.full(half, math.nan)
        windows = np.arange(len(medians))[:, None] + np.arange(2 * half + 1)
        medians = row_medians(np.concatenate([edge, medians, edge])[windows])
    known = (medians == medians).nonzero()[0]
    level: Floats = np.interp(np.arange(table.size), (known + 0.5) * block - 0.5, medians[known])
    return level.reshape(table.shape)


def _trimmed_means(table: Floats, part: int = 3) -> Floats:
    """Return each column's mean without its highest and lowest `part`th, NaN aside."""
    counts = (table == table).sum(axis=0)
    trimmed = np.maximum(0, np.minimum((counts + 1) // part, (counts - 1) // 2))
    ranks = np.arange(len(table))[:, None]
    kept = (ranks >= trimmed) & (ranks < counts - trimmed)
    sums: Floats = np.where(kept, np.sort(table, axis=0), 0.0).sum(axis=0)
    means: Floats = sums / (counts - 2 * trimmed)
    return means


def row_medians(table: Floats) -> Floats:
    """Return each row's median, NaN aside. It sorts the rows in place."""
    table.sort()
    counts, rows = (table == table).sum(axis=1), np.arange(len(table))
    medians: Floats = (table[rows, (counts - 1) >> 1] + table[rows, counts >> 1]) / 2
    return medians


def _filled(shape: Floats) -> Floats:
    known = (shape == shape).nonzero()[0]
    if len(known) in (0, len(shape)):
        return shape if len(known) else np.zeros(len(shape))
    filled: Floats = np.interp(np.arange(len(shape)), known, shape[known], period=len(shape))
    return filled
