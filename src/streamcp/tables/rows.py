"""What `update_many` and `trace` are given, in any of its forms, as one kind of batch."""

from __future__ import annotations

import dataclasses
import functools
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcp.errors import InputError, NotANumberError
from streamcp.online.clock import Moments, moments_of
from streamcp.support.labelled import (
    Codes,
    as_codes,
    is_missing_label,
    is_table,
    labels_at,
    table_columns,
)
from streamcp.support.observations import Floats, as_labels, as_series
from streamcp.tables.times import read_times, spelling_of

LIBRARIES = ("pandas", "polars", "pyarrow")
_NAME = (str, int, tuple)  # what pandas may call a column
_FEWEST_ROWS = 20  # in which a pattern is no accident


@dataclass(frozen=True, slots=True)
class Rows:
    """Row `i` has `values[i]` and the time `labels[i]`, and its key is `keys[codes[i]]`.

    `library` is that of the input. A long `table` has just the columns of the key, which are
    `key_names`, of the time, and of the value. `doubt` says how the input may have been misread.
    """

    values: Floats
    labels: Any
    moments: Moments | None
    keys: Sequence[Any] = (None,)
    codes: Codes | None = None
    library: str = "pandas"
    table: Any = None
    key_names: tuple[Any, ...] = ()
    doubt: str | None = None

    def __len__(self) -> int:
        return len(self.values)

    def at(self, rows: Codes) -> Rows:
        """Return some of the rows."""
        return dataclasses.replace(
            self,
            values=self.values[rows],
            labels=None if self.labels is None else labels_at(self.labels, rows),
            moments=self.moments and self.moments[rows],
            codes=None if self.codes is None else self.codes[rows],
        )

    def key(self, row: int) -> Any:
        """Return the key of one row."""
        return self.keys[0 if self.codes is None else self.codes[row]]

    def label(self, row: int) -> Any:
        """Return its time."""
        return None if self.labels is None else self.labels[row]


def of_one(values: Any, times: Any, time: Any, value: Any, first_index: int) -> Rows:
    """Read the rows of one stream: a series, or a table whose columns are named."""
    if time is not None or value is not None:
        return _long(values, times, (), time, value)
    if times is None and library_of(values) == "pandas":
        times = getattr(values, "index", None)
    floats = as_series(values, None, first_index)[0]
    return Rows(floats, *_times(times, len(floats)), library=library_of(values, times) or "pandas")


def of_many(keys: Any, values: Any, times: Any, key: Any, time: Any, value: Any) -> Rows:
    """Read those of many streams: three series, a long table or a wide one."""
    if values is not None:
        if not (key is time is value is None):
            raise InputError("key=, time= and value= name a table's columns; give only the table")
        rows = of_one(values, times, None, None, 0)
        names, codes = as_codes(keys, len(rows))
        library = library_of(values, keys, times) or "pandas"
        return dataclasses.replace(rows, keys=names, codes=codes, library=library)
    if key is None and value is None:
        return _wide(keys, times, time)
    if not (names := list(key) if isinstance(key, list | tuple) else [key] * (key is not None)):
        raise InputError("give key=, the column that names each row's series, or use a Detector")
    return _long(keys, times, tuple(names), time, value)


def library_of(*items: Any) -> str | None:
    """Name the table library of the first of some tables or columns that is from one."""
    return next(filter(None, map(_home_of, map(type, items))), None)


@functools.lru_cache(maxsize=64)
def _home_of(kind: type) -> str | None:
    homes = (each.__module__.partition(".")[0] for each in kind.__mro__)
    return next((home for home in homes if home in LIBRARIES), None)


