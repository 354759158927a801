"""`replay --last`: a check of each series' newest rows, with the rest as its history."""

from __future__ import annotations

import math

from streamcp._limits import is_gone
from streamcp.cli._terminal import counted, inform, tell
from streamcp.online.clock import DAY
from streamcp.pipeline.series.detectors import NO_KEY
from streamcp.pipeline.series.streams import Step, Streams
from streamcp.results import Alarm


class Latest:
    """Keeps the last value of each series."""

    def __init__(self, streams: Streams, last: int) -> None:
        self._streams, self._last = streams, last
        self._values: dict[str, float] = {}

    def add(self, step: Step) -> None:
        """Take a step."""
        rows = step.rows
        self._values |= {key: rows.values[row] for key, row in rows.series.last_rows().items()}

    def judge(self, alarms: list[Alarm], seconds: float) -> bool:
        """Keep only the alarms of the last rows, say what else bears on them, and if they fail.

        All the rows span so many `seconds`.
        """
        days = len({alarm.time for alarm in alarms if not alarm.recovery})
        detectors = {key: self._streams.detectors[key] for key in self._streams.lives}
        counts = {key or None: detector.count for key, detector in detectors.items()}
        alarms[:] = [a for a in alarms if 0 < counts.get(a.key, 0) - a.index <= self._last]
        told = {(alarm.key or NO_KEY, alarm.episode) for alarm in alarms}
        failed = any(not alarm.recovery for alarm in alarms)
        for key, detector in detectors.items():
            value, of_key = self._values[key], f" of {key}" * bool(key)
            if not math.isfinite(value):
                tell(f"the last row{of_key} has no value, so it was not checked")
            for episode in detector.episodes:
                failed |= episode.kind == "burst" or is_gone(episode, value)
                if (key, episode.id) not in told:
                    tell(f"an earlier change{of_key} still stands: {episode}")
        if (span := seconds / DAY) >= 1:
            rate = f"expect about {days * 365 / span:,.0f} a year"
            inform(f"in {span + 1:,.0f} days, {counted(days, 'row')} raised an alarm: {rate}")
        return failed
