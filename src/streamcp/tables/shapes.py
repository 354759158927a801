"""Results that remember what their keys and times are like, even when there are none.

A table's types must not depend on whether it has rows, or a quiet day spoils a Parquet dataset.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

from streamcp.results import Alarm, Episode
from streamcp.tables.rows import Rows, as_frame
from streamcp.tables.times import example_of

T = TypeVar("T")


class Shape(NamedTuple):
    """The `kind` of some results, a `key` and a `time` like theirs, and the columns of the key."""

    kind: type = Alarm
    key: Any = None
    time: Any = None
    key_names: tuple[Any, ...] = ()


class Found(list[T]):
    """A list with a `shape`."""

    shape: Shape


class Standing(tuple[Episode, ...]):
    """A tuple with one."""

    shape: Shape


def shape_of(rows: Rows, known: Iterable[Any], last_time: Any) -> Shape:
    """Return that of the alarms of some rows. With none, the keys already `known` show it."""
    keys = [*rows.keys, *itertools.islice(known, 1)]
    if rows.table is not None:
        schema, several = as_frame(rows.table).schema, len(rows.key_names) > 1
        parts = []
        for at, name in enumerate(rows.key_names):
            own = (key[at] if several else key for key in rows.keys)
            blank = 0 if schema[name].is_integer() else ""
            parts.append(next((part for part in own if part is not None), blank))
        keys = [tuple(parts) if several else parts[0]]
    key = next((key for key in keys if key is not None), None)
    return Shape(Alarm, key, example_of(rows.labels) or last_time, rows.key_names)


def found(results: Iterable[T], shape: Shape) -> list[T]:
    """Return alarms or changes as a list that knows its shape."""
    own = Found(results)
    own.shape = shape
    return own


def standing(episodes: Iterable[Episode], key: Any, time: Any) -> tuple[Episode, ...]:
    """Do the same for episodes."""
    own = Standing(episodes)
    own.shape = Shape(Episode, key, time)
    return own
