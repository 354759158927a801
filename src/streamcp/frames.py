"""Results as a pandas DataFrame."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime as dt
import importlib.util
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from streamcp.errors import InputError
from streamcp.results import Change, Episode
from streamcp.support.labelled import is_missing_label
from streamcp.tables.shapes import Shape
from streamcp.tables.writing import require_pandas, text_type

if TYPE_CHECKING:
    from pandas import DataFrame

_TYPES = {"int": "int64", "int | None": "Int64", "float": "float64", "bool": "bool"}


def to_frame(changes: Iterable[Change | Episode]) -> DataFrame:
    """Return alarms, changes or episodes as a table: a row for each, and a column for each field.

    Times and keys keep their types, and `shift_interval` becomes `shift_low` and `shift_high`. A
    key from several columns becomes text, followed by those columns. What `update_many`, `segment`
    and `episodes` return gives the same types with no rows as with some. Any other empty list has
    the columns of an `Alarm`, with text for keys and datetimes with no zone.

    Examples
    --------
    >>> from streamcp import Detector
    >>> to_frame(Detector().update_many([0] * 50 + [5] * 9))[["change_index", "after"]]
       change_index  after
    0            50    5.0
    """
    pandas, shape = require_pandas("to_frame"), getattr(changes, "shape", None)
    shape, results = shape if isinstance(shape, Shape) else Shape(), list(changes)
    for each in results:
        if not isinstance(each, Change | Episode):
            raise InputError(
                f"to_frame takes alarms, changes or episodes, not {type(each).__name__}"
            )
    kinds = list(dict.fromkeys(map(type, results))) or [shape.kind]
    fields = {field.name: field.type for kind in kinds for field in dataclasses.fields(kind)}
    columns = {}
    for name, kind in fields.items():
        cells: list[Any] = [getattr(each, name, None) for each in results]
        if name == "shift_interval":
            for end, part in enumerate(("shift_low", "shift_high")):
                columns[part] = pandas.Series([c and c[end] for c in cells], dtype="float64")
        elif name == "key" and len(shape.key_names) > 1:
            columns[name] = _labels(["/".join(map(str, key)) for key in cells], "", pandas)
            for at, part in enumerate(shape.key_names):
                column = _labels([key[at] for key in cells], shape.key[at], pandas)
                columns[f"key_{part}" if part in fields else part] = column
        elif name == "key":
            columns[name] = _labels(cells, "" if shape.key is None else shape.key, pandas)
        elif name.endswith("time"):
            times = [shape.time, *(each.change_time for each in results), dt.datetime.min]
            columns[name] = _labels(cells, _present(times)[0], pandas, gaps=name == "end_time")
        elif kind in _TYPES:
            whole = None not in cells or kind == "int | None"
            columns[name] = pandas.Series(cells, dtype=_TYPES[str(kind)] if whole else None)
        else:
            columns[name] = pandas.Series(cells, dtype=text_type(pandas))
    frame: DataFrame = pandas.DataFrame(columns)
    return frame


def _present(labels: Sequence[Any]) -> list[Any]:
    return [label for label in labels if label is not None and not is_missing_label(label)]


def _labels(cells: list[Any], example: Any, pandas: Any, *, gaps: bool = False) -> Any:
    """Make a column of keys or times. If it has none, it has the type of the `example`."""
    present = _present(cells)
    types = {_type_of(label, pandas) for label in present or [example]}
    if len(types) == 1 and (kind := types.pop()) is not None:
        kind = "Int64" if kind == "int64" and (gaps or len(present) < len(cells)) else kind
        with contextlib.suppress(OverflowError, ValueError):  # a year that pandas does not have
            return pandas.Series(cells, dtype=kind)
    return pandas.Series(cells, dtype=None if cells else object)


def _type_of(label: Any, pandas: Any) -> Any:
    if isinstance(label, dt.datetime | np.datetime64):
        exact = pandas.Timestamp(label) if isinstance(label, np.datetime64) else label
        unit, zone = "ns" if getattr(exact, "nanosecond", 0) else "us", exact.tzinfo
        if type(label) is dt.datetime and isinstance(zone, dt.timezone):
            zone = dt.UTC  # a bare offset changes with summer time
        return f"datetime64[{unit}]" if zone is None else pandas.DatetimeTZDtype(unit, zone)
    if isinstance(label, dt.date):
        return "date32[pyarrow]" if importlib.util.find_spec("pyarrow") else None
    if isinstance(label, str):
        return text_type(pandas)
    if isinstance(label, int | np.integer) and not isinstance(label, bool | np.timedelta64):
        return "int64"
    return None if isinstance(label, tuple) else pandas.Series([label]).dtype
