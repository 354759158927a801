"""Select among segmentations under every kind of dependence that the alarms suspect too.

Noise that wanders slowly looks like a row of small changes, each convincing beside its two
neighbours. Only a longer view shows that there are too many. The cosine transform nearly
diagonalizes each kind of noise, so one transform gives the least-squares fit under all of them.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamcp.hindsight.pieces import Penalties, Piece, columns, structure
from streamcp.hindsight.regimes import LEAST_VARIANCE, normalized
from streamcp.stats.mixtures import mixtures
from streamcp.support.observations import Floats

# A hidden part whose memory fits fewer times into the series would pass for any faint step, so it
# pays this for each doubling.
LEAST_MEMORIES, MEMORY_PENALTY = 4, 5.0
BAND_GROWTH = 1.25
LEAST_ERROR = 1e-11  # of the squares before the fit: anything smaller is rounding
RIDGE = 1e-13  # keeps apart two pieces that the values cannot tell apart


class ModelSelection:
    """The values from `start` to `end`, of which only those that are `fresh` count."""

    def __init__(
        self, values: Floats, fresh: Any, start: int, end: int, penalties: Penalties
    ) -> None:
        counted = fresh[start:end].copy()
        counted[[0, -1]] |= counted.sum() < 2
        self._times = start + np.flatnonzero(counted)
        self._values = _transform(normalized(values[self._times])[0])
        self._penalties = penalties
        self._edges, self._weights, self._costs = _noises(len(self._times))

    def simplest(self, pieces: Sequence[Piece]) -> tuple[float, list[Piece]]:
        """Return the best segmentation that drops jumps or slopes from this one, with its cost."""
        pieces = [piece._replace(turns=True) for piece in pieces]
        jumps, slopes = structure(pieces)
        grams = self._grams(pieces)
        floor = LEAST_ERROR * (grams[:, -1, -1:] + LEAST_ERROR)
        size = grams.shape[1] - 1
        ridge = RIDGE * (1 + np.einsum("mii->m", grams))[:, None, None] * np.eye(size)
        spreads = np.linalg.inv(grams[:, :-1, :-1] + ridge)
        sizes = np.einsum("mij,mj->mi", spreads, grams[:, :-1, -1])
        squares = grams[:, -1, -1] - np.einsum("mi,mi->m", sizes, grams[:, :-1, -1])
        moves = _Moves(pieces, jumps, slopes)
        cost = self._deviances(squares[:, None].clip(0) + floor, size)[0]
        best = cost + self._penalties.of(pieces), jumps, slopes
        for left in range(size - 1, -1, -1):
            contrasts, all_jumps, all_slopes = moves.open(jumps, slopes)
            pulls, gaps = spreads @ contrasts.T, sizes @ contrasts.T
            variances = np.einsum("mic,ci->mc", pulls, contrasts)
            variances[variances < 1e-100] = math.inf  # rounding has left nothing to constrain
            trials = squares[:, None] + gaps**2 / variances
            costs = self._deviances(trials.clip(0) + floor, left)
            costs += self._penalties.of_each(all_jumps, all_slopes)
            i = int(costs.argmin())
            jumps, slopes, squares = all_jumps[i], all_slopes[i], trials[:, i]
            pull = pulls[:, :, i] / variances[:, i, None]
            sizes = sizes - pull * gaps[:, i, None]
            spreads = spreads - pull[:, :, None] * pulls[:, None, :, i]
            if costs[i] <= best[0]:
                best = costs[i], jumps, slopes
        return float(best[0]), _rebuilt(pieces, *best[1:])

    def _grams(self, pieces: Sequence[Piece]) -> Floats:
        """Return, for each kind of noise, the whitened products of the columns and the values."""
        rows = np.vstack([_transform(columns(pieces, self._times)), self._values])
        bands = np.array([band @ band.T for band in np.split(rows, self._edges[1:-1], axis=1)])
        return np.tensordot(self._weights, bands, 1)

    def _deviances(self, squares: Floats, parameters: int) -> Floats:
        """Return each column's deviance under the kind of noise that suits it best."""
        n = len(self._values)
        deviances: Floats = (n * np.log(squares) + self._costs[:, None]).min(axis=0)
        # Few values to a parameter flatter a fit; this is the correction that AICc makes.
        return deviances + 2 * (parameters + 2) ** 2 / max(0.01, n - parameters - 2)


