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

from streamcp.cycles import tables
from streamcp.support.observations import Floats

DAYS = 7
WEEKDAYS = np.arange(DAYS, dtype=np.int64)
WEEKENDS = np.array([0, 0, 1, 1, 0, 0, 0], np.int64)  # by day since 1970, a Thursday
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
    origin = max(0.0, middle(times - np.floor(times / spacing) * spacing))
    table, cycles, aligned = _tabulate((times - origin) * (cells / period), values, cells)
    counts = np.zeros(len(table))
    columns = tables.count_known(table.data, counts.data)
    coverage = counts / columns
    shape, surprise = _common_shape(table, float(coverage.sum()))
    days = cycles % DAYS
    week = shape[None].repeat(DAYS, axis=0)
    residuals = table - shape
    groups = [classes for classes in groups if _repeats(classes[days], coverage)]
    if groups:
        # A weekend pulls the level a little, until it is known.
        shares = counts / cells
        first, _ = _class_shapes(residuals - _level(residuals, DAYS), days, groups[0], shares)
        remainder = residuals - _level(residuals - first[days], DAYS)
        for classes in groups:
            part, part_surprise = _class_shapes(remainder, days, classes, shares)
            week += part
            remainder -= part[days]
            if len(cycles) > 2 * DAYS:
                surprise = max(surprise, part_surprise)
        residuals = table - week[days]
    residuals -= _level(residuals, 1)
    known = residuals == residuals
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
    joined = np.empty(len(times))
    tables.join_knots(shape.data, len(shape) / period, times.data, joined.data)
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


def _tabulate(places: Floats, values: Floats, cells: int) -> tuple[Floats, Any, bool]:
    """Return the series at the knots of every cycle that it touches, and those cycles' numbers.

    Also say whether it is aligned.
    """
    order = places.argsort(kind="stable")
    places, values = places[order], values[order]
    whole = np.rint(places)
    turns = np.floor(whole / cells)
    cycles = turns[np.concatenate([[True], turns[1:] != turns[:-1]])]
    table = np.empty((len(cycles), cells))
    share = int(np.count_nonzero(np.abs(places - whole) < ALIGNED)) / len(places)
    tables.tabulate(places.data, values.data, cycles.data, share > 0.5, LONGEST_GAP, table.data)
    return table, cycles.astype(np.int64), share > 0.9


def empty_table(rows: int, columns: int) -> Floats:
    """Return a table of NaN."""
    table = np.empty((rows, columns))
    table.fill(math.nan)
    return table


def _common_shape(table: Floats, rows: float) -> tuple[Floats, float]:
    """Return the shape of a table whose values would fill so many `rows`, and its surprise."""
    rough = _column_means(table - _level(table, 0))
    levelled = table - _level(table - rough, 1)
    shape = _column_means(levelled)
    freedom = max(0.5, rows - 1)
    noise = _power(levelled - shape, shape) / (rows * freedom)
    shape, ratios, sizes = _shrunk(shape, noise, 1)
    return shape, tables.largest_exponent(ratios[1:].data, sizes[1:].data, freedom)


def _column_means(table: Floats) -> Floats:
    columns, means = table.T.copy(), np.empty(table.shape[1])
    columns.sort()
    tables.trimmed_means(columns.data, means.data)
    tables.fill_gaps(means[None].data)
    return means


def _repeats(classes: Any, coverage: Floats) -> bool:
    """Say whether there is over a week, and about two cycles or more of every class."""
    counts = np.bincount(classes, coverage).tolist()
    return len(coverage) > DAYS and len(counts) > 1 and min(filter(None, counts)) > 1.75


