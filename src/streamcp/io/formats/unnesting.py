"""Make series of the numbers at a path, with the times and the labels that stand around them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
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
    """An item of one of the arrays on a path, and the time and the labels that it was given."""

    parent: _Item | None
    place: Any
    node: Any
    fields: dict[str, Any]
    time: dict[str, Any] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)


class _Level:
    """The items of all the arrays at one path, and the values in each of their fields."""

    def __init__(self, found: Iterable[tuple[_Item | None, Any, Any]]) -> None:
        self.items = [
            _Item(parent, place, node, dict(_fields(node, parent is not None)))
            for parent, place, node in found
        ]
        self.columns = paths.columns_of(item.fields for item in self.items)
        self._below: dict[Steps, _Level] = {}

    def below(self, way: Steps) -> _Level:
        """Return the level of the arrays that some fields lead to."""
        if way not in self._below:
            arrays = ((item, _parts_at(item, way)) for item in self.items)
            self._below[way] = _Level(
                (item, place, node)
                for item, parts in arrays
                if isinstance(parts, list)
                for place, node in parts
            )
        return self._below[way]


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
    root = _Level((None, *document) for document in documents)
    arrays: dict[tuple[Steps, ...], list[tuple[str, str]]] = {}
    for each in chosen.values():
        *ways, last = _between_arrays(each.steps)
        column = each.path.replace("[]", "").strip(".") or "value"
        arrays.setdefault(tuple(ways), []).append((column, ".".join(map(str, last))))
    return [table for ways, own in arrays.items() for table in _series(root, ways, own, options)]


def _between_arrays(steps: Steps) -> list[Steps]:
    cuts = [-1, *(at for at, step in enumerate(steps) if step is None), len(steps)]
    return [steps[start + 1 : stop] for start, stop in itertools.pairwise(cuts)]


def _series(
    root: _Level, ways: Sequence[Steps], wanted: Sequence[tuple[str, str]], options: ReadOptions
) -> Iterator[Table]:
    """`ways` lead from each array to the next. `wanted` are the last one's fields, after names."""
    levels = list(itertools.accumulate(ways, _Level.below, initial=root))
    onward = ["".join(f"{step}." for step in way) for way in ways]
    values = {name for _, name in wanted}
    beside = [
        [c for c in level.columns if not c.name.startswith(way)]
        for level, way in zip(levels, onward, strict=False)
    ] + [[column for column in levels[-1].columns if column.name not in values]]
    timed = [_find_times(a.items, b, options.time) for a, b in zip(levels, beside, strict=True)]
    axis = -1 if any(timed) else 0 if root.items[1:] else _longest(levels)
    for item in itertools.chain.from_iterable(level.items for level in levels):
        if item.parent is not None:
            item.time = _within(item.time, item.parent.time)
        elif axis == 0 and item.place and options.time != NONE:
            item.time = {RUN: item.place}
    for depth, (level, columns) in enumerate(zip(levels, beside, strict=True)):
        outer = any(timed[depth + 1 :])
        apart = depth not in (0, axis) and not (outer and _are_pages(levels[depth:]))
        for item in level.items:
            item.labels = {} if item.parent is None else item.parent.labels
            item.time = {} if outer else item.time
        array = str(("item", *ways[depth - 1])[-1]) if depth else RUN
        names = _names_among(columns, len(levels[-1].items), options.keys)
        _label(level.items, array, *names, apart=apart)
    series: dict[tuple[tuple[str, str], ...], list[_Item]] = {}
    for item in levels[-1].items:
        series.setdefault(tuple(item.labels.items()), []).append(item)
    for (column, name), (labels, items) in itertools.product(wanted, series.items()):
        records = [item.time | _value(item.fields, name) for item in items]
        if any(record["value"] is not None for record in records):
            yield Table(records, (), dict(labels) | {COLUMN: column})


def _value(fields: dict[str, Any], name: str) -> dict[str, Any]:
    value, beside = fields.get(name), name[: name.rfind(".") + 1]
    unit = fields.get(f"{beside}unit") or fields.get(f"{beside}Unit")
    if isinstance(value, str) and kind_of(value) == "number":
        number, unit = split_quantity(value) or (value, unit)
        value = float(number) if re.fullmatch(r"-?\d+(?:\.\d+)?(?:e[+-]?\d+)?", number) else value
    return {"value": value} | ({"unit": unit} if unit else {})


