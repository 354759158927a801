"""The --trace file of `replay`."""

from __future__ import annotations

import contextlib
import itertools
from collections import defaultdict
from dataclasses import replace

from streamcp import Monitor
from streamcp.io.trace import TraceWriter
from streamcp.pipeline.streams import Step
from streamcp.settings import Settings


class Trace(contextlib.ExitStack):
    """Runs a Monitor for each key, and writes all their readings to `path`."""

    def __init__(self, path: str, settings: Settings, form: str) -> None:
        super().__init__()
        self._path = path
        suffix = path.lower().rpartition(".")[2]
        self._jsonl = suffix in ("jsonl", "ndjson", "json") or (form == "jsonl" and suffix != "csv")
        self._monitors: dict[str | None, Monitor] = defaultdict(
            lambda: Monitor(**settings.to_dict())
        )
        self._writer: TraceWriter | None = None

    def write(self, step: Step) -> None:
        """Trace more rows. The file is not touched until there are some."""
        rows = step.rows
        for expired in step.expired:
            del self._monitors[expired]
        if self._writer is None:
            file = self.enter_context(open(self._path, "w", encoding="utf-8", newline=""))  # noqa: SIM115
            self._writer = TraceWriter(file, jsonl=self._jsonl, keyed=rows.keys is not None)
        keys = itertools.repeat(None) if rows.keys is None else rows.keys.by_row()
        times = itertools.repeat(None) if rows.times is None else rows.times
        for key, value, time in zip(keys, rows.values.tolist(), times, strict=False):
            reading = self._monitors[key].update(value, time)
            if reading.alarm is not None:
                reading = replace(reading, alarm=replace(reading.alarm, key=key))
            self._writer.write(reading, key)
