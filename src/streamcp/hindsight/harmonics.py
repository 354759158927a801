"""Fit a smooth cycle that has had too few turns to be folded, such as four years of weather."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from streamcp.hindsight.pieces import MOST_PIECES, Piece, columns
from streamcp.hindsight.regimes import LEAST_VARIANCE, mean_square
from streamcp.hindsight.seasons import Cycle, links, roughly_levelled
from streamcp.hindsight.selection import noise_deviance
from streamcp.support.observations import Floats

FEWEST_TURNS, MOST_TURNS = 2.5, 16.0
TURN_STEP = 0.125  # between the counts of turns that are tried first
FEWEST_VALUES = 6  # in a turn
LEAST_SHARE = 0.3  # of the variance, in a wave that is worth a second search
MOST_HARMONICS = 6
MOST_ROWS = 2048  # a longer series is fitted by the means of blocks


class Harmonics:
    """The strongest slow wave of a series without outliers, whose values lie at `positions`."""

    def __init__(self, values: Floats, positions: Floats) -> None:
        self._values, self._positions = values, positions - positions[0]
        self._width = len(values) // MOST_ROWS + 1
        self._times = self._blocks(self._positions)
        self._span = float(self._positions[-1] + 1)
        level = self._blocks(roughly_levelled(values))
        level -= level.mean()
        turns = np.arange(
            FEWEST_TURNS - 0.5, min(MOST_TURNS, len(level) / FEWEST_VALUES), TURN_STEP
        )
        angles = np.outer(turns, math.tau * self._times / self._span)
        power = ((np.cos(angles) @ level) ** 2 + (np.sin(angles) @ level) ** 2) * 2 / len(level)
        self._turns = float(turns[power.argmax()]) if len(turns) else 0.0
        strong = power.max(initial=0.0) > LEAST_SHARE * float(level @ level) > 0
        self.is_strong = strong and self._turns >= FEWEST_TURNS

    def fit(self, pieces: Sequence[Piece]) -> tuple[Cycle, int, float]:
        """Fit it beside these pieces, if any are known.

        Also return its count of parameters, and by how much it lowers the deviance.
        """
        fits, others = [], self._others(pieces)
        for link in links(self._values):
            values = self._blocks(linked := link.apply(self._values))
            turns, harmonics = self._settle(values, others)
            sizes, residuals = self._regress(values, others, turns, harmonics)
            shape = sizes[: 2 * harmonics] @ self._waves(self._positions, turns, harmonics)
            gain = noise_deviance(residuals + self._blocks(shape)) - noise_deviance(residuals)
            cycle = link.cycle(shape, linked, self._span / turns)
            fits.append((link.deviance(self._values, residuals), cycle, 2 * harmonics + 2, gain))
        return min(fits, key=lambda fit: fit[0])[1:]

    def _blocks(self, series: Floats) -> Floats:
        whole = len(series) // self._width * self._width
        means: Floats = series[:whole].reshape(-1, self._width).mean(axis=1)
        return means

    def _waves(self, times: Floats, turns: float, harmonics: int) -> Floats:
        angles = np.outer(np.arange(1, harmonics + 1), math.tau * turns / self._span * times)
        return np.vstack([np.cos(angles), np.sin(angles)])

    def _regress(
        self, values: Floats, others: Floats, turns: float, harmonics: int
    ) -> tuple[Floats, Floats]:
        design = np.vstack([self._waves(self._times, turns, harmonics), others])
        sizes = np.linalg.lstsq(design @ design.T, design @ values, rcond=None)[0]
        return sizes, values - sizes @ design

    def _settle(self, values: Floats, others: Floats) -> tuple[float, int]:
        """Return the best count of turns, and as many harmonics as pay for themselves."""
        from scipy.optimize import minimize_scalar  # slower to import than all of streamcp

        n = len(values)

        def cost(turns: float, harmonics: int) -> float:
            error = mean_square(self._regress(values, others, turns, harmonics)[1])
            return n * math.log(error + LEAST_VARIANCE**2) + 2 * harmonics * math.log(n)

        def best_turns(harmonics: int) -> float:
            bounds = self._turns - 2 * TURN_STEP, self._turns + 2 * TURN_STEP
            return float(minimize_scalar(cost, bounds=bounds, args=(harmonics,)).x)

        turns = best_turns(1)
        most = max(1, min(MOST_HARMONICS, int(n / turns / 3)))
        harmonics = min(range(1, most + 1), key=lambda count: cost(turns, count))
        return best_turns(harmonics), harmonics

    def _others(self, pieces: Sequence[Piece]) -> Floats:
        """Return what is fitted beside the wave: a constant, and the pieces or else a line."""
        rows = self._blocks(np.arange(len(self._values), dtype=float))
        if not 0 < len(pieces) <= MOST_PIECES:
            pieces = [Piece(0, len(self._values), sloped=True)]
        return np.vstack([np.ones(len(rows)), columns(pieces, rows)])
