"""Snapshots to bytes and back: a header, compressed JSON, floats and a checksum.

A snapshot is JSON-like data in which a numpy array holds floats and a tuple holds labels.
"""

from __future__ import annotations

import json
import math
import struct
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from streamcp.errors import LaterFormatError, StateError
from streamcp.saving import arrays, labels
from streamcp.saving.arrays import FLOAT
from streamcp.support.observations import Floats

Snapshot = dict[str, Any]
T = TypeVar("T")

MAGIC = b"streamcp"
VERSION = 4
HEADER = struct.Struct("<8sHQ")  # magic, version, length of the compressed JSON
CHECKSUM = struct.Struct("<I")  # CRC-32 of all before it
# A label is saved beside the 8 bytes of its value, so this leaves it 500 however well it packs.
_MOST_INFLATION = 64
_HARMLESS_SIZE = 1 << 25


def pack(kind: str, snapshot: Snapshot) -> bytes:
    """Return the bytes of a snapshot of a `kind` of object."""
    data, inflated = _pack(kind, snapshot, True)
    # Shrunk arrays beside labels that pack very well could make it pass for damaged.
    if inflated > _most_text(len(data) - CHECKSUM.size):
        data, _ = _pack(kind, snapshot, False)
    return data


def _pack(kind: str, snapshot: Snapshot, shrinks: bool) -> tuple[bytes, int]:
    """Return the bytes, and the length of the JSON in them."""
    raw = bytearray()

    def flatten(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            start = len(raw) // FLOAT.itemsize
            if not shrinks or len(item) < arrays.SHORTEST:
                raw.extend(item.astype(FLOAT).tobytes())
                return {"$floats": [start, len(item)]}
            data, form = arrays.shrink(item)
            raw.extend(data + bytes(-len(data) % FLOAT.itemsize))
            return {"$shrunk": [start, len(data), len(item), *form]}
        if isinstance(item, float) and not math.isfinite(item):
            return {"$float": repr(float(item))}
        if isinstance(item, tuple):
            return {"$labels": labels.encode_all(item)}
        if isinstance(item, dict):
            return {name: flatten(part) for name, part in item.items()}
        if isinstance(item, list) and item and isinstance(item[0], dict):
            return [flatten(part) for part in item]
        return item

    text = json.dumps({"kind": kind, **flatten(snapshot)}, separators=(",", ":"), allow_nan=False)
    compressed = zlib.compress(text.encode(), 3)
    body = HEADER.pack(MAGIC, VERSION, len(compressed)) + compressed + raw
    return body + CHECKSUM.pack(zlib.crc32(body)), len(text)


def unpack(kind: str, data: bytes, restore: Callable[[Snapshot], T]) -> T:
    """Check `data` and build an object from it with `restore`."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise StateError(f"saved state is bytes from to_bytes(), not {type(data).__name__}")
    data = bytes(data)
    if not data.startswith(MAGIC):
        raise StateError("this is not saved streamcp state; pass the bytes from to_bytes()")
    body, checksum = data[: -CHECKSUM.size], data[-CHECKSUM.size :]
    if len(body) < HEADER.size or CHECKSUM.pack(zlib.crc32(body)) != checksum:
        raise StateError("the saved state is damaged or cut short (wrong checksum); use a backup")
    _, version, length = HEADER.unpack_from(body)
    check_version(version)

    unread = len(body)

    def expand(item: dict[str, Any]) -> Any:
        nonlocal unread
        if "$shrunk" in item:
            start, size, count, *form = item["$shrunk"]
            unread -= whole(size, "floats")
            require(unread >= 0, "floats")
            offset = HEADER.size + length + whole(start, "floats") * FLOAT.itemsize
            return arrays.expand(body[offset : offset + size], whole(count, "floats"), form)
        if "$floats" in item:
            start, count = item["$floats"]
            unread -= whole(count, "floats") * FLOAT.itemsize
            require(unread >= 0, "floats")
            offset = HEADER.size + length + start * FLOAT.itemsize
            return np.frombuffer(body, FLOAT, count, offset).astype(np.float64)
        if "$float" in item:
            return float(item["$float"])
        return labels.decode_all(item["$labels"]) if "$labels" in item else item

    try:
        text = _inflate(body[HEADER.size : HEADER.size + length], len(body))
        snapshot = json.loads(text, object_hook=expand)
        if (found := snapshot.pop("kind")) != kind:
            raise StateError(f"this state is a {found}'s; load it with {found}.from_bytes")
        return restore(snapshot)
    except StateError:
        raise
    except MemoryError:
        raise StateError("the saved state does not fit in memory, or is damaged") from None
    except _MALFORMED as error:
        raise StateError(f"the saved state is damaged ({error}); use a backup") from error


def _most_text(size: int) -> int:
    return max(_HARMLESS_SIZE, _MOST_INFLATION * size)


def _inflate(compressed: bytes, size: int) -> bytes:
    """Decompress the JSON of a state of `size` bytes, unless it grows as no state does."""
    limit = _most_text(size)
    inflater = zlib.decompressobj()
    text = inflater.decompress(compressed, limit)
    if inflater.unconsumed_tail:
        raise StateError(
            f"the saved state is damaged (it unpacks to more than {limit:,} bytes); use a backup"
        )
    require(inflater.eof, "compression")
    return text


def check_version(version: int) -> None:
    """Refuse state from a later format."""
    if version > VERSION:
        raise LaterFormatError(
            f"the saved state has format {version} and this streamcp reads up to {VERSION}; "
            "upgrade streamcp"
        )


def require(condition: object, what: str) -> None:
    """Refuse a snapshot in which `what` does not hold together."""
    if not condition:
        raise StateError(f"the saved state is damaged (bad {what}); use a backup")


def floats(item: Any, what: str) -> Floats:
    """Return a copy of a snapshot's array."""
    require(isinstance(item, np.ndarray) and item.ndim == 1, what)
    return np.array(item, dtype=np.float64)


def whole(item: Any, what: str, most: int = 2**62) -> int:
    """Return a snapshot's count, which lies from 0 to `most`."""
    require(type(item) is int and 0 <= item <= most, what)
    return int(item)


def gather(holder: object, names: str) -> Snapshot:
    """Return some numeric attributes under their `names`, which are set apart by spaces."""
    return {name: float(getattr(holder, name)) for name in names.split()}


def scatter(holder: object, names: str, saved: Snapshot) -> None:
    """Invert `gather`."""
    for name in names.split():
        require(isinstance(saved[name], float), name)
        setattr(holder, name, saved[name])


_MALFORMED = (
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    ArithmeticError,
    RecursionError,
    zlib.error,
)
