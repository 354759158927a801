"""Notice that a table holds several series, and find the columns that tell them apart."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from streamcp.errors import InputError
from streamcp.io.batches import gathered, rows_in
from streamcp.io.cells.text import Ints, fold
from streamcp.io.layout import Layout
from streamcp.io.options import NONE, Notify, ReadOptions
from streamcp.io.series.roles import SERIES_NAME
from streamcp.io.series.tables import Table, combine
from streamcp.support.observations import Floats

LIVE_ROWS = 20
"""Rows of a live input from which its keys are judged. No alarm could come sooner."""

_PAUSES = 20  # a second of them, after which rows that show no sign of keys wait no longer
_FEWEST_NAMED_ROWS = 10  # in a series that is known only by its column's name
_UNEVEN, _EVEN = 0.5, 0.8  # shares of even steps: weekdays have 0.6, and polled series nearly 1
_FEWEST_NUMBERS = 10  # in a column that was empty at the top, for it to be a series


class Evidence:
    """The spare columns that would split a table's series further, by the sign that they give.

    `shared`: rows share their times, and differ in these. `restarts`: time starts over where these
    change. `named`: these vary, and are called something like host. `doubtful` ones may name
    series or just phases of one: they come in blocks with no times, or each keeps its own pace.
    """

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.named: list[int] = []
        self.shared: list[int] = []
        self.restarts: list[int] = []
        self.doubtful: list[int] = []
        spare = {column: table.rows.context[column].codes for column in table.layout.spare}
        self._codes = {column: x for column, x in spare.items() if (x != x[:1]).any()}
        if not self._codes:
            return
        self._group = table.series()[1]
        self._is_named = {c: SERIES_NAME.fullmatch(fold(table.layout.names[c])) for c in spare}
        if (times := table.rows.times) is not None:
            ranks = times.read[0]
            stamps = times.cells if np.isnan(ranks).all() else ranks
            self._find_restarts(ranks)
            self._find_shared(np.unique(stamps, return_inverse=True)[1], stamps is ranks)
        if options.reduce in (None, "rate"):  # events from many hosts make one metric
            self._find_named(table.ranks)

    @property
    def columns(self) -> list[int]:
        """All of them, in the table's order."""
        return sorted(self.named + self.shared + self.restarts)

    def _add(self, column: int, found: list[int]) -> None:
        split = combine(self._group, self._codes[column])
        if _count(split) > _count(self._group):
            self._group = split
            found.append(column)

    def _find_restarts(self, ranks: Floats) -> None:
        steps = np.diff(ranks)
        back = steps < 0 if np.sum(steps < 0) < np.sum(steps > 0) else steps > 0
        for column, codes in self._codes.items() if 4 * back.sum() < len(steps) else ():
            changes = np.diff(codes) != 0
            if 2 * np.sum(changes & back) >= changes.sum() > 0:
                self._add(column, self.restarts)

    def _find_shared(self, stamps: Ints, in_order: bool) -> None:
        """Add columns until no time repeats in a series, while each has most of its times."""
        group, chosen, rows = self._group, [], len(stamps)
        distinct = first = _count(combine(group, stamps))
        while distinct < 0.98 * rows:
            splits = {c: combine(group, x) for c, x in self._codes.items() if c not in chosen}
            counts = {
                column: _count(combine(split, stamps))
                for column, split in splits.items()
                if (self._is_named[column] and _count(stamps) < 3)
                or _is_dense(split, stamps, in_order)
            }
            best = max(counts, key=counts.__getitem__, default=None)
            if best is None or counts[best] <= distinct:
                return
            group, distinct = splits[best], counts[best]
            chosen.append(best)
        if first <= 0.8 * rows:
            self._group, self.shared = group, chosen

    def _find_named(self, ranks: Floats | None) -> None:
        """Words that take turns are as good as a name, if each round is at about one time."""
        for column, codes in self._codes.items():
            turn = _count(codes)
            in_turns = len(codes) > turn and np.array_equal(codes[turn:], codes[:-turn])
            if in_turns and ranks is not None:
                steps = np.abs(np.diff(ranks))
                in_turns = bool(np.median(steps[::turn]) < 0.1 * np.median(steps[turn - 1 :: turn]))
            sizes = np.bincount(combine(self._group, codes))
            if (self._is_named[column] or in_turns) and np.median(sizes) >= _FEWEST_NAMED_ROWS:
                self._add(column, self.named)
            elif turn <= len(codes) / LIVE_ROWS and (
                np.count_nonzero(np.diff(codes)) < turn
                if ranks is None
                else _evenness(ranks, self._group) < _UNEVEN
                and _evenness(ranks, combine(self._group, codes)) > _EVEN
            ):
                self.doubtful.append(column)


def _evenness(ranks: Floats, group: Ints) -> float:
    """Return the share of the steps within series that are about as long as the step before."""
    order = np.argsort(group, kind="stable")
    steps = np.diff(ranks[order])[np.diff(group[order]) == 0]
    return np.count_nonzero(np.abs(np.diff(steps)) < 0.1 * np.abs(steps[1:])) / max(1, len(steps))


