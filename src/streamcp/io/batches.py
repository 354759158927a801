"""Rows ready for a detector."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np

from streamcp.errors import InputError
from streamcp.io.cells.text import Ints
from streamcp.io.cells.times import Labels
from streamcp.io.layout import Layout
from streamcp.io.lines.blocks import Position
from streamcp.support.observations import Floats


@dataclass(frozen=True, slots=True)
class Keys:
    """The key of row `i` is `names[codes[i]]`."""

    names: list[str]
    codes: Ints

    @classmethod
    def of(cls, keys: Iterable[str]) -> Keys:
        """Number the keys of some rows."""
        numbers: dict[str, int] = {}
        codes = [numbers.setdefault(key, len(numbers)) for key in keys]
        return cls(list(numbers), np.array(codes, dtype=np.intp))

    @classmethod
    def joined(cls, parts: Sequence[Keys]) -> Keys:
        """Put columns of keys end to end."""
        if len(parts) == 1:
            return parts[0]
        merged = cls.of(name for part in parts for name in part.names)
        starts = itertools.accumulate((len(part.names) for part in parts), initial=0)
        codes = [merged.codes[part.codes + at] for part, at in zip(parts, starts, strict=False)]
        return cls(merged.names, np.concatenate(codes))

    def __getitem__(self, where: slice | Ints) -> Keys:
        return Keys(self.names, self.codes[where])

    def by_row(self) -> list[str]:
        """Return each row's key."""
        return list(map(self.names.__getitem__, self.codes.tolist()))

    def groups(self) -> dict[str, Ints]:
        """Return the rows of each key that has any, in the order in which the keys first come."""
        small = self.codes.astype(np.uint16) if len(self.names) <= 1 << 16 else self.codes
        order = np.argsort(small, kind="stable")  # by radix, if they are small
        starts = np.flatnonzero(np.diff(self.codes[order], prepend=-1)).tolist()
        parts = [order[a:b] for a, b in itertools.pairwise([*starts, len(order)])]
        return {self.names[self.codes[rows[0]]]: rows for rows in sorted(parts, key=lambda r: r[0])}

    def last_rows(self) -> dict[str, int]:
        """Return the last row of each key that has one."""
        if len(self.codes) < 4 * len(self.names):
            return dict(zip(self.by_row(), range(len(self.codes)), strict=True))
        last = np.full(len(self.names), -1)
        np.maximum.at(last, self.codes, np.arange(len(self.codes)))
        return {name: row for name, row in zip(self.names, last.tolist(), strict=True) if row >= 0}


@dataclass(frozen=True, slots=True)
class Rows:
    """Observations. Missing values are NaN; `times` and `keys` are None without such a column.

    `context` has the words in other columns, by their names, for a reader that was asked for them.
    """

    values: Floats
    times: Labels | None
    keys: Keys | None
    context: dict[Any, Keys] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, where: slice | Ints) -> Rows:
        return Rows(
            self.values[where],
            None if self.times is None else self.times[where],
            None if self.keys is None else self.keys[where],
            {name: words[where] for name, words in self.context.items()},
        )

    @property
    def series(self) -> Keys:
        """The keys, which are all empty where there is just one series."""
        return self.keys or Keys([""], np.zeros(len(self), dtype=np.intp))

    def groups(self) -> Mapping[str, slice | Ints]:
        """Return the rows of each of those that has any."""
        return {"": slice(None)} if self.keys is None and len(self) else self.series.groups()

    @classmethod
    def joined(cls, parts: Sequence[Rows]) -> Rows:
        """Put rows end to end."""
        times = [part.times for part in parts if part.times is not None]
        keys = [part.keys for part in parts if part.keys is not None]
        return cls(
            np.concatenate([part.values for part in parts]),
            Labels.joined(times) if times else None,
            Keys.joined(keys) if keys else None,
            {
                name: Keys.joined([part.context[name] for part in parts])
                for name in parts[0].context
            },
        )


@dataclass(frozen=True, slots=True)
class Batch:
    """The rows between two positions in an input, with their line numbers.

    `ranks` put the times in order. `bad_lines` were unreadable: each keeps its place as a missing
    value, unless its key is unknown. A line with several values makes a row for each.
    """

    rows: Rows
    lines: Ints
    ranks: Floats | None
    bad_lines: list[int]
    layout: Layout
    start: Position
    end: Position

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Put batches end to end."""
        if len(parts) == 1:
            return parts[0]
        rows = Rows.joined([part.rows for part in parts])
        return replace(
            parts[-1],
            rows=rows,
            lines=np.concatenate([part.lines for part in parts]),
            ranks=None if rows.times is None else rows.times.read[0],
            bad_lines=[line for part in parts for line in part.bad_lines],
            start=parts[0].start,
        )

    def part(self, where: slice | Ints) -> Self:
        """Return some of the rows."""
        ranks = None if self.ranks is None else self.ranks[where]
        return replace(self, rows=self.rows[where], lines=self.lines[where], ranks=ranks)

    def before(self, line: int) -> Self:
        """Return the part that precedes a line."""
        return replace(
            self.part(slice(int(np.searchsorted(self.lines, line)))),
            bad_lines=[bad for bad in self.bad_lines if bad < line],
            end=replace(self.start, first_line=line, encoding=self.end.encoding),
        )


_B = TypeVar("_B", bound=Batch)


def gathered(
    batches: Iterable[_B | None], is_enough: Callable[[list[_B], int], bool]
) -> Iterator[_B | None]:
    """Join batches until `is_enough` says so, given those held and the pauses since the first."""
    held: list[_B] = []
    pauses = 0
    try:
        for batch in batches:
            held += [] if batch is None else [batch]
            pauses += batch is None and bool(held)
            if held and is_enough(held, pauses):
                batch, held, pauses = held[0].joined(held), [], 0
                yield batch
            elif batch is None:
                yield None
    except InputError:  # the rows before it are sound
        yield from [held[0].joined(held)] if held else []
        raise
    yield from [held[0].joined(held)] if held else []


def rows_in(batches: Iterable[Batch]) -> int:
    """Count their rows."""
    return sum(len(batch.rows) for batch in batches)
