"""What the user can say about an input. Whatever is left as None is detected."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

Notify = Callable[[str], None]
"""Receives what the user should know, though it does not stop the run."""

MAX_LINE = 1 << 20
"""Longest line, in bytes. It bounds the memory that an input with no line ends can take."""

MAX_CELL = 512
"""Longest value, time or key, in bytes. Cells are held in arrays as wide as the longest."""

MAX_DEPTH = 64
"""Deepest nesting of JSON."""


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadOptions:
    """How to read an input. Each field is the command-line flag of the same name."""

    value: str | None = None
    time: str | None = None
    key: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header: Literal["yes", "no"] | None = None
    sheet: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_format: str | None = None
    order: Literal["as-is", "reverse"] | None = None
    on_bad_row: Literal["stop", "skip"] = "stop"
