"""Closed buckets as rows: their times, and the zeros from before a key's first event."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator

import numpy as np

from streamcp.io.batches import Rows
from streamcp.io.cells.text import Ints, as_cells
from streamcp.io.cells.times import Labels, TimeFormat
from streamcp.support.observations import Floats

SPELLING = TimeFormat("date")
"""How the buckets' times are spelt."""

ROWS_AT_ONCE = 1 << 17


def labels_of(starts: Ints, offsets: Floats | None) -> Labels:
    """Write times, in milliseconds since 1970, in the zones that `offsets` give in seconds."""
    shifts = np.zeros(len(starts)) if offsets is None else offsets
    local = (starts + np.round(1000 * shifts).astype(np.intp)).astype("datetime64[ms]")
    cells = local.astype("S23")
    if offsets is not None:
        zones, which = np.unique(offsets, return_inverse=True)
        clocks = (dt.time(tzinfo=dt.timezone(dt.timedelta(seconds=z))) for z in zones.tolist())
        suffixes = as_cells(clock.isoformat().removeprefix("00:00:00") for clock in clocks)
        cells = np.char.add(cells, suffixes[which])
    return Labels(cells, SPELLING, (starts / 1000, shifts))


def with_zeros_before(rows: Rows, zeros: Ints, milliseconds: int, *, zoned: bool) -> Iterator[Rows]:
    """Put before each row so many `zeros` of its key, in the buckets that lead up to its own."""
    if rows.keys is None or rows.times is None or not zeros.any():
        yield rows
        return
    ends, (seconds, offsets) = np.cumsum(zeros + 1), rows.times.read
    for first in range(0, int(ends[-1]), ROWS_AT_ONCE):
        places = np.arange(first, min(first + ROWS_AT_ONCE, int(ends[-1])))
        own = ends.searchsorted(places, "right")
        back = ends[own] - 1 - places
        starts = np.round(1000 * seconds[own]).astype(np.intp) - back * milliseconds
        times = labels_of(starts, offsets[own] if zoned else None)
        yield Rows(np.where(back, 0.0, rows.values[own]), times, rows.keys[own])
