"""Count and select among the n(n-1)/2 pair values of a sample without listing them.

In a sorted sample, the partners that keep a value's pair under a threshold form one run, so a
count is a search. Every decision is taken on the rounded pair value itself, which is why the
results equal those of sorting all pairs.
"""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcp.stats import sweeps
from streamcp.stats.sweeps import midpoint as midpoint
from streamcp.support.observations import Floats

Ints = NDArray[np.intp]

SAFE_TO_ADD = 2.0**1022
GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
# A window may hold this many pairs per value beyond those asked for. Less means more rounds of
# narrowing, more means a longer sort. Set with benchmarks/offline_speed.py.
SLACK = 2
EVEN = 200  # pairs per value; so few lie evenly enough between their edges, on smooth data


def midpoints(x: Floats, y: Floats) -> Floats:
    """Return `midpoint` element by element."""
    with np.errstate(over="ignore"):
        half = (x + y) * 0.5
    return np.where(np.isfinite(half), half, x * 0.5 + y * 0.5)


def above(threshold: float) -> float:
    """Return the next float, so that `< above(t)` means `<= t`."""
    return math.nextafter(threshold, math.inf)


def runs(starts: Ints, counts: Ints) -> Ints:
    """Concatenate `range(start, start + count)` for each start and count."""
    positions = np.repeat(starts - (counts.cumsum() - counts), counts)
    positions += np.arange(len(positions))
    return positions


def _picks(total: int, size: int, attempt: int) -> Ints:
    """Return `size` rising places under `total`, one from each equal share."""
    return (_jittered(size, attempt) * ((total - 1) / size)).astype(np.intp)


@functools.lru_cache(maxsize=4)
def _jittered(size: int, attempt: int) -> Floats:
    steps = np.arange(size)
    jitter = steps * (steps + attempt) * GOLDEN_RATIO
    places: Floats = steps + (jitter - np.floor(jitter))
    return places


def _edges(sample: Floats, total: int, first: int, last: int) -> tuple[float, float]:
    """Return values that likely enclose two ranks among `total`, NaN where the sample has none."""
    sample.sort()
    margin, scale = 0.75 * math.sqrt(len(sample)), len(sample) / total
    lower, upper = math.floor(first * scale - margin), math.ceil(last * scale + margin)
    return (
        sample.item(min(lower, len(sample) - 1)) if lower >= 0 else math.nan,
        sample.item(upper) if upper < len(sample) else math.nan,
    )


def _even_edges(
    low: float, high: float, total: int, first: int, last: int, margin: int
) -> tuple[float, float]:
    """Return what `_edges` would, if `total` values were evenly spread inside (low, high)."""
    lower, upper = (low + (high - low) * (rank / total) for rank in (first - margin, last + margin))
    return lower if low < lower < high else math.nan, upper if low < upper < high else math.nan


class Window(NamedTuple):
    """The sorted pair values `inside` (low, high), and how many pairs are at most `low`."""

    low: float
    high: float
    below: int
    inside: Floats

    def at(self, rank: int) -> float:
        """Return the pair value of a 0-based rank that the window was made for."""
        place = rank - self.below
        if place < 0:
            return self.low
        return float(self.inside[place]) if place < len(self.inside) else self.high


