"""The --trace file of `replay`."""

from __future__ import annotations

import codecs
import contextlib
import datetime as dt
import itertools
import types
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from streamcp import Monitor
from streamcp.cli._files import explained, writing
from streamcp.io import Rows
from streamcp.pipeline.series.streams import Step, Streams
from streamcp.report.trace import TraceWriter


class _Stamp(dt.datetime):
    """A row's own clock on the wall, with the `label` that the output has for it."""

    label: Any


class Trace(contextlib.ExitStack):
    """Runs a Monitor for each key, and writes all their readings to `path`."""

    def __init__(self, path: str, streams: Streams, form: str) -> None:
        super().__init__()
        self._path = path
        self._streams = streams
        suffix = path.lower().rpartition(".")[2]
        self._jsonl = suffix in ("jsonl", "ndjson", "json") or (form == "jsonl" and suffix != "csv")
        self._monitors: dict[str | None, Monitor] = {}
        self._writer: TraceWriter | None = None

    def add(self, step: Step) -> None:
        """Trace more rows. The file is not touched until there are some."""
        # The command has its own words for time that goes back.
        with explained(self._path), warnings.catch_warnings(action="ignore", category=UserWarning):
            self._write(step)

    def _write(self, step: Step) -> None:
        rows = step.rows
        for expired in step.expired:
            del self._monitors[expired]
        if self._writer is None:
            file = codecs.getwriter("utf-8")(self.enter_context(writing(self._path)), "replace")
            self._writer = TraceWriter(file, jsonl=self._jsonl, keyed=rows.keys is not None)
        keys = itertools.repeat(None) if rows.keys is None else rows.keys.by_row()
        for key, value, (time, label) in zip(
            keys, rows.values.data, self._times(rows), strict=False
        ):
            if key not in self._monitors:
                settings = self._streams.settings_of(key or "").replace({"late": "take"})
                self._monitors[key] = Monitor(**settings.to_dict())
            reading = self._monitors[key].update(value, time)
            if (alarm := reading.alarm) is not None:
                since = getattr(alarm.change_time, "label", None)
                alarm = replace(alarm, key=key, time=label, change_time=since)
            about = self._streams.about(key) if self._jsonl else {}
            self._writer.write(replace(reading, time=label, alarm=alarm), key, about)

    def _times(self, rows: Rows) -> Iterator[tuple[Any, Any]]:
        """Yield each row's time for the Monitor, and its label."""
        moments = self._streams.detectors.moments(rows)
        for row, label in enumerate(rows.times or [None] * len(rows)):
            if moments is not None and (instant := moments.instants.item(row)) == instant:
                ahead = dt.timedelta(seconds=round(moments.local[row] - instant))
                stamp = _Stamp(1970, 1, 1, tzinfo=dt.timezone(ahead)) + ahead
                stamp += dt.timedelta(seconds=instant)
                stamp.label = label
                yield stamp, label
            elif self._streams.ignored is not None:
                yield np.datetime64("NaT"), label
            else:
                yield types.SimpleNamespace(label=label), label
