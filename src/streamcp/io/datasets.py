"""A partitioned Parquet folder, whose folders such as region=eu give the rows their labels."""

from __future__ import annotations

import itertools
import os
import re
import urllib.parse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from streamcp.io.cells.kinds import kind_of
from streamcp.io.cells.text import fold
from streamcp.io.formats.documents import chunks_of
from streamcp.io.formats.parquet import parquet_rows
from streamcp.io.formats.records import sample_records
from streamcp.io.formats.sniffing import SAMPLE_ROWS
from streamcp.io.layout import Layout
from streamcp.io.lines.blocks import Position
from streamcp.io.lines.sources import Source
from streamcp.io.options import NONE, Notify, ReadOptions
from streamcp.io.reader import Bookmark, Chunks, Reader

_NULLS = ("__HIVE_DEFAULT_PARTITION__", "NULL")  # as Spark and Arrow write it, and DuckDB
_OF_TIME = re.compile(r"(?:\w+_)?(?:year|quarter|month|week|day|date|hour|minute|dt|ds)")


def partitions_of(paths: Sequence[str]) -> dict[str, dict[str, str]]:
    """Return what the folders say of each file, if they are the parts of a partitioned dataset."""
    top = os.path.commonpath([os.path.dirname(os.path.abspath(path)) for path in paths])
    while "=" in os.path.basename(top):
        top = os.path.dirname(top)
    found = {}
    for path in paths:
        folders = os.path.relpath(path, top).split(os.sep)[:-1]
        pairs = (map(urllib.parse.unquote, name.split("=", 1)) for name in folders if "=" in name)
        found[path] = {name: "" if text in _NULLS else text for name, text in pairs}
    if not any(found.values()):
        return {}
    with Source(paths[0]) as source:
        return found if next(filter(None, source.pieces()), b"").startswith(b"PAR1") else {}


class DatasetReader(Reader):
    """Reads the files among `partitions` as one input, called `name`.

    A partition is a key, unless it is of time, as `year=2026` is: a series goes on across those.
    """

    def __init__(
        self,
        partitions: dict[str, dict[str, str]],
        name: str,
        options: ReadOptions,
        notify: Notify,
        bookmark: Bookmark | None = None,
        *,
        live: bool = False,
        context: bool = False,
    ) -> None:
        with Source(next(iter(partitions)), live=live) as source:
            source.name = name
        super().__init__(source, options, notify, bookmark, context=context)
        self._partitions = partitions
        self._strictly = True

    def _chunks(self) -> Chunks:
        texts = {name: text for own in self._partitions.values() for name, text in own.items()}
        dated = {n for n, t in texts.items() if _OF_TIME.fullmatch(fold(n)) or kind_of(t) == "date"}
        options, labels = self._options, [name for name in texts if name not in dated]
        named = {*options.keys, *options.values, options.time, *(name for name, _ in options.only)}
        # A day's folder is the time only of rows that have none of their own.
        layout = self._layout(labels, dated - named)
        if dated and not layout.time:
            layout = self._layout(labels, set())
        rows = self._rows(layout.fields, texts.keys() - layout.fields)
        yield from chunks_of(((None, row) for row in rows), layout, Position())

    def _layout(self, labels: list[str], left_out: set[str]) -> Layout:
        top = itertools.islice(self._rows(None, left_out), SAMPLE_ROWS)
        sample, options = sample_records(top, "parquet", self._name), self._options
        if NONE not in options.keys:
            labels = [name for name in labels if name not in (options.time, *options.values)]
            options = replace(options, key=[*labels, *options.keys])
        return self._choose(sample, options)

    def _rows(self, fields: Sequence[str] | None, left_out: set[str]) -> Iterator[dict[str, Any]]:
        for path, partition in self._partitions.items():
            own = {name: text for name, text in partition.items() if name not in left_out}
            with open(path, "rb") as file:
                for row in parquet_rows(file, path, fields):
                    yield row | own
