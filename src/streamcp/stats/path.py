"""The exact U-quantile of every prefix of a series, a block of prefixes at a time.

Within a block the estimate moves through a narrow band of pair values. Counting the block's new
pairs on either side of the last estimate gives ranks among the old pairs that are sure to enclose
it, so only the pairs in that band are ever listed.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from streamcp.stats.pairs import Ints, Pairs, Window, above, runs
from streamcp.support.observations import Floats

Ranks = Callable[[Ints], Ints]
"""From numbers of pairs to two rows: the 0-based ranks whose midpoint is the estimate."""

# These trade the fixed cost of a block against the pairs it lists. Set with
# benchmarks/offline_speed.py.
FIRST_BLOCK = 128
LONGEST_BLOCK = 224
BAND_PER_VALUE = 48

_NO_WINDOW = Window(-math.inf, math.inf, 0, np.empty(0))


def listed_path(later: Ints, pair_values: Floats, n: int, ranks: Ranks) -> Floats:
    """Return the two order statistics for each prefix, from all pairs and their later members."""
    lengths = np.arange(2, n + 1)
    path = np.full((2, n), math.nan)
    wanted = ranks(lengths * (lengths - 1) // 2)
    path[:, 1:] = _select_as_added(_NO_WINDOW, pair_values, later - 1, wanted)
    return path


def pair_path(values: Floats, kind: type[Pairs], ranks: Ranks, start: int = 0) -> Floats:
    """Return the two order statistics of the pair values for each prefix longer than `start`.

    About O(n^2 / sqrt(LONGEST_BLOCK)) on an unchanged series and O(n^2) on a trend, in O(n) memory.
    """
    path = np.empty((2, len(values)))
    done = start if start >= FIRST_BLOCK else min(len(values), FIRST_BLOCK)
    old = kind(np.sort(values[:done]))
    if start >= FIRST_BLOCK:
        path[:, done - 1] = old.select(*ranks(np.array(old.size)).tolist())
    else:
        later, earlier = np.tril_indices(done, -1)
        path[:, :done] = listed_path(later, old.kernel(values[later], values[earlier]), done, ranks)
    length = done
    while done < len(values):
        new = values[done : done + min(length + length // 4 + 8, done, LONGEST_BLOCK)]
        block = _next_block(old, new, float(path[0, done - 1]), ranks)
        length = block.shape[1]
        path[:, done : done + length] = block
        done += length
        if done < len(values):
            old = kind(np.sort(values[:done]))
    return path[:, start:]


def _next_block(old: Pairs, new: Floats, pivot: float, ranks: Ranks) -> Floats:
    """Extend the path over as many of the `new` values as one band can serve."""
    done = len(old.ordered)
    budget = BAND_PER_VALUE * done
    lengths = np.arange(done, done + len(new) + 1)
    wanted = ranks(lengths * (lengths - 1) // 2)
    mutual = old.kernel(new[:, None], new)
    np.putmask(mutual, ~np.tri(len(new), k=-1, dtype=bool), math.inf)

    def added_under(threshold: float, span: tuple[Ints, Ints]) -> Ints:
        among_new = (mutual < threshold).sum(axis=1, dtype=np.int16)
        return np.append(0, (span[1] - span[0] + among_new).cumsum())

    firsts = np.minimum.accumulate(wanted[0] - added_under(pivot, old.span(new, pivot)))
    reached = added_under(above(pivot), old.span(new, above(pivot)))
    lasts = np.maximum.accumulate(wanted[1] - reached)
    length = max(1, int((lasts - firsts).searchsorted(budget)) - 1)
    window = old.window(int(firsts[length]), int(lasts[length]))

    inner, outer = old.span(new, above(window.low)), old.span(new, window.high)
    wanted -= added_under(above(window.low), inner)
    starts = np.column_stack([outer[0], inner[1]])
    counts = np.maximum(0, np.column_stack([inner[0], outer[1]]) - starts)
    length = max(1, int(counts[:length].sum(axis=1).cumsum().searchsorted(budget)))
    starts, counts, mutual = starts[:length], counts[:length], mutual[:length]
    steps = np.repeat(np.arange(length), counts.sum(axis=1))
    with_old = old.kernel(new[steps], old.ordered[runs(starts.ravel(), counts.ravel())])
    in_band = np.flatnonzero((mutual > window.low) & (mutual < window.high))
    return _select_as_added(
        window,
        np.concatenate([with_old, mutual.ravel()[in_band]]),
        np.concatenate([steps, in_band // len(new)]),
        wanted[:, 1 : length + 1],
    )


def _select_as_added(window: Window, added: Floats, steps: Ints, wanted: Ints) -> Floats:
    """Return the values of the ranks `wanted[:, s]` once the `added` of steps 0 to s have joined.

    The sorted additions are cut into chunks. A table of counts by step and chunk finds the chunk
    for each rank, and a count within the chunk finds the value.
    """
    length, total = wanted.shape[1], len(added)
    width = math.isqrt(total // 2) + 1
    chunks = total // width + 1
    padding = chunks * width - total
    order = added.argsort()
    added = np.append(added[order], np.full(padding, window.high))
    steps = np.append(steps[order], np.full(padding, length))
    # The padding lies past every rank, so each search ends.
    passed = np.append(window.inside.searchsorted(added[:total]), np.full(padding, 2**62))
    passed += window.below
    cells = steps * (chunks + 1) + np.arange(len(steps)) // width + 1
    table = np.bincount(cells, minlength=(length + 1) * (chunks + 1)).reshape(length + 1, -1)
    table = table[:length].cumsum(axis=0).cumsum(axis=1)
    through_chunk = table[:, 1:] + passed[width - 1 :: width]
    now = np.arange(length)
    found = np.empty(wanted.shape)
    for row, rank in enumerate(wanted):
        chunk = (through_chunk > rank[:, None]).argmax(axis=1)
        present = steps.reshape(chunks, width)[chunk] <= now[:, None]
        joined = present.cumsum(axis=1)
        left = rank - table[now, chunk]
        place = (joined + passed.reshape(chunks, width)[chunk] > left[:, None]).argmax(axis=1)
        item, is_present = chunk * width + place, present[now, place]
        among_old = left - joined[now, place] + is_present
        is_added = is_present & (among_old == passed[item])
        among_old -= window.below
        found[row] = np.where(among_old < 0, window.low, window.high)
        inside = (among_old >= 0) & (among_old < len(window.inside))
        found[row, inside] = window.inside[among_old[inside]]
        found[row, is_added] = added[item[is_added]]
    return found
