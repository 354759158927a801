"""Offer a ramp or a bend in place of the cuts that only approximate it, or that all missed it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from streamcp.cycles.folding import middle
from streamcp.hindsight.changes import end_of_ramp
from streamcp.hindsight.lines import fit_lines
from streamcp.hindsight.pieces import Penalties, Piece
from streamcp.hindsight.regimes import LEAST_VARIANCE, normalized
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
    penalties: Penalties,
    selection_in: Callable[[int, int], ModelSelection],
) -> list[Piece]:
    """Rewrite each run of pieces that a ramp or a bend tells better."""
    pieces, i = list(pieces), 0
    while i < len(pieces):
        best: tuple[float, int, list[Piece]] | None = None
        for run in _runs(values, pieces[i : i + CURVE_PIECES]):
            if not (offers := list(_offers(values, run, min_size, penalties))):
                continue
            selection = selection_in(run[0].start, run[-1].end)
            own, plain = selection.simplest(run)
            own -= STEP_FAVOUR * (len(plain) == 2 and not any(piece.sloped for piece in plain))
            for cost, offer in map(selection.simplest, offers):
                if own - cost > (best[0] if best else 0) and _is_plainer(
                    values, offer, run, selection
                ):
                    best = own - cost, len(run), offer
        if best is None:
            i += 1
        else:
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
    if len(best) == 1:
        return best
    return [p for part in best for p in with_dominant_move(values, part, min_size, selection_in)]


def _ramp_and_hump(values: Floats, min_size: int) -> Iterator[list[int]]:
    """Yield the two knots of the best ramp, and the four of a hump around the furthest value."""
    n, room = len(values), 2 * min_size + SHORTEST_RAMP
    if n < room:
        return
    yield _Ramps(values, min_size).best_ramp()[1]
    distances = np.abs(values - middle(values))
    peak, low = distances.argmax(), np.flatnonzero(distances < distances.max() / 2)
    start = int(low[low < peak].max(initial=0) + low[low > peak].min(initial=n) - min_size + 1) // 2
    if min(start + min_size, n - start) >= room:
        halves = (normalized(half)[0] for half in (values[: start + min_size], values[start:]))
        rise, fall = (_Ramps(half, min_size).best_ramp()[1] for half in halves)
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


def _runs(values: Floats, pieces: list[Piece]) -> Iterator[list[Piece]]:
    """Yield the first pieces, as far as they could be one ramp."""
    rises = np.diff([values[piece.start : piece.end].mean() for piece in pieces])
    for count in range(1 if pieces[0].sloped else 2, len(pieces) + 1):
        if abs(np.sign(rises[: count - 1]).sum()) == count - 1:
            yield pieces[:count]


def _offers(
    values: Floats, run: list[Piece], min_size: int, penalties: Penalties
) -> Iterator[list[Piece]]:
    """Yield the segmentations that may beat the run, to judge by their squared errors."""
    start, end = run[0].start, run[-1].end
    if end - start < 2 * min_size + SHORTEST_RAMP:
        return
    window, _ = normalized(values[start:end])
    ramps = _Ramps(window, min_size)

    def cost(error: float, pieces: list[Piece]) -> float:
        return len(window) * math.log(error / len(window) + LEAST_VARIANCE) + penalties.of(pieces)

    own = sum(_error(window[p.start - start : p.end - start], p.sloped) for p in run)
    kinds = [(False, ramps.best_ramp())]
    if len(run) > 1:  # a lone piece has been held against a smooth curve already
        kinds.append((True, ramps.best_bend()))
    for on_trend, (error, knots) in kinds:
        offer = _joined(run[0]._replace(end=end), knots, on_trend)
        # A bend may have a flat side, which the selection will find.
        if cost(error, offer) < cost(own, run) + on_trend * penalties.trend:
            yield offer


def _error(values: Floats, sloped: bool) -> float:
    centred, times = values - values.mean(), np.arange(len(values)) - (len(values) - 1) / 2
    return float(centred @ centred - sloped * (centred @ times) ** 2 / (times @ times))


class _Ramps:
    """Least-squares fits of a ramp to centred values, each in O(1)."""

    def __init__(self, values: Floats, min_size: int) -> None:
        self._n, self._min_size = len(values), min_size
        times = np.arange(self._n) - (self._n - 1) / 2
        self._times_squared = float(times @ times)
        self._hinges, self._squares = {}, {}
        for on_trend in (False, True):
            left = values - on_trend * times * (times @ values / self._times_squared)
            tails = np.append(left[::-1].cumsum()[::-1], 0.0)
            # The product of the values with a hinge whose knot is just before each place.
            self._hinges[on_trend] = tails[::-1].cumsum()[::-1] - tails / 2
            self._squares[on_trend] = float(left @ left)

    def best_bend(self) -> tuple[float, list[int]]:
        """Return the squared error and the place of the best turn between two lines."""
        starts = np.arange(self._min_size, self._n - self._min_size + 1)
        errors = self._errors(starts, np.array(self._n), on_trend=True)
        return float(errors.min()), [int(starts[errors.argmin()])]

    def best_ramp(self) -> tuple[float, list[int]]:
        """Return the squared error and the two ends of the best ramp between two levels."""
        low, high = self._min_size, self._n - self._min_size
        start = end = (low + high) // 2
        reach = float(high - low) / 2 + 1
        while True:
            offsets = np.unique(np.rint(np.linspace(-reach, reach, GRID + 1))).astype(np.intp)
            starts, ends = (
                (start + offsets).clip(low, high)[:, None],
                (end + offsets).clip(low, high),
            )
            errors = self._errors(starts, np.maximum(ends, starts + 1), on_trend=False)
            errors[ends - starts < SHORTEST_RAMP] = math.inf
            row, column = divmod(int(errors.argmin()), len(offsets))
            start, end = int(starts[row, 0]), int(ends[column])
            if reach <= GRID / 2:
                return float(errors.min()), [start, end]
            reach = max(GRID / 2, reach * 4 / GRID)

    def _errors(self, starts: Any, ends: Any, *, on_trend: bool) -> Floats:
        length, after = (ends - starts).astype(float), (self._n - ends).astype(float)
        product = (self._hinges[on_trend][starts] - self._hinges[on_trend][ends]) / length
        total = length / 2 + after
        square = length / 3 - 1 / (12 * length) + after - total**2 / self._n
        if on_trend:  # a bend, which ends with the values
            moment = (length**2 - 1) / 12 + starts * length / 4
            square = square - moment**2 / self._times_squared
        errors: Floats = (self._squares[on_trend] - product**2 / np.maximum(square, 1e-9)).clip(0)
        return errors