class Pairs(ABC):
    """The pair values of a sorted sample. Subclasses give the kernel."""

    slope: float
    """How fast a pair value grows with the larger of its two members."""

    def __init__(self, ordered: Floats) -> None:
        self.ordered = ordered
        self.size = len(ordered) * (len(ordered) - 1) // 2
        # Searching the distinct values lets one step correct a rounding error, ties or not.
        new = np.concatenate([[True], ordered[1:] != ordered[:-1], [True]])
        self._firsts = np.flatnonzero(new)
        self._tied = len(self._firsts) <= len(ordered)
        self._levels = ordered[self._firsts[:-1]] if self._tied else ordered

    @abstractmethod
    def kernel(self, x: Floats, y: Floats) -> Floats:
        """Return the pair values of x and y, which are in the sample or under SAFE_TO_ADD."""

    @abstractmethod
    def span(self, x: Floats, threshold: float) -> tuple[Ints, Ints]:
        """Return, for each x, the run of positions whose pair with it is under `threshold`."""

    @abstractmethod
    def _rising(self, x: Floats, y: Floats) -> Floats:
        """Return a function that never falls as y grows, and is the kernel where y >= x."""

    @abstractmethod
    def _solve(self, x: Floats, threshold: float) -> Floats:
        """Return about the y at which `_rising` reaches `threshold`."""

    def count(self, threshold: float) -> int:
        """Return how many pair values are under `threshold`. O(n log n)."""
        rows = np.arange(len(self.ordered))
        return int((self._ends(rows, threshold) - rows - 1).sum())

    def select(self, first: int, last: int) -> tuple[float, float]:
        """Return the pair values of two nearby 0-based ranks. O(n log n) time, O(n) memory."""
        window = self._narrowed(first, last, None)
        if len(inside := window.inside):
            place = min(max(last - window.below, 0), len(inside) - 1)
            inside.partition(place)
            if 0 <= first - window.below < place:
                inside[:place].partition(first - window.below)
        return window.at(first), window.at(last)

    def window(self, first: int, last: int, guess: tuple[float, float] | None = None) -> Window:
        """Return a window that holds the ranks `first` to `last`, and not many more.

        A `guess` at its edges may save time. An edge is infinite where the ranks reach an end.
        """
        low, high, below, inside = self._narrowed(first, last, guess)
        ordered = sweeps.in_order(inside, low, high) if sweeps.COMPILED else None
        return Window(low, high, below, np.sort(inside) if ordered is None else ordered)

    def _narrowed(self, first: int, last: int, guess: tuple[float, float] | None) -> Window:
        """Return that window unsorted.

        A sample of the remaining pairs proposes new edges, in turn with the guess that they are
        evenly spread. A count accepts or refuses each.
        """
        n = len(self.ordered)
        low, high, below = -math.inf, math.inf, 0
        rows = np.arange(n - 1)
        starts, ends = rows + 1, np.full(n - 1, n)
        enough = (last - first) * 9 // 8 + SLACK * n + 4096
        attempt, sampled = 0, False
        while (size := int((counts := ends - starts).sum())) > enough:
            if guess is None and sampled and size < EVEN * n:
                guess = _even_edges(low, high, size, first - below, last - below, n)
            if sampled := guess is None:
                attempt += 1
                picks = _picks(size, max(n // 4, 1024), attempt)
                sample = self._picked(rows, starts, counts, picks)
                guess = _edges(sample, size, first - below, max(last - below, 0))
            (lower, upper), guess = guess, None
            if not math.isnan(lower):
                past = self._ends(rows, above(lower))
                reached = below + int((past - starts).sum())
                if reached <= first or below + (self._ends(rows, lower) - starts).sum() <= first:
                    low, starts, below = lower, past, reached
            if not math.isnan(upper):
                short = np.maximum(starts, self._ends(rows, upper))
                if (
                    below + (short - starts).sum() > last
                    or below + (self._ends(rows, above(upper)) - starts).sum() > last
                ):
                    high, ends = upper, short
            live = (ends > starts).nonzero()[0]
            rows, starts, ends = rows[live], starts[live], ends[live]
        return Window(low, high, below, self._listed(rows, starts, counts, size))

    def epanechnikov_sum(self, centre: float, width: float) -> float:
        """Return the sum of 1 - z^2 over the pairs with z = (value - centre) / width in (-1, 1)."""
        rows = np.arange(len(self.ordered))
        starts, ends = self._ends(rows, above(centre - width)), self._ends(rows, centre + width)
        live = np.flatnonzero(ends > starts)
        rows, starts, ends = rows[live], starts[live], ends[live]
        # No run spans a gap over 2, so closing those keeps outliers out of the prefix sums.
        with np.errstate(over="ignore"):
            gaps = np.diff(self.ordered, prepend=self.ordered[0]) / width * self.slope
        places = np.minimum(gaps, 2.0).cumsum()
        places -= places[len(places) // 2]
        sums, squares = (np.append(0.0, power.cumsum()) for power in (places, places * places))
        nearest = self._rising(self.ordered[rows], self.ordered[starts])
        offset = (nearest - centre) / width - places[starts]
        linear, quadratic = sums[ends] - sums[starts], squares[ends] - squares[starts]
        return float(((ends - starts) * (1 - offset**2) - 2 * offset * linear - quadratic).sum())

    def _listed(self, rows: Ints, starts: Ints, counts: Ints, size: int) -> Floats:
        """Return all `size` pair values of the given runs."""
        partners = self.ordered[runs(starts, counts)]
        return self._rising(np.repeat(self.ordered[rows], counts), partners)

    def _picked(self, rows: Ints, starts: Ints, counts: Ints, picks: Ints) -> Floats:
        """Return those at rising places among them."""
        totals = counts.cumsum()
        run = totals.searchsorted(picks, "right")
        partners = starts[run] + counts[run] - (totals[run] - picks)
        return self._rising(self.ordered[rows[run]], self.ordered[partners])

    def _ends(self, rows: Ints, threshold: float) -> Ints:
        """Return where each row's later partners stop being under `threshold`."""
        return np.maximum(self._cut(self.ordered[rows], threshold), rows + 1)

    def _cut(self, x: Floats, threshold: float) -> Ints:
        """Return, for each x, how many values keep `_rising` under `threshold`."""
        levels, most = self._levels, len(self._levels)
        if len(x) > 4 * most:
            changes = np.flatnonzero(np.append(True, x[1:] != x[:-1]))
            if len(changes) <= 4 * most:
                return np.repeat(self._cut(x[changes], threshold), np.diff(changes, append=len(x)))
        with np.errstate(over="ignore"):
            cuts = levels.searchsorted(self._solve(x, threshold))
        errors = self._errors(x, cuts, threshold)
        if (wrong := errors.nonzero()[0]).size:
            cuts[wrong] += errors[wrong]
            wrong = wrong[self._errors(x[wrong], cuts[wrong], threshold) != 0]
        if wrong.size:
            x, found = x[wrong], np.zeros(len(wrong), np.intp)
            for bit in reversed(range(most.bit_length())):
                trial = np.minimum(found + (1 << bit), most)
                found = np.where(self._rising(x, levels[trial - 1]) < threshold, trial, found)
            cuts[wrong] = found
        return self._firsts[cuts] if self._tied else cuts

    def _errors(self, x: Floats, cuts: Ints, threshold: float) -> NDArray[np.int8]:
        """Return 1 where a cut is too early, -1 where it is too late, and else 0."""
        levels = self._levels
        early = (self._rising(x, levels.take(cuts, mode="clip")) < threshold) & (cuts < len(levels))
        late = (self._rising(x, levels.take(cuts - 1, mode="clip")) >= threshold) & (cuts > 0)
        return early.view(np.int8) - late.view(np.int8)


class Averages(Pairs):
    """The Walsh averages (x + y) / 2, whose median is the Hodges-Lehmann estimate."""

    slope = 0.5

    def __init__(self, ordered: Floats) -> None:
        super().__init__(ordered)
        self._safe = max(-ordered[0], ordered[-1]) < SAFE_TO_ADD

    def kernel(self, x: Floats, y: Floats) -> Floats:
        return self._rising(x, y)

    def span(self, x: Floats, threshold: float) -> tuple[Ints, Ints]:
        if sweeps.COMPILED and x is self.ordered:
            return np.zeros(len(x), np.intp), sweeps.cuts(x, np.arange(len(x)), threshold, False)
        return np.zeros(len(x), np.intp), self._cut(x, threshold)

    if sweeps.COMPILED:

        def _ends(self, rows: Ints, threshold: float) -> Ints:
            return sweeps.cuts(self.ordered, rows, threshold, True)

        def _picked(self, rows: Ints, starts: Ints, counts: Ints, picks: Ints) -> Floats:
            return sweeps.picked(self.ordered, rows, starts, counts, picks)

        def _listed(self, rows: Ints, starts: Ints, counts: Ints, size: int) -> Floats:
            return sweeps.listed(self.ordered, rows, starts, counts, size)

    def _rising(self, x: Floats, y: Floats) -> Floats:
        if not self._safe:
            return midpoints(x, y)
        sums = x + y
        sums *= 0.5
        return sums

    def _solve(self, x: Floats, threshold: float) -> Floats:
        return (threshold - x) + threshold


class Distances(Pairs):
    """The distances |x - y|, whose lower quartile is Qn. They must not overflow."""

    slope = 1.0

    def kernel(self, x: Floats, y: Floats) -> Floats:
        return np.abs(y - x)

    def span(self, x: Floats, threshold: float) -> tuple[Ints, Ints]:
        ends = self._cut(x, max(threshold, 0.0))
        return self._cut(x, above(-threshold)) if threshold > 0 else ends, ends

    def _rising(self, x: Floats, y: Floats) -> Floats:
        return y - x

    def _solve(self, x: Floats, threshold: float) -> Floats:
        return x + threshold
