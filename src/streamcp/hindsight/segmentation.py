"""Segment a series that has no outliers: propose cuts, offer ramps, and select among them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

from streamcp.hindsight.cuts import Cuts
from streamcp.hindsight.pieces import MOST_PIECES, Penalties, Piece
from streamcp.hindsight.ramps import with_dominant_move, with_ramps
from streamcp.hindsight.regimes import is_quiet
from streamcp.hindsight.selection import ModelSelection
from streamcp.support.observations import Floats

MOST_CELLS = 8_000_000  # pieces times values in one selection, which bounds its memory


class Segmentation:
    """Finds the pieces of `values`, which hold `min_size` values or more unless they are ramps."""

    def __init__(self, values: Floats, min_size: int, fresh: Any) -> None:
        self._values, self._min_size, self._fresh = values, min_size, fresh
        self._penalties = Penalties(len(values))

    def pieces(self) -> list[Piece]:
        """Return the pieces in order."""
        return [
            part
            for piece in self._regimes()
            for part in with_dominant_move(self._values, piece, self._min_size, self._selection)
        ]

    def _regimes(self) -> list[Piece]:
        edges, sides = Cuts(self._values, self._min_size).find()
        sloped = {i + side for i, both in enumerate(sides) for side in both} if sides else {0}
        pieces = [Piece(*ends, i in sloped) for i, ends in enumerate(itertools.pairwise(edges))]
        if not sides and not (pieces := self._selected(pieces))[0].sloped:
            return pieces
        pieces = with_ramps(self._values, pieces, self._min_size, self._selection)
        # The joint between two groups has passed its own test, and gets no other.
        size = min(MOST_PIECES, max(2, MOST_CELLS // len(self._values)))
        groups = (pieces[start : start + size] for start in range(0, len(pieces), size))
        return [piece for group in groups for piece in self._selected(group)]

    def _selection(self, start: int, end: int) -> ModelSelection:
        return ModelSelection(self._values, self._fresh, start, end, self._penalties)

    def _selected(self, pieces: Sequence[Piece]) -> list[Piece]:
        """Keep of these pieces what holds under any kind of noise."""
        start, end = pieces[0].start, pieces[-1].end
        _, kept = self._selection(start, end).simplest(pieces)
        result = []
        for piece in kept:
            own = [each for each in pieces if piece.start <= each.start < piece.end]
            lost = len(own) > 1 or own[0].sloped > piece.sloped
            if lost and is_quiet(self._values[piece.start : piece.end], self._values[start:end]):
                first, *rest = self._selected(own)
                turns = piece.turns or first.sloped != piece.sloped
                result += [first._replace(jumps=piece.jumps, turns=turns), *rest]
            else:
                result.append(piece)
        return result
