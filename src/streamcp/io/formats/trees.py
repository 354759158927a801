"""Find the series inside a JSON document, each with its own times and the labels beside it.

There are four shapes: an array of points, parallel arrays, an object keyed by time, and a matrix
whose names or times stand beside it.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from streamcp.io.cells.kinds import kind_of
from streamcp.io.formats.records import cell_of, flatten
from streamcp.support.durations import epoch_unit

Path = tuple[str, ...]
Labels = dict[str, str]

_PEEK = 20  # items by which an array is judged
_NAMING = re.compile(r"label|name|metric|target|title|series|benchmark|key|id|unit|tags?", re.I)
_BOOKKEEPING = re.compile(r"status.*|messages?|.*description|resultType|error.*|warnings", re.I)
_INDEX = "index"
_TERM = ("key_as_string", "key")


class LastResort(str):
    """A label that counts only where no other tells series apart: a number, or a list of words."""


@dataclass(frozen=True, slots=True)
class Table:
    """Records that make one series, or a few side by side. `path` says where they were found."""

    records: Sequence[Any]
    path: Path
    labels: Labels = field(default_factory=dict)

    @property
    def time_field(self) -> str | None:
        """The field that holds times, if one does."""
        top = [flatten(record) for record in self.records[:_PEEK]] or [{}]
        return next((name for name in top[0] if are_times([row.get(name) for row in top])), None)

    @property
    def is_timed(self) -> bool:
        """Whether there is such a field, and another beside it."""
        return self.time_field is not None and len(flatten(self.records[0])) > 1


def sure_labels(labels: Labels) -> Labels:
    """Leave out those of last resort."""
    return {name: text for name, text in labels.items() if not isinstance(text, LastResort)}


def constant_labels(table: Table) -> Labels:
    """Return the texts that are the same in all of a table's first records."""
    top = [sure_labels(_labels_in(r)) for r in table.records[:_PEEK] if isinstance(r, dict)]
    same = set.intersection(*(set(labels.items()) for labels in top)) if top else set()
    return {name: text for name, text in sorted(same) if kind_of(text) == "text"}


def find_tables(document: Any) -> list[Table]:
    """Return the tables of a document: those with times if there are such, or else the longest."""
    tables = [table for table in _walk(document, (), {}, root=True) if table.records]
    longest = max((len(table.records) for table in tables), default=0)
    tables = [table for table in tables if _has_numbers(table) or len(table.records) == longest]
    timed = [table for table in tables if table.is_timed]
    if timed and (max(len(table.records) for table in timed) > 2 or longest <= 2):
        return timed
    return [table for table in tables if 2 * len(table.records) > longest]


def columns_by_path(item: Any, path: Path = ()) -> Iterator[tuple[str, list[Any]]]:
    """Yield each array with its dotted path, in which the items of a short list count from 1."""
    if isinstance(item, dict) and _is_range(item):
        yield ".".join(path), list(item.values())
    elif isinstance(item, dict):
        for name, part in item.items():
            yield from columns_by_path(part, (*path, name))
    elif isinstance(item, list):
        yield ".".join(path), item
        for number, part in enumerate(item if len(item) <= 100 else [], 1):
            if isinstance(part, dict):
                yield from columns_by_path(part, (*path, str(number)) if len(item) > 1 else path)


def zip_columns(columns: dict[str, Sequence[Any]]) -> Sequence[Any]:
    """Make records of parallel arrays."""
    if len(columns) == 1:
        return next(iter(columns.values()))
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _walk(node: Any, path: Path, labels: Labels, *, root: bool = False) -> Iterator[Table]:
    if isinstance(node, list):
        yield from _walk_list(node, path, labels)
    elif isinstance(node, dict) and is_keyed_by_place(node):
        if are_times(list(node)[:_PEEK]):
            yield Table([{_INDEX: key, **flatten(row)} for key, row in node.items()], path, labels)
        else:
            yield from _walk_list(list(node.values()), path, labels)
    elif isinstance(node, dict):
        yield from _walk_object(node, path, labels | _labels_in(node, naming_only=root))


def _walk_list(items: list[Any], path: Path, labels: Labels) -> Iterator[Table]:
    """A list is of series if its items hold their own points, and of points otherwise."""
    top = [item for item in items[:_PEEK] if isinstance(item, dict | list)]
    nested = [item for item in top if isinstance(item, dict) or _are(item, dict | list)]
    inner = [table for item in nested for table in _walk(item, path, {}) if table.records]
    outer = Table(items, path, labels)
    if not inner:
        yield outer
    elif any(t.is_timed and len(t.records) > 1 for t in inner) or (
        max(len(table.records) for table in inner) > len(items) and not outer.is_timed
    ):
        for item in items:
            yield from _walk(item, path, labels)
    else:
        yield from _spread(outer)


