"""`replay --last`: a check of each series' newest rows, with the rest as its history."""

from __future__ import annotations

import numpy as np

from streamcp._limits import is_gone
from streamcp.cli._rates import Rate
from streamcp.cli._terminal import counted, inform, tell
from streamcp.online.clock import DAY
from streamcp.pipeline.series.streams import Step
from streamcp.results import Alarm, Episode


class Latest:
    """Counts the rows of each series, and keeps the episodes that stand."""

    def __init__(self, last: int) -> None:
        self._last = last
        self._rows: dict[str, int] = {}
        self._missing: dict[str, bool] = {}
        self._firing: dict[tuple[object, str], Episode] = {}
        self._rate = Rate()

    def add(self, step: Step) -> None:
        """Take a step."""
        self._rate.add(step)
        for key in step.expired:
            self._rows.pop(key, None)
        keys = step.rows.keys
        for key, where in ({"": slice(None)} if keys is None else keys.groups()).items():
            if len(values := step.rows.values[where]):
                self._rows[key] = self._rows.get(key, 0) + len(values)
                self._missing[key] = not np.isfinite(values[-1])
        for episode in step.episodes:
            self._firing[episode.key, episode.id] = episode
            if episode.state != "firing":
                del self._firing[episode.key, episode.id]

    def judge(self, alarms: list[Alarm]) -> bool:
        """Keep only the alarms of the last rows, say what else bears on them, and if they fail."""
        days = len({alarm.time for alarm in alarms if not alarm.recovery})
        alarms[:] = [
            alarm
            for alarm in alarms
            if 0 < self._rows.get(str(alarm.key or ""), 0) - alarm.index <= self._last
        ]
        told = {(alarm.key, alarm.episode) for alarm in alarms}
        failed = any(not alarm.recovery for alarm in alarms)
        for name, episode in self._firing.items():
            if name not in told:
                tell(f"still firing: {episode}")
                failed |= episode.kind == "burst" or is_gone(episode)
        for key in (key for key, missing in self._missing.items() if missing):
            tell(f"the last row{f' of {key}' * bool(key)} has no value, so it was not checked")
        if (span := self._rate.span / DAY) >= 1:
            rate = f"expect about {days * 365 / span:,.0f} a year"
            inform(f"in {span + 1:,.0f} days, {counted(days, 'row')} raised an alarm: {rate}")
        return failed
