"""The --trace file of `replay`."""

from __future__ import annotations

import codecs
import contextlib
import itertools
import math
from dataclasses import replace

from streamcp import Monitor
from streamcp.cli._files import explained, writing
from streamcp.pipeline.series.streams import Step, Streams
from streamcp.report.trace import TraceWriter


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

    def write(self, step: Step) -> None:
        """Trace more rows. The file is not touched until there are some."""
        with explained(self._path):
            self._write(step)

    def _write(self, step: Step) -> None:
        rows = step.rows
        for expired in step.expired:
            del self._monitors[expired]
        if self._writer is None:
            file = codecs.getwriter("utf-8")(self.enter_context(writing(self._path)), "replace")
            self._writer = TraceWriter(file, jsonl=self._jsonl, keyed=rows.keys is not None)
        keys = itertools.repeat(None) if rows.keys is None else rows.keys.by_row()
        times = itertools.repeat(None) if rows.times is None else rows.times
        seconds = self._streams.detectors.seconds(rows)
        clocks = itertools.repeat(math.nan) if seconds is None else seconds.tolist()
        for key, value, time, clock in zip(keys, rows.values.tolist(), times, clocks, strict=False):
            if key not in self._monitors:
                self._monitors[key] = Monitor(**self._streams.settings_of(key or "").to_dict())
            reading = self._monitors[key]._read(value, time, clock)
            if reading.alarm is not None:
                reading = replace(reading, alarm=replace(reading.alarm, key=key))
            self._writer.write(reading, key, self._streams.about(key) if self._jsonl else {})
