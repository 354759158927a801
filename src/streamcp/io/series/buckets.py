"""Turn a log of events into a metric: one value for each series and stretch of time.

Which bucket closes at which row follows from the rows alone, so neither the batches nor a restart
can change the result. Only `tick` lets the clock on the wall have a say.
"""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from streamcp.errors import SettingError
from streamcp.io.batches import Batch, Keys, Rows
from streamcp.io.cells.dates import EPOCH
from streamcp.io.cells.text import Ints, Mask
from streamcp.io.cells.times import Labels
from streamcp.io.options import Notify, Sparingly
from streamcp.io.series.bucket_rows import ROWS_AT_ONCE, labels_of, with_zeros_before
from streamcp.io.series.bucket_rows import SPELLING as SPELLING
from streamcp.io.series.open_buckets import Events, Progress, joined
from streamcp.io.series.ordering import agreed_times
from streamcp.io.series.reducing import Reducer
from streamcp.support.durations import format_duration, format_span
from streamcp.support.observations import Floats

MOST_EMPTY = 100_000
"""Empty buckets in a row that are given out. A longer gap is cut short."""

MOST_ZEROS = 4096
"""Buckets before a key's first row that are given out as 0: as many as a detector retains."""

_WITNESSES = 3  # rows that must agree before time moves on, so that one wrong stamp cannot move it
_LEAP_WITNESSES = 20  # the same after a leap:
_LEAP_SECONDS, _LEAP_BUCKETS = 3600.0, 10  # more than both of these from one row to the next
_LEAST_WAIT = 2.0  # seconds that a live row is given to arrive
_OLD_LOG_WAIT = 60.0  # the same if the rows are over a day old: a backlog comes in fits
_RECENT = 10  # buckets that show how far into one the rows go
_SHORTFALL = 0.02  # of a bucket, by which the rows of a finished one may end sooner than in those
_MANY_BUCKETS = 1_000_000  # which take seconds
_FINEST = 500  # buckets from row to row


