"""The table that `trace` returns, in the library that its rows came from."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcp.errors import InputError, MissingExtraError
from streamcp.support.labelled import Codes
from streamcp.tables.rows import Rows, as_frame
from streamcp.tables.times import Times

COLUMNS = ("expected", "low", "high", "status", "episode", "alarm")


class Texts(NamedTuple):
    """A column in which row `i` has `names[codes[i]]`."""

    names: Sequence[str | None]
    codes: Codes


def require_pandas(feature: str) -> Any:
    """Import pandas, or say how to install it."""
    try:
        return importlib.import_module("pandas")
    except ImportError:
        raise MissingExtraError(feature, "pandas") from None


def text_type(pandas: Any) -> str:
    """Name pandas' type for text. A column of objects would have no type while it is empty."""
    return "str" if int(pandas.__version__.partition(".")[0]) >= 3 else "string"


def first_columns(rows: Rows, more: Sequence[str]) -> Any:
    """Return a table of the key, the time and the value. `more` columns are to be added to it."""
    if rows.library == "pandas":
        require_pandas("a trace of plain arrays")
    table = _table_of(rows) if rows.table is None else rows.table
    names = as_frame(table).columns
    has_time = len(names) == len(rows.key_names) + 2 or rows.table is None
    for name in [name for name in names if name in more or (name == "time" and not has_time)]:
        raise InputError(f"the trace has a column {name!r} of its own; rename that of the table")
    if has_time:
        return table
    frame = as_frame(with_columns(table, rows.library, {"time": _no_times(len(rows))}))
    return frame[[*names[:-1], "time", names[-1]]].to_native()


def with_columns(table: Any, library: str, columns: dict[str, Any]) -> Any:
    """Return a table with more columns. What is NaN in pandas is null in the others."""
    if library == "pandas":
        pandas = require_pandas("trace")
        for name, column in columns.items():
            if isinstance(column, Texts):
                columns[name] = pandas.array(column.names, text_type(pandas)).take(column.codes)
        added = pandas.DataFrame(columns, index=table.index, copy=False)
        return pandas.concat([table, added], axis=1)
    added = [_series(name, column, library) for name, column in columns.items()]
    return as_frame(table).with_columns(added).to_native()


def _table_of(rows: Rows) -> Any:
    times = _no_times(len(rows)) if rows.labels is None else rows.labels
    if rows.library == "pandas":
        pandas = require_pandas("trace")
        keys = {}
        if rows.codes is not None:
            keys["key"] = pandas.Series(list(rows.keys)).array.take(rows.codes)
        if isinstance(times, Times):
            stamps = pandas.DatetimeIndex(times.stamps)
            times = stamps.tz_localize("UTC").tz_convert(times.tz) if times.tz else stamps
        times = list(times) if isinstance(times, tuple) else times
        return pandas.DataFrame({**keys, "time": times, "value": rows.values})
    import narwhals.stable.v2 as nw

    columns = {"time": times, "value": rows.values}
    if rows.codes is not None:
        columns = {"key": _series("key", list(rows.keys), rows.library)[rows.codes], **columns}
    return nw.from_dict({n: _series(n, c, rows.library) for n, c in columns.items()}).to_native()


def _series(name: str, column: Any, library: Any) -> Any:
    import narwhals.stable.v2 as nw

    if isinstance(column, nw.Series):
        return column
    if isinstance(column, Texts):
        return nw.new_series(name, column.names, nw.String, backend=library)[column.codes]
    if isinstance(column, Times):
        stamps = _series(name, column.stamps, library)
        zone = None if column.tz is None else getattr(column.tz, "key", "UTC")
        return stamps.dt.replace_time_zone("UTC").dt.convert_time_zone(zone) if zone else stamps
    is_array = isinstance(column, np.ndarray) and column.dtype != object
    if is_array and column.dtype.kind == "M" and column.dtype not in ("M8[D]", "M8[ns]"):
        column = column.astype("M8[us]")  # polars has no seconds
    series = nw.new_series(name, column if is_array else list(column), backend=library)
    if not series.dtype.is_float():
        return series
    return series.to_frame().select(nw.when(~nw.col(name).is_nan()).then(nw.col(name)))[name]


def _no_times(count: int) -> Any:
    return np.full(count, np.datetime64("NaT"), "M8[us]")
