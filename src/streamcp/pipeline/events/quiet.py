"""Which alarms are old news: they are learnt from, and not sent."""

from __future__ import annotations

import math
import time

from streamcp.errors import SettingError
from streamcp.io import Batch
from streamcp.io.cells.dates import seconds_of
from streamcp.pipeline.state.store import Store
from streamcp.results import Alarm

END = "end"
START = "start"

_PIPE_PAUSE = 1.0  # seconds without rows after which a pipe has given what it had


class Quiet:
    """Covers the alarms before `until`: seconds since 1970, the `END`, or the first `START`.

    A restart with the same flag must not silence what happened meanwhile, so `store` remembers
    that the end was reached, and when the first start was.
    """

    def __init__(self, until: float | str | None, store: Store, *, piped: bool = False) -> None:
        self._store = store
        self._piped = piped
        self._from_start = until == START
        self._last: dict[str, float] = {}  # the last time of each series that has only old rows
        self._newest = -math.inf
        saved = store.fact("quiet")
        self._before = until if isinstance(until, float) else -math.inf
        self._until_end = until == END and saved != END
        if until == START:
            self._before = saved if isinstance(saved, float) else time.time()
        if (
            fact := self._before if until == START else END if until == END == saved else None
        ) != saved:
            store.set_fact("quiet", fact)

    @property
    def is_over(self) -> bool:
        """Whether the rows from now on are news."""
        return not self._until_end and time.time() >= self._before

    def check(self, batch: Batch) -> None:
        """Note how far each series has come. Refuse a time, for rows that have none."""
        times, keys = batch.rows.times, batch.rows.keys
        if self._from_start and self._before > time.time():  # the clock was ahead then
            self._before = time.time()
            self._store.set_fact("quiet", self._before)
        if times is None or not times.spelling.is_clock:
            if self._before > -math.inf:
                raise SettingError(
                    f"--quiet-until a time needs dates or epoch times; or give {END}"
                )
        elif keys is not None and (self._until_end or self._before > -math.inf or self._last):
            seconds = times.spelling.seconds(times.read[0])
            for key, row in keys.last_rows().items():
                if self._until_end or seconds[row] < self._before:
                    self._last[key] = float(seconds[row])
                    self._newest = max(self._newest, self._last[key])
                else:
                    self._last.pop(key, None)

    def had_stopped(self, key: str, patience: float) -> bool:
        """Whether a series' silence is old news too, since it began among the old rows."""
        return self._last.get(key, math.inf) < self._newest - patience

    def covers(self, alarm: Alarm, told_until: float = 0.0) -> float | None:
        """Return when an alarm was raised, if that is old news, or before `told_until`."""
        raised, before = seconds_of(alarm.time), max(self._before, told_until or -math.inf)
        if self._until_end or (raised is not None and raised < before):
            return min(raised or math.inf, time.time())
        return None

    def pause(self, seconds: float | None) -> None:
        """Note that there is nothing to read, so long after the last row if there has been one."""
        if not self._piped or (seconds or 0.0) >= _PIPE_PAUSE:
            self.end()

    def end(self) -> None:
        """Note that the input has been read as far as it goes."""
        if self._until_end:
            self._until_end = False
            self._store.set_fact("quiet", END)
