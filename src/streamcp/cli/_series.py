"""Read a finished input, batch by batch or whole, and say what was read."""

from __future__ import annotations

import argparse
import contextlib
import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from streamcp.cli import _ignoring, _source
from streamcp.cli._options import buckets_from, check_distinct, read_options
from streamcp.cli._terminal import counted, progress, progress_log, tell
from streamcp.errors import InputError
from streamcp.integrations.prometheus.feed import QueryFeed
from streamcp.io import Batch, Reader, Rows, Source
from streamcp.io.batches import Keys, gathered, rows_in
from streamcp.io.cells.text import Ints
from streamcp.io.datasets import DatasetReader, partitions_of
from streamcp.io.histories import HistoryReader, files_in
from streamcp.io.labels import COLUMN, join_labels
from streamcp.io.series.absence import Absences, filled
from streamcp.io.series.buckets import Buckets
from streamcp.io.series.doubts import Doubts
from streamcp.io.series.finished import SecondLook
from streamcp.io.series.relative import relative
from streamcp.io.series.tally import Tally
from streamcp.pipeline.series.streams import Streams, about
from streamcp.results import Result
from streamcp.support.durations import format_duration
from streamcp.support.observations import Floats

T = TypeVar("T")

_GATHERED = 1 << 19
"""Values of many series that are taken at once, and up to four times as many if they are hundreds.
More keep the cores busier, and each takes some 170 bytes."""


