"""Rows as the input has them, several values side by side, and how they become series."""

from __future__ import annotations

import functools
import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamcp.io.batches import Batch, Keys, Rows
from streamcp.io.cells.text import Cells, Ints, earlier_equals, fold, text_of
from streamcp.io.cells.times import Labels
from streamcp.io.labels import COLUMN, join_labels
from streamcp.io.layout import Chunk, Layout
from streamcp.io.lines.blocks import Position
from streamcp.support.observations import Floats

_FEW_CELLS = 2000  # are quicker to look up one by one


@dataclass(frozen=True, slots=True)
class Table:
    """A batch with a column in `values` for each of `Layout.values`.

    `cells` holds the key columns and the spare ones, by their positions in the layout.
    """

    values: Floats
    times: Labels | None
    tags: Keys | None
    cells: dict[int, Cells]
    lines: Ints
    bad_lines: list[int]
    layout: Layout
    start: Position
    end: Position

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, where: slice | Ints) -> Table:
        return replace(
            self,
            values=self.values[where],
            times=None if self.times is None else self.times[where],
            tags=None if self.tags is None else self.tags[where],
            cells={column: cells[where] for column, cells in self.cells.items()},
            lines=self.lines[where],
        )

    @classmethod
    def joined(cls, parts: Sequence[Table]) -> Table:
        """Put tables end to end."""
        times = [part.times for part in parts if part.times is not None]
        tags = [part.tags for part in parts if part.tags is not None]
        last = parts[-1]
        return replace(
            last,
            values=np.concatenate([part.values for part in parts]),
            times=Labels.joined(times) if times else None,
            tags=Keys.joined(tags) if tags else None,
            cells={c: np.concatenate([part.cells[c] for part in parts]) for c in last.cells},
            lines=np.concatenate([part.lines for part in parts]),
            bad_lines=[line for part in parts for line in part.bad_lines],
            start=parts[0].start,
        )

    @property
    def ranks(self) -> Floats | None:
        """Numbers that put the rows' times in order."""
        return None if self.times is None else self.times.read[0]

    def before(self, line: int) -> Table:
        """Return the part that precedes a line."""
        return replace(
            self[: int(np.searchsorted(self.lines, line))],
            bad_lines=[bad for bad in self.bad_lines if bad < line],
            end=replace(self.start, first_line=line, encoding=self.end.encoding),
        )

    def series(self) -> tuple[list[tuple[str, ...]], Ints]:
        """Return each distinct tag and key cells, and for each row its place among those."""
        tags = self.tags or Keys([""], np.zeros(len(self), dtype=np.intp))
        columns = [tags, *(factorize(self.cells[column]) for column in self.layout.keys)]
        if len(columns) == 1:
            return [(tag,) for tag in tags.names], tags.codes
        if len(columns) == 2 and self.tags is None:
            return [("", name) for name in columns[1].names], columns[1].codes
        codes = functools.reduce(combine, (column.codes for column in columns))
        firsts = np.unique(codes, return_index=True)[1]
        return list(zip(*(column[firsts].by_row() for column in columns), strict=True)), codes

    def melted(self, context: bool = False) -> Batch:
        """Make a row of each value, under its series' key. `context` keeps the spare cells."""
        layout, width = self.layout, self.values.shape[1]
        keys = None
        if layout.is_keyed:
            names, codes = self.series()
            texts = [layout.key_for(n[0], n[1:], column) for n in names for column in layout.values]
            keys = Keys(texts, (codes[:, None] * width + np.arange(width)).ravel())
        rows = slice(None) if width == 1 else np.repeat(np.arange(len(self)), width)
        times = None if self.times is None else self.times[rows]
        ranks = None if times is None else times.read[0]
        words = {layout.names[c]: factorize(self.cells[c])[rows] for c in layout.spare * context}
        melted = Rows(self.values.ravel(), times, keys, words)
        return Batch(melted, self.lines[rows], ranks, self.bad_lines, layout, self.start, self.end)


def combine(first: Ints, second: Ints) -> Ints:
    """Number the distinct pairs of two columns of codes."""
    pairs = first * (int(second.max(initial=0)) + 1) + second
    return np.unique(pairs, return_inverse=True)[1]


def factorize(cells: Cells) -> Keys:
    """Number the keys. Spaces around a key and its Unicode form do not make it another."""
    spellings: dict[bytes, int] = defaultdict(itertools.count().__next__)
    earlier = earlier_equals(cells) if len(cells) > _FEW_CELLS else np.arange(len(cells))
    heads = np.flatnonzero(earlier == np.arange(len(cells)))
    codes = np.empty(len(cells), np.intp)
    codes[heads] = np.fromiter(map(spellings.__getitem__, cells[heads].tolist()), np.intp)
    plain = Keys.of(map(_plain_key, spellings))
    return Keys(plain.names, plain.codes[codes[earlier]])


@functools.lru_cache(maxsize=1 << 14)
def _plain_key(cell: bytes) -> str:
    return unicodedata.normalize("NFC", text_of(cell)).replace("\xa0", " ")


class Selection:
    """Keeps the series whose labels have, for each label in `only`, one of the texts given."""

    def __init__(self, only: Sequence[tuple[str, str]]) -> None:
        self._wanted: dict[str, set[str]] = {}
        for label, text in only:
            self._wanted.setdefault(fold(label), set()).add(
                _plain_key(text.encode(errors="replace"))
            )
        self.found = not only
        self.others: dict[str, None] = {}

    def of_chunk(self, chunk: Chunk | None, layout: Layout) -> Chunk | None:
        """Leave out early the rows whose own cells rule them out: they need not be readable."""
        for column in layout.keys if chunk is not None and self._wanted else ():
            if chunk is not None and (texts := self._wanted.get(fold(layout.names[column]))):
                keys = factorize(chunk.columns[layout.wanted.index(column)])
                for name in keys.names[: max(0, 3 - len(self.others))]:
                    self.others[join_labels({layout.names[column]: name})] = None
                fits = np.array([name in texts for name in keys.names], dtype=bool)
                chunk = chunk.part(np.flatnonzero(fits[keys.codes]))
        return chunk

    def of(self, batch: Batch) -> Batch:
        """Return the rows of those series."""
        if not self._wanted:
            return batch
        keys = batch.rows.keys or Keys([""], np.zeros(len(batch.rows), dtype=np.intp))
        fits = np.array([self._fits(key, batch.layout) for key in keys.names], dtype=bool)
        kept = np.flatnonzero(fits[keys.codes])
        self.found |= len(kept) > 0
        ranks = None if batch.ranks is None else batch.ranks[kept]
        return replace(batch, rows=batch.rows[kept], lines=batch.lines[kept], ranks=ranks)

    def _fits(self, key: str, layout: Layout) -> bool:
        labels = {COLUMN: layout.names[layout.value]} | layout.labels_of(key)
        if len(self.others) < 3:
            self.others[join_labels(labels)] = None
        folded = {fold(label): text for label, text in labels.items()}
        return all(folded.get(label) in texts for label, texts in self._wanted.items())
