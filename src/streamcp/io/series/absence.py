"""Series that vanish or appear: name them, or give them a 0 for each time that they lack."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from streamcp.errors import InputError
from streamcp.io.batches import Keys, Rows
from streamcp.io.cells.text import Cells, Ints, as_cells
from streamcp.io.cells.times import Labels
from streamcp.support.durations import EPOCH_UNITS
from streamcp.support.observations import Floats

_FEWEST_STEPS = 5  # that a series must lack, or have, for a word to be said
_MOST_NAMED = 3
_MOST_CELLS = 50_000_000


@dataclass(slots=True)
class _Spacing:
    """The times at which one series had values. Each end is a rank and its cell."""

    first: tuple[float, bytes]
    last: tuple[float, bytes]
    rows: int = 0
    steps: int = 0
    squares: float = 0.0
    gap: tuple[float, bytes, bytes] = (0.0, b"", b"")  # the longest step, and its ends

    def add(self, ranks: Floats, cells: Cells, rows: Ints) -> None:
        """Take the ranks of those `rows` of the times' `cells`."""
        steps = np.maximum(np.diff(ranks, prepend=self.last[0]), 0.0)
        if steps[at := int(steps.argmax())] > self.gap[0]:
            self.gap = (
                float(steps[at]),
                cells[rows[at - 1]] if at else self.last[1],
                cells[rows[at]],
            )
        self.rows += len(ranks)
        self.steps += int(np.count_nonzero(steps))
        self.squares += float(np.square(steps).sum())
        self.last = float(ranks[-1]), cells[rows[-1]]

    @property
    def patience(self) -> float | None:
        """The longest absence that its other steps make likely, if it has enough of them."""
        if (count := self.steps - 1) < _FEWEST_STEPS:
            return None
        mean = (self.last[0] - self.first[0] - self.gap[0]) / count
        variance = max(0.0, (self.squares - self.gap[0] ** 2) / count - mean**2)
        # The longest of n waits for random events is about log(n) of their deviations.
        return _FEWEST_STEPS * mean + 2 * math.log(count) * math.sqrt(variance)


class Absences:
    """Follows when each series has values. O(1) memory for each."""

    def __init__(self) -> None:
        self._series: dict[str, _Spacing] = {}
        self._label: Callable[[bytes], object] = bytes.decode

    def add(self, rows: Rows) -> None:
        """Take more rows. Times that are only labels say nothing."""
        if (times := rows.times) is None or not times.spelling.is_clock:
            return
        self._label, ranks = times.spelling.label, times.read[0]
        usable = np.flatnonzero(np.isfinite(rows.values) & np.isfinite(ranks))
        for key, where in Rows(rows.values, None, rows.keys)[usable].groups().items():
            own = usable[where]
            start = float(ranks[own[0]]), times.cells[own[0]]
            self._series.setdefault(key, _Spacing(start, start)).add(ranks[own], times.cells, own)

    def notes(self, lone: str) -> Iterator[str]:
        """Name the series that vanish, have a gap, or appear. `lone` names one with no key."""
        every = self._series
        known = [patience for each in every.values() if (patience := each.patience) is not None]
        if not known:
            return
        usual = float(np.median(known))
        start = min(each.first[0] for each in every.values())
        end = max(each.last[0] for each in every.values())
        found: dict[str, list[str]] = {"vanishes": [], "gap": [], "appears": []}
        for key, each in every.items():
            name, patience = key or lone, each.patience or usual
            if end - each.last[0] > patience:
                found["vanishes"].append(f"{name} vanishes after {self._label(each.last[1])}")
            if each.patience and each.gap[0] > patience:
                since, until = map(self._label, each.gap[1:])
                found["gap"].append(f"{name} is absent between {since} and {until}")
            if each.first[0] - start > patience:
                found["appears"].append(f"{name} appears at {self._label(each.first[1])}")
        for said in filter(None, found.values()):
            more = f"; and {len(said) - _MOST_NAMED:,} more" * (len(said) > _MOST_NAMED)
            yield (
                f"{'; '.join(said[:_MOST_NAMED])}{more}. That raises no alarm; for a rate or a "
                "count, give --absent zero"
            )

    def repeats(self) -> int | None:
        """Return how many rows each time has in a series, if that is always the same, and not 1."""
        for each in self._series.values():
            count, rest = divmod(each.rows, each.steps + 1)
            if count > 1 and not rest and each.steps >= _FEWEST_STEPS:
                return count
        return None


def filled(rows: Rows, name: str) -> tuple[Rows, Ints]:
    """Give each series a 0 wherever it has no value, at the input's times and in its gaps.

    Return the rows in the order of time, and for each the place of one that was at about its time.
    """
    times, keys = rows.times, rows.series
    values = np.where(np.isnan(rows.values), 0.0, rows.values)
    if times is None or not np.isfinite(ranks := times.read[0]).any():
        return Rows(values, times, rows.keys), np.arange(len(rows))
    dated = np.flatnonzero(np.isfinite(ranks))
    keys, firsts = keys[dated], np.unique(ranks[dated], return_index=True)[1]
    groups = keys.groups()
    grid, sources = _with_gaps_closed(times[dated[firsts]], _MOST_CELLS // len(groups), name)
    moments = grid.read[0].searchsorted(ranks[dated])
    strides = [np.median(np.diff(moments[own])) for own in groups.values() if len(own) > 1]
    if strides and np.median(strides) > 1:
        raise InputError(
            f"the series in {name} have times of their own, so --absent zero cannot tell when one "
            "is absent; bring them together with --every"
        )
    lacking = np.zeros((len(grid), len(keys.names)), dtype=bool)
    lacking[:, keys.codes[[own[0] for own in groups.values()]]] = True
    lacking[moments, keys.codes] = False
    more_moments, more_codes = np.nonzero(lacking)
    moments = np.concatenate((moments, more_moments))
    order = np.argsort(moments, kind="stable")
    all_keys = Keys(keys.names, np.concatenate((keys.codes, more_codes)))
    whole = Rows(
        np.append(values[dated], np.zeros(len(more_codes))), grid[moments], rows.keys and all_keys
    )
    return whole[order], dated[firsts][sources[moments[order]]]


def _with_gaps_closed(times: Labels, most: int, name: str) -> tuple[Labels, Ints]:
    """Add the times that an even pace has left out. Also return the place of each one's source."""
    ranks, offsets = times.read
    steps, kind = np.diff(ranks), times.spelling.kind
    step = float(np.median(steps)) if len(steps) else 1.0
    even = len(steps) and np.mean(np.abs(steps - step) < step / 100) > 0.8
    counts = np.ones(len(ranks), dtype=np.intp)
    if even and (kind == "date" or kind in EPOCH_UNITS):
        counts[:-1] = np.clip(np.round(steps / step), 1, most + 1)
    if counts.sum() > most:
        raise InputError(f"{name} has too many series and times to fill in; see --every, --only")
    sources = np.repeat(np.arange(len(ranks)), counts)
    ahead = (np.arange(len(sources)) - (np.cumsum(counts) - counts)[sources]) * step
    texts = [cell.decode(errors="replace") for cell in times.cells[sources].tolist()]
    for at in np.flatnonzero(ahead).tolist():
        if kind in EPOCH_UNITS:
            texts[at] = f"{ranks[sources[at]] + ahead[at]:.3f}"
        elif isinstance(label := times[int(sources[at])], dt.date):
            texts[at] = (label + dt.timedelta(seconds=float(ahead[at]))).isoformat()
    read = ranks[sources] + ahead, offsets[sources]
    return Labels(as_cells(texts), times.spelling, read), sources
