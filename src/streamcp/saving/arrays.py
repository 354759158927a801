"""Arrays of floats as bytes, to the last bit, in less room where that is quick to find.

Most metrics have few decimals, so they are short whole numbers in disguise. Of any others, the two
bytes with the sign and the exponent hardly vary, and only those are worth deflating.
"""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np

from streamcp.support.observations import Floats

FLOAT = np.dtype("<f8")
WORD = np.dtype("<i8")
SHORTEST = 256  # a shorter array would save less than it takes to describe
MOST_WHOLE = 2.0**47
PROBES = 16  # values that propose the number of decimals, which all must then bear out

_POWERS = np.array([float(10**digits) for digits in range(10)])
_PARTS = np.dtype([("low", "V6"), ("high", "u1"), ("top", "u1")])


def shrink(values: Floats) -> tuple[bytes, list[int]]:
    """Return the bytes, and the decimals and the least whole number if that is their form.

    Examples
    --------
    >>> data, form = shrink(np.array([20.5, 20.25, 21.0]))
    >>> list(data), form, expand(data, 3, form).tolist()
    ([25, 0, 75], [2, 2025], [20.5, 20.25, 21.0])
    """
    values = np.ascontiguousarray(values, FLOAT)
    if (found := _as_decimals(values)) is not None:
        digits, words = found
        least = int(words.min())
        words -= least
        width = max(1, (int(words.max()).bit_length() + 7) // 8)
        return words.view(_lowest(width))["low"].tobytes(), [digits, least]
    parts = values.view(_PARTS)
    deflater = zlib.compressobj(1, memLevel=7, strategy=zlib.Z_RLE)
    deflated = deflater.compress(parts["top"].tobytes() + parts["high"].tobytes())
    return parts["low"].tobytes() + deflated + deflater.flush(), []


def expand(data: bytes, count: int, form: list[int]) -> Floats:
    """Invert `shrink`. Damage raises `ValueError` or the like, and takes no more memory."""
    if not 0 < count <= len(data):
        raise ValueError("an array is cut short")
    words = np.zeros(count, WORD)
    if form:
        digits, least = form
        kind = _lowest(len(data) // count)
        words.view(kind)["low"] = np.frombuffer(data, kind["low"])
        values: Floats = (words + least) / _POWERS[digits]
        return values
    parts = words.view(_PARTS)
    parts["low"] = np.frombuffer(data, _PARTS["low"], count)
    inflated = zlib.decompressobj().decompress(data[_PARTS["low"].itemsize * count :], 2 * count)
    parts["top"], parts["high"] = np.frombuffer(inflated, np.uint8).reshape(2, count)
    return words.view(FLOAT).astype(np.float64, copy=False)


def _as_decimals(values: Floats) -> tuple[int, Any] | None:
    """Return the fewest decimals that give every value back, and the values without the point."""
    largest = float(np.abs(values).max())
    if not largest < MOST_WHOLE:
        return None
    probes = values[:: len(values) // PROBES + 1, None]
    fitting = (np.rint(probes * _POWERS) / _POWERS == probes).all(axis=0)
    for digits in fitting.nonzero()[0].tolist():
        if largest * _POWERS[digits] >= MOST_WHOLE:
            break
        words = np.rint(values * _POWERS[digits]).astype(WORD)
        if (words / _POWERS[digits]).astype(FLOAT).tobytes() == values.tobytes():
            return digits, words
    return None


def _lowest(width: int) -> np.dtype[Any]:
    """Return the type whose one field is the lowest `width` bytes of a word."""
    return np.dtype({"names": ["low"], "formats": [f"V{width}"], "itemsize": WORD.itemsize})
