"""Give each piece of a segmentation its levels."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcp.hindsight.pieces import Piece, structure
from streamcp.hindsight.regimes import normalized
from streamcp.stats.estimators import typical_level
from streamcp.support.observations import Floats

VISIBLE = 0.03  # of the distance that the trends cover; less keeps more kinks in smooth curves


@dataclass(slots=True)
class Line:
    """A piece with its `first` and `last` level, at its two joints.

    It is straight, or if it is `geometric`, its logarithm is.
    """

    piece: Piece
    first: float
    last: float
    geometric: bool = False

    @property
    def slope(self) -> float:
        """Return the mean rise from one value to the next."""
        return (self.last - self.first) / self.piece.length

    def at(self, offsets: Any) -> Any:
        """Return the levels so far from its first joint."""
        if self.geometric and min(self.first, self.last) > 0:  # it may have run into an outage
            return self.first * (self.last / self.first) ** (offsets / self.piece.length)
        return self.first + self.slope * offsets

    def slope_at(self, offset: int) -> float:
        """Return the rise between the two values around this offset."""
        return float(self.at(offset + 0.5) - self.at(offset - 0.5))


def fit_lines(
    values: Floats, cleaned: Floats, pieces: Sequence[Piece], geometric: bool = False
) -> list[Line]:
    """Fit typical levels to flat pieces and least squares to the others, and close the joints."""
    lines, scaled = [], np.log(cleaned) if geometric else cleaned
    numbered = zip(structure(pieces)[1].tolist(), pieces, strict=True)
    for number, group in itertools.groupby(numbered, key=lambda pair: pair[0]):
        sharing = [piece for _, piece in group]
        half_slope = _slope(scaled, sharing) / 2 if number else 0.0
        for piece in sharing:
            span = slice(piece.start, piece.end)
            level = _mean(scaled[span]) if number else typical_level(values[span], cleaned[span])
            ends = level - half_slope * piece.length, level + half_slope * piece.length
            first, last = np.exp(ends).tolist() if geometric and number else ends
            lines.append(Line(piece, first, last, geometric))
    for left, right in itertools.pairwise(lines):
        # A knot may lie anywhere between two values, so a jump within one step of a slope is none.
        turn = right.slope_at(0) - left.slope_at(left.piece.length)
        if not right.piece.jumps or abs(right.first - left.last) < abs(turn):
            join(left, right)
    return lines


def visible_lines(
    values: Floats, cleaned: Floats, pieces: Sequence[Piece], geometric: bool
) -> list[Line]:
    """Fit lines, without the joints within trends that a plot of the series would not show."""
    pieces = list(pieces)
    while True:
        lines = fit_lines(values, cleaned, pieces, geometric)
        travel = min(float(np.ptp(cleaned)), sum(abs(line.last - line.first) for line in lines))
        kinks = [_kink(cleaned, *pair) for pair in itertools.pairwise(lines)]
        if min(kinks, default=math.inf) >= VISIBLE * travel:
            return lines
        # Each kink that is less than its neighbours goes, from the last to the first.
        beside = [math.inf, *kinks, math.inf]
        for i in reversed(range(len(kinks))):
            if kinks[i] < min(VISIBLE * travel, beside[i]) and kinks[i] <= beside[i + 2]:
                pieces[i : i + 2] = [pieces[i]._replace(end=pieces[i + 1].end)]


def _kink(values: Floats, left: Line, right: Line) -> float:
    """Return how far the joint of two trends lies from one line between their outer ends."""
    if not (left.slope and right.slope):
        return math.inf
    whole = Line(left.piece._replace(end=right.piece.end), left.first, right.last, left.geometric)
    level = float(whole.at(left.piece.length))
    # A jump catches the eye sooner than a bend. Lines through a curve overstate it.
    step = (
        values[right.piece.start] - values[left.piece.end - 1] - whole.slope_at(left.piece.length)
    )
    jump = min(abs(right.first - left.last), abs(float(step)))
    if whole.geometric:  # and where noise grows with the level, it counts by its share of that
        jump *= float(np.ptp(values) / np.log(values.max() / values.min())) / level
    return max(abs(left.last - level), abs(right.first - level), 2 * jump)


def fitted_levels(lines: Sequence[Line]) -> Floats:
    """Return the level at each value."""
    return np.concatenate([line.at(np.arange(line.piece.length) + 0.5) for line in lines])


def join(left: Line, right: Line) -> None:
    """Make two lines meet, nearer to the one whose end is better known."""
    if left.piece.sloped and right.piece.sloped:
        share = right.piece.length / (left.piece.length + right.piece.length)
        left.last = right.first = left.last + share * (right.first - left.last)
    elif left.piece.sloped:
        left.last = right.first
    elif right.piece.sloped:
        right.first = left.last


def _mean(values: Floats) -> float:
    return float(values[0] + (values - values[0]).mean())


def _slope(values: Floats, pieces: Sequence[Piece]) -> float:
    """Return the slope that several pieces share."""
    origin = pieces[0].start
    window, unit = normalized(values[origin : pieces[-1].end])
    times = np.concatenate([np.arange(piece.length) - (piece.length - 1) / 2 for piece in pieces])
    return unit * float(times @ window / (times @ times))
