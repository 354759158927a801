"""Bring each saved detector back when it is needed, with the journal rows that it lacks."""

from __future__ import annotations

import contextlib
import functools
import itertools

from streamcp.batching import rows_by_code
from streamcp.detector import Detector
from streamcp.errors import StateError
from streamcp.io.cells.text import Ints
from streamcp.io.cells.times import TimeFormat
from streamcp.pipeline.detectors import Detectors
from streamcp.pipeline.state.packing import PackedRows
from streamcp.pipeline.state.store import Store
from streamcp.pipeline.streams import Life, Streams
from streamcp.saving import format_1
from streamcp.saving.retuning import retuned
from streamcp.settings import Settings


class Restorer:
    """Checks all of a state that was written under `settings`, and puts its keys to sleep.

    `entries` are the bounds of the journal's entries, and `unsaved` the first row that each key
    lacks, oldest first.
    """

    def __init__(
        self, store: Store, streams: Streams, settings: Settings, spelling: TimeFormat, keys: int
    ) -> None:
        self._store = store
        self._version = store.version
        self._earlier = Detectors(settings)
        self._settings_of = streams.settings_of
        self.entries: list[tuple[int, int]] = []
        since = {}
        for key, saved_at, last_row, generation, _ in store.records("detectors"):
            streams.lives[key], since[key] = Life(last_row, generation), saved_at
        if len(since) != keys:
            raise store.damaged("records are missing")
        rows = self._journal(spelling, streams.count)
        first, unsaved = streams.count - len(rows), {}
        order, bounds = rows_by_code(rows.codes, len(rows.names))
        spans = dict(zip(rows.names, itertools.pairwise(bounds), strict=True))
        for key, saved_at in since.items():
            own = order[slice(*spans.get(key, (0, 0)))]
            if len(lacking := own[own.searchsorted(saved_at - first) :]):
                unsaved[key] = first + int(lacking[0])
                streams.lives[key].last_row = first + int(lacking[-1])
            streams.detectors.asleep[key] = functools.partial(self._wake, key, rows, lacking)
        self.unsaved = dict(sorted(unsaved.items(), key=lambda item: item[1]))

    def _journal(self, spelling: TimeFormat, count: int) -> PackedRows:
        records = list(self._store.records("journal"))
        rows = PackedRows(spelling, [packed for _, *packed in records])
        for (first_row, *_), size in zip(records, rows.sizes, strict=True):
            self.entries.append((first_row, first_row + size))
        starts = [start for start, _ in self.entries[1:]] + [count]
        if self.entries and [stop for _, stop in self.entries] != starts:
            raise self._store.damaged("its journal has a gap")
        return rows

    def _wake(self, key: str, journal: PackedRows, lacking: Ints) -> Detector:
        """Repeat the rows under the rules and settings that first took them, so no alarm is new."""
        state, earlier = self._store.record("detectors", key)[-1], self._earlier.settings
        try:
            detector = (
                Detector(**earlier.to_dict()) if state is None else Detector.from_bytes(state)
            )
        except StateError as error:
            raise StateError(f"{self._store.path}: {error}") from None
        with contextlib.ExitStack() as stack:
            if self._version == 1:
                detector = detector._upgraded(earlier)
                stack.enter_context(format_1.first_rules(detector._engine))
            self._earlier.feed(detector, journal[lacking])
        if detector.settings == (wanted := self._settings_of(key)):
            return detector
        return Detector._from_snapshot(retuned(detector._snapshot(), wanted))
