"""Read a finished input, batch by batch or whole, and say what was read."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcp.cli._options import read_options
from streamcp.cli._terminal import counted, progress, tell
from streamcp.errors import InputError
from streamcp.io import Batch, Reader, Rows, Source
from streamcp.io.layout import Layout
from streamcp.io.times import Labels
from streamcp.observations import Floats


class Replay:
    """Iterates over the batches of the input that `add_input_options` describes."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        self.source = ""
        self.layout: Layout | None = None
        self.rows = self.skipped = self.bad = self.backwards = 0

    def __iter__(self) -> Iterator[Batch]:
        with Source(self._args.file) as source, progress(source) as refresh:
            self.source = source.name
            reader = Reader(source, read_options(self._args), tell)
            numbers = 0
            for batch in filter(None, reader):
                finite = int(np.count_nonzero(np.isfinite(batch.rows.values)))
                numbers += finite
                self.layout = batch.layout
                self.rows += len(batch.rows)
                self.skipped += len(batch.rows) - finite
                self.bad += len(batch.bad_lines)
                yield batch
                refresh()
            self.backwards = reader.backwards
        if not numbers:
            raise InputError(
                f"{self.source} has no numbers in column {self.value_name}; "
                "name another with --value"
            )

    @property
    def value_name(self) -> str:
        """The name of the column of values."""
        layout = self.layout
        if layout is None or (len(layout.names) == 1 and not layout.named):
            return "value"
        return layout.names[layout.value]

    @property
    def time_name(self) -> str | None:
        """The name of the column of times, if there is one."""
        return self.layout.names[self.layout.time[0]] if self.layout and self.layout.time else None

    def __str__(self) -> str:
        """Say what has been read, such as "4,032 rows of cpu by timestamp, 2 skipped"."""
        text = counted(self.rows, "row")
        if self.layout is not None and (self.layout.named or len(self.layout.names) > 1):
            column = "" if self.layout.named else "column "
            text += f" of {column}{self.value_name}"
            text += f" by {column}{self.time_name}" if self.time_name else ""
        if self.skipped:
            text += f", {self.skipped:,} skipped for lack of a value"
        if self.bad:
            text += f", {counted(self.bad, 'bad row')}"
        if self.backwards:
            text += f", {counted(self.backwards, 'step')} back in time"
        return text


@dataclass(frozen=True, slots=True)
class Series:
    """A whole series. Missing values are NaN, and `summary` says what was read."""

    values: Floats
    times: Sequence[Any] | None
    source: str
    value_name: str
    time_name: str | None
    summary: str

    @classmethod
    def of(cls, parts: Sequence[Rows], replay: Replay) -> Series:
        """Join the rows of a replay."""
        labels = [part.times for part in parts if part.times is not None]
        times = None
        if labels:
            times = Labels(np.concatenate([part.cells for part in labels]), labels[-1].spelling)
        values = np.concatenate([part.values for part in parts])
        return cls(values, times, replay.source, replay.value_name, replay.time_name, str(replay))


def read_series(args: argparse.Namespace) -> Series:
    """Read all of the input that `add_input_options` describes."""
    replay = Replay(args)
    return Series.of([batch.rows for batch in replay], replay)
