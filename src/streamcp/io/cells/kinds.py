"""What a cell holds, and what a column of them does."""

from __future__ import annotations

import functools
import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal

from streamcp.io.cells.dates import CLOCK, parse_date
from streamcp.io.cells.numerals import looks_numeric
from streamcp.io.cells.text import UNSTORED, is_missing
from streamcp.io.cells.units import is_known, split_quantity
from streamcp.io.options import MAX_CELL, MAX_COLUMNS

Kind = Literal["missing", "number", "date", "clock", "text"]

_DATE_OR_QUANTITY = re.compile(r"^(?![a-z_]+\d+$).*\d", re.DOTALL)
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?")


@functools.lru_cache(maxsize=MAX_COLUMNS + 4096)
def kind_of(cell: str) -> Kind:
    """Say what one cell holds. A quantity in a known unit is a number."""
    if len(cell) > MAX_CELL:
        return "text"
    if _PLAIN.fullmatch(cell):
        return "number"
    if is_missing(cell):
        return "missing"
    if looks_numeric(cell) or cell.lower() in ("true", "false") or cell == UNSTORED:
        return "number"
    if not _DATE_OR_QUANTITY.search(cell):
        return "text"
    if parse_date(cell, "dmy") or parse_date(cell, "mdy") or parse_date(cell, "ymd"):
        return "clock" if CLOCK.fullmatch(cell) else "date"
    unit = unit_in(cell)
    return "number" if unit and is_known(unit.partition(" ")[0]) else "text"


def unit_in(cell: str) -> str | None:
    """Return whatever follows the number in a cell, as its unit."""
    parts = split_quantity(cell)
    return parts[1] if parts and looks_numeric(parts[0]) else None


def column_kinds(rows: Sequence[Sequence[str]], width: int) -> list[Kind]:
    """Say what most of each column's cells hold."""
    return [_kind([row[column] for row in rows if column < len(row)]) for column in range(width)]


def _kind(cells: list[str]) -> Kind:
    counts = Counter(map(kind_of, cells))
    del counts["missing"]
    kind: Kind = max(counts, key=lambda k: (counts[k], k != "text"), default="missing")
    if kind == "text":  # numbers that vary, before one and the same word, have it for their unit
        texts = {cell for cell in cells if kind_of(cell) == "text"}
        units = {unit_in(cell) if " " in cell else None for cell in texts}
        if len(texts) > 2 and len(units) == 1 and " " not in (units.pop() or " "):
            return "number"
    return kind
