"""What the user can say about an input. Whatever is left as None is detected."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from streamcp.support.pickling import pickle_by_name

Notify = Callable[[str], None]
"""Receives what the user should know, though it does not stop the run."""

MAX_LINE = 1 << 20
"""Longest line, in bytes. It bounds the memory that an input with no line ends can take."""

MAX_CELL = 512
"""Longest value, time or key, in bytes. Cells are held in arrays as wide as the longest."""

MAX_COLUMNS = 32_768
"""Most columns: twice as many as a spreadsheet has."""

NONE = "none"
"""As the time or the key, it says that there is none, whatever the columns seem to hold."""

MAX_DEPTH = 64
"""Deepest nesting of JSON."""


class Sparingly:
    """Passes on the first few messages of a kind, then the 10th, the 100th and so on."""

    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        self.count = 0

    def is_due(self) -> bool:
        """Count one more, and say whether to report it."""
        self.count += 1
        return self.count <= 5 or str(self.count).rstrip("0") == "1"

    def report(self, message: str) -> None:
        """Report the one just counted."""
        more = f" ({self.count:,} so far; not all are reported)" if self.count >= 5 else ""
        self._notify(message + more)


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadOptions:
    """How to read an input. Each field is the command-line flag of the same name."""

    value: str | Sequence[str] | None = None
    time: str | None = None
    key: str | Sequence[str] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header: Literal["yes", "no"] | None = None
    sheet: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_format: str | None = None
    order: Literal["as-is", "reverse", "sort"] | None = None
    on_bad_row: Literal["stop", "skip"] = "stop"
    missing: Sequence[str] = ()
    only: Sequence[tuple[str, str]] = ()
    reduce: str | None = None
    slack: float = 0.0  # seconds by which a row may come late, as --grace allows
    pattern: str | None = None
    budget: str | None = None
    late: str = "take"

    @property
    def in_step(self) -> bool:
        """Whether all series must be in one order of time, as for buckets or a budget."""
        return bool(self.reduce or self.budget)

    @property
    def values(self) -> tuple[str, ...]:
        """The columns named for the values."""
        return _several(self.value)

    @property
    def keys(self) -> tuple[str, ...]:
        """The columns named for the keys."""
        return _several(self.key)


pickle_by_name(ReadOptions, "missing", "only", "reduce", "slack", "pattern", "budget", "late")


def _several(given: str | Sequence[str] | None) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given or ())
