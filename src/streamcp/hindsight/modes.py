"""Tell apart two modes between which a series hops, as timings do."""

from __future__ import annotations

import math

import numpy as np

from streamcp.cycles.folding import middle
from streamcp.hindsight.regimes import NORMAL_MAD
from streamcp.support.observations import Floats

# The gap between the modes, in standard deviations of a step between neighbours. Nearer modes
# cannot be told apart value by value, and do little harm (benchmarks/segments.py).
LEAST_GAP = 4.0
LEAST_HOPS = 6  # rarer visits to a mode are outliers
HIGH_STEP = 0.9  # the quantile of the steps that is taken for a first guess at a hop
MOST_UNEXPLAINED = 0.3  # of the hops
FARTHEST = 1e6  # hops in one step, which keeps its square finite


def find_modes(values: Floats) -> tuple[Floats, float] | None:
    """Return which values are in the upper of two modes, and the gap. The level may change.

    Examples
    --------
    >>> find_modes(np.array([10, 13, 10, 10, 13, 10, 11, 14, 14, 11, 14, 11.1]))[0].tolist()
    [0.0, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 1.0, 0.0, 1.0, 0.0]
    """
    gap, noise = _gap(np.abs(np.diff(values)))
    if noise > 1 / LEAST_GAP:
        return None
    distinct = np.unique(values)
    if len(distinct) > 1 and gap < 2.5 * np.diff(distinct).min():  # counts: the gap is their unit
        return None
    steps = np.diff(values).clip(-FARTHEST * gap, FARTHEST * gap) / gap
    upper = _assign(steps, noise, 0.5)
    upper = _assign(steps, noise, (upper.sum() + 1) / (len(upper) + 2))
    hops = np.diff(upper)
    unexplained = np.count_nonzero(np.abs(steps - hops) > 0.5)
    if unexplained > MOST_UNEXPLAINED * np.count_nonzero(hops):
        return None
    return upper, gap


def _gap(steps: Floats) -> tuple[float, float]:
    """Return the size of a hop, and the deviation of all steps from that or 0, in hops."""
    hops = steps[steps > middle(steps, HIGH_STEP) / 2]
    if len(hops) < LEAST_HOPS:
        return 0.0, math.inf
    gap = middle(hops)
    stays = steps[steps <= gap / 2]
    deviations = middle(np.abs(hops - gap)), middle(stays) if len(stays) else math.inf
    return gap, max(0.02, max(deviations) / NORMAL_MAD / gap)


def _assign(steps: Floats, noise: float, share: float) -> Floats:
    """Return the likeliest mode of each value, by Viterbi's search. `steps` are in hops.

    What a hop leaves of a step follows Student's t, so an outlier or a change costs little.
    """
    stay, rise, fall = (
        (2 * np.log1p((steps - hop) ** 2 / (3 * noise**2))).tolist() for hop in (0, 1, -1)
    )
    odds = math.log((1 - share) / share)
    lead = odds  # by how much the best path that ends in the upper mode costs more
    origins = []
    for stays, rises, falls in zip(stay, rise, fall, strict=True):
        origins.append((lead + falls < stays, lead + stays < rises))
        lead = min(rises, lead + stays) - min(stays, lead + falls) + odds
    path = [lead < 0]
    for origin in reversed(origins):
        path.append(origin[path[-1]])
    return np.array(path[::-1], float)