class _Moves:
    """The ways to simplify a segmentation by one number, as constraints on its `columns`."""

    def __init__(self, pieces: Sequence[Piece], jumps: Any, slopes: Any) -> None:
        units = np.eye(jumps.sum() + (slopes > 0).sum())
        self._jump = dict(zip(np.flatnonzero(jumps).tolist(), units, strict=False))
        sloped = zip(np.flatnonzero(slopes).tolist(), units[jumps.sum() :], strict=True)
        self._slope = {i: unit / pieces[i].length for i, unit in sloped}

    def open(self, jumps: Any, slopes: Any) -> tuple[Floats, Any, Any]:
        """Return each move's constraint, and the structure that it leaves."""
        places = np.arange(len(jumps))
        moves = [(self._jump[i], jumps & (places != i), slopes) for i in places[jumps].tolist()]
        for i, slope in self._slope.items():
            last = slopes[i - 1] if i else 0
            if slopes[i] not in (0, last):
                own = slopes == slopes[i]
                moves.append((slope, jumps, np.where(own, 0, slopes)))
                if last:
                    moves.append((slope - self._slope[i - 1], jumps, np.where(own, last, slopes)))
        constraints, all_jumps, all_slopes = map(np.array, zip(*moves, strict=True))
        return constraints, all_jumps, all_slopes


def _rebuilt(pieces: Sequence[Piece], jumps: Any, slopes: Any) -> list[Piece]:
    kept = [pieces[0]._replace(sloped=bool(slopes[0]))]
    for i, piece in enumerate(pieces[1:]):
        turns = bool(slopes[i] != slopes[i + 1])
        if jumps[i] or turns:
            kept.append(Piece(piece.start, piece.end, bool(slopes[i + 1]), bool(jumps[i]), turns))
        else:
            kept[-1] = kept[-1]._replace(end=piece.end)
    return kept


def noise_deviance(residuals: Floats) -> float:
    """Return -2 log of the likelihood of residuals, under the kind of noise that suits them."""
    kept, unit = normalized(residuals)
    unit = unit if kept.any() else LEAST_VARIANCE
    edges, weights, costs = _noises(len(kept))
    squares = weights @ np.add.reduceat(_transform(kept) ** 2, edges[:-1]) / len(kept)
    each = np.log(squares + LEAST_VARIANCE) + costs / len(kept) + 2 * math.log(unit)
    return float(each.min()) * len(residuals)


def _transform(rows: Floats) -> Floats:
    """Return the cosine transform of each row, without its mean."""
    from scipy.fft import dct  # slower to import than all of streamcp

    return np.asarray(dct(rows, norm="ortho"), float)[..., 1:]


@functools.lru_cache
def _noises(n: int) -> tuple[Any, Floats, Floats]:
    """Return bands of frequencies, and each noise's weights on them and its fixed cost."""
    edges = [0]
    while edges[-1] < n - 1:
        edges.append(min(n - 1, max(edges[-1] + 1, int(edges[-1] * BAND_GROWTH))))
    bounds = np.array(edges)
    cosines = np.cos(math.pi / n * (bounds[:-1] + bounds[1:] + 1) / 2)
    fast, slow, share, _ = np.array(mixtures()).T[:, :, None]
    fast_power, slow_power = ((1 - r**2) / (1 - 2 * r * cosines + r**2) for r in (fast, slow))
    power = (1 - share) * fast_power + share * slow_power
    memory = -1 / np.log(slow.clip(1e-9))
    doublings = np.log2(memory * LEAST_MEMORIES / n).clip(0) * (share < 1)
    return bounds, 1 / power, np.log(power) @ np.diff(bounds) + MEMORY_PENALTY * doublings.ravel()
