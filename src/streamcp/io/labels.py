"""What names a series, and the key that spells it as one text."""

from __future__ import annotations

import json
import re
import zlib
from collections.abc import Mapping

from streamcp.io.options import MAX_CELL

COLUMN = "column"
"""The label that names a series' column of values."""

_PLAIN = re.compile(r'[^\s,="](?:[^,="]*[^\s,="])?')
_PART = r'"(?:[^"\\]|\\.)*"|[^,="]+'
_PAIR = re.compile(rf"({_PART})=({_PART})(?:, |$)")


def join_labels(labels: Mapping[str, str]) -> str:
    """Spell labels as a key.

    Examples
    --------
    >>> key = join_labels({"host": "alder", "path": "/a,b"})
    >>> key, split_labels(key)
    ('host=alder, path="/a,b"', {'host': 'alder', 'path': '/a,b'})
    """
    return ", ".join(f"{_quote(name)}={_quote(text)}" for name, text in labels.items())


def split_labels(key: str) -> dict[str, str]:
    """Undo `join_labels`."""
    return {_unquote(name): _unquote(text) for name, text in _PAIR.findall(key)}


def shortened(text: str) -> str:
    """Keep a label to the limit of a cell. One that is cut ends in a checksum, and stays unique."""
    data = text.encode(errors="backslashreplace")  # JSON can spell half a character
    if len(data) <= MAX_CELL:
        return data.decode()
    end = f"...{zlib.crc32(data):08x}"
    return data[: MAX_CELL - len(end)].decode(errors="ignore") + end


def _quote(text: str) -> str:
    text = shortened(text)
    return text if _PLAIN.fullmatch(text) else json.dumps(text, ensure_ascii=False)


def _unquote(text: str) -> str:
    return str(json.loads(text)) if text.startswith('"') else text
