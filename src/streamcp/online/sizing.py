"""Where a detected change began, how large it is, and how sure that size is."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcp.online.rules.dependence import widen
from streamcp.support.observations import Floats

MOST_BEFORE = 512  # values that speak for the old level
MOST_PAIRED = 32  # a longer sample enters Hodges-Lehmann through this many quantiles
TIED_SHARE = 0.05  # past this share of tied pairs Hodges-Lehmann moves in steps too coarse to use
NORMAL_95 = 1.96
# An alarm comes when noise has helped, so a barely significant size is too large by up to this
# many standard errors. Set by the coverage table of benchmarks/alarms.py.
SELECTION = 1.1
# A smaller change may be the stream's own wandering. A higher bar quiets real metrics, and slows
# the detection of one moderate change after another (benchmarks/alarms.py).
PLAIN_SPREADS = 2.5
RAGGED_SPREADS = 1.5  # so may a larger one, if the new values scatter this widely


class Size(NamedTuple):
    """The levels around a change, and the 95% interval of their difference."""

    before: float
    after: float
    low: float
    high: float

    @classmethod
    def between(cls, before: float, after: float) -> Size:
        """Return a change whose size is not in doubt."""
        return cls(before, after, after - before, after - before)

    @property
    def shift(self) -> float:
        """The difference of the levels."""
        return self.after - self.before

    def moved(self, distance: float) -> Size:
        """Return the same change between levels that are higher by `distance`."""
        return Size(self.before + distance, self.after + distance, self.low, self.high)

    def reaching(self, level: float) -> Size:
        """Return the change from the same old level to another."""
        further = level - self.after
        return Size(self.before, level, self.low + further, self.high + further)

    def counted_from(self, level: float) -> Size:
        """Return the change from an earlier level to the same new one."""
        further = self.before - level
        return Size(level, self.after, self.low + further, self.high + further)


class Sides:
    """The values before and after a change. The last `width` of `values` are the new ones."""

    def __init__(self, values: Floats, width: int, most_before: int = MOST_BEFORE) -> None:
        self._recent, self._unit = _scaled(values[-(width + most_before) :].copy())
        self.split(width)

    def split(self, width: int) -> None:
        """Put the change before the last `width` values."""
        self._width = width
        self._before, self._after = np.sort(self._recent[:-width]), np.sort(self._recent[-width:])

    def refined_width(self, least: int) -> int:
        """Return how many of the last values, `least` or more, lie nearer the new level.

        Ranks cannot tell a high ordinary value from a far shifted one, so they start a large step
        early. This second look uses distances, clipped so that no outlier decides.
        """
        old, new, spread = _median(self._before), _median(self._after), _spread(self._before)
        span = min(3 * self._width, len(self._recent) - 2)
        if abs(new - old) <= spread or span < least:
            return self._width
        limit = max(abs(new - old) / 2, 1.5 * spread)
        votes = self._recent[: -span - 1 : -1] - (old + new) / 2
        totals = np.minimum(np.maximum(votes, -limit), limit).cumsum()[least - 1 :]
        return least + int(totals.argmax() if new > old else totals.argmin())

    def spreads(self) -> tuple[float, float]:
        """Return the robust deviations of the old values and of the new."""
        return _spread(self._before) * self._unit, _spread(self._after) * self._unit

    def rough_shift(self) -> float:
        """Return the difference of the medians."""
        return (_median(self._after) - _median(self._before)) * self._unit

    def magnitude(self) -> float:
        """Return how large the values typically are."""
        return max(abs(_median(self._before)), abs(_median(self._after))) * self._unit

    def is_plain(self, stepped: bool, least: float = 0.0) -> bool:
        """Say whether the level moved clear of the old noise, as a step has, and of the new."""
        old = _median(self._before)
        shift = _median(self._after) - old
        shoulder = abs(_at(self._before, 0.9 if shift > 0 else 0.1) - old) / 1.28
        noise = 0.0 if stepped else PLAIN_SPREADS * max(_spread(self._before), shoulder)
        return abs(shift) > max(noise, RAGGED_SPREADS * _spread(self._after), least)

    def level_size(self, rising: bool, ratio: float, z: float) -> Size:
        """Compare the levels. `ratio` is the variance ratio, and `z` the alarm's threshold."""
        before, after = self._before, self._after
        probes = _thinned(before)
        equal = before.searchsorted(probes, "right") - before.searchsorted(probes, "left")
        if equal.sum() - len(probes) <= TIED_SHARE * len(probes) * len(before):
            old, new = _hodges_lehmann(probes), _hodges_lehmann(_thinned(after))
            if new != old and (new > old) == rising:
                # Like the error of Hodges-Lehmann, this spread grows with heavier shoulders.
                spread = max(_spread(before), (_at(before, 0.875) - _at(before, 0.125)) / 2.3)
                return self._size((old, new), (spread, max(spread, _spread(after))), ratio, z)
        return self._size(*_compare_means(before, after, rising), ratio, z)

    def scale_size(self, rising: bool, ratio: float, z: float) -> Size:
        """Compare spreads: mean distances between neighbours, as normal standard deviations."""
        distances, width = distances_in(self._recent), self._width
        before, after = np.sort(distances[:-width]), np.sort(distances[-width:])
        return self._size(*_compare_means(before, after, rising), ratio, z)

    def _size(
        self, levels: tuple[float, float], spreads: tuple[float, float], ratio: float, z: float
    ) -> Size:
        old, new, unit = len(self._before), self._width, self._unit
        error = math.sqrt(ratio) * math.hypot(spreads[0] / old**0.5, spreads[1] / new**0.5)
        shift = levels[1] - levels[0]
        outward = error * widen(NORMAL_95, 2 / min(old, new) ** 1.5)
        clearance = abs(shift) / error - z if error else math.inf
        inward = outward + SELECTION * error * min(1.0, max(0.0, 2 - clearance / 2))
        inward = min(inward, abs(shift))  # the alarm has ruled out the other direction
        low, high = (inward, outward) if shift > 0 else (outward, inward)
        return Size(levels[0] * unit, levels[1] * unit, (shift - low) * unit, (shift + high) * unit)


