"""Counts of what has been read."""

from __future__ import annotations

import numpy as np

from streamcp.io.batches import Batch
from streamcp.io.cells.text import listed
from streamcp.io.layout import Layout

_MOST_NAMED = 6


class Tally:
    """Counts the input's `rows`, its `usable` values, those `missing`, and `bad` lines.

    A missing value is empty, NA or infinite, on a line that was not bad.
    """

    def __init__(self) -> None:
        self.layout: Layout | None = None
        self.rows = self.usable = self.missing = self.bad = 0

    def add(self, batch: Batch) -> None:
        """Count a batch."""
        lines, layout = batch.lines, batch.layout
        skipped = lines[~np.isfinite(batch.rows.values)]
        several = len(lines) and (layout.by_column or (layout.tagged and layout.has_lines))
        self.layout = layout
        self.rows += 1 + int(np.count_nonzero(np.diff(lines))) if several else len(lines)
        self.usable += len(lines) - len(skipped)
        bad = int(np.isin(skipped, batch.bad_lines).sum()) if batch.bad_lines else 0
        self.missing += len(skipped) - bad
        self.bad += len(batch.bad_lines)

    @property
    def value_name(self) -> str:
        """The name of the column of values, or a list of the first few."""
        names = [] if self.layout is None else _names(self.layout, self.layout.values)
        most = _MOST_NAMED + (len(names) == _MOST_NAMED + 1)  # a name is as short as "1 more"
        return listed(names, most) or "value"

    @property
    def time_name(self) -> str | None:
        """The name of the column of times, if there is one."""
        layout = self.layout
        if layout is None or not layout.time:
            return None
        return "-".join(_names(layout, layout.time[: None if layout.calendar else 1])) or "time"


def _names(layout: Layout, columns: tuple[int, ...]) -> list[str]:
    """Leave out the numbers of a lone column, and those of a labelled series' points."""
    points = layout.form == "json" and layout.names == ("1", "2") and layout.time
    bare = points or (len(layout.names) == 1 and not layout.named)
    return [] if bare else [layout.names[column] for column in columns]