def as_frame(table: Any) -> Any:
    """Return a table as narwhals sees it. A query is run, and a stream of batches read."""
    import narwhals.stable.v2 as nw

    if library_of(table) == "pyarrow" and hasattr(table, "schema"):
        table = sys.modules["pyarrow"].table(table)
    if is_table(table) and not table.columns.is_unique:
        raise InputError("the DataFrame has two columns of one name; rename one")
    frame = nw.from_native(table, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        if frame.implementation.is_spark_like():
            raise InputError("give a Spark DataFrame to streamcp.integrations.spark.detect_changes")
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise NotANumberError(
            "give keys and values, or a DataFrame of pandas or polars, or an Arrow table; not "
            + type(table).__name__
        )
    return frame


def require_columns(named: Sequence[tuple[str, Any]], columns: Sequence[Any]) -> None:
    """Refuse unless each role, such as "key", names a column of its own."""
    for at, (role, name) in enumerate(named):
        if not (isinstance(name, _NAME) and name in columns):
            listed = ", ".join(map(repr, columns[:50])) + ", ..." * (len(columns) > 50)
            wrong = f"give {role}=" if name is None else f"{role}={name!r:.60} is no column"
            raise InputError(f"{wrong}; the table has {listed or 'none'}")
        if name in [other for _, other in named[:at]]:
            raise InputError(f"the column {name!r} is named twice; give {role}= another")


def _times(times: Any, count: int) -> tuple[Any, Moments | None]:
    """Times that are given apart come back as they are, so text is not read."""
    if times is None:
        return None, None
    foreign = library_of(times) in ("polars", "pyarrow")
    kind = (
        str(getattr(times, "dtype", None) or getattr(times, "type", "")).lower() if foreign else ""
    )
    # Arrow's nanoseconds come back as pandas' times, which a column of microseconds cannot do.
    if kind.startswith(("date", "timestamp")) and len(times) == count and "[ns" not in kind:
        import narwhals.stable.v2 as nw

        arrow = sys.modules.get("pyarrow")
        whole = arrow.chunked_array([times]) if arrow and isinstance(times, arrow.Array) else times
        return read_times(nw.from_native(whole, series_only=True))
    labels = as_labels(times, count, "times")
    return labels, moments_of(labels)


def _long(table: Any, times: Any, keys: tuple[Any, ...], time: Any, value: Any) -> Rows:
    if times is not None:
        raise InputError("name the table's column of times with time=, and leave times out")
    if not all(name is None or isinstance(name, _NAME) for name in (*keys, time, value)):
        raise InputError("key=, time= and value= take the names of columns, and only key= several")
    if is_table(table):
        table, time = _with_index(table, keys, time)
    frame = as_frame(table)
    others = [name for name in frame.columns if name not in keys and name != time]
    value = others[0] if value is None and len(others) == 1 else value
    named = [*(("key", key) for key in keys), *[("time", time)] * (time is not None)]
    require_columns([*named, ("value", value)], frame.columns)
    labels, moments = (None, None) if time is None else read_times(frame.get_column(time))
    values = _values(frame.get_column(value))
    names, codes = _keys([frame.get_column(key) for key in keys]) if keys else ([None], None)
    library, doubt = library_of(frame.to_native()) or "pandas", None
    if keys and None in names:
        doubt = f"some rows have no {keys[0]!r}, and are watched as one series with the key None"
    elif time is None and (dated := [n for n in others if frame.schema[n].is_temporal()]):
        doubt = f"no times were named, so days and weeks are not learnt; give time={dated[0]!r}"
    columns = [name for _, name in named] + [value]
    table = frame.to_native()[columns] if library == "pandas" else frame.select(columns).to_native()
    return Rows(values, labels, moments, names, codes, library, table, keys, doubt)


def _with_index(table: Any, keys: tuple[Any, ...], time: Any) -> tuple[Any, Any]:
    """Make columns of the levels of a pandas index that are named. One of times needs no naming."""
    index, pandas = table.index, sys.modules["pandas"]
    if time is None and isinstance(index, pandas.DatetimeIndex):
        time = index.name or "time"
        index = index.rename(time)
    named = [name for name in index.names if name is not None and name in (*keys, time)]
    for name in [name for name in named if name not in table.columns]:
        table = table.copy(deep=False)
        table[name] = index.get_level_values(name)
    return table, time


def _values(column: Any) -> Floats:
    plain = column.dtype.is_float() or column.dtype.is_integer()
    try:
        return as_series(column.to_numpy() if plain else column.to_list())[0]
    except NotANumberError as error:
        raise NotANumberError(f"column {column.name!r}: {error}") from None


def _keys(columns: Sequence[Any]) -> tuple[list[Any], Codes]:
    """Return the keys in the order in which they come, and their codes. Any null is None."""
    parts = []
    for column in columns:
        whole = column.dtype.is_integer() and not column.null_count()
        names, codes = as_codes(column.to_numpy() if whole else column.to_list(), len(column))
        names, merged = as_codes([None if is_missing_label(n) else n for n in names], len(names))
        parts.append((names, merged[codes]))
    if len(parts) == 1:
        return parts[0]
    keys, codes = [(name,) for name in parts[0][0]], parts[0][1]
    for names, more in parts[1:]:
        pairs, codes = as_codes(codes * len(names) + more, len(codes))
        keys = [(*keys[pair // len(names)], names[pair % len(names)]) for pair in pairs]
    return keys, codes


def _wide(table: Any, times: Any, time: Any) -> Rows:
    """Each column is a key, and the rows are read one after another."""
    try:
        if is_table(table) and time is None:
            columns, labels = table_columns(table, times)
            moments = moments_of(labels)
        else:
            frame = as_frame(_with_index(table, (), time)[0] if is_table(table) else table)
            table = frame.to_native()
            require_columns([("time", time)] * (time is not None), frame.columns)
            columns = {n: _values(frame.get_column(n)) for n in frame.columns if n != time}
            labels, moments = (
                _times(times, len(frame)) if time is None else read_times(frame.get_column(time))
            )
    except NotANumberError as error:
        advice = "; if the table is long, give key=, time= and value=" * ("column" in str(error))
        raise NotANumberError(f"{error}{advice}") from None
    library, count = library_of(table) or "pandas", len(table) if columns else 0
    cells = np.column_stack(list(columns.values())).ravel() if count else np.zeros(0)
    rows = np.repeat(np.arange(count), len(columns))
    codes = np.tile(np.arange(len(columns)), count)
    sign = count and _sign_of_long(columns, labels, moments)
    advice = "; each column is watched as a series, so for a long table give key=, time= and value="
    return Rows(
        cells,
        None if labels is None else labels_at(labels, rows),
        moments and moments[rows],
        list(columns) if count else [],
        codes,
        library,
        doubt=f"{sign}{advice}" if sign else None,
    )


def _sign_of_long(columns: dict[Any, Floats], labels: Any, moments: Moments | None) -> str | None:
    """Say what makes a table look as if its rows, and not its columns, had the keys."""
    count = len(next(iter(columns.values())))
    if len(columns) < 2 or count < _FEWEST_ROWS:
        return None
    if moments is not None:
        stamps = moments.instants[~np.isnan(moments.instants)]
        return "the table's times repeat" if 3 * len(np.unique(stamps)) < 2 * len(stamps) else None
    for name, values in columns.items():
        if spelling_of(values.item(0)) and 0 < np.ptp(values) < 0.1 * values.item(0):
            steps = np.diff(values)
            if np.mean(steps >= 0) > 0.9 or 3 * len(np.unique(values)) < 2 * count:
                return f"the column {name!r} seems to hold times"
    if labels is not None and 3 * len(as_codes(labels, count)[0]) < 2 * count:
        return "the table's times repeat"
    sizes = {name: len(np.unique(values)) for name, values in list(columns.items())[:10]}
    for name, size in sizes.items():
        for other in [other for other in sizes if 1 < size < sizes[other] == count / size]:
            if len(np.unique(columns[name] + 1j * columns[other])) == count:
                return f"the table has a row for each {name!r} and {other!r}"
    return None
