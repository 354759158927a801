"""Records with named fields, as in JSON. A nested field is named by its dotted path."""

from __future__ import annotations

import itertools
import json
import operator
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from streamcp.errors import InputError
from streamcp.io.cells.kinds import Kind, kind_of
from streamcp.io.cells.text import fold
from streamcp.io.formats.delimited import is_comment
from streamcp.io.formats.sniffing import check_width
from streamcp.io.layout import Chunk, Form, Layout, Picked, Sample, Undecided
from streamcp.io.lines.blocks import Block
from streamcp.io.options import MAX_DEPTH

Tagged = tuple[str | None, Any]
"""A record, after its labels as a key if the format has labels."""

_STRING_OR_BRACKET = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*(?:"|\\?$)|[\[\]{}]', re.DOTALL)
_NESTING = {"[": 1, "{": 1, "]": -1, "}": -1}
_BARE = "value"
_MOST_STRANGERS = 50
_DECODER = json.JSONDecoder(strict=False)
_NOT_BLANK = re.compile(r"[^\s,]")


def load_json(text: str) -> Any:
    """Parse one JSON value, or raise ValueError with the reason."""
    _check_depth(text)
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"this is not valid JSON ({error.msg}: character {error.colno})") from None


def value_on(line: str) -> Any:
    """Return the JSON value that fills a line, or None."""
    try:
        return load_json(line)
    except ValueError:
        return None


def _check_depth(text: str) -> None:
    if text.count("[") + text.count("{") > MAX_DEPTH:
        steps = (_NESTING.get(token[0], 0) for token in _STRING_OR_BRACKET.finditer(text))
        if any(depth > MAX_DEPTH for depth in itertools.accumulate(steps)):
            raise ValueError(f"JSON is nested deeper than the limit of {MAX_DEPTH} levels")


def flatten(record: Any, prefix: str = "") -> dict[str, Any]:
    """Name each field of a record. A list's are numbered from 1, and a bare number is "value"."""
    if isinstance(record, list):
        return {f"{prefix}{number}": item for number, item in enumerate(record, 1)}
    if not isinstance(record, dict):
        return {_BARE: record}
    fields = {}
    for name, item in record.items():
        if isinstance(item, dict) or (isinstance(item, list) and len(item) == 2):  # time, value
            fields.update(flatten(item, f"{prefix}{name}."))
        else:
            fields[prefix + name] = item
    return fields


def cell_of(item: Any) -> str:
    """Write a typed value as a cell."""
    if isinstance(item, float) and item.is_integer() and abs(item) < 1e15:
        return str(int(item))
    if isinstance(item, bytes):
        return item.decode("utf-8", "backslashreplace").strip()
    return "" if item is None else str(item).strip()


def value_cell_of(item: Any) -> str:
    """Write a typed value as a cell that reads the same under either decimal mark."""
    text = cell_of(item)
    typed = not isinstance(item, str | bytes)
    return f"{text}e0" if typed and "." in text and "e" not in text.lower() else text


def sample_records(records: Iterable[Any], form: Form, source: str) -> Sample:
    """Make a table of the first records."""
    flat: list[dict[str, Any]] = []
    spellings: dict[str, str] = {}
    for record in records:
        flat.append(fields := flatten(record))
        for name in fields:
            twin = spellings.setdefault(fold(name), name)
            if twin != name and twin in fields:  # two fields that differ only in case
                spellings[f"={name}"] = name
        if len(flat) >= check_width(len(spellings), source):
            break
    if not flat:
        raise Undecided("has no records; JSON Lines has one whole JSON object on each line")
    names = tuple(spellings.values())
    rows = [list(map(cell_of, _fields(fields, names))) for fields in flat]
    return Sample(form=form, names=names, rows=rows, width=len(names))


def sniff_json_lines(lines: list[str], name: str) -> Sample:
    """Make a table of the first lines. Those that are not JSON are reported when they are read."""
    records, problems = [], []
    for number, line in enumerate(lines, 1):
        try:
            records += parse_line(line)
        except ValueError as error:
            problems.append(f"line {number}: {error}")
    if problems and not records:
        raise Undecided(f"has no records ({problems[0]}); put one JSON object on each line")
    return replace(sample_records(records, "jsonl", name), documents=records, records=records)


