"""Where a detected change began, how large it is, and how sure that size is."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcp.observations import Floats
from streamcp.online.dependence import widen

MOST_BEFORE = 1024  # values that speak for the old level
MOST_PAIRED = 48  # a longer sample enters Hodges-Lehmann through this many quantiles
TIED_SHARE = 0.05  # past this share of tied pairs Hodges-Lehmann moves in steps too coarse to use
NORMAL_95 = 1.96
PLAIN_SPREADS = 2.5
# An alarm comes when noise has helped, so a barely significant size is too large by up to this
# many standard errors. Set by the coverage table of benchmarks/alarms.py.
SELECTION = 0.9


class Size(NamedTuple):
    """The levels around a change, and the 95% interval of their difference."""

    before: float
    after: float
    low: float
    high: float


def refine_width(values: Floats, width: int, least: int) -> int:
    """Return how many of the last `values` lie nearer the new level than the old.

    Ranks cannot tell a high ordinary value from a far shifted one, so they start a large step
    early. This second look uses distances, clipped so that no outlier decides.
    """
    recent, _ = _scaled(values[-(width + MOST_BEFORE) :])
    before = np.sort(recent[:-width])
    old, new = _median(before), _median(np.sort(recent[-width:]))
    spread = _spread(before)
    if abs(new - old) <= spread:
        return width
    reach = abs(new - old) / 2
    span = min(3 * width, len(recent) - 1)
    votes = (recent[: -span - 1 : -1] - (old + new) / 2) * math.copysign(1, new - old)
    limit = max(reach, 1.5 * spread)
    totals = np.minimum(np.maximum(votes, -limit), limit).cumsum()
    return least + int(totals[least - 1 :].argmax()) if span >= least else width


def is_plain(values: Floats, width: int, stepped: bool) -> bool:
    recent, _ = _scaled(values[-(width + MOST_BEFORE) :])
    before, after = np.sort(recent[:-width]), np.sort(recent[-width:])
    sign = math.copysign(1, _median(after) - _median(before))
    spread = max(_spread(before), abs(_at(before, 0.5 + sign * 0.4) - _median(before)) / 1.28)
    spread = max(spread * (not stepped), 0.6 * _spread(after))
    return abs(_median(after) - _median(before)) > PLAIN_SPREADS * spread


def measure_level(values: Floats, width: int, rising: bool, ratio: float, z: float) -> Size:
    """Compare the level of the last `width` values with that of those before."""
    recent, unit = _scaled(values[-(width + MOST_BEFORE) :])
    before, after = np.sort(recent[:-width]), np.sort(recent[-width:])
    if _tie_share(before) <= TIED_SHARE:
        old, new = _hodges_lehmann(before), _hodges_lehmann(after)
        if new != old and (new > old) == rising:
            spread = _efficient_spread(before)
            spreads = spread, max(spread, _spread(after))
            return _size((old, new), spreads, (len(before), width), ratio, z, unit)
    return _compare_means(before, after, ratio, z, unit, fallback_sign=rising)


def measure_scale(values: Floats, width: int, rising: bool, ratio: float, z: float) -> Size:
    """Compare spreads: mean distances between neighbours, as normal standard deviations."""
    recent, unit = _scaled(values[-(width + MOST_BEFORE) :])
    distances = np.abs(np.diff(recent, prepend=recent[1])) * (math.sqrt(math.pi) / 2)
    before, after = np.sort(distances[:-width]), np.sort(distances[-width:])
    return _compare_means(before, after, ratio, z, unit, fallback_sign=rising)


def _compare_means(
    before: Floats, after: Floats, ratio: float, z: float, unit: float, fallback_sign: bool
) -> Size:
    """Compare means, with spikes pulled in to a fence that ordinary values stay inside."""
    middle = _median(before)
    both = np.concatenate([before, after])
    low, high = min(_at(before, 0.1), _at(after, 0.25)), max(_at(before, 0.9), _at(after, 0.75))
    # In sparse data the quantiles all agree, and the typical event sets the fence.
    if low == high and (others := np.sort(both[both != middle])).size:
        low, high = min(low, _at(others, 0.25)), max(high, _at(others, 0.75))
    for fence in (2.0, 0.0):
        old, new = (
            np.clip(side, low - fence * (high - low), high + fence * (high - low))
            for side in (before, after)
        )
        levels = _mean(old), _mean(new)
        if (levels[1] > levels[0]) == fallback_sign:
            break
    # One made-up value from the other side keeps a run of equal values from claiming certainty.
    spread = float(old.std())
    scatter = float(new.var()) + min(abs(levels[1] - levels[0]), 4 * spread) ** 2 / len(new)
    spreads = spread, max(spread, math.sqrt(scatter))
    return _size(levels, spreads, (len(old), len(new)), ratio, z, unit)


def _size(
    levels: tuple[float, float],
    spreads: tuple[float, float],
    counts: tuple[int, int],
    ratio: float,
    z: float,
    unit: float,
) -> Size:
    parts = (s * math.sqrt(ratio / n) for s, n in zip(spreads, counts, strict=True))
    error = math.hypot(*parts)
    shift = levels[1] - levels[0]
    outward = error * widen(NORMAL_95, 2 / min(counts) ** 1.5)
    clearance = abs(shift) / error - z if error else math.inf
    inward = outward + SELECTION * error * min(1.0, max(0.0, 2 - clearance / 2))
    inward = min(inward, abs(shift))  # the alarm has ruled out the other direction
    low, high = (inward, outward) if shift > 0 else (outward, inward)
    return Size(levels[0] * unit, levels[1] * unit, (shift - low) * unit, (shift + high) * unit)


def _scaled(values: Floats) -> tuple[Floats, float]:
    """Divide by a power of two where sums and squares would leave the range of a float."""
    largest = float(np.abs(values).max())
    if largest == 0 or 1e-100 < largest < 1e100:
        return values, 1.0
    # Aim high: one huge spike must not flush the ordinary values to zero.
    unit = math.ldexp(1.0, max(-1000, math.frexp(largest)[1] - 400))
    return values / unit, unit


def _at(ordered: Floats, share: float) -> float:
    return float(ordered[int(share * len(ordered))])


def _median(ordered: Floats) -> float:
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def _mean(ordered: Floats) -> float:
    middle = _median(ordered)
    return middle + float((ordered - middle).mean())


def _spread(ordered: Floats) -> float:
    return (_at(ordered, 0.75) - _at(ordered, 0.25)) / 1.349


def _efficient_spread(ordered: Floats) -> float:
    """Return a spread that, like the error of Hodges-Lehmann, grows with heavier shoulders."""
    return max(_spread(ordered), (_at(ordered, 0.875) - _at(ordered, 0.125)) / 2.3)


def _tie_share(ordered: Floats) -> float:
    """Return about the share of pairs that are equal."""
    probes = _thinned(ordered)
    equal = ordered.searchsorted(probes, "right") - ordered.searchsorted(probes, "left") - 1
    return float(equal.sum()) / (len(probes) * len(ordered))


def _thinned(ordered: Floats) -> Floats:
    if len(ordered) <= MOST_PAIRED:
        return ordered
    return ordered[np.arange(1, 2 * MOST_PAIRED, 2) * len(ordered) // (2 * MOST_PAIRED)]


@functools.cache
def _pairs(size: int) -> tuple[NDArray[np.intp], ...]:
    return np.triu_indices(size, 1 if size > 1 else 0)


def _hodges_lehmann(ordered: Floats) -> float:
    sample = _thinned(ordered)
    first, second = _pairs(len(sample))
    return _median(np.sort(sample[first] + sample[second])) / 2
