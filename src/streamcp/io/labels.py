"""What names a series, and the key that spells it as one text."""

from __future__ import annotations

import functools
import json
import re
import zlib
from collections.abc import Mapping

from streamcp.io.options import MAX_CELL

COLUMN = "column"
"""The label that names a series' column of values."""

METRIC_NAME = "__name__"
"""The label that holds the name of a metric, as in Prometheus."""

_PLAIN = re.compile(r'[^\s,="](?:[^,="]*[^\s,="])?')
_PART = r'"(?:[^"\\]|\\.)*"|[^,="]+'
_PAIR = re.compile(rf"({_PART})=({_PART})(?:, |$)")
QUOTED = r'"(?:[^"\\]|\\.)*+"'
_MATCHER = re.compile(rf"(?:([\w.]++|{QUOTED})\s*=\s*)?({QUOTED})")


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


@functools.lru_cache(maxsize=1 << 16)
def split_selector(key: str) -> Mapping[str, str]:
    """Read a series as OpenMetrics spells it. A name with odd characters stands among the labels.

    Examples
    --------
    >>> split_selector('wait{path="/a b",host="alder"}')
    {'__name__': 'wait', 'host': 'alder', 'path': '/a b'}
    """

    def plain(text: str) -> str:
        text = text[1:-1] if text.startswith('"') else text
        return re.sub(r"\\(.)", lambda escape: "\n" if escape[1] == "n" else escape[1], text)

    name, _, rest = key.partition("{")
    pairs = {plain(label) or METRIC_NAME: plain(text) for label, text in _MATCHER.findall(rest)}
    return {METRIC_NAME: name.strip()} | {n: text for n, text in sorted(pairs.items()) if text}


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
