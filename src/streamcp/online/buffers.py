"""Flat arrays that index quickly both interpreted and compiled."""

from array import array
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    Doubles = array[float]
    Integers = array[int]
    Readable = memoryview[Any]
else:
    Doubles = Integers = array
    Readable = memoryview

_ZERO = array("d", [0.0])


def doubles(size: int) -> Doubles:
    """Return `size` zeros."""
    return _ZERO * size


def integers(size: int) -> Integers:
    """Return `size` 64-bit zeros."""
    return array("q", [0]) * size


def view(buffer: Any) -> Any:
    """Return a numpy array over the same memory."""
    return np.asarray(buffer)
