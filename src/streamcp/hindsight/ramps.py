"""Offer a ramp or a bend in place of the cuts that only approximate it, or that all missed it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from streamcp.cycles.folding import middle
from streamcp.hindsight.changes import end_of_ramp
from streamcp.hindsight.lines import fit_lines
from streamcp.hindsight.pieces import Piece
from streamcp.hindsight.regimes import normalized
from streamcp.hindsight.selection import ModelSelection
from streamcp.support.observations import Floats

SHORTEST_RAMP = 2  # values; one value on the way is a step that came in mid-interval
CURVE_PIECES = 7  # that may stand for one ramp or curve
GRID = 24  # places tried for each end, before the search closes in
STEP_FAVOUR = 4.0  # by which an offer must beat one plain step, the commonest change
# A move dwarfs the rest if it is so many times their range. Less takes more bursts of skewed noise.
DOMINANT = 1.25


def with_ramps(
    values: Floats,
    pieces: Sequence[Piece],
    min_size: int,
    selection_in: Callable[[int, int], ModelSelection],
) -> list[Piece]:
    """Rewrite each run of pieces that a ramp or a bend tells better."""
    pieces, i = list(pieces), 0
    while i < len(pieces):
        # With no gain to be had, the piece stands for itself.
        best = 0.0, 1, [pieces[i]]
        for run in _runs(values, pieces[i : i + CURVE_PIECES], min_size):
            selection = selection_in(run[0].start, run[-1].end)
            own, plain = selection.simplest(run)
            own -= STEP_FAVOUR * (len(plain) == 2 and not any(piece.sloped for piece in plain))
            for cost, offer in map(selection.simplest, _offers(values, run, min_size)):
                if own - cost > best[0] and _is_plainer(values, offer, run, selection):
                    best = own - cost, len(run), offer
        _, count, offer = best
        pieces[i : i + count] = offer
        i += max(1, len(offer) - 1)
    return pieces


def with_dominant_move(
    values: Floats, piece: Piece, min_size: int, selection_in: Callable[[int, int], ModelSelection]
) -> list[Piece]:
    """Split a piece at a ramp or a hump that dwarfs the rest of it.

    No single cut tells such a move better than a random walk does, so it is fitted as a whole.
    """
    window, _ = normalized(values[piece.start : piece.end])
    best = [piece]
    for knots in _ramp_and_hump(window, min_size):
        plateaus = np.split(window, knots)[::2]
        levels = [middle(plateau) for plateau in plateaus]
        rest = np.ptp(np.concatenate([each - middle(each) for each in plateaus]))
        if np.abs(np.diff(levels)).min() > DOMINANT * rest:
            selection = selection_in(piece.start, piece.end)
            offer = _joined(piece, knots, on_trend=False)
            if len(plateaus[-1]) == min_size:  # as short as it may be: the move is not over
                offer[-2:] = [offer[-2]._replace(end=piece.end)]
            cost, offer = selection.simplest(offer)
            own = min(selection.simplest(each)[0] for each in (best, [piece._replace(sloped=True)]))
            best = offer if cost < own - STEP_FAVOUR and len(offer) > 1 else best
    return best


def _ramp_and_hump(values: Floats, min_size: int) -> Iterator[list[int]]:
    """Yield the two knots of the best ramp, and the four of a hump around the furthest value."""
    n, room = len(values), 2 * min_size + SHORTEST_RAMP
    if n < room:
        return
    yield _best_ramp(values, min_size)
    distances = np.abs(values - middle(values))
    peak, low = distances.argmax(), np.flatnonzero(distances < distances.max() / 2)
    start = int(low[low < peak].max(initial=0) + low[low > peak].min(initial=n) - min_size + 1) // 2
    if min(start + min_size, n - start) >= room:
        halves = (normalized(half)[0] for half in (values[: start + min_size], values[start:]))
        rise, fall = (_best_ramp(half, min_size) for half in halves)
        yield [*rise, *(start + knot for knot in fall)]


def _joined(whole: Piece, knots: list[int], on_trend: bool) -> list[Piece]:
    """Return pieces that meet at the knots. Unless `on_trend`, every other one is flat."""
    edges = [whole.start + knot for knot in knots] + [whole.end]
    return [whole._replace(end=edges[0], sloped=on_trend)] + [
        Piece(*ends, on_trend or i % 2 == 0, jumps=False)
        for i, ends in enumerate(itertools.pairwise(edges))
    ]


def _is_plainer(
    values: Floats, offer: list[Piece], run: list[Piece], selection: ModelSelection
) -> bool:
    """Refuse to add changes, as straight pieces would to any smooth curve, except for a ramp."""
    if len(offer) <= len(run):
        return any(piece.sloped for piece in offer)
    _, free = selection.simplest([piece._replace(sloped=True) for piece in offer])
    return len(free) == 3 and end_of_ramp(fit_lines(values, values, free), 0) == 2


def _runs(values: Floats, pieces: list[Piece], min_size: int) -> Iterator[list[Piece]]:
    """Yield the first pieces, as far as they could be one ramp."""
    rises = np.diff([values[piece.start : piece.end].mean() for piece in pieces])
    for count in range(1 if pieces[0].sloped else 2, len(pieces) + 1):
        fits = pieces[count - 1].end - pieces[0].start >= 2 * min_size + SHORTEST_RAMP
        if fits and abs(np.sign(rises[: count - 1]).sum()) == count - 1:
            yield pieces[:count]


def _offers(values: Floats, run: list[Piece], min_size: int) -> Iterator[list[Piece]]:
    """Yield the best ramp and the best bend through a run."""
    whole = run[0]._replace(end=run[-1].end)
    window, _ = normalized(values[whole.start : whole.end])
    yield _joined(whole, _best_ramp(window, min_size), on_trend=False)
    if len(run) > 1:  # a lone piece has been searched for a bend already
        yield _joined(whole, _best_bend(window, min_size), on_trend=True)


def _best_bend(values: Floats, min_size: int) -> list[int]:
    """Return the knot of the least-squares fit of two lines to centred values. O(n)."""
    n = len(values)
    times = np.arange(n) - (n - 1) / 2
    hinges = _hinges(values - times * (times @ values / (times @ times)))
    knots = np.arange(min_size, n - min_size + 1)
    sides = knots * (n - knots.astype(float))
    # Up to a factor, this is the sum of squares that a line leaves of a hinge.
    squares = sides * (4 * sides**2 - sides - n**2 + 1)
    return [int(knots[(hinges[knots] ** 2 / squares).argmax()])]


def _best_ramp(values: Floats, min_size: int) -> list[int]:
    """Return the knots of the least-squares fit of a ramp to centred values. O(n)."""
    n, hinges = len(values), _hinges(values)
    low, high = min_size, n - min_size
    start = end = (low + high) // 2
    reach = (high - low) / 2 + 1
    while True:
        offsets = np.unique(np.rint(np.linspace(-reach, reach, GRID + 1))).astype(np.intp)
        starts, ends = (start + offsets).clip(low, high)[:, None], (end + offsets).clip(low, high)
        length, after = (ends - starts).clip(1), n - ends
        squares = length / 3 - 1 / (12 * length) + after - (length / 2 + after) ** 2 / n
        gains = ((hinges[starts] - hinges[ends]) / length) ** 2 / squares
        gains[length < SHORTEST_RAMP] = -math.inf
        row, column = divmod(int(gains.argmax()), len(offsets))
        start, end = int(starts[row, 0]), int(ends[column])
        if reach <= GRID / 2:
            return [start, end]
        reach = max(GRID / 2, reach * 4 / GRID)


def _hinges(values: Floats) -> Floats:
    """Return the product of the values with a hinge whose knot is just before each place."""
    tails: Floats = np.append(values[::-1].cumsum()[::-1], 0.0)
    return np.cumsum(tails[::-1])[::-1] - tails / 2
