"""Bring each saved detector back when it is needed, with the journal rows that it lacks."""

from __future__ import annotations

import functools
import itertools
import json
import zlib
from pathlib import Path

from streamcp.detector import Detector
from streamcp.errors import LaterFormatError, StateError
from streamcp.io import Notify
from streamcp.io.cells.text import Ints
from streamcp.io.cells.times import TimeFormat
from streamcp.pipeline.series.detectors import NO_KEY, feed
from streamcp.pipeline.series.streams import Life, Streams
from streamcp.pipeline.state.packing import PackedRows
from streamcp.pipeline.state.store import VERSION, Store
from streamcp.results import alarms_in
from streamcp.saving.takeover import Reported, with_later_settings
from streamcp.settings import Settings
from streamcp.support.labelled import rows_by_code


class Restorer:
    """Checks all of a state that was written under `settings`, and puts its keys to sleep.

    It was `sampled` if it had a budget. `unsaved` has the first row that each key lacks, oldest
    first. A key whose own record is damaged is learnt anew.
    """

    def __init__(
        self,
        store: Store,
        streams: Streams,
        settings: Settings,
        sampled: bool,
        spelling: TimeFormat,
        keys: int,
        notify: Notify,
    ) -> None:
        self._store = store
        self._notify = notify
        self._version = store.version
        self._earlier = settings
        self._sampled = sampled
        self._settings_of = streams.settings_of
        self._reported = _reported(store) if store.version < VERSION else None
        rows = self._journal(spelling, streams.count)
        since = self._lives(streams, keys)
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

    def _lives(self, streams: Streams, keys: int) -> dict[str, int]:
        """Make each key known to `streams`, and return the row at which it was saved."""
        store, since, damaged = self._store, {}, []
        for (key, saved_at, last_row, generation, _), is_sound in store.checked("detectors"):
            streams.lives[key], since[key] = Life(last_row, generation), saved_at
            damaged += [key] * (not is_sound)
        if len(since) != keys:
            raise store.damaged("records are missing")
        if len(damaged) == keys > 1:  # a backup is then the better way on
            raise store.damaged("a wrong checksum in all its detectors")
        for key in damaged:
            self._set_aside(key, "a wrong checksum")
            streams.lives[key], since[key] = Life(streams.count, 0), streams.count
            store.put("detectors", key, streams.count, streams.count, 0, None)
        return since

    def _set_aside(self, key: str, fault: str) -> None:
        """Copy a damaged detector to a file beside the state, and say so."""
        state = self._store.record("detectors", key)[-1]
        data = state if isinstance(state, bytes) else ascii(state).encode()
        copy = Path(f"{self._store.path}.damaged-{zlib.adler32(data):08x}")
        try:
            copy.write_bytes(data)
        except OSError as error:
            raise StateError(
                f"cannot copy a damaged series to {copy} ({error.strerror}); check that its "
                "folder is writable and has room"
            ) from None
        series = "its series" if key == NO_KEY else f"the series {key}"
        self._notify(
            f"{self._store.path}: the state of {series} is damaged ({fault}), so it is learnt "
            f"anew; a copy is in {copy}"
        )

    def _journal(self, spelling: TimeFormat, count: int) -> PackedRows:
        records = list(self._store.records("journal"))
        rows = PackedRows(spelling, [packed for _, *packed in records])
        bounds = [*(first_row for first_row, *_ in records), count]
        if [stop - start for start, stop in itertools.pairwise(bounds)] != rows.sizes:
            raise self._store.damaged("its journal has a gap")
        return rows

    def _wake(self, key: str, journal: PackedRows, lacking: Ints) -> Detector:
        """Repeat the rows under the settings that first took them, so that no alarm is new."""
        state, earlier = self._store.record("detectors", key)[-1], self._earlier
        try:
            detector = (
                Detector(**earlier.to_dict()) if state is None else Detector.from_bytes(state)
            )
        except LaterFormatError as error:
            raise StateError(f"{self._store.path}: {error}") from None
        except StateError:
            self._set_aside(key, "it cannot be read")
            detector = Detector(**earlier.to_dict())
        if self._version == 1:
            detector = Detector._from_snapshot(with_later_settings(detector._snapshot(), earlier))
        detector._sample(self._sampled)
        repeated = alarms_in(feed(detector, journal[lacking])[1].values())
        if self._version < VERSION:
            known = [] if self._reported is None else repeated
            reported = (self._reported or {}).get(key)
            detector._take_over(known, reported, held_repeats=self._version >= 4)
        if detector.settings != (wanted := self._settings_of(key)):
            detector.retune(**wanted.to_dict())
        return detector


def _reported(store: Store) -> dict[str, Reported] | None:
    """Return the alarm of level that stands for each key, if the state has kept those."""
    if not store.has("troubles"):
        return None
    records = (json.loads(text)["record"] for _, text in store.records("troubles"))
    return {
        record["key"] or NO_KEY: Reported(record["index"], record["direction"] == "up")
        for record in records
        if record["kind"] == "level"
    }
