"""The one place that decides what counts as a number, and what as a missing value."""

from __future__ import annotations

import decimal
import math
import numbers
import reprlib
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import InputError, NotANumberError

Floats = NDArray[np.float64]

# The concrete types come first because a check against the abstract one is slow.
_NUMBERS = (float, int, np.floating, np.integer, np.bool_, decimal.Decimal, numbers.Real)


def as_number(value: Any, index: int) -> float:
    """Return `value` as a float, NaN if it is missing. `index` is for the error message."""
    if isinstance(value, _NUMBERS) and not isinstance(value, np.timedelta64):
        try:
            return float(value)
        except (OverflowError, ValueError):
            raise InputError(f"the value at index {index} does not fit in a float") from None
    if value is None or value is np.ma.masked:
        return math.nan
    if (plain := as_label(value)) is not value:
        return as_number(plain, index)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return as_number(value[()], index)
    pandas = sys.modules.get("pandas")
    if pandas is not None and value is pandas.NA:
        return math.nan
    raise NotANumberError(
        f"the value at index {index} is not a number but {type(value).__name__} "
        f"{reprlib.repr(value)}; convert it, or pass None to skip it"
    )


def as_series(values: Any, times: Any = None, first_index: int = 0) -> tuple[Floats, Any]:
    """Check a whole series, and return its values and its time labels.

    The values come back as a contiguous float array in which missing ones are not finite. The
    labels are None or can be read by position. A pandas Series brings its index as labels unless
    `times` is given.
    """
    if _is_pandas(values, "Series"):
        times = values.index if times is None else times
        values = values.to_numpy()
    floats = _as_floats(values, first_index)
    return floats, None if times is None else as_labels(times, len(floats), "times")


def as_labels(labels: Any, count: int, name: str) -> Any:
    """Return `count` labels in a container that is read by position."""
    if _is_arrow(labels) and hasattr(labels, "to_pylist"):
        labels = labels.to_pylist()
    elif _is_pandas(labels, "Series"):
        labels = sys.modules["pandas"].Index(labels)
    elif not _is_pandas(labels, "Index") and not (isinstance(labels, np.ndarray) and labels.ndim):
        labels = _as_sequence(labels, name)
        if len(labels) and _is_arrow(labels[0]):
            labels = list(map(as_label, labels))
    if len(labels) != count:
        raise InputError(f"got {count} values but {len(labels)} {name}; give one for each value")
    return labels


def as_label(label: Any) -> Any:
    """Return an Arrow scalar as what it stands for, and any other label as it is."""
    return label.as_py() if _is_arrow(label) and hasattr(label, "as_py") else label


def _is_arrow(item: Any) -> bool:
    arrow = sys.modules.get("pyarrow")
    return arrow is not None and isinstance(item, arrow.Array | arrow.ChunkedArray | arrow.Scalar)


def _is_pandas(item: Any, name: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(item, getattr(pandas, name))


def _as_sequence(items: Any, name: str) -> Sequence[Any]:
    if isinstance(items, list | tuple | range):
        return items
    unordered = isinstance(items, Mapping | set | frozenset)
    if unordered or isinstance(items, str | bytes) or not isinstance(items, Iterable):
        raise NotANumberError(f"{name} must be a sequence, not {type(items).__name__}")
    return list(items)


def _as_floats(values: Any, first_index: int) -> Floats:
    if hasattr(values, "__array__") and not isinstance(values, np.ma.MaskedArray):
        values = np.asarray(values)
    if isinstance(values, np.ndarray):
        if values.ndim != 1:
            raise InputError(
                f"values must be one-dimensional, not of shape {values.shape}; pass one column"
            )
        if values.dtype.kind in "fiub":
            return np.ascontiguousarray(np.ma.filled(values.astype(float, copy=False), np.nan))
    items = _as_sequence(values, "values")
    if set(map(type, items)) <= {float, np.float64}:
        return np.array(items, dtype=np.float64)
    return np.array([as_number(item, i) for i, item in enumerate(items, first_index)], dtype=float)
