"""What `watch` finds out about its series as it goes, told once each."""

from __future__ import annotations

import sys
import time

import numpy as np

from streamcp._limits import values_by_kind
from streamcp.cli._cycles import describe_cycles, name_cycle
from streamcp.cli._rates import Rate
from streamcp.cli._series import doubts_about, skipped_keys, summarize
from streamcp.cli._terminal import counted, inform, tell
from streamcp.io.options import Sparingly
from streamcp.io.series.doubts import Doubts, yet_to_begin
from streamcp.pipeline.alerts.records import Record
from streamcp.pipeline.alerts.wording import headline
from streamcp.pipeline.assembly import named
from streamcp.pipeline.events.absences import LiveAbsences
from streamcp.pipeline.events.quiet import START
from streamcp.pipeline.inputs import Input, Listener
from streamcp.pipeline.job import Job, Query
from streamcp.pipeline.series.detectors import NO_KEY
from streamcp.pipeline.series.streams import Step
from streamcp.support.durations import format_span

_LOOK_SECONDS = 10.0
_MOST_CYCLES = 4
_MOST_NAMED = 3


class News:
    """Says what is watched in one input of a job, and what may not be."""

    def __init__(self, each: Input, job: Job) -> None:
        each.listeners.append(
            Listener(silence=self.silence, step=self.step, caught_up=self.caught_up)
        )
        self._input = each
        self._streams = streams = each.streams
        self._tally = tally = each.tally
        self._source = each.job.title
        self._inform = named(inform, self._source) if len(job.inputs) > 1 else inform
        self._introduce(job)
        self._doubts = Doubts(values_by_kind(streams.settings))
        self._resumed = set(streams.lives)
        self._silences = Sparingly(tell)
        self._cycles: set[str] = set()
        self._doubted: set[str] = set()
        self._has_caught_up = self._is_learning = False
        self._absences = LiveAbsences(streams)
        # Only a first start reads a history, and a pipe's may pause anywhere.
        self._rate = None if each.resumed or each.job.is_piped else Rate(streams.systems)
        self._times: list[float] = []
        self._announced: tuple[int, bool] | None = None
        self._next_look = time.monotonic() + _LOOK_SECONDS
        if streams.lives:
            tally.layout = streams.layout
            self._announce()

    def step(self, step: Step) -> None:
        """Take note of more rows."""
        streams = self._streams
        self._doubts.forget(step.expired)
        self._doubts.add(step.rows)
        self._absences.add(step.rows)
        if self._rate is not None:
            self._rate.add(step)
        self._resumed.difference_update(step.expired)
        if len(self._times) < 20 and step.keys:
            self._time(step)
        if self._announced is None and step.keys:
            self._announce()
        if time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + _LOOK_SECONDS + len(streams.lives) / 100
            self._look()

    def silence(self, record: Record) -> None:
        """Tell of a series that stops, or starts again."""
        if self._silences.is_due():
            self._silences.report(headline(record, self._source))

    def caught_up(self) -> None:
        """Say what the rows that were there at the start have shown."""
        self._has_caught_up = True
        awake = self._streams.detectors.awake.values()
        if self._input.job.is_endless and awake:
            most = max(detector.count - detector.skipped for detector in awake)
            if waiting := yet_to_begin(values_by_kind(self._streams.settings), most):
                self._inform(f"with {counted(most, 'value')} so far, it cannot yet raise {waiting}")
        for note in (*self._streams.unmatched(), *self._absences.news(self._tally.value_name)):
            self._input.notify(note)
        if self._rate is not None and self._input.job.is_endless and self._input.feed.is_current:
            self._inform(f"its history held {self._rate}")
        self._rate = None
        self._look_at_budget()

    def finish(self) -> None:
        """Say how things stand at the end."""
        if not self._has_caught_up:
            self.caught_up()
        self._look_at_budget()
        for note in self._doubted_now(final=True).values():
            self._input.notify(note)
        for note in describe_cycles(self._streams):
            self._inform(note)
        each, streams = self._input, self._streams
        read = summarize(each.tally, len(streams.lives), buckets=streams.buckets)
        read += skipped_keys(streams)
        read += f"; {counted(each.unsent, 'old alarm')} not sent" * bool(each.unsent)
        self._inform(f"{counted(each.alarms.total(), 'alarm')} in {read}")

    def _introduce(self, job: Job) -> None:
        each, origin = self._input, self._input.job.origin
        if each.resumed and job.state is not None:
            self._inform(f"going on from {job.state}, after {counted(each.streams.count, 'row')}")
        if isinstance(origin, Query):
            if not each.resumed and each.job.quiet_until == START:
                span = format_span(max(0.0, time.time() - origin.since))
                self._inform(f"learning from {span} of history, whose alarms are not sent")
        elif origin.path == "-" and sys.stdin is not None and sys.stdin.isatty():
            inform("reading the keyboard: type a number on each line, or name a file")

    def _doubted_now(self, *, final: bool) -> dict[str, str]:
        """A series that was saved has more values than this run has seen."""
        awake = self._streams.detectors.awake
        for key in self._resumed.intersection(awake):
            self._doubts.resume(key, awake[key].count, awake[key].skipped)
        return doubts_about(self._doubts, self._tally, final=final)

    def _time(self, step: Step) -> None:
        """Keep the first times of one series, which show the pace."""
        rows, key = step.rows, next(iter(self._streams.lives))
        if rows.keys is not None:
            code = rows.keys.names.index(key) if key in rows.keys.names else -1
            rows = rows[np.flatnonzero(rows.keys.codes == code)]
        seconds = self._streams.detectors.seconds(rows[:200])
        self._times += [] if seconds is None else seconds[np.isfinite(seconds)].tolist()

    def _announce(self) -> None:
        """Say what is watched, and again when that has doubled or its pace has become known."""
        streams, tally, count = self._streams, self._tally, len(self._streams.lives)
        pace = float(np.ptp(self._times)) / (len(self._times) - 1) if len(self._times) > 1 else 0.0
        told = self._announced
        if told is not None and count < 2 * told[0] and (told[1] or not pace):
            return
        self._announced = count, bool(pace)
        what = "the rows" if tally.layout and tally.layout.counts else tally.value_name
        if streams.buckets is not None:
            what = f"the {streams.buckets.reducer.name} of {what}"
        what += f" by {tally.time_name}" if tally.time_name else ""
        keys = [key for key, _ in zip(streams.lives, range(_MOST_NAMED), strict=False) if key]
        listed = f" ({'; '.join(keys)}{'; ...' * (count > len(keys))})" if keys else ""
        arl = streams.settings.arl
        often = format_span(arl * pace / count) if pace else f"{arl:,.0f} values"
        often += f", or {arl / count:,.0f} of each series" * (count > 1 and not pace)
        inform(
            f"watching {what} in {self._source}: {count:,} series{listed}; at --arl {arl:.15g}, "
            f"mere noise may raise an alarm about once in {often}"
        )

    def _look_at_budget(self) -> None:
        if (systems := self._streams.systems) is None or not self._has_caught_up:
            return
        if bool(learning := systems.on_learning()) != self._is_learning:
            self._is_learning = bool(learning)
            self._inform(learning or "the budget now has enough past to judge by")
        if "late" not in self._doubted and (late := systems.on_lateness()):
            self._doubted.add("late")
            self._input.notify(late)

    def _look(self) -> None:
        streams = self._streams
        self._look_at_budget()
        if streams.lives:
            self._announce()
        for note in self._absences.news(self._tally.value_name) if self._has_caught_up else ():
            self._input.notify(note)
        for kind, note in self._doubted_now(final=False).items():
            if kind not in self._doubted:
                self._doubted.add(kind)
                self._input.notify(note)
        for key, detector in (
            streams.detectors.awake.items() if streams.settings.period is None else ()
        ):
            cycle = detector.cycle
            if cycle and len(self._cycles) < _MOST_CYCLES and name_cycle(cycle) not in self._cycles:
                self._cycles.add(name_cycle(cycle))
                self._inform(
                    f"found {name_cycle(cycle)}" + ("" if key == NO_KEY else f", first in {key}")
                )
