"""Rows as the input has them, several values side by side, and how they become series."""

from __future__ import annotations

import functools
import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamcp.io.batches import Batch, Keys, Rows
from streamcp.io.cells.text import Cells, Ints, fold, runs_of, text_of
from streamcp.io.labels import COLUMN, join_labels
from streamcp.io.layout import Chunk, Layout
from streamcp.support.observations import Floats


class Table(Batch):
    """A batch whose series are not yet told apart.

    Its rows have a column of `values` for each of `Layout.values`. Their `keys` are the format's
    tags, and their `context` has the key columns and the spare ones, by their positions.
    """

    def with_values(self, values: Floats, **changes: Any) -> Table:
        """Return the same rows with other columns of values."""
        return replace(self, rows=replace(self.rows, values=values), **changes)

    def series(self) -> tuple[list[tuple[str, ...]], Ints]:
        """Return each distinct tag and key cells, and for each row its place among those."""
        columns = [self.rows.series, *(self.rows.context[column] for column in self.layout.keys)]
        if len(columns) <= 1 + (self.rows.keys is None):  # the last alone tells them apart
            blank = [""] * (len(columns) - 1)
            return [(*blank, name) for name in columns[-1].names], columns[-1].codes
        codes = functools.reduce(combine, (column.codes for column in columns))
        firsts = np.unique(codes, return_index=True)[1]
        return list(zip(*(column[firsts].by_row() for column in columns), strict=True)), codes

    def melted(self, context: bool = False) -> Batch:
        """Make a row of each value, under its series' key. `context` keeps the spare cells."""
        layout, own, width = self.layout, self.rows, self.rows.values.shape[1]
        keys = None
        if layout.is_keyed:
            names, codes = self.series()
            texts = [layout.key_for(n[0], n[1:], column) for n in names for column in layout.values]
            keys = Keys(texts, (codes[:, None] * width + np.arange(width)).ravel())
        rows = slice(None) if width == 1 else np.repeat(np.arange(len(own)), width)
        times = None if own.times is None else own.times[rows]
        ranks = None if times is None else times.read[0]
        words = {layout.names[c]: own.context[c][rows] for c in layout.spare * context}
        melted = Rows(own.values.ravel(), times, keys, words)
        return Batch(melted, self.lines[rows], ranks, self.bad_lines, layout, self.start, self.end)


def combine(first: Ints, second: Ints) -> Ints:
    """Number the distinct pairs of two columns of codes."""
    pairs = first * (int(second.max(initial=0)) + 1) + second
    return np.unique(pairs, return_inverse=True)[1]


def factorize(cells: Cells) -> Keys:
    """Number the keys. Spaces around a key and its Unicode form do not make it another."""
    firsts, lengths = runs_of(cells)
    spellings: dict[bytes, int] = defaultdict(itertools.count().__next__)
    codes = np.fromiter(map(spellings.__getitem__, firsts.tolist()), np.intp)
    plain = Keys.of(map(_plain_key, spellings))
    return Keys(plain.names, np.repeat(plain.codes[codes], lengths))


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

    def of_chunk(self, chunk: Chunk) -> Chunk:
        """Leave out early the rows whose own cells rule them out: they need not be readable."""
        layout = chunk.layout
        for column in layout.keys:
            if texts := self._wanted.get(fold(layout.names[column])):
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
        keys = batch.rows.series
        fits = np.array([self._fits(key, batch.layout) for key in keys.names], dtype=bool)
        kept = np.flatnonzero(fits[keys.codes])
        self.found |= len(kept) > 0
        return batch.part(kept)

    def _fits(self, key: str, layout: Layout) -> bool:
        labels = {COLUMN: layout.names[layout.value]} | layout.labels_of(key)
        if len(self.others) < 3:
            self.others[join_labels(labels)] = None
        folded = {fold(label): text for label, text in labels.items()}
        return all(folded.get(label) in texts for label, texts in self._wanted.items())
