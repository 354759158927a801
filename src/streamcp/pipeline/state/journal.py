"""Keep the detectors in the store, at a cost that does not grow with their number.

Saving a detector costs as much as feeding it thousands of rows, so a commit cannot save all that
changed. It appends the new rows to a journal instead, and saves only the few detectors that have
gone unsaved the longest. After a restart, each detector is fed the rows that it lacks.
"""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

from streamcp.detector import Detector
from streamcp.io import Bookmark, Notify, ReadOptions
from streamcp.io.lines.blocks import Position
from streamcp.io.series.buckets import SPELLING
from streamcp.io.series.open_buckets import Progress
from streamcp.pipeline.job import Recipe
from streamcp.pipeline.series.streams import Step, Streams
from streamcp.pipeline.state.fit import fit
from streamcp.pipeline.state.packing import pack_events, pack_rows, unpack_events
from streamcp.pipeline.state.restoring import Restorer
from streamcp.pipeline.state.store import VERSION, Store
from streamcp.saving import container

ROWS_PER_SAVE = 3_000
"""Rows that pay for saving one detector, unless its history is long. More is faster, and makes the
journal longer: it holds about this many rows a key (benchmarks/service.py)."""

_ENTRY_ROWS = 25
"""What an entry of the journal costs a restart, in rows, apart from the rows in it."""


