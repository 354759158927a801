"""A series told as flat and straight pieces, and what so much detail costs.

Penalties are in units of twice the log-likelihood, and were set on the tables of
benchmarks/segments.py.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcp.support.observations import Floats

# A cut costs 2 ln n, as in BIC, and this much more. Less finds smaller steps and more false ones.
CUT_PENALTY = 2.0
# A trend costs almost what a cut does, or a line would pass for every small step.
TREND_DISCOUNT = 3.0
# Near a bend, noise always offers some place where the lines seem to jump.
JUMP_AT_BEND = 5.0
MOST_PIECES = 24  # that are fitted together; more see slower noise, in more time


class Piece(NamedTuple):
    """The values from `start` to before `end`.

    It `jumps` unless it begins where the last piece ended, and `turns` unless it has that piece's
    slope. Pieces meet half-way between two values.
    """

    start: int
    end: int
    sloped: bool = False
    jumps: bool = True
    turns: bool = True

    @property
    def length(self) -> int:
        """Count its values."""
        return self.end - self.start


class Penalties:
    """What each part of a segmentation costs, in a series of `n` values."""

    def __init__(self, n: int) -> None:
        self.number = math.log(n)  # a jump's size, or a slope
        self.place = CUT_PENALTY + self.number
        self.cut = self.place + self.number
        self.trend = self.cut - TREND_DISCOUNT

    def of(self, pieces: Sequence[Piece]) -> float:
        """Return the penalty of a segmentation."""
        return float(self.of_each(*(np.array([part]) for part in structure(pieces)))[0])

    def of_each(self, jumps: Any, slopes: Any) -> Floats:
        """Do the same for several, each a row of the two arrays of `structure`."""
        turns = slopes[:, 1:] != slopes[:, :-1]
        places = (jumps | turns).sum(axis=1)
        numbers = jumps.sum(axis=1) + (turns & (slopes[:, 1:] > 0)).sum(axis=1) + (slopes[:, 0] > 0)
        trending = (slopes[:, 0] > 0) | (slopes[:, -1] > 0)
        # The places of k cuts can be named in k! orders, which need not be paid for.
        orders = np.log(np.arange(jumps.shape[1] + 1).clip(1)).cumsum()[places]
        penalties: Floats = self.place * places + self.number * numbers - 2 * orders
        penalties += (self.trend - self.number) * trending
        penalties += JUMP_AT_BEND * (jumps & turns).sum(axis=1)
        return penalties


def structure(pieces: Sequence[Piece]) -> tuple[Any, Any]:
    """Return which joints jump, and a number for each piece's slope: 0 if flat, equal if shared."""
    sloped = np.array([piece.sloped for piece in pieces])
    own = np.array([piece.turns for piece in pieces]) | ~np.append(False, sloped[:-1])
    return np.array([piece.jumps for piece in pieces[1:]], bool), own.cumsum() * sloped


def columns(pieces: Sequence[Piece], times: Any) -> Floats:
    """Return a row for each jump and then one for each sloped piece, which rises by 1."""
    rows = [times >= piece.start for piece in pieces[1:] if piece.jumps]
    rows += [((times - p.start + 0.5) / p.length).clip(0, 1) for p in pieces if p.sloped]
    return np.array(rows, float).reshape(len(rows), len(times))