def _spread(table: Table) -> Iterator[Table]:
    """Take apart records that each hold a list of named results, as a benchmark's runs do."""
    first = table.records[0]
    fields = first.items() if isinstance(first, dict) else ()
    if terms := _terms_in(table):
        yield from terms
        return
    holder = next((name for name, item in fields if _are(item, dict) and _name_of(item[0])), None)
    if holder is None:
        yield table
        return
    series: dict[tuple[tuple[str, str], ...], list[Any]] = {}
    for run in filter(lambda run: isinstance(run, dict), table.records):
        shared = {name: item for name, item in run.items() if name != holder}
        for result in run[holder] if _are(run.get(holder), dict) else ():
            series.setdefault(tuple(_name_of(result).items()), []).append(shared | result)
    for name, records in series.items():
        yield Table(records, table.path, table.labels | dict(name))


def _terms_in(table: Table) -> list[Table]:
    """Take apart records that each hold buckets with keys, as Elasticsearch nests its terms.

    A term that is absent from a complete list of them had no documents.
    """

    def buckets(record: Any, name: str) -> list[dict[str, Any]]:
        part = record.get(name) if isinstance(record, dict) else None
        found = part.get("buckets") if isinstance(part, dict) else None
        if isinstance(found, dict):
            found = [{"key": key} | item for key, item in found.items() if isinstance(item, dict)]
        return [item for item in found or () if "key" in item] if _are(found, dict) else []

    records = [record for record in table.records if isinstance(record, dict)]
    holders = [n for n in (records or [{}])[0] if any(buckets(record, n) for record in records)]
    tables: list[Table] = []
    for holder in holders:
        terms = [{_term(item): item for item in buckets(record, holder)} for record in records]
        for term in dict.fromkeys(term for found in terms for term in found):
            rows = []
            for record, found in zip(records, terms, strict=True):
                complete = not flatten(record.get(holder)).get("sum_other_doc_count")
                own = found.get(term, {"doc_count": 0 if complete else None})
                times = {name: item for name, item in record.items() if name in _TERM}
                rows.append(times | {name: item for name, item in own.items() if name not in _TERM})
            tables += _spread(Table(rows, table.path, table.labels | {holder: term}))
    return tables


def _term(bucket: dict[str, Any]) -> str:
    return cell_of(bucket.get(_TERM[0], bucket["key"]))


def _name_of(result: dict[str, Any]) -> Labels:
    named = sure_labels(_labels_in(result, naming_only=True))
    return {n: text for n, text in named.items() if n.lower() != "unit"}


def _walk_object(node: dict[str, Any], path: Path, labels: Labels) -> Iterator[Table]:
    parts = dict(_parts(node, ()))
    columns = {where: part for where, part in parts.items() if _is_column(part)}
    lengths = {len(part) for part in columns.values()}
    for where, part in parts.items():
        if where in columns:
            continue
        if _are(part, list) and not _are(part[0], dict | list):
            tables = list(_matrix(part, (*path, *where), labels, parts))
        else:
            tables = list(_walk(part, (*path, *where), labels))
        for table in tables:  # arrays that have no times of their own may share those beside them
            length = len(table.records)
            times = [_as_list(c) for c in columns.values() if len(c) == length and _is_axis(c)]
            if times and length > 1 and not table.is_timed:
                pairs = zip(times[0], table.records, strict=True)
                table = replace(table, records=[{"time": t, **flatten(r)} for t, r in pairs])
            yield table
    for length in lengths:
        alike = {".".join(w): part for w, part in columns.items() if len(part) == length}
        index = next((list(part) for part in alike.values() if isinstance(part, dict)), None)
        found: dict[str, Sequence[Any]] = {name: _as_list(part) for name, part in alike.items()}
        if index is not None and are_times(index[:_PEEK]):
            if any(list(part) != index for part in alike.values()):
                for name, part in alike.items():
                    yield from _walk(part, (*path, name), labels)
                continue
            found = {_INDEX: index} | found
        places = (_is_axis(c) or c == list(range(length)) for c in found.values())
        if not all(places) or len(parts) == len(alike):
            yield Table(
                zip_columns(found), (*path, *itertools.islice(alike, len(alike) == 1)), labels
            )


def _matrix(
    rows: list[Any], path: Path, labels: Labels, beside: dict[Path, Any]
) -> Iterator[Table]:
    """An array of arrays holds points, columns or series, and what stands beside it says which."""
    height, width = len(rows), len(rows[0])
    lists = {at: part for at, part in beside.items() if isinstance(part, list) and part is not rows}
    about = next((p for p in lists.values() if len(p) == height and _are(p, dict)), None)
    described = [_labels_in(item) for item in about] if about else [{}] * height
    names = (p for at, p in lists.items() if _are(p, str | int if "columns" in at else str))
    header = next((p for p in names if len(p) == width and not _is_axis(p)), None)
    if header is not None:
        yield Table([dict(zip(map(str, header), r, strict=False)) for r in rows], path, labels)
    elif width > 2 and any(len(part) == width and _is_axis(part) for part in lists.values()):
        for row, more in zip(rows, described, strict=True):
            yield Table(row, path, labels | more)
    elif width > max(2, height) and height > 1 and _is_axis(rows[0]):
        for row, more in zip(rows[1:], described[1:], strict=True):
            points = [{"time": t, "value": v} for t, v in zip(rows[0], row, strict=False)]
            yield Table(points, path, labels | more)
    else:
        yield Table(rows, path, labels)


