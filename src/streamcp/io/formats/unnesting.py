"""Make series of the numbers at a path, with the times and the labels that stand around them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from streamcp.errors import InputError
from streamcp.io.cells.kinds import kind_of
from streamcp.io.cells.text import fold, quoted
from streamcp.io.cells.units import split_quantity
from streamcp.io.formats import paths
from streamcp.io.formats.paths import Leaves, Steps
from streamcp.io.formats.records import cell_of
from streamcp.io.formats.runs import RUN
from streamcp.io.formats.trees import Table
from streamcp.io.labels import COLUMN
from streamcp.io.options import NONE, ReadOptions

_NAMING = re.compile(r"(?:.*[._])?(?:full_?)?(?:name|benchmark|metric|host|instance)", re.I)
_MOST_BESIDE = 8  # items of an array off the path that are read as fields
_MOST_CANDIDATES, _MOST_LABELS = 12, 3
_FEWEST_ROWS = 5  # in a series, on average, for its labels to be names and not data


@dataclass(slots=True, eq=False)
class _Item:
    """An item of one of the arrays on a path. It has its parent's time and labels, or more."""

    parent: _Item | None
    place: Any
    node: Any
    fields: dict[str, Any] = field(default_factory=dict)
    time: dict[str, Any] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)


def tables_at(documents: Sequence[tuple[str, Any]], name: str, options: ReadOptions) -> list[Table]:
    """Return a table for each series at the paths of --value. Each document follows its file."""
    every = list(paths.leaves([document for _, document in documents]))
    chosen: dict[Steps, Leaves] = {}
    for wanted in options.values:
        pattern = re.compile(r"(?:.*\.)?" + ".*".join(map(re.escape, wanted.split("*"))), re.I)
        found = [each for each in every if each.path == wanted]
        found = found or [each for each in every if pattern.fullmatch(each.path)]
        found = paths.measures(found) if "*" in wanted and found[1:] else found
        if not found:
            known = ", ".join([each.path for each in every if each.are_numbers][:20]) or "no path"
            raise InputError(
                f"{name} has no numbers to watch at {quoted(wanted, 200)}; it has some at {known}"
            )
        chosen |= {each.steps: each for each in found}
    return [table for each in chosen.values() for table in _series(documents, each, options)]


def _series(
    documents: Sequence[tuple[str, Any]], leaves: Leaves, options: ReadOptions
) -> Iterator[Table]:
    ways: list[list[str]] = [[]]  # the fields from each array to the next
    for step in leaves.steps:
        ways[-1:] = [ways[-1], []] if step is None else [[*ways[-1], step]]
    levels = [[_Item(None, label, document) for label, document in documents]]
    for depth, way in enumerate(ways):
        below = []
        for item in levels[depth]:
            item.fields = dict(_beside(item.node, way, depth > 0))
            item.node = _follow(item.node, way, depth > 0)
            parts = paths.parts_of(item.node, depth > 0 and not way)
            below += [_Item(item, *part) for part in parts] if isinstance(parts, list) else []
        levels += [below] if depth + 1 < len(ways) else []
    timed = [_find_times(level, options.time) for level in levels]
    axis = -1 if any(timed) else 0 if documents[1:] else _longest(levels)
    names = ["", *(way[-1] if way else "item" for way in ways)]
    for depth, level in enumerate(levels):
        for item in level:
            if item.parent is not None:
                item.time, item.labels = item.time or item.parent.time, item.parent.labels
            elif axis == 0 and item.place and options.time != NONE:
                item.time = {RUN: item.place}
        apart = depth not in (0, axis) or timed[depth]
        _label(level, names[depth], len(levels[-1]), options.keys, apart=apart and depth > 0)
    series: dict[tuple[tuple[str, str], ...], list[Any]] = {}
    units = [".".join([*ways[-1][:-1], spelling]) for spelling in ("unit", "Unit")]
    for item in levels[-1]:
        unit = next(filter(None, map(item.fields.get, units)), "")
        series.setdefault(tuple(item.labels.items()), []).append(item.time | _value(item, unit))
    column = {COLUMN: leaves.path.replace("[]", "").strip(".") or "value"}
    for labels, records in series.items():
        if any(record["value"] is not None for record in records):
            yield Table(records, (), dict(labels) | column)


def _value(item: _Item, unit: Any) -> dict[str, Any]:
    value = item.node
    if isinstance(value, str) and kind_of(value) == "number":
        number, unit = split_quantity(value) or (value, unit)
        value = float(number) if re.fullmatch(r"-?\d+(?:\.\d+)?(?:e[+-]?\d+)?", number) else value
    return {"value": value} | ({"unit": unit} if unit else {})


