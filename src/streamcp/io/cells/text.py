"""Cells of one column, held as an array of UTF-8 bytes so that numpy can work on all at once."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

Cells = NDArray[np.bytes_]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]

UNSTORED = "=formula"
"""Stands for a workbook's formula whose result was never stored."""

_CONTROL = re.compile(r"[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

# Each row: R, SQL and Python; the spreadsheets' error values; dashes and other placeholders; what
# monitoring tools write for a sensor that did not answer.
_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "+nan", "nat", "<na>", "null", "none", "nil", "\\n"}
    | {"#n/a", "#na", "#n/a n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#null!", "#name?"}
    | {"-", "--", "\u2013", "\u2014", ".", "..", "?", "missing", "undefined", "(null)", "1.#qnan"}
    | {"unavailable", "unknown", "no data", "[n/a]", "[not supported]", "<nil>"}
)


def as_cells(texts: Iterable[str]) -> Cells:
    """Pack texts into an array."""
    try:
        return np.array(texts := list(texts), dtype=np.bytes_)
    except UnicodeEncodeError:  # numpy knows only ASCII
        return np.array([text.encode("utf-8", "backslashreplace") for text in texts], np.bytes_)


def text_of(cell: bytes) -> str:
    """Unpack one cell, without the spaces around it."""
    return cell.decode("utf-8", "replace").strip()


def byte_rows(cells: Cells) -> NDArray[np.uint8]:
    """Return a new matrix whose row `i` holds byte `i` of every cell, or 0 past its end."""
    matrix = np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), cells.itemsize)
    return matrix.T.copy()


def runs_of(cells: Cells) -> tuple[Cells, Ints]:
    """Return the first of each run of equal cells, and the lengths of the runs."""
    begins = np.ones(len(cells), dtype=bool)
    begins[1:] = cells[1:] != cells[:-1]
    starts = np.flatnonzero(begins)
    return cells[starts], np.diff(starts, append=len(cells))


def is_missing(text: str) -> bool:
    """Whether a cell is empty or spells "not available"."""
    return text.lower() in _MISSING


@functools.lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """Reduce a column name to what is left when case, spacing and Unicode form do not count."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def quoted(text: str, limit: int = 60) -> str:
    """Quote a user's text for a message, shortened if long."""
    return f'"{text}"' if len(text) <= limit else f'"{text[:limit]}..."'


def listed(names: Sequence[str], most: int, between: str = ", ") -> str:
    """List the first few for a message, and count the rest.

    Examples
    --------
    >>> listed(["a", "b", "c", "d"], 2)
    'a, b and 2 more'
    """
    return between.join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def printable(text: str) -> str:
    """Spell out line breaks, escape codes and the marks that reorder text, as Python would."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)
