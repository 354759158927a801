"""Rows in, alarms out: a detector for each key, with a limit on keys and expiry of idle ones."""

from __future__ import annotations

import datetime as dt
import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamcp.errors import SettingError
from streamcp.io import Batch, Rows
from streamcp.io.batches import Keys
from streamcp.io.cells.text import Ints, Mask
from streamcp.io.layout import Layout
from streamcp.io.series.buckets import SPELLING, Buckets
from streamcp.pipeline.series.admission import Admission
from streamcp.pipeline.series.detectors import NO_KEY, Detectors
from streamcp.pipeline.series.expiry import Expiry
from streamcp.pipeline.series.ignoring import Ignored
from streamcp.pipeline.series.lateness import LateRows
from streamcp.pipeline.series.systems import Systems
from streamcp.pipeline.series.tuning import Tuning
from streamcp.results import Alarm, Episode, News, alarms_in
from streamcp.settings import Settings

_SKIPPED = "\0"  # the key, in the journal, of rows that no detector took


@dataclass(slots=True)
class Life:
    """The row of the input at which a key was last seen, and which of its lives this is.

    `generation` is 0 unless keys expire. It tells apart alarms at the same index in two lives.
    """

    last_row: int
    generation: int


@dataclass(frozen=True, slots=True)
class Step:
    """Rows taken in one go, from `first_row` on, after the `expired` keys were dropped.

    Of the `keys` in them, those in `born` were new. `logged` has the rows of skipped keys too.
    `episodes` are those that began, worsened or ended. What was `found` has passed no budget.
    """

    first_row: int
    rows: Rows
    logged: Rows
    keys: list[str]
    born: list[str]
    expired: list[str]
    alarms: list[Alarm]
    episodes: list[Episode]
    found: Sequence[News] = ()


