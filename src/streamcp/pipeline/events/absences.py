"""Name the series of a running watch that vanish or appear, each once."""

from __future__ import annotations

import numpy as np

from streamcp.io import Rows
from streamcp.io.series.absence import Absences
from streamcp.pipeline.series.streams import Streams

_MOST_SERIES = 2_000  # beyond which following each would slow the run by a tenth
_ROWS_A_SERIES = 400  # that are gathered before they are looked at
_MOST_NOTES = 100


class LiveAbsences:
    """Follows the rows of `streams`, unless its series are expected to come and go."""

    def __init__(self, streams: Streams) -> None:
        self._streams = streams
        self._absences = Absences()
        self._waiting: list[Rows] = []
        self._size = 0
        self._told: set[str] = set()

    def add(self, rows: Rows) -> None:
        """Take more rows. A series is not absent at a time that is ignored."""
        streams = self._streams
        if len(rows) and streams.expiry.after is None and len(streams.lives) <= _MOST_SERIES:
            values = rows.values if streams.ignored is None else np.nan_to_num(rows.values)
            self._waiting.append(Rows(values, rows.times, rows.keys))
            self._size += len(rows) + 100
            if self._size > 10_000 + _ROWS_A_SERIES * len(streams.lives):
                self._digest()

    def news(self, lone: str) -> list[str]:
        """Return what has not been said yet. `lone` names a series that has no key."""
        self._digest()
        if len(self._told) >= _MOST_NOTES or len(self._streams.lives) > _MOST_SERIES:
            return []
        notes = [note for note in self._absences.notes(lone) if note not in self._told]
        self._told.update(notes)
        return notes

    def _digest(self) -> None:
        if self._waiting:
            self._absences.add(Rows.joined(self._waiting))
            self._waiting, self._size = [], 0
