"""What a stream made of each row of a batch, as the columns of its trace."""

from __future__ import annotations

import typing
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamcp._screening import Screened
from streamcp.online.buffers import view
from streamcp.online.expected import Bands
from streamcp.results import News, Status
from streamcp.support.labelled import Codes, rows_by_code
from streamcp.tables.writing import Texts

Standing = tuple[Status, str | None]
"""A stream's status, and the id of the episode that it is in."""

_STATUSES: tuple[Status, ...] = typing.get_args(Status)
_CODES = {status: code for code, status in enumerate(_STATUSES)}


class Tracer:
    """Follows a `batch`, whose streams begin as `first` and learn for `needed` values.

    The engines fill in the `bands`. What stands changes only where something is decided, so it is
    noted there, and carried forward at the end. `more` has any further columns.
    """

    def __init__(self, batch: Screened, first: Sequence[Standing], needed: Sequence[int]) -> None:
        self.bands = Bands(len(batch.rows))
        self.more: dict[str, Any] = {}
        self._batch, self._first, self._needed = batch, first, np.array(needed)
        self._at: dict[int, Standing] = {}
        self._after: dict[int, Standing] = {}
        self._alarms: list[int] = []

    def note(self, position: int, standing: Standing, news: News | None) -> None:
        """Take what was decided on a row. An alarm names its episode, even one that it ends."""
        row = self._row(position)
        if news is not None and news.alarm is not None:
            standing = standing[0], news.alarm.episode
            self._alarms.append(row)
        self._at[row] = standing

    def carry(self, position: int, standing: Standing) -> None:
        """Take what stands from that row on, once its callbacks have returned."""
        self._after[self._row(position)] = standing

    def columns(self, count: int) -> dict[str, Any]:
        """Return the columns for all `count` rows that were given, in their order."""
        (rows, places, ignored), bands = self._batch, self.bands
        states = [*self._first, *self._after.values(), *self._at.values()]
        which = self._carried()
        which[list(self._at)] = np.arange(len(states) - len(self._at), len(states))
        status = np.array([_CODES[status] for status, _ in states], np.int8)[which]
        young = view(bands.learnt) < self._needed[0 if rows.codes is None else rows.codes]
        status[young & (status == _CODES["usual"])] = _CODES["learning"]
        status[~np.isfinite(rows.values)] = _CODES["missing"]
        if ignored is not None:
            status[ignored] = _CODES["ignored"]
        alarm = np.zeros(len(rows), bool)
        alarm[self._alarms] = True

        def placed(column: Any, late: object) -> Any:
            if places is None:
                return column
            whole = np.full(count, late, column.dtype)
            whole[places] = column
            return whole

        edges = {"expected": bands.typical, "low": bands.low, "high": bands.high}
        return {
            **{name: placed(view(edge), np.nan) for name, edge in edges.items()},
            "status": Texts(_STATUSES, placed(status, _CODES["late"])),
            "episode": Texts([*(name for _, name in states), None], placed(which, len(states))),
            "alarm": placed(alarm, False),
            **{name: placed(column, np.nan) for name, column in self.more.items()},
        }

    def _row(self, position: int) -> int:
        rows = self.bands.rows
        return position if rows is None else int(rows[position])

    def _carried(self) -> Codes:
        """Return, for each row, the number of the last state of its stream."""
        rows, streams = self._batch.rows, len(self._first)
        codes = np.zeros(len(rows), np.intp) if rows.codes is None else rows.codes
        which, order = codes.copy(), rows_by_code(codes, streams)[0]
        which[list(self._after)] = streams + np.arange(len(self._after))
        # A stream's states are numbered upwards, and each stream is lifted above those before it.
        lifts = codes[order] * (streams + len(self._after))
        which[order] = np.maximum.accumulate(which[order] + lifts) - lifts
        return which
