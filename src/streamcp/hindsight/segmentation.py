"""Segment a series that has no outliers: propose cuts, offer ramps, and select among them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamcp.hindsight.cuts import Cuts
from streamcp.hindsight.pieces import Penalties, Piece
from streamcp.hindsight.ramps import with_ramps
from streamcp.hindsight.regimes import mean_square
from streamcp.hindsight.selection import ModelSelection
from streamcp.observations import Floats

MOST_PIECES = 24  # weighed together; more see slower noise, in more time
MOST_CELLS = 8_000_000  # pieces times values in one weighing, which bounds its memory
QUIET = 0.4  # a piece with this share of the usual variance is weighed again on its own


class Segmentation:
    """Finds the pieces of `values`, which hold `min_size` values or more unless they are ramps."""

    def __init__(self, values: Floats, min_size: int, fresh: Any) -> None:
        self._values, self._min_size, self._fresh = values, min_size, fresh
        self._penalties = Penalties(len(values))

    def pieces(self) -> list[Piece]:
        """Return the pieces in order."""
        edges, sides = Cuts(self._values, self._min_size).find()
        sloped = {i + side for i, both in enumerate(sides) for side in both} if sides else {0}
        pieces = [Piece(*ends, i in sloped) for i, ends in enumerate(itertools.pairwise(edges))]
        if not sides and not (pieces := self._selected(pieces))[0].sloped:
            return pieces
        pieces = with_ramps(self._values, pieces, self._min_size, self._penalties, self._selection)
        while True:
            groups = _groups(pieces)
            count, pieces = len(pieces), [p for group in groups for p in self._selected(group)]
            if len(groups) == 1 or len(pieces) == count:
                return pieces

    def _selection(self, start: int, end: int) -> ModelSelection:
        return ModelSelection(self._values, self._fresh, start, end, self._penalties)

    def _selected(self, pieces: Sequence[Piece]) -> list[Piece]:
        """Keep of these pieces what holds under any kind of noise."""
        start, end = pieces[0].start, pieces[-1].end
        starts = [pieces]
        if len({piece.sloped for piece in pieces}) > 1:
            starts.append([piece._replace(sloped=True) for piece in pieces])
        _, kept = min(map(self._selection(start, end).simplest, starts))
        if len(kept) == 1:
            return kept
        steps = np.diff(self._values[start:end], prepend=self._values[start])
        steps /= np.abs(steps).max()
        usual, result = mean_square(steps), []
        for piece in kept:
            own = [each for each in pieces if piece.start <= each.start < piece.end]
            noise = mean_square(steps[piece.start - start + 1 : piece.end - start])
            if noise < QUIET * usual and (len(own) > 1 or own[0].sloped > piece.sloped):
                first, *rest = self._selected(own)
                turns = piece.turns or first.sloped != piece.sloped
                result += [first._replace(jumps=piece.jumps, turns=turns), *rest]
            else:
                result.append(piece)
        return result


def _groups(pieces: list[Piece]) -> list[list[Piece]]:
    """Split a segmentation into runs that are small enough to be weighed, at jumps where it can."""
    groups, start = [], 0
    while start < len(pieces):
        end = min(len(pieces), start + MOST_PIECES)
        while end - start > 2 and (
            (pieces[end - 1].end - pieces[start].start) * (end - start) > MOST_CELLS
        ):
            end -= 1
        if end < len(pieces):
            # The joint between two runs goes unweighed, and one beside long pieces needs it least.
            later = range((start + end + 1) // 2, end + 1)
            end = max(later, key=lambda i: (pieces[i].jumps, pieces[i].length))
        groups.append(pieces[start:end])
        start = end
    return groups
