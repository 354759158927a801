"""Rows and events as the fields of the state's records."""

from __future__ import annotations

import itertools
import json
import struct
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.io import Rows
from streamcp.io.batches import Keys
from streamcp.io.cells.text import Cells, Ints, runs_of
from streamcp.io.cells.times import Labels, TimeFormat
from streamcp.io.series.open_buckets import Events

_RUNS = struct.Struct("<BI")  # a byte that UTF-8 never has, and the number of runs
_MARK = 0xFF


def pack_rows(rows: Rows) -> tuple[bytes, bytes | None, str | None, bytes | None]:
    """Return the values, the times, the keys' names and their codes."""
    numbers = rows.values.astype("<f8").tobytes()
    times = None if rows.times is None else _pack_times(rows.times.cells)
    names, codes = (None, None) if rows.keys is None else _pack_keys(rows.keys)
    return numbers, times, names, codes


class PackedRows:
    """Entries from `pack_rows`, end to end. A row is unpacked only when it is asked for.

    Row `i` has the key `names[codes[i]]`, which is empty if the input has no keys.
    """

    def __init__(self, spelling: TimeFormat, entries: Sequence[Sequence[Any]]) -> None:
        self._spelling = spelling
        self.sizes = [len(numbers) // 8 for numbers, *_ in entries]
        self._values = np.frombuffer(b"".join(numbers for numbers, *_ in entries), "<f8")
        places: dict[str, int] = defaultdict(itertools.count().__next__)
        codes: list[NDArray[Any]] = [np.zeros(0, np.uint16)]
        runs = []
        for size, (_, times, names, own_codes) in zip(self.sizes, entries, strict=True):
            place = [places[name] for name in ([""] if names is None else json.loads(names))]
            small = np.array(place, np.uint16 if len(places) <= 1 << 16 else np.uint32)
            codes.append(small.repeat(size) if names is None else small[_codes(own_codes, size)])
            runs.append(None if times is None else _unpack_runs(times, size))
        self.names, self.codes = list(places), np.concatenate(codes)
        self._times: tuple[Cells, Ints] | None = None
        if runs and None not in runs:
            firsts, lengths = map(np.concatenate, zip(*runs, strict=True))
            self._times = firsts, lengths.cumsum(dtype=np.intp)

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, rows: Ints) -> Rows:
        """Return some rows, without their keys."""
        labels = None
        if self._times is not None:
            firsts, ends = self._times
            labels = Labels(firsts[ends.searchsorted(rows, "right")], self._spelling)
        return Rows(self._values[rows].astype(np.float64), labels, None)


def pack_events(events: Events) -> tuple[bytes, str, bytes]:
    """Return the numbers, the keys' names and their codes."""
    numbers = np.array([events.seconds, events.offsets, events.values], "<f8").tobytes()
    return numbers, *_pack_keys(events.keys)


def unpack_events(numbers: bytes, names: str, codes: bytes) -> Events:
    """Undo `pack_events`."""
    seconds, offsets, values = np.frombuffer(numbers, "<f8").astype(float).reshape(3, -1)
    return Events(seconds, offsets, values, unpack_keys(names, codes, len(values)))


def _pack_keys(keys: Keys) -> tuple[str, bytes]:
    used = np.bincount(keys.codes, minlength=len(keys.names)) > 0
    names = [keys.names[code] for code in np.flatnonzero(used).tolist()]
    size = "<u2" if len(names) <= 1 << 16 else "<u4"
    return json.dumps(names), (np.cumsum(used) - 1).astype(size)[keys.codes].tobytes()


def unpack_keys(names: str, codes: bytes, count: int) -> Keys:
    """Return the keys of `count` rows, from the last two fields of `pack_rows`."""
    return Keys(json.loads(names), _codes(codes, count).astype(np.intp))


def _codes(packed: bytes, count: int) -> NDArray[Any]:
    return np.frombuffer(packed, "<u2" if len(packed) == 2 * count else "<u4")


def _pack_times(cells: Cells) -> bytes:
    """Write the cells as they are, or once for each run where keys share their times."""
    firsts, lengths = runs_of(cells)
    if 2 * len(firsts) > len(cells):
        return cells.tobytes()
    return _RUNS.pack(_MARK, len(firsts)) + lengths.astype("<u4").tobytes() + firsts.tobytes()


def _unpack_runs(packed: bytes, count: int) -> tuple[Cells, NDArray[Any]]:
    """Return the first time of each run, and the lengths of the runs."""
    if packed[0] != _MARK:
        return np.frombuffer(packed, f"S{len(packed) // count}"), np.ones(count, np.uint8)
    runs = _RUNS.unpack_from(packed)[1]
    firsts = packed[_RUNS.size + 4 * runs :]
    lengths = np.frombuffer(packed, "<u4", runs, _RUNS.size)
    return np.frombuffer(firsts, f"S{len(firsts) // runs}"), lengths