def _parts(node: dict[str, Any], path: Path) -> Iterator[tuple[Path, Any]]:
    """Yield the arrays and tables in an object, looking into objects that merely group them."""
    timed = [name for name, part in node.items() if _has_own_times(part)]
    for name, part in node.items():
        if _are(part, dict) and len(part) == 1 and _lacks_only_times(part[0]):
            part = part[0]
        groups = isinstance(part, dict) and not is_keyed_by_place(part)
        if groups and not (name in timed and len(timed) > 1):
            yield from _parts(part, (*path, name))
        elif isinstance(part, dict | list) and part:
            yield (*path, name), part


def _lacks_only_times(node: dict[str, Any]) -> bool:
    long = any(_are(part, int | float) and len(part) > 2 for part in node.values())
    return long and not any(_is_axis(part) for part in node.values() if isinstance(part, list))


def _has_own_times(node: Any) -> bool:
    columns = [part for part in node.values() if _is_column(part)] if isinstance(node, dict) else []
    return len(columns) > 1 and any(map(_is_axis, columns))


def _labels_in(node: dict[str, Any], *, naming_only: bool = False) -> Labels:
    """Collect the texts in an object: its own, those of objects in it, and tags such as host:a."""
    labels: Labels = {}
    for name, part in node.items():
        if _BOOKKEEPING.fullmatch(name) or (naming_only and not _NAMING.fullmatch(name)):
            continue
        found: Labels = {}
        if isinstance(part, str) and part and kind_of(part) not in ("date", "clock"):
            found = {name: part}
        elif name == "key" and type(part) is int and not epoch_unit(part):
            found = {name: str(part)}
        elif isinstance(part, dict) and not is_keyed_by_place(part):
            texts = {label: text for label, text in part.items() if isinstance(text, str) and text}
            found = texts if len(texts) == len(part) else _labels_in(part)
            found = {name if label == "value" else label: text for label, text in found.items()}
        elif _are(part, str) and ":" in part[0] and kind_of(part[0]) == "text":
            found = {tag: text or tag for tag, _, text in (str(t).partition(":") for t in part)}
        elif _are(part, dict) and len(part) <= _PEEK:
            pairs = [list(map(_first_text, item.values())) for item in part]
            if all(len(item) == 2 and "value" in map(str.lower, item) for item in part):
                found = {name: text for name, text in pairs if name and text}
        elif type(part) is int or (_are(part, str) and len(part) <= _PEEK and not _is_axis(part)):
            found = {name: LastResort(",".join(part) if type(part) is list else part)}
        taken = {n for n in found if type(labels.get(n)) is str}
        labels |= {f"{name}.{n}" if n in taken else n: text for n, text in found.items()}
    return labels


def _first_text(node: Any) -> str:
    """A name or a value may be wrapped, as in {"value": "region", "localizedValue": "Region"}."""
    texts = (item for item in flatten(node).values() if isinstance(item, str))
    return next((text for text in texts if kind_of(text) not in ("date", "clock")), "")


def _are(items: Any, kind: Any) -> bool:
    """Whether something is a list of items of one kind. Among numbers there may be nulls."""
    if not isinstance(items, list) or not items or not isinstance(items[0], kind):
        return False
    kinds = set(map(type, items)) - ({type(None)} if issubclass(float, kind) else set())
    return all(issubclass(found, kind) for found in kinds)


def _as_list(column: Any) -> list[Any]:
    return list(column.values()) if isinstance(column, dict) else column


def _is_column(part: Any) -> bool:
    if isinstance(part, dict) and is_keyed_by_place(part):
        part = list(itertools.islice(part.values(), _PEEK))
    return isinstance(part, list) and not any(isinstance(i, dict | list) for i in part[:_PEEK])


def _is_axis(column: Any) -> bool:
    return _is_column(column) and are_times(_as_list(column)[:_PEEK])


def _is_range(node: dict[str, Any]) -> bool:
    return list(node) == list(map(str, range(len(node))))


def is_keyed_by_place(node: dict[str, Any]) -> bool:
    """Whether the names in an object are row numbers or times, as pandas writes them."""
    kinds = {kind_of(name) for name in itertools.islice(node, _PEEK)}
    return kinds in ({"number"}, {"date"})


def are_times(items: Sequence[Any]) -> bool:
    """Whether items are dates, or epoch numbers that run one way."""
    cells = [cell_of(item) for item in items if not isinstance(item, dict | list | bool | None)]
    if not cells or len(cells) < len(items):
        return False
    if all(kind_of(cell) == "date" for cell in cells):
        return True
    try:
        numbers = list(map(float, cells))
    except ValueError:
        return False
    in_order = sorted(numbers) in (numbers, numbers[::-1]) and len(set(numbers)) > len(numbers) // 2
    return in_order and all(map(epoch_unit, numbers))


def _has_numbers(table: Table) -> bool:
    cells = (cell_of(item) for record in table.records[:_PEEK] for item in flatten(record).values())
    return not {"number", "missing"}.isdisjoint(map(kind_of, cells))