class Buckets:
    """Gathers rows, and gives out each bucket once no more can be expected for it.

    A bucket waits `grace` for rows out of order. A series that is absent for `expiry` ends.
    """

    def __init__(
        self,
        every: dt.timedelta,
        reduce: str,
        grace: dt.timedelta,
        expiry: dt.timedelta | None,
        name: str,
        notify: Notify,
    ) -> None:
        self.every = every
        self.reducer = Reducer(reduce)
        self.progress = Progress()
        self.events: dict[int, Events] = {}
        self.closed = 0
        self.timely_lines = np.zeros(0, dtype=np.intp)  # of the last batch
        self._leap = max(_LEAP_SECONDS, _LEAP_BUCKETS * every.total_seconds())
        self._milliseconds = round(every.total_seconds() * 1000)
        self._grace = grace.total_seconds()
        self._patience = math.inf if expiry is None else math.ceil(expiry / every)
        self._name = name
        self._notify = notify
        self._late = Sparingly(notify)
        self._quiet_since: tuple[float, float] | None = None

    @property
    def late(self) -> int:
        """Rows that came after their bucket had closed, or had an impossible time."""
        return self._late.count

    @property
    def open_rows(self) -> int:
        """Rows whose buckets are still open."""
        return sum(len(part.values) for part in self.events.values())

    def known(self) -> set[str]:
        """Return the keys of the series that have buckets."""
        return set(self.progress.last_seen).union(
            *(e.keys.last_rows() for e in self.events.values())
        )

    def saved(self) -> dict[str, Any]:
        """Return the progress as JSON can hold it."""
        return asdict(self.progress)

    def take(self, batch: Batch) -> Iterator[Rows]:
        """Take rows, and yield the buckets that they close."""
        if not len(batch.rows):
            return
        events, lines = self._events_of(batch)
        self.timely_lines = lines
        if not len(lines):
            return
        self._quiet_since = None
        frontier, late = self._frontiers(events.seconds, lines)
        self.timely_lines = lines[~late]
        for line in np.unique(lines[late]).tolist():
            if self._late.is_due():
                self._late.report(
                    f"{batch.layout.place(self._name, line)}: the row is late, as its bucket has "
                    "closed, and is left out; --grace keeps buckets open for longer"
                )
        self.progress.parts += 1
        self.events[self.progress.parts] = events[np.flatnonzero(~late)]
        if frontier is not None:
            yield from self._close(frontier)

    def tick(self, now: float) -> Iterator[Rows]:
        """Let time pass while no row comes. `now` is the clock on the wall.

        The stream's own time goes on from its newest row, so it may lag or lie in another zone.
        """
        progress = self.progress
        if not progress.recent:
            return
        self._come_back(now)
        # What has leapt ahead is not believed yet, unless it has only caught up with the clock.
        recent = np.array(progress.recent)
        leaps = np.flatnonzero(
            (np.diff(recent) > self._leap) & (abs(recent[1:] - now) > self._leap)
        )
        believed = recent[: leaps[0] + 1] if len(leaps) and recent[-1] > recent[0] else recent
        last = [t for t in believed[-_WITNESSES:].tolist() if t < now + 86_400]
        latest = max((t for t in last if t <= last[-1] + self._leap), default=min(progress.recent))
        wait = max(self._grace, _LEAST_WAIT if now - latest < 86_400 else _OLD_LOG_WAIT)
        if self._quiet_since is None:
            self._quiet_since = now, max(latest, self._reached)
        then, stream_time = self._quiet_since
        if now - then >= min(wait, _OLD_LOG_WAIT):
            yield from self._close(int(self._number(np.array(stream_time + now - then - wait))))

    def flush(self) -> Iterator[Rows]:
        """Close what is open, since the input has ended. An unfinished last bucket is left out."""
        if self.events:
            numbers = np.unique(
                np.concatenate([self._number(e.seconds) for e in self.events.values()])
            )
            last = int(self._number(np.array(self.progress.recent[-_WITNESSES:])).min())
            # Rows that lie a leap beyond the last ones were strays, which time has come back from.
            beyond = self._number(np.array(max(self.progress.recent[-_WITNESSES:]) + self._leap))
            for number in map(int, numbers[(numbers > last) & (numbers <= beyond)]):
                last = number if number - last <= MOST_EMPTY else last
            yield from self._close(last)
            if self._is_unfinished(last):
                start = labels_of(np.array([last * self._milliseconds]), None)[0]
                zone = "" if self.progress.offset is None else "Z"
                self._notify(
                    f"{self._name}: the last bucket, from {start}{zone}, is unfinished, and is "
                    "left out"
                )
            else:
                yield from self._close(last + 1)
            self._drop([part.seconds for part in self.events.values()], last + 1)
            self.events.clear()

    def _come_back(self, now: float) -> None:
        """Open the buckets again if wrong stamps have closed them far into the future."""
        progress, last = self.progress, self.progress.recent[-_WITNESSES:]
        reached = self._reached
        if reached - max(last) > self._leap and reached - now > abs(max(last) - now):
            self._notify(
                f"{self._name}: time has come back by {format_span(reached - max(last))}, after "
                "rows that were dated in the future; going on from the present"
            )
            progress.open_from = int(self._number(np.array(max(last)))) + 1
            progress.recent, self._quiet_since = last, None
            progress.counters = {}

    def _events_of(self, batch: Batch) -> tuple[Events, Ints]:
        rows, progress = batch.rows, self.progress
        clocked = rows.times is not None and rows.times.spelling.is_clock
        if rows.times is not None and clocked:
            ranks, offsets = rows.times.read
            seconds = rows.times.spelling.seconds(ranks)
            clocked = bool(np.isfinite(seconds).any() or np.isnan(ranks).all())
        if rows.times is None or not clocked:
            raise SettingError(
                f"--every needs dates or epoch times, and none were found in {self._name}; "
                "name them with --time and --time-format"
            )
        dated = np.flatnonzero(np.isfinite(seconds))
        if len(dated) and not progress.recent:
            progress.keyed = rows.keys is not None
            zoned = getattr(rows.times[int(dated[0])], "tzinfo", None) is not None
            progress.offset = float(offsets[dated[0]]) if zoned else None
        return Events(seconds, offsets, rows.values, rows.series)[dated], batch.lines[dated]

    def _frontiers(self, seconds: Floats, lines: Ints) -> tuple[int | None, Any]:
        """Return the first bucket that stays open after these rows, and which rows are late."""
        progress = self.progress
        starts = np.diff(lines, prepend=-1) != 0
        earlier = [-math.inf] * _LEAP_WITNESSES + progress.recent
        times = np.concatenate((earlier[-_LEAP_WITNESSES:], seconds[starts]))
        agreed = agreed_times(times, _WITNESSES, _LEAP_WITNESSES, self._leap)
        agreed[0] = -math.inf  # those rows have had their say
        frontiers = np.maximum.accumulate(self._number(agreed - self._grace))
        if progress.open_from is not None:
            frontiers = np.maximum(frontiers, progress.open_from)
        progress.recent = [time for time in times[-_LEAP_WITNESSES:].tolist() if time > -math.inf]
        late = self._number(seconds) < frontiers[np.cumsum(starts) - 1]
        return int(frontiers[-1]) if frontiers[-1] > -math.inf else None, late

    def _close(self, frontier: int) -> Iterator[Rows]:
        """Give out the buckets before `frontier`."""
        progress = self.progress
        start = progress.open_from
        if start is not None and frontier <= start:
            return
        progress.open_from, due = frontier, []
        for number, part in list(self.events.items()):
            buckets = self._number(part.seconds)
            ready = (buckets < frontier) & (buckets >= (-math.inf if start is None else start))
            due.append(part[np.flatnonzero(ready)])
            if (buckets < frontier).all():
                del self.events[number]
            elif ready.any():
                self.events[number] = part[np.flatnonzero(buckets >= frontier)]
        events = joined(due)
        yield from self._give_out(events, start, frontier)

    def _give_out(self, events: Events, start: int | None, frontier: int) -> Iterator[Rows]:
        """The first bucket of all is that of the first row that is not far from the rest."""
        progress = self.progress
        buckets = self._number(events.seconds).astype(np.intp)
        filled = np.unique(buckets).tolist()
        if not progress.begun and filled:
            ends = [*filled[1:], frontier]
            near = (a for a, b in zip(filled, ends, strict=True) if b - a <= MOST_EMPTY)
            start = next(near, frontier)
            progress.begun = start < frontier
            self._drop([events.seconds[buckets < start]], None)
            filled = [number for number in filled if number >= start]
        if start is None or not progress.begun:
            return
        self._check_step(start, filled, frontier)
        progress.reaches = (progress.reaches + self._reaches(events.seconds, buckets))[-_RECENT:]
        size = 1 + ROWS_AT_ONCE // (1 + len(progress.last_seen) + len(events.keys.names))
        for first, stop in self._stretches(start, filled, frontier, size):
            chosen = np.flatnonzero((buckets >= first) & (buckets < stop))
            yield from self._reduce(events[chosen], buckets[chosen], first, stop)

    def _stretches(
        self, start: int, filled: list[int], stop: int, size: int
    ) -> Iterator[tuple[int, int]]:
        """Part the buckets into runs small enough to hold, and leave out the end of a long gap."""
        edges = [start]
        for before, after in zip([start - 1, *filled], [*filled, stop], strict=True):
            if after - before - 1 > MOST_EMPTY:
                edges += [before + 1 + MOST_EMPTY, after]
                self._notify(
                    f"{self._name} has no rows for {after - before - 1:,} buckets, of which "
                    f"{MOST_EMPTY:,} are counted"
                )
        edges.append(stop)
        for first, end in zip(edges[::2], edges[1::2], strict=True):
            yield from ((at, min(end, at + size)) for at in range(first, end, size))

    def _reduce(self, events: Events, buckets: Ints, first: int, stop: int) -> Iterator[Rows]:
        """Yield the rows of the buckets from `first` to `stop`, by time and then by key."""
        progress, count = self.progress, stop - first
        groups = events.keys.groups()
        names = sorted({*progress.last_seen, *groups})
        values = np.full((count, len(names)), self.reducer.empty)
        last = np.full((count, len(names)), -math.inf)
        last[0] = [progress.last_seen.get(name, -math.inf) for name in names]
        for at, name in enumerate(names):
            if (rows := groups.get(name)) is not None:
                counter = progress.counters.get(name)
                places, reduced, counter = self.reducer.reduce(
                    buckets[rows] - first, events.seconds[rows], events.values[rows], counter
                )
                values[places, at] = reduced
                last[buckets[rows] - first, at] = buckets[rows]
                if counter is not None:
                    progress.counters[name] = counter
        last = np.maximum.accumulate(last, axis=0)
        alive = (last > -math.inf) & (np.arange(first, stop)[:, None] - last <= self._patience)
        before = np.vstack(([name in progress.last_seen for name in names], alive))
        zeros = self._zeros_before(names, before.astype(bool), first)
        progress.last_seen = {
            name: int(seen) for name, seen, on in zip(names, last[-1], alive[-1], strict=True) if on
        }
        progress.counters = {n: c for n, c in progress.counters.items() if n in progress.last_seen}
        places, codes = np.nonzero(alive)
        self.closed += count
        times = self._labels(first, count, buckets - first, events.offsets)[places]
        closed = Rows(values[alive], times, Keys(names, codes) if progress.keyed else None)
        zoned = progress.offset is not None
        yield from with_zeros_before(closed, zeros, self._milliseconds, zoned=zoned)

    def _zeros_before(self, names: list[str], lives: Mask, first: int) -> Ints:
        """Count for each row the buckets before it in which its key, being new, was 0.

        `lives` says which keys have each bucket, from the one before `first` on.
        """
        progress, alive = self.progress, lives[1:]
        zeros = np.zeros(alive.shape, dtype=np.intp)
        progress.first = first if progress.first is None else progress.first
        if self.reducer.empty != 0:
            return zeros[alive]
        # A key that has expired must get no bucket twice, and none so old that others expire.
        most = int(min(MOST_ZEROS, self._patience - 1))
        for place, code in np.argwhere(alive != lives[:-1]).tolist():
            if alive[place, code]:
                since = progress.ended.pop(names[code], progress.first)
                zeros[place, code] = max(0, min(most, first + place - since))
            else:
                progress.ended[names[code]] = first + place
        stop = first + len(alive)
        progress.ended = {name: at for name, at in progress.ended.items() if stop - at <= most}
        return zeros[alive]

    def _labels(self, first: int, count: int, places: Ints, offsets: Floats) -> Labels:
        """Write each bucket's start, in the zone of its first row so that local days stay."""
        progress, zones = self.progress, None
        if progress.offset is not None:
            filled, firsts = np.unique(places, return_index=True)
            known = np.concatenate(([progress.offset], offsets[firsts]))
            zones = known[filled.searchsorted(np.arange(count), "right")]
            progress.offset = float(zones[-1])
        return labels_of((first + np.arange(count)) * self._milliseconds, zones)

    def _reaches(self, seconds: Floats, buckets: Ints) -> list[float]:
        """Return how far into each of the last buckets their rows went, as a share of it."""
        filled, which = np.unique(buckets, return_inverse=True)
        reaches = np.zeros(len(filled))
        np.maximum.at(reaches, which, 1000 * seconds / self._milliseconds - buckets)
        return list(reaches[-_RECENT:].tolist())

    def _is_unfinished(self, number: int) -> bool:
        """Whether a bucket's rows stop well short of where they did in each of the last few."""
        seconds = joined(list(self.events.values())).seconds
        if (self._number(seconds) > number).any():  # the input went on, if with wrong times
            return False
        reach = self._reaches(seconds, np.full(len(seconds), number))
        return bool(reach) and reach[0] < min(self.progress.reaches, default=0.0) - _SHORTFALL

    def _check_step(self, start: int, filled: list[int], stop: int) -> None:
        """Refuse buckets so much finer than the rows that nothing else could be seen."""
        count = int(np.minimum(np.diff([start, *filled, stop]), MOST_EMPTY).sum())
        if count < _MANY_BUCKETS or len(filled) < _RECENT:
            return
        stride, every = float(np.median(np.diff(filled))), format_duration(self.every)
        problem = (
            f"{self._name} has rows about every {format_span(stride * self._milliseconds / 1000)}, "
            f"and --every {every} makes {count:,} buckets of them, nearly all empty"
        )
        if stride > _FINEST:
            raise SettingError(f"{problem}; give a longer --every")
        if count > 10 * len(filled):
            self._notify(f"{problem}, which takes a while")

    def _drop(self, seconds: list[Floats], open_from: int | None) -> None:
        """Count rows whose time lies far from all others."""
        for part in seconds:
            for time in part[self._number(part) >= (open_from or -math.inf)].tolist():
                if self._late.is_due():
                    stamp = EPOCH + dt.timedelta(seconds=time)
                    self._late.report(
                        f"{self._name}: a row at {stamp}, far from the rest, is left out"
                    )

    def _number(self, seconds: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.floor(np.round(seconds * 1000, 2) / self._milliseconds)

    @property
    def _reached(self) -> float:
        """The start of the first bucket that has not closed."""
        number = self.progress.open_from
        return -math.inf if number is None else number * self._milliseconds / 1000
