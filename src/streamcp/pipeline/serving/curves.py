"""The last values of an input, and a picture of each episode that stands, for its status page."""

from __future__ import annotations

import json
import threading
import time
from collections import deque
from collections.abc import Sequence

import numpy as np

from streamcp.io import Rows
from streamcp.io.cells.dates import seconds_of
from streamcp.io.cells.text import Ints
from streamcp.pipeline.alerts.records import SILENCE, episode_of
from streamcp.pipeline.inputs import Input, Listener
from streamcp.pipeline.series.detectors import NO_KEY
from streamcp.pipeline.series.streams import Step
from streamcp.pipeline.serving.states import SeriesState
from streamcp.pipeline.state.packing import pack_rows, unpack_keys
from streamcp.report.episodes import zone_of
from streamcp.report.overview import Picture, Track, places_of
from streamcp.support.observations import Floats

STORED_VALUES = 500
"""For each series, on average, in the state: eight hours of minutes, at 18 bytes each."""

_SMALL_PART = 10_000  # values; smaller parts are joined, since each costs its keys' names
_UNSTORED = STORED_VALUES // 5  # values that a stored picture may lack, since the curve has them

_Part = tuple[Rows, Floats]
_NOWHERE = np.zeros(0, dtype=np.intp)


class Curves:
    """Remembers up to `most` values of one input. The newest outlast a restart, as do pictures.

    `zone` is that of `Track`. The `last` value is of that time, or else came at it.
    """

    def __init__(self, each: Input, most: int) -> None:
        each.listeners.append(Listener(step=self._add, caught_up=self._draw))
        self.input = each
        self.zone: str | None = None
        self.last = 0.0
        self._most = most
        self._parts: deque[_Part] = deque()
        self._held = 0
        self._counts: dict[str, int] = {}
        self._pictures: dict[tuple[str, str], Picture] = {}  # by key and episode
        self._lock = threading.Lock()
        if each.journal is not None:
            self._restore(afresh=each.journal.afresh)

    def tracks(self, states: Sequence[SeriesState]) -> list[Track]:
        """Return a track for each of `states`, named by its key."""
        with self._lock:
            parts, counts = list(self._parts), dict(self._counts)
        streams, pictures = self.input.streams, self._pictures
        values, seconds, groups = _grouped(parts)
        records = {s.key: [a.record for a in s.alerts if a.name != SILENCE] for s in states}
        for record in list(self.input.alerts.ended.values()):
            records.get(record["key"] or NO_KEY, []).append(record)
        tracks = []
        for series in states:
            key, count = series.key, counts.get(series.key, 0)
            own = groups.get(key, _NOWHERE)[-count:] if count else _NOWHERE
            first, found = count - len(own), [episode_of(record) for record in records[key]]
            places = np.arange(first, count, dtype=float)
            clocks = places if self.zone is None else places_of(seconds[own])
            track = Track(
                name=key,
                key=key,
                places=places[:0] if clocks is None else clocks,
                values=values[own[:0] if clocks is None else own],
                first=first,
                zone=self.zone,
                alarms=[move for _, move in found],
                episodes={episode.id: episode for episode, _ in found},
                pictures={e.id: pictures[key, e.id] for e, _ in found if (key, e.id) in pictures},
                unit=streams.about(key).get("unit"),
                state=series.state,
            )
            tracks.append(track)
        return tracks

    def _add(self, step: Step) -> None:
        rows, streams = step.rows, self.input.streams
        seconds = streams.detectors.seconds(rows)
        clocks = np.full(len(rows), np.nan) if seconds is None else seconds
        if len(usable := np.flatnonzero(np.isfinite(rows.values))):
            self.last = time.time()
            if rows.times is not None and len(timed := usable[np.isfinite(clocks[usable])]):
                label = rows.times.spelling.label(rows.times.cells[timed[-1]])
                self.zone = zone_of(rows.times, timed[-1], streams.settings.timezone)
                self.last = (self.zone and seconds_of(label)) or self.last
        part = Rows(rows.values, None, rows.keys), clocks
        counts = {key: streams.detectors[key].count for key in step.keys}
        self._remember(part, counts, step.expired)
        if self.input.journal is not None and len(step.logged):
            self._store(step, part, counts)
        if self.input.feed.is_current or not self.input.job.is_endless:
            self._draw()

    def _draw(self) -> None:
        """Bring the picture of each standing episode up to its series' last value."""
        store, pictures = self.input.store, {}
        lacking: dict[tuple[str, str], int] = {}
        for alert in self.input.alerts:
            if alert.name != SILENCE and not alert.lost and (count := self._counts.get(alert.key)):
                place, start = (alert.key, alert.name), alert.record["change_index"]
                pictures[place] = self._pictures.get(place) or Picture.around(start, count)
                lacking |= {place: n} if (n := count - pictures[place].stop) > 0 else {}
        values, seconds, groups = _grouped([self._parts[-1]] if lacking else [])
        if any(len(groups.get(key, ())) < count for (key, _), count in lacking.items()):
            values, seconds, groups = _grouped(self._parts)
        for place, count in lacking.items():
            earlier, own = pictures[place], groups.get(place[0], _NOWHERE)[-count:]
            detector = self.input.streams.detectors[place[0]]
            pictures[place] = now = earlier.extended(values[own], seconds[own], detector)
            if not earlier.points.size or earlier.stop // _UNSTORED < now.stop // _UNSTORED:
                store.put("pictures", json.dumps(place), now.points.astype("<f8").tobytes())
        for place in self._pictures.keys() - pictures.keys():
            store.delete("pictures", json.dumps(place))
        self._pictures = pictures

    def _remember(self, part: _Part, counts: dict[str, int], expired: list[str]) -> None:
        with self._lock:
            self._held += len(part[0])
            if self._parts and len(self._parts[-1][0]) < _SMALL_PART:
                part = _joined([self._parts.pop(), part])
            self._parts.append(part)
            while self._held - len(self._parts[0][0]) >= self._most:
                self._held -= len(self._parts.popleft()[0])
            for key in expired:
                self._counts.pop(key, None)
            self._counts.update(counts)

    def _store(self, step: Step, part: _Part, counts: dict[str, int]) -> None:
        """Add a step to the state, in the commit that has its rows, and drop the oldest."""
        store, stop = self.input.store, step.first_row + len(step.logged)
        series = max(1, len(self.input.streams.lives))
        (rows, seconds), most = part, min(self._most, STORED_VALUES * series)
        if len(rows) > most:  # a history, in which each series may come in one piece
            groups = _grouped([part])[2].values()
            last = np.concatenate([own[-max(1, most // series) :] for own in groups])
            rows, seconds = rows[last], seconds[last]
        numbers, _, names, codes = pack_rows(rows)
        clocks = seconds.astype("<f8").tobytes()
        notes = json.dumps([stop, counts, {"zone": self.zone, "last": self.last}, step.expired])
        store.put("curves", step.first_row, numbers, clocks, names, codes, notes)
        store.trim("curves", stop - most)

    def _restore(self, *, afresh: bool) -> None:
        """Take up the stored steps, unless rows have since been read that are not among them."""
        store = self.input.store
        entries = list(store.records("curves"))
        if afresh or (entries and json.loads(entries[-1][-1])[0] != self.input.streams.count):
            store.clear("curves")
        for _, numbers, clocks, names, codes, notes in store.records("curves"):
            _, counts, clock, expired = json.loads(notes)
            keys = None if names is None else unpack_keys(names, codes, len(numbers) // 8)
            part = Rows(np.frombuffer(numbers, "<f8"), None, keys), np.frombuffer(clocks, "<f8")
            if isinstance(clock, dict):  # format 4 has alarms in its place
                self.zone, self.last = clock["zone"], clock["last"]
            elif np.isfinite(part[1]).any():
                self.zone = ""
            self._remember(part, counts, expired)
        for place, numbers in store.records("pictures"):
            self._pictures[tuple(json.loads(place))] = Picture.of(np.frombuffer(numbers, "<f8"))
        self._draw()


def _joined(parts: Sequence[_Part]) -> _Part:
    return Rows.joined([rows for rows, _ in parts]), np.concatenate([part[1] for part in parts])


def _grouped(parts: Sequence[_Part]) -> tuple[Floats, Floats, dict[str, Ints]]:
    """Return all values and their clocks, and the rows of each key."""
    rows, seconds = _joined(parts) if parts else (Rows(np.zeros(0), None, None), np.zeros(0))
    groups = {NO_KEY: np.arange(len(rows))} if rows.keys is None else rows.keys.groups()
    return rows.values, seconds, groups
