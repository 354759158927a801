"""From the points of the past to a profile, in the data's units."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamcp.cycles.folding import LOG_OFFSET, PRECISION, fold, middle, shape_at, spread
from streamcp.observations import Floats
from streamcp.online.baseline.profile import Profile

# Noise is taken to grow as the usual value plus one of these times the level. The first is a cycle
# that multiplies, and the last one that adds.
NOISE_OFFSETS = (0.01, 0.1, 0.4, 1.5, math.inf)
# Residuals wander if neighbours agree in sign by this much. The likelihood is then only trusted if
# it differs by more than this for each point (benchmarks/incidents.py).
WANDERING_SIGNS = 0.25
WANDERING_DOUBT = 0.15
# A profile may be off by this share of the noise (benchmarks/cycles.py). Where the noise is only
# rare events, it may be off by this share of its own height instead, or of the events.
NOISE_SHARE = 0.25
HEIGHT_SHARE = 0.05
REFINED = 4  # points for each one, in `refine`
LEVEL_CYCLES = 7  # the level is the median of so many, which an outage of days does not move


def learn(
    points: tuple[Floats, Floats],
    period: float,
    cells: int,
    groups: list[Any],
    *,
    proportional: bool,
    multiplies: bool,
    single: bool,
    leans: bool,
    doubted: bool,
) -> Profile | None:
    """Return the profile. None if the numbers allow none, or a `doubted` cycle is not evident.

    It is fitted to logarithms if it probably `multiplies`. `single` says that each point is one
    value, and `proportional` that none was ever negative. If it `leans`, a cycle that may multiply
    is taken to.
    """
    times, values = points
    unit = middle(np.abs(values)) or float(np.abs(values).max()) or 1.0
    values = (values / unit).clip(-1e100, 1e100)
    logarithmic = proportional and multiplies
    linked = np.log(values.clip(0) + LOG_OFFSET) if logarithmic else values
    folded = fold(times, linked, period, cells, groups)
    if doubted and not folded.is_evident():
        return None
    recent = slice(-max(LEVEL_CYCLES * cells, 64), None)
    shape = shape_at(folded.shape, folded.period, times[recent] - folded.origin)
    usual = folded.shape + middle(linked[recent] - shape)
    fitted, residuals = folded.fitted, folded.residuals
    if logarithmic:
        usual = (np.exp(usual) - LOG_OFFSET).clip(0)
        fitted, residuals = np.exp(fitted) - LOG_OFFSET, np.exp(fitted) * np.expm1(residuals)
    noise = spread(residuals)
    level = float(usual.mean())
    stretch = (
        _stretch(fitted, residuals, level, leans) if proportional and usual.min() >= 0 else 0.0
    )
    blur = np.zeros(len(usual)) if single and folded.aligned else _blur(usual, noise)
    resolution = _resolution(usual, residuals, noise, single and folded.aligned)
    shape, blur = (usual - level) * unit, blur * unit
    if not (np.isfinite(shape).all() and math.isfinite(level * unit + stretch / unit)):
        return None
    sizes = level * unit, stretch / unit, resolution * unit
    return Profile(folded.period, folded.origin, *sizes, shape.data, blur.data)


def refine(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Put further points between rising `times`, on cubics. Straight lines would blunt a peak."""
    knots, heights = sliding_window_view(times, 4), sliding_window_view(values, 4)
    places = knots[:, 1:2] + np.diff(knots[:, 1:3]) * np.arange(REFINED) / REFINED
    curve = np.zeros(places.shape)
    for i in range(4):
        term = heights[:, i : i + 1]
        for j in {0, 1, 2, 3} - {i}:
            term = term * (places - knots[:, j : j + 1]) / (knots[:, i] - knots[:, j])[:, None]
        curve += term
    return places.ravel(), np.nan_to_num(curve.ravel())


def usual_at(profile: Profile, times: Floats) -> Floats:
    """Return what a profile expects at many times."""
    shape = np.asarray(profile.shape)
    return profile.level + shape_at(shape, profile.period, times - profile.origin)


def regress(values: Floats, usual: Floats) -> tuple[float, float]:
    """Return the offset and the gain that take `usual` to `values`, with outliers pulled in."""
    centre = float(usual.mean())
    height = float(np.abs(usual - centre).max())
    if not 0 < height < math.inf:
        return middle(values - usual), 1.0
    swings, values = (usual - centre) / height, (values - centre) / height
    order = np.argsort(swings, kind="stable")
    low, high = order[: len(order) // 3 + 1], order[-len(order) // 3 :]
    rise = middle(swings[high]) - middle(swings[low])
    gain = (middle(values[high]) - middle(values[low])) / rise if rise > 0.1 else 1.0
    for _ in range(3):
        offset = middle(residuals := values - gain * swings)
        limit = 2 * spread(residuals - offset)
        gain += float((residuals - offset).clip(-limit, limit) @ swings / (swings @ swings))
    return centre + height * middle(values - gain * swings) - gain * centre, gain


def _stretch(fitted: Floats, residuals: Floats, level: float, leans: bool) -> float:
    """Return how the noise grows with the usual value, by a Laplace likelihood.

    Real incidents multiply, so the choice `leans` that way where the data leave it open.
    """
    if not level > 0:
        return 0.0
    costs = []
    for offset in NOISE_OFFSETS:
        scales = 1 + (fitted.clip(0) / level - 1) / (1 + offset)
        sizes = np.abs(residuals) / scales
        typical = np.minimum(sizes, 3 * spread(sizes)).mean() + PRECISION
        costs.append(math.log(typical) + float(np.log(scales).mean()))
    signs = np.sign(residuals)
    wanders = signs[1:] @ signs[:-1] > WANDERING_SIGNS * len(signs)
    good_enough = min(costs) + leans * (WANDERING_DOUBT if wanders else 3 / len(fitted))
    offset = next((o for o, c in zip(NOISE_OFFSETS, costs, strict=True) if c <= good_enough), 0.0)
    return 1 / (level * (1 + offset))


def _resolution(usual: Floats, residuals: Floats, noise: float, exact: bool) -> float:
    """Return the size of the profile's own errors. `exact` says that values fall on its knots."""
    sizes = np.abs(residuals)
    errors = [PRECISION * float(np.abs(usual).max()), NOISE_SHARE * noise]
    if (event := middle(sizes, 0.997)) > 100 * middle(sizes):
        errors.append(min(HEIGHT_SHARE * float(np.ptp(usual)), event / 2))
    if not exact:
        errors.append(middle(np.abs(_turned(usual, -1) - 2 * usual + _turned(usual, 1)), 0.9) / 2)
    return max(errors)


def _blur(usual: Floats, noise: float) -> Floats:
    """Return how far from the line between two knots an edge may take the stream, if past noise."""
    rises = _turned(usual, 1) - usual
    bends = np.abs(rises - _turned(rises, -1))
    blur = np.minimum(np.abs(rises), 2 * np.maximum(bends, _turned(bends, 1)))
    return np.where(blur > 2 * noise, blur + 2 * noise, 0.0)


def _turned(knots: Floats, step: int) -> Floats:
    """Return what lies a `step` further round the cycle, at a fraction of the cost of `roll`."""
    return np.concatenate([knots[step:], knots[:step]])