class Replay(Tally):
    """Iterates over the batches of the input that `add_input_options` describes.

    With `context`, rows keep the words in their other columns.
    """

    def __init__(
        self, args: argparse.Namespace, told: set[str], hopeful: bool, context: bool = False
    ) -> None:
        super().__init__()
        self._context = context
        self._args = args
        self._told = told
        self._hopeful = hopeful
        self.source = _source.source_name(args)
        self.backwards = 0
        self._absences = Absences()

    def __iter__(self) -> Iterator[Batch]:
        args = self._args
        relative_to, zero = getattr(args, "relative_to", ""), getattr(args, "absent", "") == "zero"
        batches = self._counted(relative_to or "")
        bucketed = args.every is not None and args.prometheus is None  # the buckets see to both
        if (relative_to or zero) and not bucketed:
            whole = Batch.joined(list(batches))
            if zero:
                whole = _with_rows(whole, *filled(whole.rows, self.source))
            self._absences.add(whole.rows)
            if relative_to:
                whole = _with_rows(whole, *relative(whole.rows, whole.layout, self.source, tell))
            yield whole
            return
        for batch in batches if bucketed else filter(None, gathered(batches, _is_worth_a_core)):
            if not (bucketed and (zero or args.reduce in ("count", "sum"))):
                self._absences.add(batch.rows)
            yield batch

    def notes_on_times(self) -> Iterator[str]:
        """Name the series that come or go, and say if the times hint at a key that is lacking."""
        yield from self._absences.notes(self.value_name)
        if (self._args.every is None) and (count := self._absences.repeats()):
            yield (
                f"every time has {count} rows in one series, so a key may be missing; see --key, "
                "or make one value of them with --every"
            )

    def _counted(self, relative_to: str) -> Iterator[Batch]:
        for batch in filter(None, self._batches()):
            if relative_to:
                batch = replace(batch, layout=replace(batch.layout, relative_to=relative_to))
            self.add(batch)
            progress_log.report(self.source, None, "rows", self.rows)
            yield batch
        require_numbers(self, self.source)

    def _batches(self) -> Iterator[Batch | None]:
        if self._args.prometheus is not None:
            yield from QueryFeed(_source.query_of(self._args), tell, follow=False)
            return
        with contextlib.ExitStack() as stack:
            reader = self._reader(stack)
            yield from reader
            self.backwards = reader.backwards

    def _reader(self, stack: contextlib.ExitStack) -> Reader:
        args, name, context = self._args, os.path.basename(self.source), self._context
        options, notify = read_options(args), self._tell_once
        if args.more_files or os.path.isdir(args.file):
            outputs = {
                f"--{flag}": getattr(args, flag, None) for flag in ("trace", "plot", "report")
            }
            for path in (paths := files_in([args.file, *args.more_files])):
                check_distinct({"an input": path, **outputs})
            if partitions := partitions_of(paths):
                return DatasetReader(partitions, self.source, options, notify, context=context)
            show = stack.enter_context(progress(name, len(paths), "files"))
            return HistoryReader(paths, self.source, options, notify, context=context, on_file=show)
        source = stack.enter_context(Source(args.file))
        show = stack.enter_context(progress(name, source.size, "bytes"))
        source.on_read = lambda: show(source.consumed)
        hopeful = self._hopeful and source.is_file
        return Reader(source, options, notify, hopeful=hopeful, context=context)

    def _tell_once(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            tell(message)


def _with_rows(batch: Batch, rows: Rows, places: Ints) -> Batch:
    return replace(batch, rows=rows, lines=batch.lines[places], ranks=None)


def _is_worth_a_core(held: list[Batch], _pauses: int) -> bool:
    """Whether each of many series has enough rows to be sent to another core."""
    keys = held[-1].rows.keys
    return keys is None or rows_in(held) >= _GATHERED * min(4, 1 + len(keys.names) // 200)


def replaying(args: argparse.Namespace, use: Callable[[Replay], T], *, context: bool = False) -> T:
    """Call `use` with the input, and again if it turns out to need sorting or splitting."""
    told: set[str] = set()
    progress_log.begin()
    with contextlib.suppress(SecondLook):
        return use(Replay(args, told, hopeful=True, context=context))
    return use(Replay(args, told, hopeful=False, context=context))


def require_numbers(tally: Tally, source: str) -> None:
    """Refuse to call it a success when no row had a value."""
    if not tally.usable:
        raise InputError(
            f"{source} has no numbers in column {tally.value_name}; name another with --value"
        )


def summarize(
    tally: Tally, keys: int = 0, backwards: int = 0, buckets: Buckets | None = None
) -> str:
    """Say what has been read, such as "4,032 rows of cpu by timestamp, 2 bad rows"."""
    text, layout = counted(tally.rows, "row"), tally.layout
    if layout is not None and (layout.named or len(layout.names) > 1):
        column = "" if layout.named else "column "
        text += "" if layout.counts else f" of {column}{tally.value_name}"
        text += f" by {column}{tally.time_name}" if tally.time_name else ""
    if layout is not None:
        text += f" ({join_labels(dict(layout.labels))})" if layout.labels else ""
        by_key = layout.key is not None and not layout.by_column
        if keys and layout.is_keyed:
            text += f", {counted(keys, 'key')}" if by_key else f", {keys:,} series"
        text += f", relative to {layout.relative_to}" if layout.relative_to else ""
    if buckets is not None:
        length = format_duration(buckets.every)
        text += (
            f", as the {buckets.reducer.name} in {counted(buckets.closed, 'bucket')} of {length}"
        )
        text += f", {counted(buckets.late, 'late row')} left out" if buckets.late else ""
        text += f", {counted(buckets.open_rows, 'value')} in open buckets" * bool(buckets.open_rows)
    if tally.missing:
        text += f", {tally.missing:,} skipped for lack of a value"
    if tally.bad:
        text += f", {counted(tally.bad, 'bad row')} skipped"
    if backwards:
        text += f", {counted(backwards, 'step')} back in time"
    return text


def skipped_keys(streams: Streams) -> str:
    """Say how many values --on-extra-key, --late and --ignore have passed over."""
    count = streams.admission.skipped
    extra = f", {counted(count, 'value')} of keys past the limit skipped" if count else ""
    extra += f", {counted(late, 'late value')} skipped" if (late := streams.late.count) else ""
    return extra + _ignoring.summary(streams.ignored)


def doubts_about(doubts: Doubts, tally: Tally, *, final: bool = True) -> dict[str, str]:
    """Say why series may not have been watched."""
    lone = "the count" if tally.layout and tally.layout.counts else tally.value_name
    return doubts.notes(lambda key: key or lone, final=final)


@dataclass(frozen=True, slots=True)
class Series:
    """A whole series. Missing values are NaN, and `about` has its labels and unit.

    `context` has the words in its rows' other columns, and `key_names` are the columns of its key.
    `measured_in` is the unit of the cells, which a count or a ratio of them does not have.
    `rows` are the places of its values among those of the whole input.
    """

    values: Floats
    times: Sequence[Any] | None
    source: str
    value_name: str
    time_name: str | None
    key: str | None = None
    about: dict[str, Any] = field(default_factory=dict)
    context: dict[str, Keys] = field(default_factory=dict)
    key_names: tuple[str, ...] = ()
    measured_in: str | None = None
    rows: Ints = field(default_factory=lambda: np.zeros(0, np.intp))

    @classmethod
    def of(cls, key: str, rows: Rows, replay: Replay, buckets: Buckets | None) -> Series:
        """Describe the rows of one key."""
        layout = replay.layout
        assert layout is not None
        known = about(layout, key, buckets)
        name = known.get("labels", {}).get(COLUMN) or replay.value_name
        if buckets is not None:
            name = "count" if layout.counts else f"{buckets.reducer.name} of {name}"
        if (unit := known.get("unit")) and not name.endswith((f"[{unit}]", f"({unit})")):
            name += f" ({unit})"
        name += f" over {layout.relative_to}" if layout.relative_to else ""
        return cls(
            rows.values,
            rows.times,
            replay.source,
            name,
            replay.time_name,
            key or None,
            known,
            rows.context,
            tuple(layout.names[column] for column in layout.keys),
            layout.unit_of(key) if layout.relative_to else unit,
        )

    @property
    def name(self) -> str:
        """Name it for a message."""
        return self.key or self.value_name

    def record(self, result: Result) -> dict[str, Any]:
        """Return a result about this series as it is printed in JSON."""
        return result.to_dict() | ({} if self.key is None else {"key": self.key}) | self.about


def read_series(args: argparse.Namespace, needed: int) -> tuple[list[Series], str]:
    """Return every series in the input, and a summary. Each is doubted if under `needed` values."""
    return replaying(
        args, lambda replay: _read_series(args, replay, Doubts({"level": needed})), context=True
    )


def _read_series(
    args: argparse.Namespace, replay: Replay, doubts: Doubts
) -> tuple[list[Series], str]:
    buckets = buckets_from(args, replay.source, tell)
    if buckets is None:
        parts = [batch.rows for batch in replay]
    else:
        parts = [*(rows for batch in replay for rows in buckets.take(batch)), *buckets.flush()]
    if not parts:
        raise InputError(f"{replay.source} has no row with a time; name one with --time")
    rows, ignored = Rows.joined(parts), _ignoring.ignored(args)
    doubts.add(rows := rows if ignored is None else ignored.blank(rows, time.time()))
    for note in doubts_about(doubts, replay).values():
        tell(note)
    places = np.arange(len(rows))
    series = [
        replace(Series.of(key, rows[where], replay, buckets), rows=places[where])
        for key, where in rows.groups().items()
    ]
    read = summarize(replay, len(series), replay.backwards, buckets)
    return series, read + _ignoring.summary(ignored)
