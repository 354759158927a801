"""One input of a running watch: its rows go to its detectors, and what they find to its alerts."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from streamcp.io import Batch, Bookmark, Notify, Rows
from streamcp.io.cells.text import Mask
from streamcp.io.series.tally import Tally
from streamcp.pipeline.alerts.outbox import Outbox
from streamcp.pipeline.alerts.records import SILENCE, Record
from streamcp.pipeline.events import upgrading
from streamcp.pipeline.events.alerts import Alerts
from streamcp.pipeline.events.quiet import END, Quiet
from streamcp.pipeline.events.silences import Gaps, Silences
from streamcp.pipeline.job import InputJob, Query
from streamcp.pipeline.series.admission import KeyRefused
from streamcp.pipeline.series.detectors import NO_KEY
from streamcp.pipeline.series.streams import Step
from streamcp.pipeline.state.backfill import Backfill
from streamcp.pipeline.state.journal import Journal
from streamcp.pipeline.state.sections import Section
from streamcp.pipeline.state.store import VERSION
from streamcp.results import Alarm

_ROUND_SECONDS = 0.5  # between looks at the alerts
_WAKING_SECONDS = 0.02  # of each pause in the input, spent on waking saved detectors


class Feed(Protocol):
    """Iterates over batches as they arrive, and over None while there are none."""

    bookmark: Bookmark | None

    @property
    def trouble(self) -> str | None:
        """Why no rows can come just now."""

    @property
    def is_current(self) -> bool:
        """Whether it has given all that there was, since its start or its last trouble."""

    def __iter__(self) -> Iterator[Batch | None]: ...

    def mark(self, batch: Batch) -> Bookmark:
        """Move the bookmark to the end of a batch that has been dealt with."""


@dataclass(frozen=True, slots=True)
class Listener:
    """`alarms` gets each alarm before its commit, so after a crash it may get one again."""

    alarms: Callable[[Sequence[Alarm]], None] = lambda alarms: None
    silence: Callable[[Record], None] = lambda record: None
    step: Callable[[Step], None] = lambda step: None
    caught_up: Callable[[], None] = lambda: None


class Input:
    """Takes up `job` from its section of the state. It can be taken up again if `journalled`.

    Others set its `feed`, its `listeners`, and its `peers`, which ask the same server.
    `failure` is the error that keeps it from being read, where other inputs go on.
    """

    feed: Feed

    def __init__(
        self, job: InputJob, section: Section, outbox: Outbox, notify: Notify, *, journalled: bool
    ) -> None:
        store, origin = section.store, job.origin
        self.job = job
        self.store = store
        self.notify = notify
        self.streams = streams = job.streams
        streams.late.notify = notify
        self.listeners: list[Listener] = []
        self.peers: list[Input] = []
        self.tally = Tally()
        self.alarms: Counter[tuple[str, str]] = Counter()
        self.unsent = 0
        self.last_row_at = self.last_value_at = 0.0
        self.failure: str | None = None
        self.has_ended = False
        self.journal: Journal | None = None
        self.backfill: Backfill | None = None
        is_old = store.version < VERSION or store.has("troubles")
        if journalled:
            self.journal = Journal(store, streams, job.options, job.recipe, notify)
            if isinstance(origin, Query):
                self.backfill = Backfill(origin, store, self.journal, streams)
        self.resumed = self.journal is not None and self.journal.bookmark is not None
        if is_old:
            store.upgrade()
        self.alerts = Alerts(job, store, outbox)
        self.told_before = upgrading.take_up(self.alerts, job, store) if is_old else []
        self._step = origin.step.total_seconds() if isinstance(origin, Query) else 0.0
        until = END if section.displaces and job.quiet_until is None else job.quiet_until
        self._quiet = Quiet(until, store, piped=job.is_piped)
        self._silences = Silences(self.alerts, job.silence, self._step, job.name or "")
        self._gaps = Gaps(store)
        self._looked_at = 0.0
        self._caught_up = False

    @property
    def blindness(self) -> str | None:
        """Why nothing of this input is being watched, if it has been so for too long."""
        silent = self.alerts.silences()
        if NO_KEY in silent or self._shares_blindness():
            told = silent[NO_KEY].record.get("cause") if NO_KEY in silent else None
            return str(self._cause() or told or "no usable value")
        everyone = silent and len(silent) >= len(self.streams.lives)
        return self.failure or ("no usable value" if everyone else None)

    def take(self, batch: Batch) -> None:
        """Take a batch."""
        alarms: list[Alarm] = []
        refusal, given = None, batch
        self.tally.layout = batch.layout
        self._quiet.check(batch)
        if self.backfill is not None:
            batch = self.backfill.filter(batch)
        try:
            self._note(self.streams.take(batch), alarms)
        except KeyRefused as error:
            given = batch = batch.before(error.line)
            refusal = error
        if self.backfill is not None and (gone := self.backfill.finish(batch)):
            self.notify(f"the query no longer has {len(gone):,} of its series, so they are dropped")
            self._note([self.streams.drop(gone)], alarms)
        self.tally.add(batch)
        self._hear(given)
        self._settle(self.feed.mark(batch), alarms)
        if refusal is not None:
            raise refusal
        self.failure = None

    def idle(self) -> None:
        """Use a pause in the input."""
        if self.failure is not None:
            return
        self._quiet.pause(time.time() - self.last_row_at if self.last_row_at else None)
        self._close_buckets(self.streams.tick(time.time()))
        detectors, deadline = self.streams.detectors, time.monotonic() + _WAKING_SECONDS
        while detectors.asleep and time.monotonic() < deadline:
            detectors[next(reversed(detectors.asleep))]
        if not self._caught_up and self.feed.is_current and self.tally.rows:
            self._caught_up = True
            for listener in self.listeners:
                listener.caught_up()

    def end(self) -> None:
        """Note that the input has been read to its end."""
        if self.failure is None:
            if self.store.path is None:  # with a state, more rows may come at the next start
                self._close_buckets(self.streams.flush())
            self._quiet.end()
            self._review()
            self.has_ended = True

    def accept(self, wanted: Callable[[Record], bool]) -> list[Record]:
        """Take what stands in some series as normal, and return the alerts that this ends."""
        ended = self.alerts.accept(wanted)
        self._save({record["key"] or NO_KEY for record in ended})
        return ended

    def look(self) -> None:
        """Let changes lapse, and tell of silences."""
        if time.monotonic() < self._looked_at + _ROUND_SECONDS:
            return
        self._looked_at, now, silences = time.monotonic(), time.time(), self._silences
        if self.has_ended or (self.feed.is_current and self._cause() is None):
            self._review()
        ignored = self.streams.ignored
        if self.has_ended or (ignored is not None and ignored.covers_now(now)):
            silences.excuse()
            self._gaps.current = 0
        elif self._shares_blindness():
            silences.excuse()

        def is_old(key: str) -> bool:
            return self._quiet.had_stopped(key, silences.patience or 0.0)

        for record in list(silences.changes(self.streams.lives, self._cause(), is_old)):
            key = record["key"] or NO_KEY
            known = self.alerts.firing.get(key, {}).get(SILENCE)
            told = known.told if known else not is_old(key)
            if "cause" in record and (others := [each.job.title for each in self._fellows()]):
                record["cause"] += f"; it also blinds {', '.join(others)}"
            # Programs that read alarms may not expect another kind of record.
            self.alerts.silence(record, told=told, programs=silences.patience is not None)
            for listener in self.listeners if told else ():
                listener.silence(record)

    def _review(self) -> None:
        if self._quiet.is_over:
            self._save(self.alerts.review())

    def _save(self, keys: Collection[str]) -> None:
        if keys and self.journal is not None:
            self.journal.save(keys)

    def _fellows(self) -> Iterator[Input]:
        """Yield the other inputs that the same trouble with the same server keeps from reading."""
        if (trouble := self.feed.trouble) is not None:
            yield from (p for p in self.peers if p is not self and p.feed.trouble == trouble)

    def _shares_blindness(self) -> bool:
        return any(SILENCE in each.alerts.firing.get(NO_KEY, ()) for each in self._fellows())

    def _cause(self) -> str | None:
        gap = None
        if self._gaps.is_unusual:
            gap = "the query gives no values" if self._step else "its rows are unusable or late"
        return self.failure or self.feed.trouble or gap

    def _hear(self, batch: Batch) -> None:
        """A value counts if a detector can get it, which one that is passed over as late cannot."""
        rows, buckets = batch.rows, self.streams.buckets
        usable = np.isfinite(rows.values)
        if buckets is not None and len(rows):
            usable &= np.isin(batch.lines, buckets.timely_lines)
        elif (timely := self.streams.late.timely_lines) is not None:
            usable &= np.isin(batch.lines, timely)
        first, stop = (max(each.line, each.first_line) for each in (batch.start, batch.end))
        unit = round(1000 * self._step) or 1  # the line of a query's row is its millisecond
        if buckets is not None and buckets.reducer.empty == 0:  # other lines are none of its events
            self._gaps.add(np.flatnonzero(usable), len(rows))
        else:
            self._gaps.add((batch.lines[usable] - first) // unit, max(0, stop - first) // unit)
        self.last_row_at = time.time() if len(rows) else self.last_row_at
        if usable.any():
            self.last_value_at = self.last_row_at
            self._silences.hear(_keys_in(rows, usable))

    def _close_buckets(self, steps: Iterable[Step]) -> None:
        alarms: list[Alarm] = []
        if self._note(steps, alarms) and self.feed.bookmark is not None:
            self._settle(self.feed.bookmark, alarms)

    def _note(self, steps: Iterable[Step], alarms: list[Alarm]) -> bool:
        """Store steps and their alarms, which are added to `alarms`. Say whether there were any."""
        step, told_until = None, 0.0 if self.backfill is None else self.backfill.until / 1000
        for step in steps:
            self._silences.forget(step.expired)
            news = self.alerts.take(
                step, lambda alarm: self._quiet.covers(alarm, told_until), live=self.feed.is_current
            )
            alarms += news
            self.unsent += len(step.alarms) - len(news)
            if self.journal is not None:
                self.journal.record(step)
            for listener in self.listeners:
                listener.step(step)
        return step is not None

    def _settle(self, bookmark: Bookmark, alarms: list[Alarm]) -> None:
        if self.journal is not None:
            self.journal.mark(bookmark)
            if coverage := getattr(self.feed, "coverage", 0):  # of a query with --absent zero
                self.store.set_fact("coverage", coverage)
        self.alarms.update((alarm.kind, alarm.direction) for alarm in alarms)
        for listener in self.listeners if alarms else ():
            listener.alarms(alarms)


def _keys_in(rows: Rows, usable: Mask) -> Iterator[str]:
    """Yield the keys of some rows, which costs nothing unless they are asked for."""
    yield from [NO_KEY] if rows.keys is None else rows.keys[np.flatnonzero(usable)].last_rows()
