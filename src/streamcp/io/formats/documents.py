"""Formats that are not read line by line: Parquet, xlsx and a JSON document."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

from streamcp.errors import InputError
from streamcp.io.formats import json_documents
from streamcp.io.formats.go import GO_OUTPUT
from streamcp.io.formats.parquet import parquet_rows
from streamcp.io.formats.paths import is_path
from streamcp.io.formats.records import (
    Picker,
    Tagged,
    cell_of,
    sample_records,
    value_cell_of,
    value_on,
)
from streamcp.io.formats.runs import run_in
from streamcp.io.formats.sniffing import SAMPLE_ROWS, check_width, find_table
from streamcp.io.formats.workbooks import sheet_rows
from streamcp.io.layout import Chunk, Form, Layout, Picked, Sample
from streamcp.io.lines.blocks import Position
from streamcp.io.lines.decoding import Decoder, encoding_of
from streamcp.io.lines.sources import Source, check_inflation
from streamcp.io.options import ReadOptions

MAX_JSON = 1 << 28
"""Largest JSON document, in bytes. Unlike JSON Lines it is held in memory."""

_CHUNK_ROWS = 16_384
_ARRAY = re.compile(r"\s*\[\s*(?:[\[{\"\]]|(?:-?[\d.]+(?:[eE][+-]?\d+)?|null|NaN)\s*[,\]])")
_SPREAD_OBJECT = re.compile(r"\s*\{[ \t]*[\r\n]|\s*\{[^\r\n]*[\[{][ \t]*[\r\n]\s")
_ONE_LINE_OBJECT = re.compile(r'\s*(?=.*?(?:\[|\{"\d+":))\{[^\r\n]*+\s*')
_UNREADABLE = {
    b"BZh": "bzip2; decompress it into a pipe, and give - as the file",
    b"\xfd7zXZ\0": "xz; decompress it into a pipe, and give - as the file",
    b"\x28\xb5\x2f\xfd": "zstd; decompress it into a pipe, and give - as the file",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as xlsx or CSV",
    b"SQLite format 3\0": "an SQLite database; export a table as CSV",
    b"%PDF-": "a PDF; export the table as CSV",
    b"\x89PNG": "a picture; give a file of numbers",
}


def document_form(head: bytes, source: Source, options: ReadOptions) -> Form | None:
    """Recognise a format by its first bytes. Lines of text give None."""
    for magic, advice in _UNREADABLE.items():
        if head.startswith(magic):
            raise InputError(f"{source.name} is {advice}")
    if head.startswith(b"PAR1\x15"):
        return "parquet"
    if head.startswith(b"PK\x03\x04"):
        return "xlsx"
    text = "" if options.pattern else _text(head, options)
    if "ns/op" in text or "goos: " in text or "--- FAIL" in text:
        as_table = options.delimiter or options.header or any(map(str.isdecimal, options.values))
        if not as_table and not source.follow and GO_OUTPUT.search(text):
            return "json"
    ends = not source.live or (source.is_file and not source.follow)  # or more lines may come
    first, line_end, _ = text.lstrip().partition("\n")
    lone = ends and _ONE_LINE_OBJECT.fullmatch(text) and not (source.live and line_end)
    if first.startswith("{"):
        lone = lone or any(map(is_path, options.values)) or json_documents.holds_series(first)
    whole = (
        _ARRAY.match(text) or _SPREAD_OBJECT.match(text) or json_documents.ASSIGNMENT.match(text)
    )
    return "json" if lone or whole else None


def is_one_of_many(head: bytes, source: Source, options: ReadOptions) -> bool:
    """Whether a file is JSON that is best read together with its fellows: all but long logs."""
    first, _, rest = _text(head, options).strip().partition("\n")
    small = first.startswith("{") and (not rest or run_in(value_on(first)) is not None)
    return small or document_form(head, source, options) == "json"


def _text(head: bytes, options: ReadOptions) -> str:
    return head.decode(encoding_of(head, options.encoding) or "utf-8", "replace").lstrip("\ufeff")


def check_size(form: Form, size: int, source: Source) -> None:
    """Refuse a document that has grown too large to hold, as it is being unpacked."""
    advice = "write it as JSON Lines" if form == "json" else "unpack it first"
    check_inflation(size, source.consumed, source.name, advice)
    if form == "json" and size > MAX_JSON:
        raise InputError(
            f"{source.name} is a JSON document of more than {MAX_JSON:,} bytes; {advice}"
        )


def open_document(
    form: Form, file: IO[bytes], decoder: Decoder, name: str, options: ReadOptions
) -> tuple[Sample, Callable[[Layout], Iterable[Tagged]]]:
    """Return the top of a file's table, and what gives all its records once the layout is known."""
    if form == "json":
        content = json_documents.load_content(file.read(), decoder, name)
        sample, records = json_documents.tabulate({"": content}, name, options)
        return sample, lambda _: records
    if form == "parquet":
        return sample_records(parquet_rows(file, name), form, name), lambda layout: (
            (None, row) for row in parquet_rows(file, name, layout.fields)
        )
    rows = sheet_rows(file, name, options.sheet)
    top = list(itertools.islice(rows, SAMPLE_ROWS))
    width = max(map(len, top), default=0)
    cells = [
        [*map(cell_of, row), *[""] * (width - len(row))] for row in top[: check_width(width, name)]
    ]
    sample = find_table(list(enumerate(cells, 1)), form, options, name)
    return sample, lambda _: ((None, row) for row in itertools.chain(top, rows))


def chunks_of(records: Iterable[Tagged], layout: Layout, start: Position) -> Iterator[Chunk]:
    """Cut records, or the rows of a sheet, from `start.first_line` on."""
    rows = itertools.islice(enumerate(records, 1), start.first_line - 1, None)
    size = max(1, min(_CHUNK_ROWS, 16 * _CHUNK_ROWS // len(layout.wanted)))
    pick = _pick_from_sheet if layout.form == "xlsx" else Picker(layout).pick
    while batch := list(itertools.islice(rows, size)):
        chunk = Chunk(layout, start, Position(first_line=batch[-1][0] + 1, checksum=start.checksum))
        yield chunk.filled([row for n, tagged in batch if (row := pick(chunk, n, *tagged))])
        start = chunk.end


def _pick_from_sheet(chunk: Chunk, number: int, tag: str | None, row: Any) -> Picked | None:
    cells, count = [cell_of(item) for item in row], len(chunk.layout.values)
    items = [row[column] if column < len(row) else None for column in chunk.layout.wanted]
    picked = [*map(value_cell_of, items[:count]), *map(cell_of, items[count:])]
    return (number, picked, cells, tag) if any(cells) else None
