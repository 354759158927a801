"""What becomes of rows that an input gives again, or too late."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable

import numpy as np

from streamcp._screening import lateness
from streamcp.errors import InputError
from streamcp.io import Batch, Notify, Rows
from streamcp.io.cells.text import Ints
from streamcp.io.series.buckets import Buckets
from streamcp.online.clock import DAY
from streamcp.pipeline.series.detectors import NO_KEY, Detectors
from streamcp.settings import Late


class LateRows:
    """Applies --late to the rows of the input `name`, by the watermarks of its `detectors`.

    `count` rows have been passed over. The `horizon` is the last time of any series that has
    expired, and must be saved. `line` is the next that the input is expected to give. Time that
    goes back unasked is told to `notify` if that is set, and only once.
    """

    def __init__(self, late: Late, detectors: Detectors, name: str) -> None:
        self.count = self.line = 0
        self.horizon = -math.inf
        self.notify: Notify | None = None
        self.timely_lines: Ints | None = None  # of the last batch, unless all were
        self._detectors, self._name = detectors, name
        self._late = late
        self._seen_until = -math.inf

    def timely(self, rows: Rows, batch: Batch | None) -> Ints | None:
        """Return the rows to take, unless that is all. They are of a `batch`, or else buckets."""
        self.timely_lines = None
        if not len(rows) or (self._late == "take" and self.notify is None):
            return None
        if (moments := self._detectors.moments(rows)) is None:
            return None
        names, codes = ([NO_KEY], None) if rows.keys is None else (rows.keys.names, rows.keys.codes)
        new, known = (self.horizon, math.nan), map(self._detectors.get, names)
        lags = lateness(codes, moments, [new if own is None else own._last for own in known])
        if lags is None:
            return None
        if self._late == "skip":
            timely = np.flatnonzero(lags < 0)
            self.count += len(rows) - len(timely)
            self.timely_lines = None if batch is None else batch.lines[timely]
            ahead = (lags >= 0) & (moments.instants + lags > time.time() + DAY)
            if self.notify is not None and ahead.any():
                self.notify(
                    f"{self._name}: the last time{_whose(rows, int(ahead.argmax()))} lies in the "
                    "future, so its rows are passed over as late; if that time was wrong, run "
                    "once with --late take"
                )
                self.notify = None
            return timely
        if (late := lags > 0 if self._late == "take" else lags >= 0).any():
            self._object(rows, int(late.argmax()), batch)
        return None

    def unseen(self, batch: Batch, buckets: Buckets) -> Ints | None:
        """Do the same for events. They may share their times, so only a new start shows repeats."""
        if batch.start.first_line < self.line:
            self._seen_until = max(buckets.progress.recent[-3:], default=-math.inf)
        self.line, moments = batch.end.first_line, self._detectors.moments(batch.rows)
        if self._late != "skip" or moments is None or self._seen_until == -math.inf:
            return None
        unseen = np.flatnonzero(~(moments.instants <= self._seen_until))
        self.count += len(batch.rows) - len(unseen)
        return unseen

    def forget(self, keys: Iterable[str]) -> None:
        """Note that some series are about to be dropped."""
        if self._late != "take":
            self.horizon = max([self.horizon, *(self._detectors[key]._reached for key in keys)])

    def _object(self, rows: Rows, row: int, batch: Batch | None) -> None:
        assert rows.times is not None
        place = self._name if batch is None else batch.layout.place(self._name, batch.lines[row])
        whose = _whose(rows, row)
        advice = "give --late skip to pass over rows that have been seen"
        if self.notify is None or self._late == "raise":
            raise InputError(
                f"{place}: the time {rows.times[row]}{whose} is not after the last one; {advice}"
            )
        self.notify(
            f"{place}: the time{whose} has gone back, to {rows.times[row]}, and such rows are "
            f"taken as new, so an old alarm may be sent again; {advice}"
        )
        self.notify = None


def _whose(rows: Rows, row: int) -> str:
    return "" if rows.keys is None else f" of {rows.keys.names[rows.keys.codes[row]]}"
