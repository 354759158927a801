"""Give each piece of a segmentation its levels."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamcp.hindsight.pieces import Piece, structure
from streamcp.hindsight.regimes import normalized
from streamcp.observations import Floats
from streamcp.stats.estimators import typical_level

MOST_OUTLIERS = 0.1  # share of a piece; more on one side would move Hodges-Lehmann


@dataclass(slots=True)
class Line:
    """A piece with its `first` and `last` level, at its two joints."""

    piece: Piece
    first: float
    last: float

    @property
    def slope(self) -> float:
        """Return the rise from one value to the next."""
        return (self.last - self.first) / self.piece.length


def fit_lines(values: Floats, cleaned: Floats, pieces: Sequence[Piece]) -> list[Line]:
    """Fit typical levels to flat pieces and least squares to the others, and close the joints."""
    lines = []
    numbered = zip(structure(pieces)[1].tolist(), pieces, strict=True)
    for number, group in itertools.groupby(numbered, key=lambda pair: pair[0]):
        sharing = [piece for _, piece in group]
        half_slope = _slope(cleaned, sharing) / 2 if number else 0.0
        for piece in sharing:
            span = slice(piece.start, piece.end)
            level = _mean(cleaned[span]) if number else _level(values[span], cleaned[span])
            rise = half_slope * piece.length
            lines.append(Line(piece, level - rise, level + rise))
    for left, right in itertools.pairwise(lines):
        # A knot may lie anywhere between two values, so a jump within one step of a slope is none.
        if not right.piece.jumps or abs(right.first - left.last) < abs(right.slope - left.slope):
            join(left, right)
    return lines


def fitted_levels(lines: Sequence[Line]) -> Floats:
    """Return the level at each value."""
    return np.concatenate(
        [line.first + line.slope * (np.arange(line.piece.length) + 0.5) for line in lines]
    )


def join(left: Line, right: Line) -> None:
    """Make two lines meet, nearer to the one whose end is better known."""
    if left.piece.sloped and right.piece.sloped:
        share = right.piece.length / (left.piece.length + right.piece.length)
        left.last = right.first = left.last + share * (right.first - left.last)
    elif left.piece.sloped:
        left.last = right.first
    elif right.piece.sloped:
        right.first = left.last


def _level(values: Floats, cleaned: Floats) -> float:
    many = np.mean(values != cleaned) > MOST_OUTLIERS
    return typical_level(cleaned if many else values, cleaned)


def _mean(values: Floats) -> float:
    return float(values[0] + (values - values[0]).mean())


def _slope(values: Floats, pieces: Sequence[Piece]) -> float:
    """Return the slope that several pieces share."""
    origin = pieces[0].start
    window, unit = normalized(values[origin : pieces[-1].end])
    times = np.concatenate([np.arange(piece.length) - (piece.length - 1) / 2 for piece in pieces])
    return unit * float(times @ window / (times @ times))
