"""Keys in bulk, and tables with a series in each column. pandas is used only if it is loaded."""

from __future__ import annotations

import math
import sys
from collections import defaultdict
from itertools import count as counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import InputError, NotANumberError
from streamcp.support.observations import Floats, as_labels, as_series

Codes = NDArray[np.intp]
Mask = NDArray[np.bool_]


def as_codes(keys: Any, count: int) -> tuple[list[Any], Codes]:
    """Return the distinct keys in the order in which they come, and each row's place among them."""
    keys = as_labels(keys, count, "keys")
    if isinstance(keys, np.ndarray) and keys.ndim == 1 and keys.dtype.kind in "iubmM":
        distinct, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        # As Python objects, nanoseconds would be integers.
        timed = keys.dtype.kind in "mM" and isinstance(np.zeros((), keys.dtype).item(), int)
        names = list(distinct[order]) if timed else distinct[order].tolist()
        return names, np.argsort(order)[codes]
    numbers: dict[Any, int] = defaultdict(counter().__next__)
    try:
        items = keys.tolist() if hasattr(keys, "tolist") else keys
        codes = np.fromiter(map(numbers.__getitem__, items), np.intp, count)
    except TypeError as error:
        raise InputError(f"a key must be text, a number or a tuple ({error})") from None
    return list(numbers), codes


def rows_by_code(codes: NDArray[Any], count: int) -> tuple[Codes, list[int]]:
    """Return the rows in the order of their codes, and the bounds of each of `count` codes."""
    small = (
        codes.astype(np.uint16, copy=False) if count <= 1 << 16 else codes
    )  # these sort by radix
    bounds = np.cumsum(np.bincount(codes, minlength=count)).tolist()
    return np.argsort(small, kind="stable"), [0, *bounds]


def is_table(item: Any) -> bool:
    """Whether this is a pandas DataFrame."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(item, pandas.DataFrame)


def table_columns(table: Any, times: Any) -> tuple[dict[Any, Floats], Any]:
    """Return a DataFrame's columns by name, and the labels of its rows."""
    if not table.columns.is_unique:
        raise InputError("the DataFrame has two columns of one name; rename one")
    columns = {}
    for at, name in enumerate(table.columns.tolist()):
        try:
            columns[name] = as_series(table.iloc[:, at])[0]
        except NotANumberError as error:
            raise NotANumberError(
                f"column {name!r}: {error}; or make the column the index, or drop it"
            ) from None
    return columns, as_labels(table.index if times is None else times, len(table), "times")


def labels_at(labels: Any, rows: Codes) -> Any:
    """Return some of the labels that `as_labels` gave, in a container that is read by position."""
    if isinstance(labels, list | tuple | range):
        return list(map(labels.__getitem__, rows.tolist()))
    return labels[rows]


def is_missing_label(label: Any) -> bool:
    """Whether a label is NaN, NaT or pandas' NA."""
    if isinstance(label, float | np.floating):
        return math.isnan(label)
    if isinstance(label, np.datetime64 | np.timedelta64):
        return bool(np.isnat(label))
    pandas = sys.modules.get("pandas")
    return pandas is not None and (label is pandas.NA or label is pandas.NaT)
