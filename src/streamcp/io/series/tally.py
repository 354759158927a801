"""Counts of what has been read."""

from __future__ import annotations

import numpy as np

from streamcp.io.batches import Batch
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
        names = self._names(() if self.layout is None else self.layout.values) or ["value"]
        more = len(names) - _MOST_NAMED
        if more < 2:
            return ", ".join(names)
        return f"{', '.join(names[:_MOST_NAMED])} and {more:,} more"

    @property
    def time_name(self) -> str | None:
        """The name of the column of times, if there is one."""
        layout = self.layout
        if layout is None or not layout.time:
            return None
        return "-".join(self._names(layout.time[: None if layout.calendar else 1])) or "time"

    def _names(self, columns: tuple[int, ...]) -> list[str]:
        """Leave out the numbers of a lone column, and those of a labelled series' points."""
        if (layout := self.layout) is None:
            return []
        names = [layout.names[column] for column in columns]
        points = layout.form == "json" and layout.names == ("1", "2") and layout.time
        return [] if points or (len(layout.names) == 1 and not layout.named) else names
