"""From values to lines: take out cycles, merge modes, pull in outliers, and segment the rest."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamcp.hindsight.cuts import FLAPPING_CUTS, FLAPPING_LENGTHS
from streamcp.hindsight.harmonics import Harmonics
from streamcp.hindsight.lines import Line, fit_lines, fitted_levels
from streamcp.hindsight.modes import find_modes
from streamcp.hindsight.pieces import Penalties, Piece
from streamcp.hindsight.ramps import CURVE_PIECES
from streamcp.hindsight.regimes import equal_runs, without_outliers
from streamcp.hindsight.seasons import Cycle
from streamcp.hindsight.segmentation import Segmentation
from streamcp.hindsight.selection import noise_deviance
from streamcp.support.observations import Floats

LEAST_RATIO = 2.0  # of the highest level to the lowest, from which logarithms make a difference
RECURRING = 0.1  # the chance of two runs being equal, past which values are counts or the like


@dataclass(frozen=True, slots=True)
class Fit:
    """The `lines` through `plain` values, which are without their `cycles` and modes.

    `cleaned` are those without their outliers too.
    """

    plain: Floats
    cleaned: Floats
    lines: list[Line]
    cycles: tuple[Cycle, ...] = ()

    @property
    def pieces(self) -> list[Piece]:
        """Return the segmentation."""
        return [line.piece for line in self.lines]

    def stretched(self, known: Any) -> Fit:
        """Turn a fit of the `known` values into one of all. The others lie on their lines."""
        rows = [0, *np.flatnonzero(known)[1:].tolist(), len(known)]
        lines = [
            replace(line, piece=piece._replace(start=rows[piece.start], end=rows[piece.end]))
            for line, piece in zip(self.lines, self.pieces, strict=True)
        ]
        plain, cleaned = fitted_levels(lines), fitted_levels(lines)
        plain[known], cleaned[known] = self.plain, self.cleaned
        return Fit(plain, cleaned, lines)


class Search:
    """Fits `values`, which lie at `positions`, with regimes of `min_size` values or more."""

    def __init__(self, values: Floats, positions: Floats, min_size: int) -> None:
        self._values, self._positions, self._min_size = values, positions, min_size
        self._fresh = _fresh(values, min_size)
        self._penalties = Penalties(len(values))

    def plain(self) -> Fit:
        """Fit them with no cycle."""
        return self._merged(self._values)

    def seasonal(self, cycle: Cycle) -> Fit:
        """Fit them with a `cycle` taken out."""
        known = cycle.is_informative(self._values, 2 * self._min_size)
        search = Search(self._values[known], self._positions[known], self._min_size)
        fit = search._merged(cycle.remove(self._values)[known])
        return replace(fit.stretched(known), cycles=(cycle,))

    def with_wave(self, fit: Fit) -> Fit:
        """Take a slow wave out as well, if that tells the series better."""
        if not (wave := Harmonics(fit.cleaned, self._positions)).is_strong:
            return fit
        cycle, numbers, gain = wave.fit([])
        if gain <= self._penalties.number * numbers:  # noise that wanders has strong waves too
            return fit
        cost = self._deviance(fit.cleaned - fitted_levels(fit.lines))
        cost += self._penalties.of(fit.pieces)
        cycle, numbers, _ = wave.fit(self._merged(cycle.remove(fit.plain)).pieces)
        waved = self._merged(cycle.remove(fit.plain))
        cost -= self._deviance(fit.cleaned - cycle.restore(fitted_levels(waved.lines)))
        cost -= self._penalties.of(waved.pieces) + self._penalties.number * numbers
        return replace(waved, cycles=(*fit.cycles, cycle)) if cost > self._penalties.cut else fit

    def _merged(self, values: Floats) -> Fit:
        if (modes := find_modes(values)) is not None:
            upper, gap = modes
            # A change in how often each mode comes is a change in the level too.
            shares = fitted_levels(self._segmented(upper, upper).lines)
            values = values + gap * (shares - upper)
        return self._segmented(values, without_outliers(values, self._min_size))

    def _segmented(self, values: Floats, cleaned: Floats) -> Fit:
        def fitted(geometric: bool) -> Fit:
            scaled = np.log(cleaned) if geometric else cleaned
            pieces = Segmentation(scaled, self._min_size, self._fresh).pieces()
            return Fit(values, cleaned, fit_lines(values, cleaned, pieces, geometric))

        def cost(fit: Fit) -> float:
            ratios = cleaned / fitted_levels(fit.lines).clip(cleaned.min())
            return self._deviance(np.log(ratios)) + self._penalties.of(fit.pieces)

        fit = fitted(geometric := _noise_grows(cleaned))
        # A straight trend is a curve in logarithms, and would be given bends.
        if geometric and len(fit.lines) <= CURVE_PIECES and any(line.slope for line in fit.lines):
            return min(fitted(False), fit, key=cost)
        return fit

    def _deviance(self, residuals: Floats) -> float:
        return noise_deviance(residuals[self._fresh])


def _noise_grows(values: Floats) -> bool:
    """Say whether the steps between neighbours grow with more than the root of the level."""
    if not max(0.0, 1e-100 * values.max()) < values.min() < values.max() / LEAST_RATIO:
        return False
    steps = np.abs(np.diff(values))
    levels = np.log(values[1:] + values[:-1])[steps > 0]
    levels -= levels.mean()
    # By one standard error: the logarithm of a step has a deviation of about 1, at any scale.
    excess = levels @ (np.log(steps[steps > 0]) - levels / 2)
    return bool(excess > np.sqrt(levels @ levels))


def _fresh(values: Floats, min_size: int) -> Any:
    """Return which values are news. A gauge that is read more often than it moves has repeats."""
    starts, lengths = equal_runs(values)
    if len(starts) < FLAPPING_CUTS or not 1 < np.median(lengths) < FLAPPING_LENGTHS * min_size:
        return np.ones(len(values), bool)
    counts = np.unique(values[starts], return_counts=True)[1]
    recurs = (counts * (counts - 1.0)).sum() > RECURRING * len(starts) ** 2
    held = int(np.quantile(lengths, 0.1)) if recurs else 4 * int(np.median(lengths))
    # A value that stays much longer than the others counts again and again.
    return (np.arange(len(values)) - np.repeat(starts, lengths)) % held == 0
