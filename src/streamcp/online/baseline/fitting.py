"""From the points of the past to a profile, in the data's units."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamcp.cycles.folding import (
    DAYS,
    LOG_OFFSET,
    PRECISION,
    Folded,
    fold,
    middle,
    shape_at,
    spread,
)
from streamcp.cycles.tables import row_quantiles
from streamcp.online.baseline.profile import Profile
from streamcp.online.clock import DAY
from streamcp.support.observations import Floats

LEVEL_CYCLES = 7  # the level is the median of so many, which an outage of days does not move
# On a stream that has never been negative, noise is taken to grow as the usual value plus this
# share of the level. Under that, the stream is idle.
NOISE_OFFSET = 0.01
# A moment is vague if this quantile of its roughness is over VAGUE times the ordinary.
ROUGH_SHARE = 0.85
VAGUE = 3.0
COVERED = 0.99  # of the points lie within a slack, and of the levels within their wandering
FENCE = 3.0  # times the upper quartile of the distances: no wandering goes further
WILD, WILD_WEEKS = 8.0, 8  # times the scatter of the middle weekday, over so many weeks or more
# A profile may be off by this share of the noise (benchmarks/cycles.py). Where the noise is only
# rare events, it may be off by this share of its own height instead, or of the events.
NOISE_SHARE = 0.25
HEIGHT_SHARE = 0.05
STEADY = 0.9  # of the points lie higher than a cycle before, or lower, on a steady slope
FEW_CELLS = 48  # a period that is no whole number of points needs more knots than this
REFINED = 4  # so it gets this many for each point

Points = tuple[Floats, Floats, Floats]


def fit_profile(
    points: Points, folded: Folded, unit: float, *, proportional: bool, single: bool
) -> Profile | None:
    """Return the profile of points that `fold_points` has folded, if the numbers allow one.

    `single` says that each point is one value, and `proportional` that none was ever negative.
    """
    times, values, spreads = points[0] - folded.origin, _scaled(points[1], unit), points[2] / unit
    cells = round(len(folded.shape) * folded.cycle / folded.period)
    places = np.rint(times * (cells / folded.cycle)).astype(np.int64)
    recent = slice(
        -max(64, int(np.count_nonzero(places > places[-1] - LEVEL_CYCLES * cells))), None
    )
    linked, shape = _linked(values, proportional), folded.shape
    # The days of a week are taken one by one, since a weekend says nothing of those beside it.
    nearby = 0 if len(shape) == cells == DAYS <= len(times) else 2
    if not nearby:
        shape = _weekdays(places, linked, shape_at(shape, folded.period, times))
    usual = shape + middle(linked[recent] - shape_at(shape, folded.period, times[recent]))
    usual = np.exp(usual) - LOG_OFFSET if proportional else usual
    # Smoothing would lift a night that is always 0, and a restated past can dip under that.
    near = _near_phases(places, values, cells, 1)
    usual = np.fmin(usual.reshape(-1, cells), np.fmax.reduce(near, axis=1))
    usual = np.fmax(usual, np.fmin.reduce(near, axis=1)).ravel()
    usual = np.maximum(usual, 0.0) if proportional else usual

    level, exact = float(usual.sum()) / len(usual), single and folded.aligned
    multiplies = proportional and level > 0 and not _adds(folded)
    stretch = 1 / (level * (1 + NOISE_OFFSET)) if multiplies else 0.0
    shape, scales = (usual - level) * unit, 1 + stretch * (usual - level)
    if not (np.isfinite(shape).all() and math.isfinite(level * unit + stretch / unit)):
        return None
    residuals = values - shape_at(usual, folded.period, times)
    resolution = _resolution(usual, folded, proportional, exact)

    # Roughness, unlike distance from the profile, is not raised by an earlier outage.
    roughness = spreads.copy()
    roughness[1:] = np.maximum(spreads[1:], np.abs(residuals[1:] - residuals[:-1]) / 2)
    if not nearby:  # nor is Monday rough for following a wild Sunday
        roughness[:-1] = np.minimum(roughness[:-1], roughness[1:])
    rough, reach = (
        np.tile(_by_phase(places, sizes, cells, nearby, share), len(usual) // cells)
        for sizes, share in ((roughness, ROUGH_SHARE), (np.abs(residuals) + 3 * spreads, COVERED))
    )
    ordinary = VAGUE * scales * max(_weighted_median(rough / scales, scales), resolution)
    idle = (usual < NOISE_OFFSET * level) * (NOISE_OFFSET * level if stretch else 0.0)
    reach *= 1 if nearby else 2  # one point a week shows little of the range
    slacks = np.where((rough > ordinary) | (idle > 0), np.maximum(reach, idle), 0.0)
    if not exact:
        edges = _edge_errors(usual)
        slacks = np.maximum(slacks, np.where(edges > ordinary, edges + ordinary, 0.0))

    profile = Profile(folded.period, folded.origin, shape.data, (slacks * unit).data)
    profile.level, profile.stretch = level * unit, stretch / unit
    profile.resolution = resolution * unit
    knots = places % len(usual)
    clear = (slacks[knots] == 0) & (places > places[-1] - 2 * LEVEL_CYCLES * cells)
    scales = scales[knots[clear]] / unit
    _set_wandering(profile, residuals[clear] / scales, spreads[clear] / scales, cells)
    return profile


def _set_wandering(profile: Profile, residuals: Floats, spreads: Floats, cells: int) -> None:
    """Set how far single values lie from the profile, and how far an eighth of a cycle does."""
    block = max(6, cells // 8)
    if len(residuals) < block:
        return
    within = 2.5 * float(np.minimum(spreads, middle(spreads, COVERED)).sum()) / len(spreads)
    below, above = _fenced(residuals)
    profile.below, profile.above = below + within, above + within
    levels = np.sort(residuals[len(residuals) % block :].reshape(-1, block))[:, block // 2]
    profile.sinks, profile.climbs = _fenced(levels)


def fold_points(
    points: Points, period: float, gap: float, groups: list[Any], proportional: bool
) -> tuple[Folded, float]:
    """Fold points that lie `gap` apart, as logarithms if `proportional`. Also return the unit."""
    times, values, _ = points
    unit = middle(np.abs(values)) or float(np.abs(values).max()) or 1.0
    values, cells = _scaled(values, unit), max(1, round(period / gap))
    linked = _linked(values, proportional)
    # A steady slope would leave its ends in the shape.
    rises, spans = linked[cells:] - linked[:-cells], times[cells:] - times[:-cells]
    span = middle(spans) if len(spans) else 0.0
    slope = middle(rises) / span if span > 0 else 0.0
    if np.count_nonzero(rises * slope > 0) > STEADY * len(spans):
        linked = linked - slope * (times - times[-1]).clip(-period * len(times), 0)
    if cells < FEW_CELLS and abs(period / gap - cells) > 1e-9:
        cells *= REFINED
    return fold(times, linked, period, cells, groups), unit


def usual_at(profile: Profile, times: Floats) -> Floats:
    """Return what a profile expects at many times."""
    shape = np.asarray(profile.shape)
    return profile.level + shape_at(shape, profile.period, times - profile.origin)


def has_wild_days(points: Points) -> bool:
    """Say whether some day of the week scatters far more than most, which is a cycle too."""
    days, values = (points[0] // DAY).astype(np.int64), points[1]
    low, high = (_by_phase(days, values, DAYS, 0, share) for share in (0.25, 0.75))
    return len(values) >= WILD_WEEKS * DAYS and (high - low).max() > WILD * middle(high - low) > 0


def _weekdays(places: Any, values: Floats, seasonal: Floats) -> Floats:
    """Return each weekday's median effect, shrunk as far as its own scatter could explain it."""
    weeks = sliding_window_view(np.pad(values - seasonal, DAYS // 2, "reflect"), DAYS)
    rest = values - np.sort(weeks)[:, DAYS // 2]
    low, effects, high = (_by_phase(places, rest, DAYS, 0, share) for share in (0.25, 0.5, 0.75))
    effects -= middle(effects)
    errors = 3 * (high - low) / math.sqrt(len(values) / DAYS)  # about three standard errors
    shrunk: Floats = np.where(np.abs(effects) > errors, effects - errors**2 / effects, 0.0)
    return shrunk


def _scaled(values: Floats, unit: float) -> Floats:
    return (values / unit).clip(-1e100, 1e100)


def _linked(values: Floats, proportional: bool) -> Floats:
    return np.log(np.maximum(values, 0.0) + LOG_OFFSET) if proportional else values


def _adds(folded: Folded) -> bool:
    """Say whether a deep cycle, folded as logarithms, has much the same noise high up as low down.

    Real incidents multiply, so any other cycle is taken to.
    """
    usual = np.exp(folded.fitted)
    sizes = np.abs(usual * np.expm1(folded.residuals))
    low, high = middle(usual, 0.25), middle(usual, 0.75)
    return high > 2 * low and middle(sizes[usual >= high]) < 1.3 * middle(sizes[usual <= low])


def _near_phases(places: Any, values: Floats, cells: int, reach: int) -> Floats:
    """Return a row for each cell, with the values at `places` within `reach` of its phase."""
    turns, phases = np.divmod(places, cells)
    turns = np.concatenate([[0], (turns[1:] != turns[:-1]).cumsum()])
    table = np.full((cells, turns[-1] + 1), math.nan)
    table[phases, turns] = values
    near = table.take(np.arange(cells)[:, None] + np.arange(-reach, reach + 1), 0, mode="wrap")
    return near.reshape(cells, -1)


def _by_phase(places: Any, values: Floats, cells: int, reach: int, share: float) -> Floats:
    """Return a quantile of each such row, or where it is empty, of all the values."""
    found = row_quantiles(_near_phases(places, values, cells, reach), share)
    if (empty := found != found).any():
        found[empty] = middle(values, share)
    return found


def _fenced(distances: Floats) -> tuple[float, float]:
    """Return a high quantile down and one up, within a fence that earlier incidents do not move."""
    fence = FENCE * middle(np.abs(distances), 0.75)
    return min(middle(-distances, COVERED), fence), min(middle(distances, COVERED), fence)


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = values.argsort()
    sums = weights[order].cumsum()
    return float(values[order[min(len(order) - 1, sums.searchsorted(sums[-1] / 2))]])


def _resolution(usual: Floats, folded: Folded, proportional: bool, exact: bool) -> float:
    """Return the size of the profile's own errors. `exact` says that values fall on its knots."""
    residuals = folded.residuals
    if proportional:
        residuals = np.exp(folded.fitted) * np.expm1(residuals)
    sizes = np.abs(residuals)
    errors = [PRECISION * float(np.abs(usual).max()), NOISE_SHARE * spread(residuals)]
    if (event := middle(sizes, 0.997)) > 100 * middle(sizes):
        errors.append(min(HEIGHT_SHARE * float(np.ptp(usual)), event / 2))
    if not exact:
        errors.append(middle(np.abs(_turned(usual, -1) - 2 * usual + _turned(usual, 1)), 0.9) / 2)
    return max(errors)


def _edge_errors(usual: Floats) -> Floats:
    """Return how far from the line between two knots an edge may take the stream."""
    rises = _turned(usual, 1) - usual
    bends = np.abs(rises - _turned(rises, -1))
    errors: Floats = np.minimum(np.abs(rises), 2 * np.maximum(bends, _turned(bends, 1)))
    return errors


def _turned(knots: Floats, step: int) -> Floats:
    """Return what lies a `step` further round the cycle, at a fraction of the cost of `roll`."""
    return np.concatenate([knots[step:], knots[:step]])
