"""Read the changes off a segmentation: steps, ramps and bends, each with its interval."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamcp.hindsight.lines import Line
from streamcp.hindsight.regimes import ROUNDING, Regimes, mean_square, normalized
from streamcp.support.observations import Floats

STEEP = 4.0  # a ramp is this many times as steep as the trends on either side
FEWEST_STEPS = 4  # between medians of a few values, from which their spread is estimated
MOST_JUMP = 1 / 3  # of a ramp's size; a larger jump on its way is a change of its own


class Transition(NamedTuple):
    """What leads from the line `before` to the line `after`. Any values between are a ramp.

    `reach` is half the 95% interval: of the shift in slope if it `bends`, or else in `levels`.
    """

    before: Line
    after: Line
    bends: bool
    reach: float
    levels: tuple[float, float]


def transitions(cleaned: Floats, lines: Sequence[Line], min_size: int) -> Iterator[Transition]:
    """Yield the changes in order."""
    i = 0
    while i + 1 < len(lines):
        j = end_of_ramp(lines, i)
        before, after = lines[i], lines[j]
        bends = abs(after.first - before.last) <= ROUNDING * abs(before.last)
        if not bends or after.slope != before.slope:
            levels = before.last, after.first
            turn = Transition(before, after, bends, _reach(cleaned, before, after, bends), levels)
            yield turn if before.slope or after.slope else _nearby(cleaned, turn, min_size)
        i = j


def _nearby(cleaned: Floats, turn: Transition, min_size: int) -> Transition:
    """Measure a change by the values beside it, if the others wander too far to show it."""
    if abs(turn.levels[1] - turn.levels[0]) > turn.reach:
        return turn
    before, after = turn.before.piece, turn.after.piece
    sides = cleaned[before.start : before.end][::-1], cleaned[after.start : after.end]
    width = min(min_size, *map(len, sides))
    medians = [np.median(s[: len(s) // width * width].reshape(-1, width), axis=1) for s in sides]
    steps = np.concatenate([np.diff(side) for side in medians])
    if len(steps) < FEWEST_STEPS:
        return turn
    reach = 2 * math.hypot(*steps) / math.sqrt(len(steps))
    levels = float(medians[0][0]), float(medians[1][0])
    return turn._replace(reach=reach, levels=levels) if abs(levels[1] - levels[0]) > reach else turn


def end_of_ramp(lines: Sequence[Line], i: int) -> int:
    """Return the line after the longest ramp that follows line `i`, or else the next line."""
    end, before, jump = i + 1, lines[i], abs(lines[i + 1].first - lines[i].last)
    for j in range(i + 2, len(lines)):
        ramp, after = lines[j - 1], lines[j]
        rise = after.first - before.last
        if not ramp.slope or (ramp.slope > 0) != (lines[i + 1].slope > 0):
            break
        jump = max(jump, abs(after.first - ramp.last))
        slope = abs(rise) / (after.piece.start - before.piece.end)
        beside = max(abs(before.slope), abs(after.slope))
        if jump < MOST_JUMP * abs(rise) and slope > STEEP * beside:
            end = j
    return end


def _reach(cleaned: Floats, before: Line, after: Line, bends: bool) -> float:
    from scipy.special import stdtrit  # slower to import than all of streamcp

    sides = before.piece, after.piece
    # A lone value counts twice, as a fit needs, and so takes its noise from the other side.
    left, right = (np.resize(cleaned[side.start : side.end], max(2, side.length)) for side in sides)
    values, unit = normalized(np.append(left, right))
    n, cut = len(values), len(left)
    sloped = [i for i, side in enumerate(sides) if side.sloped]
    fit = Regimes.fit(values, [0, cut, n], sloped)
    # Fitted levels absorb some of the persistence; this is Kendall's correction for each.
    persistence = max(0.0, fit.persistence)
    persistence = min(1 - 1 / n, persistence + (2 + len(sloped)) * (1 + persistence) / n)
    variance = 0.0
    for side, shocks in zip(sides, (fit.shocks[:cut], fit.shocks[cut:]), strict=True):
        shock = mean_square(shocks) * side.length + 2 * mean_square(fit.shocks)
        # Over so few values, even a random walk varies no more than this.
        walk = max(1.0, side.length**2 / (10 if side.sloped else 3))
        long_run = shock / (side.length + 1) * min(1 / (1 - persistence) ** 2, walk)
        # The end of a fitted line varies four times as much as its middle.
        factor = 12 * side.sloped / side.length**2 if bends else 1 + 3 * side.sloped
        variance += factor * long_run / side.length
    return unit * float(stdtrit(max(3.0, n * (1 - persistence) / 2), 0.975)) * math.sqrt(variance)