def _class_shapes(table: Floats, days: Any, classes: Any, shares: Floats) -> tuple[Floats, float]:
    """Return a row for each of the seven days, from the rows of its class.

    `shares` says how full each row is.
    """
    members = classes[days]
    count = max(classes.tolist()) + 1
    columns = empty_table(count * table.shape[1], max(np.bincount(members).tolist()))
    tables.stack_columns(table.data, members.data, columns.data)
    columns.sort()
    means = np.empty(len(columns))
    if 2 * tables.trimmed_means(columns.data, means.data) >= len(means):
        _drop_lone_spikes(means, columns)
    shapes = means.reshape(count, -1)
    tables.fill_gaps(shapes.data)
    rows = np.bincount(members, shares, count).tolist()
    freedom = max(0.5, sum(rows) - count)
    weight = sum([1 / max(1, rows[member]) for member in classes.tolist()]) / freedom
    noise = _power(table - shapes[members], shapes) * weight
    week, ratios, sizes = _shrunk(shapes[classes].ravel(), noise, DAYS)
    surprise = tables.largest_exponent(ratios.data, sizes.data, freedom / (count - 1))
    return week.reshape(DAYS, -1), surprise * (count - 1) / DAYS


def _drop_lone_spikes(means: Floats, ordered: Floats) -> None:
    """Of two values that lie far apart, believe the one nearer 0: neither outvotes the other."""
    paired = ordered[:, 1] == ordered[:, 1]
    if ordered.shape[1] > 2:
        paired &= ordered[:, 2] != ordered[:, 2]
    pairs = paired.nonzero()[0]
    low, high = ordered[:, 0][pairs], ordered[:, 1][pairs]
    apart = high - low > LONE_SPIKE * middle(high - low, 0.8)
    means[pairs[apart]] = np.where(high < -low, high, low)[apart]


def _shrunk(shape: Floats, noise: Floats, days: int) -> tuple[Floats, Floats, Floats]:
    """Filter a shape. Also return each band's power over its noise, and its size."""
    spectrum, edges = np.fft.rfft(shape), _bands(len(noise))
    parts, ratios, sizes = spectrum.view(float), np.empty(len(edges)), np.empty(len(edges))
    tables.shrink(parts.data, noise.data, edges.data, days, SHRINKAGE, ratios.data, sizes.data)
    return np.fft.irfft(spectrum, len(shape)), ratios, sizes


def _power(residuals: Floats, shape: Floats) -> Floats:
    """Return the power by frequency, summed over the rows, with outliers pulled in, in place.

    One that is no larger than the `shape` counts in full, since a few like it could have made that.
    """
    flat, sizes = residuals.reshape(-1).data, np.empty(residuals.size)
    sizes = sizes[: tables.known_sizes(flat, sizes.data)]
    upper_fifth = middle(sizes, 0.8)
    sparse = upper_fifth < 1e-9  # then the outliers are all the noise
    limit = math.inf if sparse else max(3 * _spread_of(sizes, upper_fifth), np.abs(shape).max())
    tables.pull_in(flat, float(limit))
    spectra = np.fft.rfft(residuals)
    power = np.zeros(spectra.shape[1])
    tables.add_power(spectra.view(float).data, power.data)
    return ROBUST_COST * power


@functools.lru_cache(maxsize=16)
def _bands(count: int) -> Any:
    edges = [0]
    while (edge := max(edges[-1] + 1, int(edges[-1] * BAND_GROWTH))) < count:
        edges.append(edge)
    return np.array(edges, np.int64)


def _level(table: Floats, cycles: int) -> Floats:
    """Return the running median over so many cycles. With 0, join the medians of whole cycles."""
    cells = table.shape[1]
    block = max(LEAST_BLOCK, cells // LEVEL_BLOCKS) if cycles else cells
    half = max(LEVEL_BLOCKS // 2, cycles * cells // (2 * block)) if cycles else 0
    blocks, level = empty_table(-(-table.size // block), block), np.empty(table.size)
    blocks.reshape(-1)[: table.size] = table.reshape(-1)
    blocks.sort()
    tables.draw_level(blocks.data, half, level.data)
    return level.reshape(table.shape)


def row_medians(table: Floats) -> Floats:
    """Return each row's median, NaN aside. It sorts the rows in place."""
    table.sort()
    counts, rows = (table == table).sum(axis=1), np.arange(len(table))
    medians: Floats = (table[rows, (counts - 1) >> 1] + table[rows, counts >> 1]) / 2
    return medians
