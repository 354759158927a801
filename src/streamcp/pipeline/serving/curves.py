"""The last values and alarms of an input, for its status page. The newest outlast a restart."""

from __future__ import annotations

import json
import threading
from collections import deque
from collections.abc import Sequence

import numpy as np

from streamcp.io import Rows
from streamcp.pipeline.alerts.delivery import SILENCE
from streamcp.pipeline.alerts.message import alarm_of
from streamcp.pipeline.inputs import Input, Listener
from streamcp.pipeline.series.detectors import NO_KEY
from streamcp.pipeline.series.streams import Step
from streamcp.pipeline.serving.states import SeriesState
from streamcp.pipeline.state.packing import pack_rows, unpack_keys
from streamcp.report.overview import Track, places_of
from streamcp.results import Alarm
from streamcp.support.observations import Floats

STORED_VALUES = 500
"""For each series, on average, in the state: eight hours of minutes, at 18 bytes each."""

_MOST_ALARMS = 5_000
_SMALL_PART = 10_000  # values; smaller parts are joined, since each costs its keys' names

_Part = tuple[Rows, Floats]


class Curves:
    """Remembers the last alarms of one input, and its last values, up to `most`."""

    def __init__(self, each: Input, most: int) -> None:
        each.listeners.append(Listener(step=self._add))
        self.input = each
        self.dated = False
        self._most = most
        self._parts: deque[_Part] = deque()
        self._held = 0
        self._alarms: deque[Alarm] = deque(maxlen=_MOST_ALARMS)
        self._counts: dict[str, int] = {}
        self._lock = threading.Lock()
        self._entries: deque[tuple[int, int]] = deque()  # in the state: first row, and the next's
        if each.journal is not None:
            self._restore(afresh=each.journal.afresh)

    def tracks(self, states: Sequence[SeriesState], dated: bool) -> list[Track]:
        """Return a track for each of `states`, named by its key, and by its clock if `dated`."""
        with self._lock:
            parts, alarms, counts = list(self._parts), list(self._alarms), dict(self._counts)
        rows, seconds = _joined(parts) if parts else (Rows(np.zeros(0), None, None), np.zeros(0))
        groups = {NO_KEY: np.arange(len(rows))} if rows.keys is None else rows.keys.groups()
        by_key: dict[str, dict[tuple[str, int], Alarm]] = {}
        for alarm in alarms:
            by_key.setdefault(alarm.key or NO_KEY, {})[alarm.kind, alarm.index] = alarm
        tracks = []
        for series in states:
            key, count = series.key, counts.get(series.key, 0)
            own = groups[key][-count:] if count and key in groups else np.zeros(0, dtype=np.intp)
            first = count - len(own)
            places = places_of(seconds[own]) if dated else np.arange(first, count, dtype=float)
            known = {at: alarm for at, alarm in by_key.get(key, {}).items() if at[1] >= first}
            for record in (each.record for each in series.troubles):  # it may be older than those
                if record["kind"] != SILENCE:
                    known.setdefault((record["kind"], record["index"]), alarm_of(record))
            track = Track(
                name=key,
                key=key,
                places=np.zeros(0) if places is None else places,
                values=rows.values[own[:0] if places is None else own],
                first=first,
                alarms=list(known.values()),
                unit=self.input.streams.about(key).get("unit"),
                state=series.state,
            )
            tracks.append(track)
        return tracks

    def _add(self, step: Step) -> None:
        rows, detectors = step.rows, self.input.streams.detectors
        seconds = detectors.seconds(rows)
        clocks = np.full(len(rows), np.nan) if seconds is None else seconds
        part = Rows(rows.values, None, rows.keys), clocks
        counts = {key: detectors[key].count for key in step.keys}
        self._remember(part, counts, step.alarms, step.expired)
        if self.input.journal is not None and len(step.logged):
            self._store(step, part, counts)

    def _remember(
        self, part: _Part, counts: dict[str, int], alarms: list[Alarm], expired: list[str]
    ) -> None:
        with self._lock:
            self.dated = self.dated or bool(np.isfinite(part[1]).any())
            self._held += len(part[0])
            if self._parts and len(self._parts[-1][0]) < _SMALL_PART:
                part = _joined([self._parts.pop(), part])
            self._parts.append(part)
            while self._held - len(self._parts[0][0]) >= self._most:
                self._held -= len(self._parts.popleft()[0])
            if gone := set(expired):
                self._counts = {key: n for key, n in self._counts.items() if key not in gone}
                kept = (alarm for alarm in self._alarms if alarm.key not in gone)
                self._alarms = deque(kept, _MOST_ALARMS)
            self._alarms += alarms
            self._counts.update(counts)

    def _store(self, step: Step, part: _Part, counts: dict[str, int]) -> None:
        """Add a step to the state, in the commit that has its rows, and drop the oldest."""
        store, stop = self.input.store, step.first_row + len(step.logged)
        series = max(1, len(self.input.streams.lives))
        (rows, seconds), most = part, min(self._most, STORED_VALUES * series)
        if len(rows) > most:  # a history, in which each series may come in one piece
            groups = [np.arange(len(rows))] if rows.keys is None else rows.keys.groups().values()
            last = np.concatenate([own[-max(1, most // series) :] for own in groups])
            rows, seconds = rows[last], seconds[last]
        numbers, _, names, codes = pack_rows(rows)
        clocks = seconds.astype("<f8").tobytes()
        alarms = [alarm.to_dict() for alarm in step.alarms[-_MOST_ALARMS:]]
        notes = json.dumps([stop, counts, alarms, step.expired])
        store.put("curves", step.first_row, numbers, clocks, names, codes, notes)
        self._entries.append((step.first_row, stop))
        while self._entries[0][1] <= stop - most:
            store.delete("curves", self._entries.popleft()[0])

    def _restore(self, *, afresh: bool) -> None:
        """Take up the stored steps, unless rows have since been read that are not among them."""
        store = self.input.store
        store.upgrade()  # makes the table
        entries = list(store.records("curves"))
        is_stale = entries and json.loads(entries[-1][-1])[0] != self.input.streams.count
        for first, numbers, clocks, names, codes, notes in entries:
            if afresh or is_stale:
                store.delete("curves", first)
                continue
            stop, counts, records, expired = json.loads(notes)
            keys = None if names is None else unpack_keys(names, codes, len(numbers) // 8)
            part = Rows(np.frombuffer(numbers, "<f8"), None, keys), np.frombuffer(clocks, "<f8")
            self._remember(part, counts, list(map(alarm_of, records)), expired)
            self._entries.append((first, stop))


def _joined(parts: Sequence[_Part]) -> _Part:
    return Rows.joined([rows for rows, _ in parts]), np.concatenate([part[1] for part in parts])