def distances_in(values: Floats) -> Floats:
    """Return each value's distance from its neighbour, scaled to a normal standard deviation."""
    distances: Floats = np.abs(np.diff(values, prepend=values[1])) * (math.sqrt(math.pi) / 2)
    return distances


def is_ramp(values: Floats, width: int) -> bool:
    """Say whether a line explains the values about as well as a step before the last `width`.

    It must explain a quarter of their variance and half as much as the step does, and leave at
    most twice as much, with no plain jump.
    """
    values, count = _scaled(values)[0], len(values)
    ordered, tail = np.sort(values), min(0.05, width / 2 / count)
    heights = values.clip(_at(ordered, tail), _at(ordered, 1 - tail)) - _median(ordered)
    heights -= heights.mean()
    line = np.arange(count) - (count - 1) / 2
    slope, whole = float(line @ heights / (line @ line)), float(heights @ heights)
    by_line = slope * slope * float(line @ line)
    by_step = float(heights[-width:].sum()) ** 2 * count / (width * (count - width))
    if 4 * by_line < whole or 2 * by_line < by_step or whole - by_line > 2 * (whole - by_step):
        return False
    return not Sides(values - slope * line, width).is_plain(False, abs(slope))


def _compare_means(
    before: Floats, after: Floats, rising: bool
) -> tuple[tuple[float, float], tuple[float, float]]:
    """Return means and spreads, with spikes pulled in to a fence that ordinary values keep."""
    low, high = min(_at(before, 0.1), _at(after, 0.25)), max(_at(before, 0.9), _at(after, 0.75))
    if low == high:  # in sparse data the quantiles all agree, and the typical event sets the fence
        both = np.concatenate([before, after])
        if (others := np.sort(both[both != low])).size:
            low, high = min(low, _at(others, 0.25)), max(high, _at(others, 0.75))
    for fence in (2.0 * (high - low), 0.0):
        old, old_variance = _clipped_moments(before, low - fence, high + fence)
        new, new_variance = _clipped_moments(after, low - fence, high + fence)
        if (new > old) == rising:
            break
    # One made-up value from the other side keeps a run of equal values from claiming certainty.
    new_variance += min((new - old) ** 2, 16 * old_variance) / len(after)
    return (old, new), (math.sqrt(old_variance), math.sqrt(max(old_variance, new_variance)))


def _clipped_moments(ordered: Floats, low: float, high: float) -> tuple[float, float]:
    middle = max(low, min(high, _median(ordered)))
    centred = np.minimum(np.maximum(ordered, low), high) - middle
    mean = float(centred.sum()) / len(ordered)
    return middle + mean, max(0.0, float((centred * centred).sum()) / len(ordered) - mean * mean)


def _scaled(values: Floats) -> tuple[Floats, float]:
    """Divide by a power of two where sums and squares would leave the range of a float."""
    largest = float(np.abs(values).max())
    if largest == 0 or 1e-100 < largest < 1e100:
        return values, 1.0
    # Aim high: one huge spike must not flush the ordinary values to zero.
    unit = math.ldexp(1.0, max(-1000, math.frexp(largest)[1] - 400))
    return values / unit, unit


def _at(ordered: Floats, share: float) -> float:
    return ordered.item(int(share * len(ordered)))


def _median(ordered: Floats) -> float:
    return (ordered.item((len(ordered) - 1) // 2) + ordered.item(len(ordered) // 2)) / 2


def _spread(ordered: Floats) -> float:
    return (_at(ordered, 0.75) - _at(ordered, 0.25)) / 1.349


def _thinned(ordered: Floats) -> Floats:
    if len(ordered) <= MOST_PAIRED:
        return ordered
    return ordered[np.arange(1, 2 * MOST_PAIRED, 2) * len(ordered) // (2 * MOST_PAIRED)]


@functools.cache
def _pairs(size: int) -> tuple[NDArray[np.intp], ...]:
    return np.triu_indices(size, 1 if size > 1 else 0)


def _hodges_lehmann(sample: Floats) -> float:
    first, second = _pairs(len(sample))
    sums = sample[first] + sample[second]
    sums.sort()
    return _median(sums) / 2
