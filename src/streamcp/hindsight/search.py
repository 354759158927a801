"""From values to lines: take out cycles, merge modes, pull in outliers, and draw what is left."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamcp.hindsight.cuts import FLAPPING_CUTS, FLAPPING_LENGTHS
from streamcp.hindsight.harmonics import Harmonics
from streamcp.hindsight.lines import Line, fit_lines, fitted_levels
from streamcp.hindsight.modes import find_modes
from streamcp.hindsight.pieces import Penalties, Piece
from streamcp.hindsight.regimes import equal_runs, without_outliers
from streamcp.hindsight.seasons import Cycle, Season
from streamcp.hindsight.segmentation import Segmentation
from streamcp.hindsight.selection import ModelSelection
from streamcp.observations import Floats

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


class Search:
    """Fits `values`, which lie at `positions`, with regimes of `min_size` values or more."""

    def __init__(self, values: Floats, positions: Floats, min_size: int) -> None:
        self._values, self._positions, self._min_size = values, positions, min_size
        self._fresh = _fresh(values, min_size)
        self._penalties = Penalties(len(values))

    def plain(self) -> Fit:
        """Fit them with no cycle."""
        return self._merged(self._values)

    def seasonal(self, season: Season, cycle: Cycle) -> Fit:
        """Fit them with a first estimate of a `cycle`. Changes blur that, so it is made again."""
        fit = self._merged(cycle.remove(self._values))
        if len(fit.lines) > 1:
            cycle, _ = season.fit(self._values, fitted_levels(fit.lines))
            fit = self._merged(cycle.remove(self._values))
        return replace(fit, cycles=(cycle,))

    def with_wave(self, fit: Fit) -> Fit:
        """Take a slow wave out as well, if that tells the series better."""
        if not (wave := Harmonics(fit.cleaned, self._positions)).is_likely(self._penalties):
            return fit
        cost = self._deviance(fit.cleaned - fitted_levels(fit.lines)) + self._penalties.of(
            fit.pieces
        )
        cycle, _ = wave.fit(None)
        cycle, numbers = wave.fit(self._merged(cycle.remove(fit.plain)).pieces)
        waved = self._merged(cycle.remove(fit.plain))
        cost -= self._deviance(fit.cleaned - cycle.restore(fitted_levels(waved.lines)))
        cost -= self._penalties.of(waved.pieces) + self._penalties.number * numbers
        return replace(waved, cycles=(*fit.cycles, cycle)) if cost > self._penalties.cut else fit

    def _merged(self, values: Floats) -> Fit:
        if (modes := find_modes(values)) is not None:
            # A change in how often each mode comes is a change in the level too.
            values = modes.merged(
                values, fitted_levels(self._segmented(modes.upper, modes.upper).lines)
            )
        return self._segmented(values, without_outliers(values, self._min_size))

    def _segmented(self, values: Floats, cleaned: Floats) -> Fit:
        pieces = Segmentation(cleaned, self._min_size, self._fresh).pieces()
        return Fit(values, cleaned, fit_lines(values, cleaned, pieces))

    def _deviance(self, residuals: Floats) -> float:
        return ModelSelection(residuals, self._fresh, 0, len(residuals), self._penalties).cost()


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