def _follow(node: Any, way: Sequence[str], in_array: bool) -> Any:
    for step in way:
        parts, in_array = paths.parts_of(node, in_array), False
        node = parts.get(step) if isinstance(parts, dict) else None
    return node


def _beside(
    node: Any, way: Sequence[str] | None, in_array: bool, prefix: str = ""
) -> Iterator[tuple[str, Any]]:
    """Yield the fields of a node, but for what the `way` leads to. Long arrays stay whole."""
    if way is not None and not way:
        return
    parts = paths.parts_of(node, in_array)
    if isinstance(parts, list) and len(parts) <= _MOST_BESIDE and way is None:
        parts = {str(place): item for place, item in parts}
    if not isinstance(parts, dict):
        yield prefix[:-1], node
        return
    for name, part in parts.items():
        rest = way[1:] if way and way[0] == name else None
        yield from _beside(part, rest, False, f"{prefix}{name}.")


def _columns(level: Sequence[_Item]) -> list[Leaves]:
    return paths.columns_of(item.fields for item in level)


def _find_times(level: Sequence[_Item], wanted: str | None) -> bool:
    """Give items their times: a field, their keys, or an array as long as theirs, further out."""
    if wanted == NONE or not level:
        return False
    if wanted is not None:
        names = [c.name for c in _columns(level) if f".{fold(c.name)}".endswith(f".{fold(wanted)}")]
        for item in level if names else ():
            item.time = {wanted: item.fields.get(names[0])}
        return bool(names)
    times = [column for column in _columns(level) if column.are_times]
    kinds = [(kind_of(cell_of(column.items[0])), column) for column in times]
    clocks = [column for kind, column in kinds if kind == "clock"]
    days = [column for kind, column in kinds if kind == "date" and len(str(column.items[0])) < 11]
    chosen = [*days[:1], clocks[0]] if clocks else [c for c in times if c.vary][:1]
    keyed = level[0].parent and Leaves((), [item.place for item in level]).are_times
    for parent, siblings in itertools.groupby(level, lambda item: item.parent):
        items = list(siblings)
        stamps = [" ".join(cell_of(item.fields.get(c.name)) for c in chosen) for item in items]
        if not chosen:
            stamps = [item.place for item in items] if keyed else _axis(parent, len(items))
        for item, stamp in zip(items, stamps, strict=False):
            item.time = {"time": stamp}
    return any(item.time for item in level)


def _axis(item: _Item | None, length: int) -> list[Any]:
    while item is not None:
        for name, part in item.fields.items():
            fits = isinstance(part, list) and len(part) == length
            if (
                fits
                and not isinstance(part[0], list | dict)
                and Leaves((name,), part[:9]).are_times
            ):
                return list(part)
        item = item.parent
    return []


def _longest(levels: Sequence[Sequence[_Item]]) -> int:
    """With no times, the longest arrays are taken to run through time."""
    lengths = [len(inner) / max(1, len(outer)) for outer, inner in itertools.pairwise(levels)]
    return 1 + lengths.index(max(lengths)) if lengths else 0


def _label(level: Sequence[_Item], array: str, rows: int, keys: Sequence[str], apart: bool) -> None:
    """Label items by their names, and to tell them `apart` by the fewest further fields.

    Those that no fields tell apart at one time are labelled by their places.
    """
    columns = [column for column in _columns(level) if column.vary and not column.are_times]
    asked = [c.name for c in columns if any(fold(c.name).endswith(fold(key)) for key in keys)]
    steady = [
        (kind_of(cell_of(column.items[0])) != "text", count, column.name)
        for column in columns
        if (count := len(set(column.items))) <= max(rows / _FEWEST_ROWS, 2)
        and not any(isinstance(value, float) for value in column.items)
    ]
    names = [name for *_, name in sorted(steady, key=lambda each: each[:2])][:_MOST_CANDIDATES]
    chosen = list(dict.fromkeys([*asked, *filter(_NAMING.fullmatch, names)]))

    def tells_apart(fields: Sequence[str]) -> bool:
        seen = {(id(i.parent), str(i.time), *(str(i.fields.get(n)) for n in fields)) for i in level}
        return len(seen) == len(level)

    further = (itertools.combinations(names, count) for count in range(_MOST_LABELS + 1))
    tries = ([*chosen, *more] for more in itertools.chain.from_iterable(further))
    found = next(filter(tells_apart, tries), None) if apart else chosen
    for item in level:
        own = {name: cell_of(item.fields.get(name)) for name in found or chosen}
        own |= {array: str(item.place)} if found is None else {}
        item.labels = item.labels | {
            f"{array}.{name}" if name in (*item.labels, COLUMN, "unit") else name: text
            for name, text in own.items()
            if text
        }