def cut_records(
    blocks: Iterable[Block | None], layout: Layout, parse: Callable[[str], Iterable[Tagged]]
) -> Iterator[Chunk | None]:
    """Pick the wanted fields from the records that `parse` finds on each line.

    It raises ValueError at a bad one.
    """
    picker = Picker(layout)

    def cut(block: Block) -> Chunk:
        chunk, rows = Chunk.of(block, layout), []
        for number, line in enumerate(block.lines(), block.start.first_line):
            try:
                rows += [picker.pick(chunk, number, *tagged) for tagged in parse(line)]
            except ValueError as error:
                chunk.problems.append((number, str(error)))
        return chunk.filled(list(filter(None, rows)))

    return (None if block is None else cut(block) for block in blocks)


class Picker:
    """Picks the wanted fields from the records of one input. An absent field is a missing one."""

    def __init__(self, layout: Layout) -> None:
        self._first_fields: set[str] = set()
        self._fields = layout.fields
        self._known = set(layout.names)
        self._writers = [value_cell_of] * len(layout.values)
        self._writers += [cell_of] * (len(self._fields) - len(self._writers))

    def pick(self, chunk: Chunk, number: int, tag: str | None, record: Any) -> Picked | None:
        """Return the row, if the record is one. What else it shows is noted in `chunk`."""
        if not self._first_fields:
            self._first_fields.update(flatten(record))
        try:
            items = [record[name] for name in self._fields]
            if not self._known.issuperset(record):
                self._note_new(chunk, number, flatten(record))
        except (KeyError, TypeError):
            fields, layout = flatten(record), chunk.layout
            if not isinstance(record, dict) and self._fields[0] not in fields:
                chunk.problems.append((number, "this is not a JSON object"))
                return None
            items = _fields(fields, self._fields)
            self._note_new(chunk, number, fields)
            needed = items[: len(layout.values) + len(layout.time)]
            if None in needed and len(chunk.strangers) < _MOST_STRANGERS:
                chunk.strangers.update(
                    name
                    for name, item in fields.items()
                    if (name not in self._known or name not in self._first_fields)
                    and kind_of_item(item) in ("number", "date")
                )
            if layout.form == "pairs" and all(i is None for i in items[: len(layout.values)]):
                chunk.idle_lines.append(number)  # a log has other things to say too
                return None
        return number, list(map(operator.call, self._writers, items)), (), tag

    def _note_new(self, chunk: Chunk, number: int, fields: dict[str, Any]) -> None:
        if not self._known.issuperset(fields) and len(chunk.new_fields) < _MOST_STRANGERS:
            for name in (n for n in fields if n not in self._known and n not in chunk.new_fields):
                if is_number(fields[name]):
                    if fold(name) in map(fold, chunk.layout.names):
                        self._known.add(name)
                    else:
                        chunk.new_fields[name] = number


def kind_of_item(item: Any) -> Kind:
    """Say what a typed value holds, going by its start."""
    return kind_of(cell_of(item)[:99])


def is_number(item: Any) -> bool:
    """Whether a typed value is a number, perhaps in quotes or with a unit."""
    return not isinstance(item, bool | list | dict) and kind_of_item(item) == "number"


def parse_values(text: str, name: str) -> list[Any]:
    """Return the JSON values that make up a file, which is most often one."""
    items, at = [], 0
    try:
        _check_depth(text)
        while (start := _NOT_BLANK.search(text, at)) is not None:
            item, at = _DECODER.raw_decode(text, start.start())
            items.append(item)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}: this is not valid JSON ({error.msg}); mend the file"
        ) from None
    except ValueError as error:
        raise InputError(f"{name}: {error}; mend the file") from None
    return items


def parse_line(line: str) -> list[Any]:
    """Return the record on a line of JSON Lines, if there is one, or raise ValueError."""
    line = line.strip(" \t\x1e\x1a\0").removesuffix(",")
    return [load_json(line)] if line.startswith("{") or (line and not is_comment(line)) else []


def _fields(fields: dict[str, Any], names: Sequence[str]) -> list[Any]:
    """Look fields up by their names, in any letter case."""
    if all(name in fields for name in names):
        return [fields[name] for name in names]
    folded = {fold(name): item for name, item in reversed(fields.items())}
    return [fields[name] if name in fields else folded.get(fold(name)) for name in names]
