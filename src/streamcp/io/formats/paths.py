"""Where the numbers stand in JSON values, as paths such as `days[].groups[].cost`."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from streamcp.io.cells.dates import is_compact_date
from streamcp.io.cells.kinds import column_kinds, kind_of
from streamcp.io.formats.records import cell_of
from streamcp.io.formats.trees import are_times, is_keyed_by_place
from streamcp.support.durations import epoch_unit

Steps = tuple[str | None, ...]
"""The fields that lead to a value. None stands for each item of an array."""

ALL = "*"
"""As --value, it stands for all the numbers that change."""

SIDE_FIGURE = re.compile(
    r"(?:.*[._])?(?:std_?(?:dev|err)?|sd|var(?:iance)?|error|range|iqr|mad|cv|rme|moe|min|max"
    r"|n|iter(?:ation)?s|rounds|runs|repetitions|samples|threads)"
)
"""What a benchmark says about its measurement, beside the result."""

_PEEK = 20  # distinct values by which a path is judged
_MOST_FIELDS = 32  # of an array that is a record
_NO_MEASURE = re.compile(
    r"(?i:(?:.*[._ -])?(?:id|key|uuid|[pug]id|port|index|idx|seq|version|schema|revision))"
    r"|.*[a-z](?:Id|ID|Version|Index)|(?i:(?:item|host|user|job|run|build)id)"
)
_OF_TIME = re.compile(r"time|date|stamp|epoch|clock|start|end|created|(?:\b|_)(?:ts?|at)\b", re.I)
_SUMMARIES = frozenset(("mean", "median", "avg", "average"))


@dataclass(frozen=True)
class Leaves:
    """The values at one path, without the nulls. A mean's samples and spread are set `aside`."""

    steps: Steps
    items: list[Any]
    aside: bool = False

    @property
    def path(self) -> str:
        """Spell the steps."""
        spelt = "".join("[]" if step is None else f".{step}" for step in self.steps)
        return spelt.removeprefix(".")

    @property
    def name(self) -> str:
        """The last field on the path."""
        return next((step for step in reversed(self.steps) if step is not None), "")

    @cached_property
    def _distinct(self) -> list[Any]:
        return list(dict.fromkeys(self.items))

    @cached_property
    def _peek(self) -> list[str]:
        return [cell_of(item)[:99] for item in self._distinct[:_PEEK]]

    @property
    def are_numbers(self) -> bool:
        """Whether they are numbers, perhaps in quotes or with a unit, and not true and false."""
        flags = all(cell.lower() in ("true", "false") for cell in self._peek)
        return not flags and column_kinds([[cell] for cell in self._peek], 1) == ["number"]

    @property
    def vary(self) -> bool:
        """Whether there are two that differ."""
        return len(self._distinct) > 1

    @cached_property
    def names(self) -> int:
        """How many differ, if they could name things, or else 0."""
        named = self.vary and float not in map(type, self._distinct) and not self.are_times
        return len(self._distinct) if named else 0

    @property
    def are_amounts(self) -> bool:
        """Whether they are numbers, and no id or version."""
        return not _NO_MEASURE.fullmatch(self.name) and self.are_numbers

    @property
    def may_measure(self) -> bool:
        """Whether they are amounts that change, and no constants of things that take turns."""
        items, turn = self.items, min(len(self._distinct), _MOST_FIELDS)
        in_turns = len(items) >= 2 * turn and items[turn:] == items[:-turn]
        return self.vary and not in_turns and self.are_amounts

    @cached_property
    def are_times(self) -> bool:
        """Whether they are dates, times of day, or epoch numbers by their order or their name."""
        cells = self._peek
        if not cells or {*map(kind_of, cells)} == {"clock"} or all(map(is_compact_date, cells)):
            return bool(cells)
        epochs = all(cell.isdecimal() and epoch_unit(int(cell)) for cell in cells)
        return are_times(cells) or bool(epochs and _OF_TIME.search(self.name))

    @property
    def measure(self) -> bool:
        """Whether they may measure, and are no times, row numbers, or names among words."""
        if not self.may_measure or self.are_times or "text" in map(kind_of, self._peek):
            return False
        top = self.items[:_PEEK]
        whole = len(top) > 2 and all(type(item) is int for item in top)
        return not whole or {b - a for a, b in itertools.pairwise(top)} != {1}


def is_path(value: str) -> bool:
    """Whether a --value is a path, and not the name of a column."""
    return value == ALL or "[]" in value


def parts_of(node: Any, in_array: bool) -> dict[str, Any] | list[tuple[Any, Any]] | None:
    """Return a record's fields, or an array's items after their places, or None for a value.

    An object keyed by times is an array. A short array is a record if it holds unlike things, such
    as a time and a value, or is a row of a matrix.
    """
    if isinstance(node, dict):
        named = kind_of(next(iter(node), "")) == "text" or not is_keyed_by_place(node)
        return node if named else list(node.items())
    if not isinstance(node, list):
        return None
    if 1 < len(node) <= _MOST_FIELDS:
        kinds = {float if type(item) is int else type(item) for item in node if item is not None}
        flat = kinds.isdisjoint((list, dict))
        if len(kinds) > 1 or (flat and (in_array or are_times(node[:1]) > are_times(node[1:2]))):
            return {str(number): item for number, item in enumerate(node, 1)}
    return list(enumerate(node, 1))


def leaves(nodes: Sequence[Any], steps: Steps = ()) -> Iterator[Leaves]:
    """Yield the values at each path below some nodes that are alike. O(size)."""
    if {*map(type, nodes)}.isdisjoint((list, dict)):
        if items := [node for node in nodes if node is not None]:
            yield Leaves(steps, items)
        return
    below: dict[str | None, list[Any]] = {}
    plain = []
    for node in nodes:
        if isinstance(parts := parts_of(node, steps[-1:] == (None,)), dict):
            for name, part in parts.items():
                below.setdefault(name, []).append(part)
        elif parts is None:
            plain.append(node)
        else:
            below.setdefault(None, []).extend(item for _, item in parts)
    yield from leaves(plain, steps)
    summed_up = any(re.split(r"\W", step or "")[0].lower() in _SUMMARIES for step in below)
    for step, items in below.items():
        found = list(leaves(items, (*steps, step)))
        numbers = summed_up and all(each.are_numbers for each in found)
        is_spread = SIDE_FIGURE.fullmatch((step or "").lower())
        for each in found:
            is_side = is_spread or None in each.steps[len(steps) :]
            yield replace(each, aside=True) if numbers and is_side else each


def columns_of(records: Iterable[dict[str, Any]]) -> list[Leaves]:
    """Return the plain values in each field of some flat records."""
    columns: dict[str, list[Any]] = {}
    for record in records:
        for name, value in record.items():
            if value is not None and not isinstance(value, list | dict):
                columns.setdefault(name, []).append(value)
    return [Leaves((name,), values) for name, values in columns.items()]


def measures(every: Sequence[Leaves]) -> list[Leaves]:
    """Return those that are worth watching, the most numerous first."""
    found = (each for each in every if not each.aside and each.measure)
    return sorted(found, key=lambda each: -len(each.items))