def _count(codes: Ints) -> int:
    return int(np.count_nonzero(np.bincount(codes)))


def _is_dense(group: Ints, stamps: Ints, in_order: bool) -> bool:
    """Whether series report at most times of their lives, which users in a request log do not."""
    first, last = np.full(group.max() + 1, stamps.max()), np.zeros(group.max() + 1, dtype=np.intp)
    np.minimum.at(first, group, stamps)
    np.maximum.at(last, group, stamps)
    lives = np.sum(last - first + 1) if in_order else len(first) * _count(stamps)
    present = _count(combine(group, stamps))
    return bool(present >= max(0.5 * lives, 2 * len(first)))


def choose_keys(table: Table, options: ReadOptions, name: str, notify: Notify) -> tuple[int, ...]:
    """Return the columns that must be added to the keys. Keys that were given are left alone."""
    evidence = Evidence(table, options)
    if not evidence.columns:
        for column in evidence.doubtful[:1]:
            key = table.layout.names[column]
            notify(
                f"{name} is read as one series; if each {key} is one of its own, give --key {key}"
            )
        return ()
    names = [table.layout.names[column] for column in evidence.columns]
    if options.keys:
        _object(evidence, table.layout, name, notify)
        return ()
    notify(
        f"{name} holds a series for each {' and '.join(names)}; to read it as one, give "
        f"--key {NONE}"
    )
    return tuple(evidence.columns)


def _object(evidence: Evidence, layout: Layout, name: str, notify: Notify) -> None:
    names = [layout.names[column] for column in evidence.columns]
    keys = [*(layout.names[column] for column in layout.keys), *names]
    problem = f"{name} seems to hold a series for each {' and '.join(names)}"
    advice = "give " + " ".join(f"--key {key}" for key in keys)
    if evidence.restarts:
        raise InputError(f"{problem}, one after another; {advice}")
    notify(f"{problem}, but those are read as one; {advice}")


def narrowed(table: Table, keys: tuple[int, ...], unused: frozenset[int]) -> Table:
    """Make spare columns into `keys`, and drop the tentative values that are `unused`."""
    layout = table.layout
    if not keys and not layout.tentative:
        return table
    kept = [at for at, column in enumerate(layout.values) if column not in unused]
    values, keys = [layout.values[at] for at in kept], (*layout.keys, *keys)
    layout = replace(
        layout,
        more_values=tuple(values[1:]),
        by_column=len(values) > 1 or (layout.by_column and not layout.tentative),
        tentative=tuple(column for column in layout.tentative if column not in unused),
        units=tuple(layout.units[at] for at in kept),
        key=keys[0] if keys else None,
        more_keys=keys[1:],
        spare=tuple(column for column in layout.spare if column not in keys),
    )
    return table.with_values(table.rows.values[:, kept], layout=layout)


def unused_columns(layout: Layout, numbers: Ints) -> frozenset[int]:
    """Return the tentative columns that, by their counts of `numbers`, are no series."""
    counts = dict(zip(layout.values, numbers.tolist(), strict=True))
    return frozenset(column for column in layout.tentative if counts[column] < _FEWEST_NUMBERS)


def key_live(
    tables: Iterable[Table | None], options: ReadOptions, name: str, notify: Notify, *, fresh: bool
) -> Iterator[Table | None]:
    """Settle the series of a `fresh` input by its first rows, and object if later ones differ."""
    keys: tuple[int, ...] = ()
    unused: frozenset[int] = frozenset()
    recent: list[Table] = []
    objected = False

    def is_enough(held: list[Table], pauses: int) -> bool:
        return not fresh or bool(options.keys) or _shows_keys(held, pauses)

    for table in gathered(tables, is_enough):
        if table is None:
            yield None
            continue
        if fresh:
            keys = choose_keys(table, options, name, notify)
            if len(table.layout.values) - len(table.layout.tentative) == 1:
                unused = unused_columns(table.layout, np.isfinite(table.rows.values).sum(axis=0))
            if empty := ", ".join(table.layout.names[column] for column in sorted(unused)):
                notify(f"{name}: not watched, as empty so far: {empty}; --value can name them")
        table = narrowed(table, keys, unused)
        if table.layout.spare and not objected:
            recent.append(table)
            if rows_in(recent) >= 5 * LIVE_ROWS and not (fresh and options.keys):
                evidence = Evidence(window := Table.joined(recent), options)
                recent = [window.part(slice(-2 * LIVE_ROWS, None))]
                if objected := bool(evidence.columns):
                    _object(evidence, table.layout, name, notify)
        fresh = False
        yield table


def _shows_keys(held: list[Table], pauses: int) -> bool:
    """Whether the first rows are enough to judge by."""
    layout = held[0].layout
    if not layout.spare or rows_in(held) >= LIVE_ROWS:
        return True
    return pauses >= _PAUSES and not any(
        SERIES_NAME.fullmatch(fold(layout.names[column]))
        or len({word for table in held for word in table.rows.context[column].names}) > 1
        for column in layout.spare
    )