def _parts_at(item: _Item, way: Steps) -> Any:
    parts = paths.parts_of(item.node, item.parent is not None)
    for step in way:
        parts = paths.parts_of(parts.get(str(step)), False) if isinstance(parts, dict) else None
    return parts


def _fields(node: Any, in_array: bool, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield what a node holds, by dotted names. Long arrays stay whole."""
    parts = paths.parts_of(node, in_array)
    if isinstance(parts, list) and len(parts) <= _MOST_BESIDE:
        parts = {str(place): item for place, item in parts}
    if not isinstance(parts, dict):
        yield prefix[:-1], node
        return
    for name, part in parts.items():
        yield from _fields(part, False, f"{prefix}{name}.")


def _find_times(level: Sequence[_Item], columns: Sequence[Leaves], wanted: str | None) -> bool:
    """Give items their times: a field, their keys, or an array as long as theirs, further out."""
    for item in level:
        item.time = {}
    if wanted == NONE or not level:
        return False
    if wanted is not None:
        names = _called(wanted, columns)
        for item in level if names else ():
            item.time = {wanted: item.fields.get(names[0])}
        return bool(names)
    times = [column for column in columns if column.are_times]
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


def _called(wanted: str, columns: Sequence[Leaves]) -> list[str]:
    return [c.name for c in columns if f".{fold(c.name)}".endswith(f".{fold(wanted)}")]


def _within(own: dict[str, Any], outer: dict[str, Any]) -> dict[str, Any]:
    """An item has the time of what holds it, or its own. A time of day is on its holder's date."""
    day, clock = (cell_of(time.get("time")) for time in (outer, own))
    if kind_of(clock) == "clock" and kind_of(day) == "date" and ":" not in day:
        return {"time": f"{day} {clock}"}
    return own or outer


def _are_pages(levels: Sequence[_Level]) -> bool:
    """Whether the first level's items hold one stretch of time after another, as days do."""
    spans: dict[_Item, list[str]] = {}
    for leaf in levels[-1].items:
        item = leaf
        for _ in levels[1:]:
            item = item.parent or item
        spans.setdefault(item, []).append(str(leaf.time))
    ends = sorted((id(item.parent), min(times), max(times)) for item, times in spans.items())
    stretches = 2 * sum(first < last for _, first, last in ends) > len(ends)
    return stretches and all(a[0] != b[0] or a[2] <= b[1] for a, b in itertools.pairwise(ends))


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


def _longest(levels: Sequence[_Level]) -> int:
    """With no times, the longest arrays are taken to run through time."""
    lengths = [len(b.items) / max(1, len(a.items)) for a, b in itertools.pairwise(levels)]
    return 1 + lengths.index(max(lengths)) if lengths else 0


def _names_among(
    columns: Sequence[Leaves], rows: int, keys: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Return the fields that are labels in any case, and those that may be, the likeliest first."""
    steady = [c for c in columns if 0 < c.names <= max(rows / _FEWEST_ROWS, 2)]
    steady.sort(key=lambda c: (kind_of(cell_of(c.items[0])) != "text", c.names))
    names = [column.name for column in steady[:_MOST_CANDIDATES]]
    asked = [name for key in keys for name in _called(key, columns)]
    return list(dict.fromkeys([*asked, *filter(_NAMING.fullmatch, names)])), names


def _label(
    level: Sequence[_Item], array: str, chosen: list[str], names: list[str], *, apart: bool
) -> None:
    """Label items by the `chosen` fields, and to tell them `apart` by the fewest of the `names`.

    Those that no fields tell apart at one time are labelled by their places.
    """

    def tells_apart(fields: Sequence[str]) -> bool:
        seen: set[tuple[object, ...]] = set()
        for count, item in enumerate(level, 1):
            seen.add((item.parent, str(item.time), *(str(item.fields.get(n)) for n in fields)))
            if len(seen) < count:
                return False
        return True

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
