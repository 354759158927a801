"""Give each piece of a segmentation its levels."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcp.hindsight.pieces import Piece, structure
from streamcp.hindsight.regimes import normalized
from streamcp.stats.estimators import typical_level
from streamcp.support.observations import Floats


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
            level = scaled[span].mean() if number else typical_level(values[span], cleaned[span])
            ends = level - half_slope * piece.length, level + half_slope * piece.length
            first, last = np.exp(ends).tolist() if geometric and number else ends
            lines.append(Line(piece, first, last, geometric))
    for left, right in itertools.pairwise(lines):
        # A knot may lie anywhere between two values, so a jump within one step of a slope is none.
        turn = right.slope_at(0) - left.slope_at(left.piece.length)
        if not right.piece.jumps or abs(right.first - left.last) < abs(turn):
            join(left, right)
    return lines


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


def _slope(values: Floats, pieces: Sequence[Piece]) -> float:
    """Return the slope that several pieces share."""
    origin = pieces[0].start
    window, unit = normalized(values[origin : pieces[-1].end])
    times = np.concatenate([np.arange(piece.length) - (piece.length - 1) / 2 for piece in pieces])
    return unit * float(times @ window / (times @ times))
