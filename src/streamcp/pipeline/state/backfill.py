"""Read a query's history again after it was edited, for the series that have not learnt from it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from streamcp.io import Batch, Bookmark
from streamcp.io.lines.blocks import Position
from streamcp.pipeline.job import Query
from streamcp.pipeline.series.streams import Streams
from streamcp.pipeline.state.journal import Journal
from streamcp.pipeline.state.store import Store


class Backfill:
    """Moves the `journal`'s bookmark back if the query is not the one that it was saved with.

    All is old news `until` the millisecond where it had been. Each series that goes on is `spared`
    the rows before its own such time. Those of them that the query never gives are `unseen`.
    """

    def __init__(self, query: Query, store: Store, journal: Journal, streams: Streams) -> None:
        self._store = store
        self._streams = streams
        self._asked = [query.expression, sorted(map(list, query.only))]
        saved = store.fact("backfill") or {}
        self.until: int = saved.get("until", 0)
        self.spared: dict[str, int] = saved.get("spared", {})
        self.unseen: set[str] = set(saved.get("unseen", ()))
        asked = saved.get("asked", [journal.old_recipe.get("query"), self._asked[1]])
        if (bookmark := journal.bookmark) is not None and (asked != self._asked or journal.afresh):
            reached = bookmark.position.first_line
            self.until = max(self.until, reached)
            self.spared = {key: max(self.spared.get(key, 0), reached) for key in streams.lives}
            self.unseen = set(self.spared)
            start = Position(first_line=min(reached, max(0, math.ceil(1000 * query.since))))
            journal.mark(Bookmark(start, bookmark.layout))
        self._save()

    def filter(self, batch: Batch) -> Batch:
        """Leave out the rows that a series has had."""
        if not self.spared or (keys := batch.rows.keys) is None:
            return batch
        if seen := self.unseen.intersection(keys.last_rows()):
            self.unseen -= seen
            self._save()
        firsts = np.array([self.spared.get(name, 0) for name in keys.names], dtype=np.intp)
        new = np.flatnonzero(batch.lines >= firsts[keys.codes])
        return replace(batch, rows=batch.rows[new], lines=batch.lines[new], ranks=None)

    def finish(self, batch: Batch) -> set[str]:
        """End with the first new rows, and return the series that the query no longer has."""
        if not self.until or not len(batch.lines) or batch.lines[-1] < self.until:
            return set()
        gone, self.until, self.spared, self.unseen = self.unseen, 0, {}, set()
        self._save()
        return gone

    def _save(self) -> None:
        self._streams.spared = self.spared
        fact = {"asked": self._asked, "until": self.until, "spared": self.spared}
        self._store.set_fact("backfill", fact | {"unseen": sorted(self.unseen)})
