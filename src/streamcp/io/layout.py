"""What has been found out about an input, and the rows that are cut from it accordingly."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from streamcp.io.cells.dates import DateOrder
from streamcp.io.cells.numerals import Decimal
from streamcp.io.cells.text import Cells, Ints, as_cells, fold
from streamcp.io.cells.times import TimeFormat
from streamcp.io.labels import COLUMN, join_labels, shortened, split_labels, split_selector
from streamcp.io.lines.blocks import Block, Position
from streamcp.io.options import MAX_CELL, MAX_LINE
from streamcp.support.pickling import pickle_by_name

Form = Literal[
    "delimited",
    "jsonl",
    "pairs",
    "points",
    "openmetrics",
    "otlp",
    "pattern",
    "json",
    "parquet",
    "xlsx",
    "query",
]
"""`pairs` are lines with name=value fields, and `points` are InfluxDB's line protocol."""

TOO_LONG = f"the line is longer than the limit of {MAX_LINE:,} bytes"

Pairs = tuple[tuple[str, str], ...]


class Undecided(Exception):
    """The rows seen so far do not show the layout. The message is for when no more come."""


class Absent(Undecided):
    """What was asked for is not in the rows seen so far, and any later one may have it."""


@dataclass(frozen=True, kw_only=True)
class Shape:
    """What a format says of a table, before any of its columns is chosen."""

    form: Form
    names: tuple[str, ...]
    named: bool = True
    delimiter: str = ""
    width: int = 0
    tagged: bool = False  # the format itself gives each row its labels
    labels: Pairs = ()  # those that all series share
    banners: tuple[str, ...] = ()  # lines above the header, which may come again with it
    other_headers: tuple[str, ...] = ()  # of small tables above this one, which must not
    pattern: str = ""  # the regular expression whose groups are the columns

    def shape(self, **changes: Any) -> dict[str, Any]:
        """Return just these fields, with some `changes`."""
        return {name: getattr(self, name) for name in Shape.__dataclass_fields__} | changes


@dataclass(frozen=True, kw_only=True)
class Sample(Shape):
    """The top of a table: its first data rows, which begin at `first_line`.

    A format may know its column of the `value`, and one that labels the rows if nothing else tells
    their `time`. `notes` are for the user, and follow the input's name. Where `records` were picked
    from JSON `documents` by their shapes, both are kept, to check the pick.
    """

    rows: list[list[str]]
    first_line: int = 1
    passed_over: tuple[int, ...] = ()
    value: str = ""
    time: str = ""
    notes: tuple[str, ...] = ()
    documents: Sequence[Any] = ()
    records: Sequence[Any] = ()


@dataclass(frozen=True, kw_only=True)
class Layout(Shape):
    """All that is needed to go on reading in the middle of an input.

    Columns are positions in `names`. `decimal`, `date_order` and each of `units` are None until a
    cell settles them.
    """

    value: int
    time: tuple[int, ...]  # one column, a date and a clock, or a `calendar`
    key: int | None
    time_format: str
    decimal: Decimal | None
    date_order: DateOrder | None
    more_values: tuple[int, ...] = ()
    more_keys: tuple[int, ...] = ()
    by_column: bool = False  # a series' key names its column
    tentative: tuple[int, ...] = ()  # those of the values that were empty at the top
    spare: tuple[int, ...] = ()  # columns that may yet turn out to name series
    units: tuple[str | None, ...] = ()  # one for each value
    calendar: bool = False  # the time is a year, a month and so on
    counts: bool = False  # each row is the value 1, whatever its `value` column holds
    relative_to: str = ""  # what the values are divided by, which leaves them no unit

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Layout:
        """Undo `dataclasses.asdict` and a trip through JSON."""
        return cls(**{name: _frozen(item) for name, item in saved.items()})

    @property
    def has_lines(self) -> bool:
        """Whether the input is text that can grow by a line, and be read from the middle."""
        return self.form not in ("json", "parquet", "xlsx", "query")

    @property
    def spelling(self) -> TimeFormat:
        """How the times are spelt."""
        return TimeFormat(self.time_format, self.date_order or "dmy")

    @property
    def values(self) -> tuple[int, ...]:
        """The columns of values."""
        return (self.value, *self.more_values)

    @property
    def keys(self) -> tuple[int, ...]:
        """The columns that tell series apart."""
        return () if self.key is None else (self.key, *self.more_keys)

    @cached_property
    def wanted(self) -> tuple[int, ...]:
        """The columns that are read: the values first, then the time, the keys and the spare."""
        return (*self.values, *self.time, *self.keys, *self.spare)

    @property
    def fields(self) -> list[str]:
        """Their names."""
        return [self.names[column] for column in self.wanted]

    @property
    def is_keyed(self) -> bool:
        """Whether the input is read as several series."""
        return self.by_column or self.tagged or self.key is not None

    def place(self, name: str, line: int) -> str:
        """Name a row for a message."""
        if self.form == "query":  # its lines are milliseconds since 1970
            return f"{name}, at {TimeFormat('ms').label(str(line))}"
        unit = {"json": "record", "parquet": "row", "xlsx": "row"}.get(self.form, "line")
        return f"{name}, {unit} {line}"

    def key_for(self, tag: str, cells: Sequence[str], column: int) -> str:
        """Name the series of a row's `tag` and key cells, in one of the columns of values."""
        if len(cells) == 1 and not self.by_column and not self.tagged:
            return cells[0]
        parts = dict(zip(self._key_labels(), cells, strict=True))
        if self.by_column:
            parts[self._column_label()] = self.names[column]
        if len(parts) == 1 and not self.tagged:
            return shortened(parts.popitem()[1])
        return ", ".join(filter(None, (tag, join_labels(parts))))

    def labels_of(self, key: str | None) -> dict[str, str]:
        """Undo `key_for`, and add what all series share. A lone series may have no labels."""
        if key and self.form == "openmetrics":
            return dict(split_selector(key))
        labels = dict(self.labels)
        if key:
            names = [*self._key_labels(), *[self._column_label()] * self.by_column]
            labels |= split_labels(key) if self.tagged or len(names) > 1 else {names[0]: key}
            if not (self.by_column or self.tagged or self.counts):
                labels[self._column_label()] = self.names[self.value]
        return labels

    def unit_of(self, key: str | None) -> str | None:
        """Return the unit of a series, if its cells had one."""
        labels = self.labels_of(key)
        column = labels.get(self._column_label(), "") if self.by_column else self.names[self.value]
        return self._units.get(column) or labels.get("unit")

    @cached_property
    def _units(self) -> dict[str, str | None]:
        return dict(zip((self.names[column] for column in self.values), self.units, strict=False))

    def _key_labels(self) -> list[str]:
        return [self.names[column] for column in self.keys]

    def _column_label(self) -> str:
        return f"_{COLUMN}" if COLUMN in map(fold, self._key_labels()) else COLUMN