class Streams:
    """Runs the input `name` through its detectors, by way of `buckets` if there are any.

    How the input is cut into batches changes nothing.
    """

    def __init__(
        self,
        settings: Settings,
        name: str,
        admission: Admission,
        *,
        expire_after: int | dt.timedelta | None = None,
        buckets: Buckets | None = None,
        tuning: Tuning | None = None,
        ignored: Ignored | None = None,
        budget: str | None = None,
        system: Sequence[str] = (),
    ) -> None:
        self.settings = settings
        self.tuning = tuning or Tuning()
        self.ignored = ignored
        self.detectors = Detectors(self.settings_of, settings.timezone)
        self.detectors.sampled = budget is not None
        self.late = LateRows(settings.late, self.detectors, name)
        self.systems: Systems | None = None
        if budget is not None:
            self.systems = Systems(budget, system, settings.repeats, self._labels_of)
        self.admission = admission
        self.lives: dict[str, Life] = {}
        self.count = 0
        self.buckets = buckets
        self.expiry = Expiry(expire_after)
        self.layout: Layout | None = None
        self.spared: Collection[str] = ()  # keys that do not expire, as their rows are held back
        self._name = name
        self._checked = False

    def take(self, batch: Batch) -> Iterator[Step]:
        """Take a batch. At a key too many, take the rows before it and raise `KeyRefused`."""
        self.layout = batch.layout
        self._check_usage(batch)
        if (buckets := self.buckets) is None:
            yield from self._steps(batch.rows, batch)
            return
        if (unseen := self.late.unseen(batch, buckets)) is not None:
            batch = _part(batch, unseen)
        few = len(self.lives) + len(batch.rows) + buckets.open_rows <= self.admission.max_keys
        taken, unwanted, refusal = self.admission.judge(batch, () if few else buckets.known())
        where = slice(taken) if unwanted is None else np.flatnonzero(~unwanted)
        for rows in buckets.take(_part(batch, where)):
            yield from self._steps(rows)
        if refusal is not None:
            raise refusal

    def tick(self, now: float) -> Iterator[Step]:
        """Close the buckets that the clock on the wall has passed."""
        for rows in () if self.buckets is None else self.buckets.tick(now):
            yield from self._steps(rows)

    def flush(self) -> Iterator[Step]:
        """Close the last buckets, at the end of the input."""
        for rows in () if self.buckets is None else self.buckets.flush():
            yield from self._steps(rows)

    def drop(self, keys: Collection[str]) -> Step:
        """End some series, in a step without rows."""
        nothing = Rows(np.zeros(0), None, Keys([], np.zeros(0, np.intp)))
        gone = self._forget([key for key in keys if key in self.lives])
        return Step(self.count, nothing, nothing, [], [], gone, [], [])

    def episodes_of(self, key: str) -> list[Episode]:
        """Return what stands in a series."""
        own: Sequence[Episode] = self.detectors[key].episodes
        if self.systems is not None:
            own = self.systems.of(key).urgency.standing(key or None, own)
        return [self._as_read(key, episode) for episode in own]

    def accept(self, key: str, lapsed: str | None = None) -> list[Episode]:
        """Take all that stands in a series as normal, or one episode that has `lapsed`."""
        detector = self.detectors[key]
        if self.systems is None:
            ended = detector.accept() if lapsed is None else detector._lapse(lapsed)
        else:
            ended = self.systems.of(key).accept(key or None, detector, lapsed)
            self.systems.changed.add(self.systems.name_of(key))
        return [self._as_read(key, episode) for episode in ended]

    def settings_of(self, key: str) -> Settings:
        """Return the settings of one series."""
        return self.tuning.settings_of(self.layout, key, self.settings)

    def unmatched(self) -> list[str]:
        """Return a warning for each table of settings that is for no series."""
        return list(self.tuning.unmatched(self.layout, list(self.lives)))

    def about(self, key: str | None) -> dict[str, Any]:
        """Return what the output says of a series beside its key."""
        own = {} if self.layout is None else about(self.layout, key, self.buckets)
        return own | (
            {"labels": labels} if (labels := self.tuning.labelled(self.layout, key)) else {}
        )

    def is_learning(self, key: str) -> bool:
        """Whether a series cannot yet raise an alarm."""
        if (detector := self.detectors.awake.get(key)) is None:
            return key not in self.detectors.asleep
        return detector._is_learning

    def _labels_of(self, key: str) -> dict[str, str]:
        return self.tuning.labelled(self.layout, key)

    def _as_read(self, key: str, episode: Episode) -> Episode:
        spelling = SPELLING if self.buckets or self.layout is None else self.layout.spelling
        return replace(spelling.relabel(episode), key=key or None)

    def _steps(self, rows: Rows, batch: Batch | None = None) -> Iterator[Step]:
        """Take rows. Those of a `batch` have yet to be checked against the limit on keys."""
        if (timely := self.late.timely(rows, batch)) is not None:
            rows, batch = rows[timely], batch and _part(batch, timely)
        if self.ignored is not None:
            rows = self.ignored.blank(rows, time.time())
        timed = isinstance(self.expiry.after, dt.timedelta)
        seconds = self.detectors.seconds(rows) if timed else None
        stretches = self.expiry.stretches(self.count, len(rows), seconds)
        for start, stop, generation, oldest in stretches:
            expired = [] if oldest is None else self._expire(oldest)
            taken, unwanted, refusal = stop - start, None, None
            if batch is not None:
                part = _part(batch, slice(start, stop))
                taken, unwanted, refusal = self.admission.judge(part, self.lives)
            yield self._step(rows[start : start + taken], unwanted, generation, expired)
            if refusal is not None:
                raise refusal

    def _step(self, rows: Rows, unwanted: Mask | None, generation: int, expired: list[str]) -> Step:
        logged = rows
        if unwanted is not None and (keys := rows.keys) is not None:
            codes = np.where(unwanted, len(keys.names), keys.codes)
            logged = replace(rows, keys=Keys([*keys.names, _SKIPPED], codes))
            rows = rows[np.flatnonzero(~unwanted)]
        first_row, last_rows = self.count, _last_rows(logged)
        last_rows.pop(_SKIPPED, None)
        born = [key for key in last_rows if key not in self.lives]
        self.admission.require_memory(len(self.lives) + len(born))
        self.lives.update({key: Life(first_row, generation) for key in born})
        for key, row in last_rows.items():
            self.lives[key].last_row = first_row + row
        self.count += len(logged)
        found = self.detectors.take(rows)
        alarms, episodes = marked(found, rows, self.systems)
        return Step(
            first_row, rows, logged, list(last_rows), born, expired, alarms, episodes, found
        )

    def _check_usage(self, batch: Batch) -> None:
        """Refuse settings that would have no effect on these rows, for lack of a clock or keys."""
        if self._checked or not len(batch.rows):
            return
        if self.expiry.after is not None and batch.rows.keys is None and not batch.layout.labels:
            raise SettingError("--expire-after drops idle keys, so it needs --key")
        needs = {
            "--period as a duration": isinstance(self.settings.period, dt.timedelta),
            "--expire-after as a duration": isinstance(self.expiry.after, dt.timedelta),
            "--timezone": self.settings.timezone,
            "--budget": self.systems,
            f"--late {self.settings.late}": self.settings.late != "take",
        }
        for flag in filter(needs.get, needs):
            seconds = self.detectors.seconds(batch.rows)
            if seconds is None or (len(seconds) > 2 and np.isnan(seconds).all()):
                other = "give it in rows" if flag.endswith("duration") else "leave it out"
                raise SettingError(
                    f"{flag} needs dates or epoch times, and none were found in {self._name}; "
                    f"name them with --time and --time-format, or {other}"
                )
        if self.systems is not None and not self.lives:
            keys = batch.rows.keys
            self.systems.require_labels([NO_KEY] if keys is None else keys.names, self._name)
        self._checked = True

    def _expire(self, oldest: int) -> list[str]:
        idle = (key for key, life in self.lives.items() if life.last_row < oldest)
        self.late.forget(keys := [key for key in idle if key not in self.spared])
        return self._forget(keys)

    def _forget(self, keys: list[str]) -> list[str]:
        for key in keys:
            del self.lives[key]
            self.detectors.drop(key)
            if self.systems is not None:
                self.systems.drop(key)
        return keys


def marked(
    found: Sequence[News], rows: Rows, systems: Systems | None
) -> tuple[list[Alarm], list[Episode]]:
    """Return the alarms and episodes that were found in some rows, as any budgets leave them."""
    found = found if systems is None else systems.take(found)
    alarms, episodes = alarms_in(found), [each for news in found for each in news.episodes]
    if rows.times is None:
        return alarms, episodes
    relabel = rows.times.spelling.relabel
    return [relabel(alarm) for alarm in alarms], [relabel(each) for each in episodes]


def about(layout: Layout, key: str | None, buckets: Buckets | None) -> dict[str, Any]:
    """Return the `labels` and the `unit` of a series, as far as it has them."""
    unit = layout.unit_of(key)
    if buckets is not None:
        unit = {"count": None, "rate": f"{unit or '1'}/s"}.get(buckets.reducer.name, unit)
    found = {"labels": layout.labels_of(key), "unit": None if layout.relative_to else unit}
    return {name: item for name, item in found.items() if item}


def _part(batch: Batch, where: slice | Ints) -> Batch:
    return replace(batch, rows=batch.rows[where], lines=batch.lines[where], ranks=None)


def _last_rows(rows: Rows) -> dict[str, int]:
    if rows.keys is not None:
        return rows.keys.last_rows()
    return {NO_KEY: len(rows) - 1} if len(rows) else {}
