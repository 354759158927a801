"""An input that has an end is looked at whole, for its series and its order, before it is read."""

from __future__ import annotations

import itertools
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO

import numpy as np

from streamcp.errors import InputError
from streamcp.io.batches import Keys, gathered, rows_in
from streamcp.io.cells.text import listed
from streamcp.io.options import Notify, ReadOptions
from streamcp.io.series import keying
from streamcp.io.series.ordering import Disorder, Steps
from streamcp.io.series.tables import Table

MAX_SORTED = 20_000_000
"""Most rows that are sorted, which is done in memory."""

_IN_MEMORY = 1 << 22
_KEYED_ROWS = 2_000_000
_ROWS_AT_ONCE = 32_768


class _Spool:
    """Tables that wait in a private temporary file, and come back with their series settled."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._offsets: list[int] = []
        self.keys: tuple[int, ...] = ()
        self.unused: frozenset[int] = frozenset()

    def add(self, table: Table) -> None:
        self._offsets.append(self._file.tell())
        try:
            pickle.dump(table, self._file, pickle.HIGHEST_PROTOCOL)
        except OSError as error:
            raise OSError(
                error.errno, f"{error.strerror}; set TMPDIR", tempfile.gettempdir()
            ) from None

    def tables(self, *, backwards: bool = False) -> Iterator[Table]:
        for offset in reversed(self._offsets) if backwards else self._offsets:
            self._file.seek(offset)
            table = keying.narrowed(pickle.load(self._file), self.keys, self.unused)
            yield table.part(slice(None, None, -1)) if backwards else table


class _Survey:
    """Notes how the times of some tables run, and whether a spare column has several words."""

    def __init__(self, options: ReadOptions) -> None:
        self._in_step = options.in_step
        self._firsts: dict[int, list[str]] = {}
        self.steps = Steps()
        self.has_words = False

    def add(self, table: Table) -> None:
        self.steps.going_back(table)
        for column in table.layout.spare if len(table.rows) else ():
            words = table.rows.context[column].names
            self.has_words |= words != self._firsts.setdefault(column, words[:1])

    @property
    def is_disordered(self) -> bool:
        return bool(self.steps.backward or (self._in_step and not self.steps.all_in_order))


class SecondLook(Exception):
    """The input is not as plain as was hoped, and must be read again without that hope."""


def as_they_come(tables: Iterable[Table], options: ReadOptions) -> Iterator[Table]:
    """Pass on tables that need no arranging, which saves the temporary file, or raise."""
    survey = _Survey(options)
    for table in tables:
        survey.add(table)
        if survey.has_words or table.layout.tentative or survey.is_disordered or options.order:
            raise SecondLook
        yield table


def arranged(
    tables: Iterable[Table], options: ReadOptions, name: str, notify: Notify, *, strictly: bool
) -> Iterator[Table]:
    """Yield the tables with their series told apart, and oldest first.

    A few rows out of place are taken for mistyped, and stay where they are, unless `strictly`.
    """
    tables = iter(tables)
    if (first := next(tables, None)) is None:
        return
    layout, tables = first.layout, itertools.chain([first], tables)
    unordered = options.order == "as-is" or (not layout.time and options.order != "reverse")
    if unordered and not layout.spare and not layout.tentative:
        yield from tables
        return
    with tempfile.SpooledTemporaryFile(_IN_MEMORY) as file:
        spool, survey, failure = _Spool(file), _Survey(options), None
        numbers = np.zeros(len(layout.values), dtype=np.intp)
        try:
            for table in tables:
                spool.add(table)
                survey.add(table)
                numbers += np.isfinite(table.rows.values).sum(axis=0) if layout.tentative else 0
        except InputError as error:
            failure = error  # the rows before it are dealt with first
        if survey.has_words:
            spool.keys = keying.choose_keys(_top(spool), options, name, notify)
        spool.unused = keying.unused_columns(layout, numbers)
        if empty := [layout.names[column] for column in sorted(spool.unused)]:
            notify(f"{name}: not watched, as empty or nearly so: {listed(empty, 6)}")
        if spool.keys:
            survey = _Survey(options)
            for table in spool.tables():
                survey.add(table)
        if failure is None:
            yield from _in_order(spool, survey, options, name, notify, strictly)
            return
        if 10 * survey.steps.backward <= survey.steps.forward:
            yield from spool.tables()
        raise failure


def _top(spool: _Spool) -> Table:
    bare = (table.with_values(table.rows.values[:, :0]) for table in spool.tables())
    return next(filter(None, gathered(bare, lambda held, _: rows_in(held) >= _KEYED_ROWS)))


def _in_order(
    spool: _Spool, survey: _Survey, options: ReadOptions, name: str, notify: Notify, strictly: bool
) -> Iterator[Table]:
    order, steps = options.order, survey.steps
    if order is None and survey.is_disordered and options.late == "skip":
        order = "sort"
    if order is None and survey.is_disordered:
        disorder = _disorder(spool, options, backwards=steps.newest_first)
        if disorder.overlaps and options.reduce in (None, "rate"):
            raise InputError(
                f"{name}: time starts over at {disorder.place}, as if another series began; give "
                "--key for the column that names the series, or if it is all one, --order sort"
            )
        if strictly:
            order = "sort"
        elif disorder.is_scrambled:
            order = "sort"
            notify(
                f"{name} is not in order of time, so it is sorted and indices count from the "
                "oldest row; give --order as-is to prevent that"
            )
        elif steps.newest_first:
            order = "reverse"
            notify(
                f"{name} has its newest rows first, so it is read in reverse and indices "
                "count from the oldest row; give --order as-is to prevent that"
            )
    if order == "sort":
        return _sorted(spool.tables(), name)
    return spool.tables(backwards=order == "reverse")


def _disorder(spool: _Spool, options: ReadOptions, *, backwards: bool) -> Disorder:
    ranks, lines, series = [], [], []
    for table in spool.tables(backwards=backwards):
        assert table.ranks is not None
        names, codes = table.series()
        ranks.append(table.ranks)
        lines.append(table.lines)
        series.append(Keys(list(map(repr, names)), codes))
    columns = np.concatenate(ranks), Keys.joined(series).codes, np.concatenate(lines)
    return Disorder(*columns, table.layout, options.slack if options.in_step else None)


def with_documents_sorted(tables: Iterator[Table | None], name: str) -> Iterator[Table | None]:
    """Sort a live input that is read whole, as Parquet is. Its rows are numbered anew."""
    for table in tables:
        if table is None or table.layout.has_lines or table.ranks is None:
            yield table
            continue
        line = table.start.first_line
        for part in _sorted(itertools.chain([table], (t for t in tables if t is not None)), name):
            lines = np.arange(line, line := line + len(part.rows))
            start, end = (replace(part.end, first_line=at) for at in (line - len(lines), line))
            yield replace(part, lines=lines, start=start, end=end)


def _sorted(tables: Iterable[Table], name: str) -> Iterator[Table]:
    parts, rows = [], 0
    for table in tables:
        parts.append(table)
        if (rows := rows + len(table.rows)) > MAX_SORTED:
            raise InputError(
                f"{name} has more rows than the {MAX_SORTED:,} that can be sorted; sort it first"
            )
    whole = Table.joined(parts)
    parts.clear()
    assert whole.ranks is not None
    # A row with no time stays behind the one before it.
    dated = np.where(np.isnan(whole.ranks), 0, np.arange(len(whole.ranks)))
    order = np.argsort(whole.ranks[np.maximum.accumulate(dated)], kind="stable")
    size = max(1, _ROWS_AT_ONCE // whole.rows.values.shape[1])
    for start in range(0, len(order), size):
        yield replace(
            whole.part(order[start : start + size]), bad_lines=[] if start else whole.bad_lines
        )
