"""Many files, or a folder of them, read as one history."""

from __future__ import annotations

import contextlib
import filecmp
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from streamcp.errors import InputError
from streamcp.io.batches import Keys, Rows
from streamcp.io.cells.text import as_cells, fold
from streamcp.io.cells.times import Labels
from streamcp.io.formats import documents
from streamcp.io.formats.json_documents import Content, load_content, tabulate
from streamcp.io.formats.runs import RUN
from streamcp.io.layout import Layout
from streamcp.io.lines.blocks import Position
from streamcp.io.lines.decoding import Decoder, encoding_of
from streamcp.io.lines.sources import Source
from streamcp.io.options import NONE, Notify, ReadOptions
from streamcp.io.reader import Bookmark, Chunks, Lacking, Reader
from streamcp.io.series.tables import Table

_NO_DATA = re.compile(r"\..*|README.*|.*\.(?:md|html|png|svg|pdf)", re.IGNORECASE)
# What Spark, Hive and Dask leave beside their Parquet files.
_BOOKKEEPING = re.compile(
    r"_(?:SUCCESS|temporary|(?:common_|spark_)?metadata|(?:committed|started)_\d+)"
)
_COMMIT_ID = re.compile(r"\D*(?<![a-z])(?=\d*[a-f])[0-9a-f]{7,}\b.*")


def files_in(paths: Sequence[str]) -> list[str]:
    """List the files at and below some paths, by their names with the numbers in order."""
    found = [path for path in paths if not os.path.isdir(path)]
    for top in filter(os.path.isdir, paths):
        before = len(found)
        for folder, below, names in os.walk(top):
            if "_delta_log" in below:
                raise InputError(
                    f"{folder} is a Delta table, whose files include rows that were since changed; "
                    "export it to Parquet, or give its rows to a Fleet in Python"
                )
            below[:] = [n for n in below if not (n.startswith(".") or _BOOKKEEPING.fullmatch(n))]
            names = [name for name in names if not _BOOKKEEPING.fullmatch(name)]
            found += [os.path.join(folder, name) for name in names if not _NO_DATA.fullmatch(name)]
        if len(found) == before:
            raise InputError(f"the folder {top} has no files of data")
    if "-" in found:
        raise InputError("standard input cannot be one of several files")
    return sorted(_each_once(list(map(os.path.normpath, found))), key=_natural)


def _each_once(paths: list[str]) -> list[str]:
    """Leave out links to other files of the list, and the copies that archives make of `latest`."""
    shared = set.intersection(*({*path.split(os.sep)} for path in paths))
    latest = {p for p in paths if any("latest" in n.lower() for n in {*p.split(os.sep)} - shared)}
    kept: dict[object, str] = {}
    for path in sorted(paths, key=lambda p: (p in latest, os.path.islink(p))):
        identity: object = path
        with contextlib.suppress(OSError):  # reading it will say what is wrong
            status = os.stat(path)
            identity = (status.st_dev, status.st_ino) if status.st_ino else path
            others = (other for other in kept.values() if other not in latest)
            if path in latest and any(filecmp.cmp(path, other, shallow=False) for other in others):
                continue
        kept.setdefault(identity, path)
    return list(kept.values())