pickle_by_name(
    Layout,
    *("tagged", "labels", "banners", "other_headers", "pattern", "more_values", "more_keys"),
    *("by_column", "tentative", "spare", "units", "calendar", "counts", "relative_to"),
)


def _frozen(item: Any) -> Any:
    return tuple(map(_frozen, item)) if isinstance(item, list) else item


Picked = tuple[int, list[str], Sequence[str], str | None]
"""A row's line, its wanted cells, all its cells if it is from a table, and its tag if any."""


@dataclass(slots=True)
class Chunk:
    """Rows cut into cells, one array for each of `Layout.wanted`.

    `row(i)` gives all the cells of a row. `problems` are the lines that could not be cut, and why.
    `tags` are the rows' labels as keys, where the format has them.
    """

    layout: Layout
    start: Position
    end: Position
    columns: list[Cells] = field(default_factory=list)
    lines: Ints = field(default_factory=lambda: np.zeros(0, np.intp))
    row: Callable[[int], Sequence[str]] = lambda at: ()
    problems: list[tuple[int, str]] = field(default_factory=list)
    tags: list[str] = field(default_factory=list)
    next_table: int | None = None  # the line at which another table begins, and the chunk ends
    strangers: set[str] = field(default_factory=set)  # new fields, where a wanted one is absent
    idle_lines: list[int] = field(default_factory=list)  # with none of the wanted fields
    new_fields: dict[str, int] = field(default_factory=dict)  # of numbers, and their first lines
    uncut: dict[int, list[str]] = field(default_factory=dict)  # the cells of problems' lines

    @classmethod
    def of(cls, block: Block, layout: Layout) -> Chunk:
        """Begin the chunk of a block, with no rows."""
        problems = [(block.start.first_line, TOO_LONG)] if block.too_long else []
        return cls(layout, block.start, block.end, problems=problems)

    def filled(self, rows: Sequence[Picked]) -> Self:
        """Take all the rows."""
        if (
            max(map(len, itertools.chain.from_iterable(r[1] for r in rows)), default=0)
            > MAX_CELL // 4
        ):
            rows = [r for r in rows if self._fits(r[0], r[1])]
        self.columns = [as_cells([r[1][at] for r in rows]) for at in range(len(self.layout.wanted))]
        self.lines = np.array([r[0] for r in rows], dtype=np.intp)
        self.row = lambda at: rows[at][2]
        self.tags = [r[3] for r in rows if r[3] is not None]
        return self

    def _fits(self, line: int, cells: list[str]) -> bool:
        """Shorten a cell past the limit if its column may not be needed, or else note a problem."""
        layout = self.layout
        for at, column in enumerate(layout.wanted):
            if len(cells[at].encode(errors="replace")) > MAX_CELL:
                if column not in (*layout.spare, *layout.tentative):
                    problem = f"column {layout.names[column]} is longer than {MAX_CELL} bytes"
                    self.problems.append((line, problem))
                    return False
                cells[at] = cells[at][: MAX_CELL // 4]
        return True

    def part(self, rows: Ints) -> Chunk:
        """Return some of the rows."""
        return replace(
            self,
            columns=[column[rows] for column in self.columns],
            lines=self.lines[rows],
            row=lambda at: self.row(int(rows[at])),
            tags=[self.tags[row] for row in rows.tolist()] if self.tags else [],
        )
