"""Find where a series stands still at its lowest or highest, as in an outage.

Such a stretch has no noise and no cycle, so it would spoil the fit of both. It is set aside, and
comes back as a regime of its own.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from typing import Any

import numpy as np

from streamcp.cycles.folding import middle
from streamcp.hindsight.lines import Line, fitted_levels, join
from streamcp.hindsight.pieces import Piece
from streamcp.hindsight.regimes import FENCE, NORMAL_MAD, QUARTILE_OF_STEPS, ROUNDING, equal_runs
from streamcp.hindsight.search import Fit
from streamcp.support.observations import Floats

SURPRISE = 11.0  # deviations by which a flat run is longer than the longest of the usual runs
FEWEST_RUNS = 10  # a series with fewer is all steps
FEWEST_OWN = 5  # runs of one value, from which their own usual length counts, as for quiet nights
RECORD = 5.0  # times as far beyond that length as the next longest run of such a value
EXTREME = 0.05  # share of the other values that may lie beyond a flat run
NEAR = 2.0  # deviations; a trend that ends so near a flat run has run into it


def find_flat_runs(values: Floats, min_size: int) -> Any:
    """Return which values are in a flat run.

    Examples
    --------
    >>> values = np.append(np.arange(40) % 7 + 1.0, np.zeros(20))
    >>> int(find_flat_runs(values, 6).argmax())
    40
    """
    starts, lengths = equal_runs(values)
    levels = values[starts]
    if len(starts) < FEWEST_RUNS or lengths.max() < SURPRISE:
        return np.zeros(len(values), bool)
    _, kinds, counts = np.unique(levels, return_inverse=True, return_counts=True)
    own, squares = (
        (np.bincount(kinds, power)[kinds] - power) / np.maximum(1, counts[kinds] - 1)
        for power in (lengths * 1.0, lengths**2.0)
    )
    recurs = counts[kinds] > FEWEST_OWN
    usual = np.where(recurs, own, np.median(lengths))
    # Waits between random events vary by as much as they last, but nights hardly at all.
    deviation = np.where(recurs, np.sqrt((squares - own**2).clip(0)), usual)
    excess = np.maximum(usual, deviation * (SURPRISE + np.log(counts[kinds])))
    long = (lengths >= min_size) & (lengths > usual + excess)
    for i in np.flatnonzero(long & recurs).tolist():
        # Events may only have grown rarer, and then there are other long waits.
        runner_up = np.sort(lengths[kinds == kinds[i]])[-2]
        long[i] = lengths[i] - usual[i] > RECORD * (runner_up - usual[i])
    others = values[~np.repeat(long, lengths)]
    if len(others) < 2 * min_size:
        return np.zeros(len(values), bool)
    extreme = (levels <= middle(others, EXTREME)) | (levels >= middle(others, 1 - EXTREME))
    flat = long & extreme
    # A few values between two flat runs, or beside the end, are outliers in a flat run.
    mask = np.repeat(flat, lengths)
    for start, end in _stretches(mask):
        mask[start:end] |= end - start < min_size
    return mask if np.count_nonzero(~mask) >= 2 * min_size else np.zeros(len(values), bool)


def find_lone_values(values: Floats) -> Any:
    """Return which values are far from both neighbours: the regimes that are one value long.

    Examples
    --------
    >>> np.flatnonzero(find_lone_values(np.array([12.0] * 9 + [24.0]))).tolist()
    [9]
    """
    steps = np.abs(np.diff(values))
    usual, often = np.quantile(steps, [0.75, 0.9], method="lower")
    limit = np.maximum(2 * FENCE * usual / QUARTILE_OF_STEPS, ROUNDING * np.abs(values[1:]))
    far = steps > np.maximum(limit, often * (usual == 0))  # in rare counts, an event is not far
    return np.append(True, far) & np.append(far, True)


def with_flat_runs(fit: Fit, values: Floats, flat: Any, min_size: int) -> Fit:
    """Turn a fit of the values that are not `flat` into one of all."""
    noise = middle(np.abs(fit.cleaned - fitted_levels(fit.lines))) / NORMAL_MAD
    plain, cleaned, before = values.copy(), values.copy(), np.append(0, np.cumsum(~flat))
    plain[~flat], cleaned[~flat] = fit.plain, fit.cleaned
    lines: list[Line] = []
    for start, end in _stretches(flat):
        if flat[start]:
            own = _flat_lines(cleaned, start, end, min_size)
        else:
            own = _moved(fit.lines, int(before[start]), start, end, min_size)
        if lines and abs(own[0].first - lines[-1].last) <= NEAR * noise + _pace(lines[-1], own[0]):
            join(lines[-1], own[0])
        lines += own
    cycles = []
    for cycle in fit.cycles:
        swing = np.full(len(values), float(cycle.multiplies))
        swing[~flat] = cycle.swing
        cycles.append(cycle._replace(swing=swing))
    return Fit(plain, cleaned, lines, tuple(cycles))


def _pace(left: Line, right: Line) -> float:
    return abs(left.slope) + abs(right.slope)


def _stretches(mask: Any) -> list[tuple[int, int]]:
    return list(itertools.pairwise([*equal_runs(mask)[0].tolist(), len(mask)]))


def _flat_lines(cleaned: Floats, start: int, end: int, min_size: int) -> list[Line]:
    """Return a line for each value that a flat run keeps, and clean its outliers away."""
    span = cleaned[start:end]
    firsts, lengths = equal_runs(span)
    firsts = firsts[lengths >= min_size]
    firsts = firsts[np.diff(span[firsts], prepend=math.nan) != 0]
    edges, levels = [start, *(start + firsts[1:]).tolist(), end], span[firsts].tolist()
    span[:] = np.repeat(levels, np.diff(edges))
    pieces = itertools.starmap(Piece, itertools.pairwise(edges))
    return [Line(piece, level, level) for piece, level in zip(pieces, levels, strict=True)]


def _moved(lines: list[Line], origin: int, start: int, end: int, min_size: int) -> list[Line]:
    """Return the lines from their index `origin` on, moved to lie from `start` to `end`."""
    moved = []
    for line in lines:
        first, last = (each + start - origin for each in (line.piece.start, line.piece.end))
        low, high = max(first, start), min(last, end)
        if high - low >= min(min_size, line.piece.length):
            piece = line.piece._replace(start=low, end=high)
            moved.append(Line(piece, line.at(low - first), line.at(high - first), line.geometric))
    if not moved:  # it is shared by two pieces, with too few values in each
        level = float(fitted_levels(lines)[origin])
        return [Line(Piece(start, end), level, level)]
    moved[0] = dataclasses.replace(moved[0], piece=moved[0].piece._replace(start=start))
    moved[-1] = dataclasses.replace(moved[-1], piece=moved[-1].piece._replace(end=end))
    return moved