class Journal:
    """Restores `streams` from `store`, and then records each of their steps there."""

    def __init__(
        self, store: Store, streams: Streams, options: ReadOptions, recipe: Recipe, notify: Notify
    ) -> None:
        self._store = store
        self._streams = streams
        self._recipe = recipe
        self._unsaved: dict[str, int] = {}  # the first row that each key lacks, oldest first
        self._credit = 0
        self._stored_events: set[int] = set()
        self.bookmark: Bookmark | None = None
        self.old_names: Sequence[str] = ()  # of the columns, before any were renamed
        self.old_recipe: Recipe = {}
        self.afresh = False  # the values mean something else now, so no detector was kept
        if (saved := store.fact("progress")) is not None:
            self._restore(saved, options, notify)
        elif any(store.records("detectors")):
            raise store.damaged("records are missing")

    def record(self, step: Step) -> None:
        """Note a step that the streams have just taken."""
        for key in step.expired:
            self._unsaved.pop(key, None)
            self._store.delete("detectors", key)
        for key in step.born:
            life, own = self._streams.lives[key], self._streams.settings_of(key)
            blank = None if own is self._streams.settings else Detector(**own.to_dict()).to_bytes()
            self._store.put("detectors", key, step.first_row, life.last_row, life.generation, blank)
        for key in step.keys:
            self._unsaved.setdefault(key, step.first_row)
        if count := len(step.logged):
            self._store.put("journal", step.first_row, *pack_rows(step.logged))
            self._credit += count + _ENTRY_ROWS

    def mark(self, bookmark: Bookmark) -> None:
        """Note that the steps so far reach up to `bookmark`, and save the detectors now due."""
        self.bookmark = bookmark
        streams = self._streams
        progress = {
            "settings": streams.settings.to_dict(),
            "overrides": streams.tuning.saved(),
            "recipe": self._recipe,
            "budget": _budget_of(streams),
            "rows": streams.count,
            "keys": len(streams.lives),
            "sweeps": streams.expiry.sweeps,
            "horizon": None if streams.late.horizon == -math.inf else streams.late.horizon,
            "buckets": self._save_buckets(),
        }
        self._store.set_fact("progress", progress | asdict(bookmark))
        due, self._credit = divmod(self._credit, max(ROWS_PER_SAVE, streams.settings.history // 4))
        self.save(list(itertools.islice(self._unsaved, due)))

    def save(self, keys: Iterable[str]) -> None:
        """Save some detectors. One that anything but a row has changed cannot wait for its turn."""
        store, streams = self._store, self._streams
        for key in keys:
            life, state = streams.lives[key], streams.detectors[key].to_bytes()
            store.put("detectors", key, streams.count, life.last_row, life.generation, state)
            self._unsaved.pop(key, None)
        self._save_systems()
        if self._unsaved:
            store.trim("journal", next(iter(self._unsaved.values())))
        else:
            store.clear("journal")

    def compact(self, seconds: float) -> None:
        """Save detectors for a while, so that the next start has less to repeat."""
        deadline = time.monotonic() + seconds
        self.save(key for key in list(self._unsaved) if time.monotonic() < deadline)

    def _restore(self, saved: dict[str, Any], options: ReadOptions, notify: Notify) -> None:
        store, streams = self._store, self._streams
        found = fit(store.path, saved, streams.settings, self._recipe, options)
        self.bookmark = Bookmark(Position(**saved["position"]), found.layout)
        self.old_names = saved["layout"]["names"]
        self.old_recipe, self.afresh = saved.get("recipe", {}), found.afresh
        streams.count, streams.layout = saved["rows"], found.layout
        streams.expiry.sweeps = saved.get("sweeps", [])
        streams.late.horizon = saved.get("horizon") or -math.inf
        streams.late.line = self.bookmark.position.first_line
        spelling = found.layout.spelling if saved.get("buckets") is None else SPELLING
        earlier, budget = saved.get("budget"), _budget_of(streams)
        restorer = Restorer(
            store, streams, found.settings, earlier is not None, spelling, saved["keys"], notify
        )
        self._unsaved = restorer.unsaved
        if saved.get("buckets") is not None:
            self._load_buckets(saved["buckets"], keep=not found.afresh)
        for message in found.news:
            notify(f"{store}: {message}")
        if found.afresh:
            self.record(streams.drop(streams.lives))
        if retuned := saved.get("overrides", []) != streams.tuning.saved():
            notify(f"{store}: adopting other settings for single series")
        if earlier != budget:
            notify(f"{store}: adopting {budget or 'no --budget'} (was {earlier or 'none'})")
        if earlier is not None:
            self._load_systems(keep=not found.afresh)
        retuned |= earlier != budget
        if store.version < VERSION or found.settings != streams.settings or found.afresh or retuned:
            # No row of this journal may ever be repeated under other rules than took it.
            store.upgrade()
            self.save(streams.lives)
            self.mark(self.bookmark)

    def _save_systems(self) -> None:
        """A budget is small, and cannot be had again from the journal, so each change is saved."""
        systems = self._streams.systems
        while systems is not None and systems.changed:
            if (budget := systems.budgets.get(name := systems.changed.pop())) is None:
                self._store.delete("systems", name)
            else:
                self._store.put("systems", name, container.pack("Budget", budget.saved()))

    def _load_systems(self, *, keep: bool) -> None:
        saved, systems = dict(self._store.records("systems")), self._streams.systems
        if systems is not None and keep:
            snapshots = {n: container.unpack("Budget", data, dict) for n, data in saved.items()}
            systems.load(snapshots, self._streams.lives)
        else:
            self._store.clear("systems")

    def _save_buckets(self) -> dict[str, Any] | None:
        """Store each batch of open events once, and remove it when its last bucket has closed."""
        buckets = self._streams.buckets
        events = {} if buckets is None else buckets.events
        for number in self._stored_events - events.keys():
            self._store.delete("events", number)
        for number in events.keys() - self._stored_events:
            self._store.put("events", number, *pack_events(events[number]))
        self._stored_events = set(events)
        return None if buckets is None else {"progress": buckets.saved(), "parts": len(events)}

    def _load_buckets(self, saved: dict[str, Any], *, keep: bool) -> None:
        events = {number: unpack_events(*rest) for number, *rest in self._store.records("events")}
        if len(events) != saved["parts"]:
            raise self._store.damaged("open buckets are missing")
        self._stored_events = set(events)
        if keep and (buckets := self._streams.buckets) is not None:
            buckets.progress, buckets.events = Progress(**saved["progress"]), events


def _budget_of(streams: Streams) -> str | None:
    """Return the flags that say how urgency is judged."""
    if (systems := streams.systems) is None:
        return None
    return " --system ".join([f"--budget {systems.budget}", *systems.labels])
