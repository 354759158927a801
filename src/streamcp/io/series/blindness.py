"""Say when rows go on arriving, but a column that had values has them no more."""

from __future__ import annotations

import difflib
from dataclasses import dataclass

import numpy as np

from streamcp.io.cells.text import Ints, Mask
from streamcp.io.layout import Chunk
from streamcp.io.options import Notify, Sparingly

_FEWEST_ROWS = 3
_UNUSUAL = 3  # times the longest gap that a column has come back from
_MOST_COLUMNS = 200


@dataclass(slots=True)
class _Gap:
    """The rows since the last value of the column `name`, from `place` on. `flag` chooses it."""

    name: str
    flag: str
    rows: int = 0
    place: str = ""
    longest: int = 0
    told: bool = False


class Blindness:
    """Follows the values and the time of the input `name`.

    If it is `live` it speaks at once, and otherwise of a gap that lasts to the `end`.
    """

    def __init__(self, name: str, notify: Notify, *, live: bool) -> None:
        self._name = name
        self._notify = notify
        self._reports = Sparingly(notify)
        self._live = live
        self._gaps: dict[int, _Gap] = {}
        self._strangers: set[str] = set()

    def add(self, chunk: Chunk, usable: dict[int, Mask]) -> None:
        """Take a chunk, with the rows at which each column is usable."""
        self._strangers = chunk.strangers or self._strangers
        layout = chunk.layout
        lines = np.union1d(chunk.lines, chunk.idle_lines) if chunk.idle_lines else chunk.lines
        for column, mask in list(usable.items())[:_MOST_COLUMNS]:
            flag = "--time" if column in layout.time else "--value"
            gap = self._gaps.setdefault(column, _Gap(layout.names[column], flag))
            found = np.flatnonzero(np.isin(lines, chunk.lines[mask]) if chunk.idle_lines else mask)
            if len(found):
                self._close(gap, found)
            if (tail := int(found.max(initial=-1)) + 1) < len(lines):
                gap.place = gap.place if gap.rows else layout.place(self._name, int(lines[tail]))
                gap.rows += len(lines) - tail
            if self._live:
                self._judge(gap)

    def end(self) -> None:
        """Note that the input has ended."""
        for gap in self._gaps.values():
            self._judge(gap)

    def _close(self, gap: _Gap, found: Ints) -> None:
        if gap.told and self._reports.count <= 5:
            self._notify(f"{self._name}: {gap.name} has values again")
        inner = int(np.diff(found).max(initial=1)) - 1
        gap.longest = max(gap.longest, inner, 0 if gap.told else gap.rows + int(found[0]))
        gap.rows, gap.told = 0, False

    def _judge(self, gap: _Gap) -> None:
        least = _FEWEST_ROWS if self._live else 10 * _FEWEST_ROWS
        if gap.told or gap.rows < max(least, _UNUSUAL * gap.longest + 1):
            return
        gap.told = True
        message = f"{gap.place}: {gap.name} has had no usable value since here"
        message += "" if gap.flag == "--time" else ", and is not being watched"
        if likely := difflib.get_close_matches(gap.name, self._strangers, n=1, cutoff=0.0):
            message += f"; the rows now have {likely[0]}, so try {gap.flag} {likely[0]}"
        if self._reports.is_due():
            self._reports.report(message)