def _natural(path: str) -> list[str | int]:
    """Make run9 come before run10."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split("([0-9]+)", path))]


class HistoryReader(Reader):
    """Reads the files at `paths` as one input, called `name`. Each file is a run.

    Runs come in the order of their dates. If they have none, their rows are labelled with the names
    of their files. `on_file` is told how many have been read.
    """

    def __init__(
        self,
        paths: Sequence[str],
        name: str,
        options: ReadOptions,
        notify: Notify,
        *,
        context: bool = False,
        on_file: Callable[[int], object] = lambda done: None,
    ) -> None:
        with Source(paths[0]) as source:
            head = next(filter(None, source.pieces()), b"")
            self._whole = not options.pattern and documents.is_one_of_many(head, source, options)
        source.name = name
        super().__init__(source, options, notify, context=context)
        folder = os.path.commonpath([os.path.dirname(os.path.abspath(path)) for path in paths])
        self._labels = {path: os.path.relpath(path, folder) for path in paths}
        self._on_file = on_file
        self._strictly = True

    def tables(self) -> Iterator[Table | None]:
        """Yield the tables of all the files, under one layout."""
        first = True
        for table in super().tables() if self._whole else self._in_turn():
            if first and table is not None and not table.layout.spelling.is_clock:
                first = False
                self._remark_on_order()
            yield table

    def _remark_on_order(self) -> None:
        labels = list(self._labels.values())
        if len(labels) > 1 and 2 * sum(map(bool, map(_COMMIT_ID.fullmatch, labels))) > len(labels):
            self._notify(
                f"{self._name}: runs with no dates are taken in the order of their names, and "
                "commit ids have none; begin each name with a date or a number"
            )

    def _sources(self) -> Iterator[tuple[Source, str]]:
        for done, (path, label) in enumerate(self._labels.items()):
            self._on_file(done)
            with Source(path) as source:
                yield source, label

    def _chunks(self) -> Chunks:
        """JSON is read whole, so that each series is known by the same labels in all files."""
        contents: dict[str, Content] = {}
        size = 0
        for source, label in self._sources():
            data = bytearray()
            for piece in filter(None, source.pieces()):
                data += piece
                documents.check_size("json", len(data), source)
            if (size := size + len(data)) > documents.MAX_JSON:
                raise InputError(
                    f"{self._name} has more than {documents.MAX_JSON:,} bytes of JSON; name fewer "
                    "files"
                )
            encoding = encoding_of(bytes(data[:512]), self._options.encoding)
            decoder = Decoder(encoding, source.name, (), self._notify)
            try:
                contents[label] = load_content(bytes(data), decoder, source.name)
            except InputError as error:
                if self._options.on_bad_row == "stop":
                    raise
                self._notify(f"{error}; skipped")
        sample, records = tabulate(contents, self._name, self._options)
        yield from documents.chunks_of(records, self._choose(sample), Position())

    def _in_turn(self) -> Iterator[Table]:
        bookmark, layout = None, None
        for source, label in self._sources():
            try:
                for table in Reader(source, self._options, self._notify, bookmark).tables():
                    if table is not None and len(table.rows):
                        bookmark = Bookmark(Position(), table.layout)
                        layout = layout or self._labelled(table.layout)
                        yield _under(layout, table, label)
            except Lacking as error:
                self._notify(f"{error}; passed over")
        if layout is None:
            raise InputError(f"none of the files in {self._name} has a row that can be read")

    def _labelled(self, layout: Layout) -> Layout:
        if layout.time or self._options.time == NONE:
            return layout
        names = (*layout.names, RUN)
        return replace(layout, names=names, time=(len(layout.names),), time_format="text")


def _under(layout: Layout, table: Table, label: str) -> Table:
    """Find the columns of `layout` by their names, in a table whose own may stand elsewhere."""
    own, rows, times = table.layout, table.rows, table.rows.times
    values = {fold(own.names[column]): rows.values[:, at] for at, column in enumerate(own.values)}
    words = {fold(own.names[column]): keys for column, keys in rows.context.items()}
    absent, blank = np.full(len(rows), np.nan), Keys([""], np.zeros(len(rows), np.intp))
    if times is None and layout.time:
        times = Labels(np.repeat(as_cells([label]), len(rows)), layout.spelling)
    rows = Rows(
        np.column_stack([values.get(fold(layout.names[c]), absent) for c in layout.values]),
        times,
        rows.keys,
        {c: words.get(fold(layout.names[c]), blank) for c in (*layout.keys, *layout.spare)},
    )
    return replace(table, rows=rows, ranks=None if times is None else times.read[0], layout=layout)
