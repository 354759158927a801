"""From the pages of a query to batches of rows."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from streamcp.io import Batch, Rows
from streamcp.io.batches import Keys
from streamcp.io.cells.text import as_cells
from streamcp.io.cells.times import Labels
from streamcp.io.layout import Layout
from streamcp.io.lines.blocks import Position
from streamcp.support.observations import Floats

Samples = dict[str, tuple[Floats, Floats]]
"""The milliseconds and the values of each series, by its key."""

_LEAD_IN = 256  # zeros before a series' first sample: enough for a detector to know its level

_LAYOUT = Layout(
    form="query",
    names=("value", "time"),
    named=True,
    delimiter="",
    width=2,
    value=0,
    time=(1,),
    key=None,
    time_format="ms",
    decimal="point",
    date_order=None,
    tagged=True,
)


@dataclass(frozen=True, slots=True)
class Span:
    """The multiples of `step` from `start` to `end`, both included. All are in milliseconds."""

    start: int
    end: int
    step: int


def within(samples: Samples, span: Span) -> Samples:
    """Return the series that have samples in a span, with just those."""
    masks = {
        key: (times >= span.start) & (times <= span.end) for key, (times, _) in samples.items()
    }
    return {
        key: (t[masks[key]], v[masks[key]]) for key, (t, v) in samples.items() if masks[key].any()
    }


def last_fresh(samples: Samples, start: int) -> int:
    """Return the last time with a sample that is not a copy of the one before, or `start` less 1.

    VictoriaMetrics hides its newest samples. It repeats the last one of an answer in their place,
    or leaves them out if there is none.
    """
    fresh = [times[np.diff(values, prepend=np.nan) != 0][-1] for times, values in samples.values()]
    return int(max(fresh, default=start - 1))


class Zeros:
    """Gives each series a 0 wherever it has no sample, until it has had none for `expiry` ms.

    A step at which none of several series has a sample is a gap in what was collected, and stays
    one. But in a query that is empty more often than not, such as one of errors, it is all zeros.
    `coverage` is the number of steps so far with a sample, less those without.
    """

    def __init__(self, known: Collection[str], start: int, expiry: float, coverage: int) -> None:
        self.coverage = coverage
        self._last = dict.fromkeys(known, float(start))
        self._first = -math.inf if known else math.inf  # the server's first sample of any series
        self._expiry = expiry

    def fill(self, samples: Samples, span: Span) -> Samples:
        """Fill in a page. A new series begins with zeros, even from before the page."""
        self._first = min([self._first, *(times[0] for times, _ in samples.values())])
        lead_in = min(_LEAD_IN * span.step, self._expiry / 2)  # older rows would expire the others
        filled, nothing, gaps = {}, (np.zeros(0), np.zeros(0)), self._gaps(samples, span)
        for key in list(self._last | samples):
            times, values = samples.get(key, nothing)
            start = span.start if key in self._last else max(self._first, times[0] - lead_in)
            grid = np.arange(math.ceil(start / span.step) * span.step, span.end + 1.0, span.step)
            own = np.zeros(len(grid))
            own[grid.searchsorted(times).clip(max=len(grid) - 1)] = np.nan_to_num(
                values, nan=0.0, posinf=math.inf, neginf=-math.inf
            )
            seen = np.append(self._last.get(key, start), times)
            alive = grid - seen[times.searchsorted(grid, "right")] <= self._expiry
            if len(gaps):
                alive &= ~np.isin(grid, gaps)
            filled[key], self._last[key] = (grid[alive], own[alive]), float(seen[-1])
            if span.end - seen[-1] > self._expiry:
                del self._last[key]
        return filled

    def _gaps(self, samples: Samples, span: Span) -> Floats:
        grid = np.arange(span.start, span.end + 1.0, span.step)
        grid = grid[grid >= self._first]
        covered = np.zeros(len(grid), dtype=bool)
        for times, _ in samples.values():
            covered[grid.searchsorted(times).clip(max=len(grid) - 1)] = True
        coverage = self.coverage + np.cumsum(np.where(covered, 1, -1))
        self.coverage = int(coverage[-1]) if len(grid) else self.coverage
        gaps: Floats = grid[~covered & (coverage >= 0) & (len(self._last | samples) > 1)]
        return gaps


def batch_of(samples: Samples, span: Span) -> Batch:
    """Put samples in the order of their times, and then of their keys. A row's line is its time."""
    names = sorted(samples)
    times, values = (
        np.concatenate([np.zeros(0), *(samples[name][part] for name in names)]) for part in (0, 1)
    )
    codes = np.repeat(np.arange(len(names)), [len(samples[name][0]) for name in names])
    order = np.argsort(times, kind="stable")
    times = times[order]
    stamps, which = np.unique(times, return_inverse=True)
    cells = as_cells(f"{stamp:.0f}" for stamp in stamps.tolist())[which]
    labels = Labels(cells, _LAYOUT.spelling, (times, np.zeros(len(times))))
    rows = Rows(values[order], labels, Keys(names, codes[order]))
    bounds = Position(first_line=span.start), Position(first_line=span.end + span.step)
    return Batch(rows, times.astype(np.intp), times, [], _LAYOUT, *bounds)
