"""What Detector and Monitor share: feeding the scan, and turning what fires into alarms."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, ClassVar, Unpack

from streamcp.observations import Floats, as_series
from streamcp.online.cycle import Cycle
from streamcp.online.marks import Marks
from streamcp.online.rules.rule import Finding
from streamcp.online.scan import Scan
from streamcp.online.verdict import Verdict
from streamcp.results import Alarm
from streamcp.saving import snapshots
from streamcp.saving.container import Snapshot
from streamcp.saving.saveable import OnAlarm, Saveable
from streamcp.settings import Settings, SettingsArguments


class Watcher(Saveable):
    """One stream's state. Subclasses add `update`."""

    __slots__ = ("_cycle", "_scan", "_settings", "_verdict")
    _marks_every_value: ClassVar[bool] = False

    def __init__(
        self, *, on_alarm: OnAlarm | None = None, **settings: Unpack[SettingsArguments]
    ) -> None:
        self._settings = Settings.from_arguments(settings)
        self.on_alarm = on_alarm
        self.reset()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._settings})"

    @property
    def settings(self) -> Settings:
        """The checked settings."""
        return self._settings

    @property
    def count(self) -> int:
        """Observations seen, skipped ones included: the index that the next one gets."""
        return self._scan.count

    @property
    def skipped(self) -> int:
        """Observations that were missing or infinite."""
        return self._scan.count - self._scan.marks.total

    def reset(self) -> None:
        """Forget the stream, and count from index 0 again. Settings and `on_alarm` stay."""
        settings = self._settings
        self._scan = Scan(settings, Marks(settings.history, self._marks_every_value))
        self._verdict = Verdict(settings)
        self._cycle = None if settings.period is None else Cycle(settings.period)

    def update_many(self, values: Iterable[Any], times: Iterable[Any] | None = None) -> list[Alarm]:
        """Take a series of observations, and return the alarms that `update` would raise.

        A pandas Series brings its index as `times`. All values are checked before the first is
        taken. If `on_alarm` raises, the values after that alarm are not taken, and `count` says
        where to go on. O(1) a value, amortized.
        """
        floats, labels = as_series(values, times, self.count)
        alarms = []
        position = 0
        while position < len(floats):
            position, alarm = self._advance(floats, labels, position)
            if alarm is not None:
                alarms.append(self._announce(alarm))
        return alarms

    def _advance(self, values: Floats, labels: Any, start: int) -> tuple[int, Alarm | None]:
        """Take values from `start` on, up to a change or a lesson of the cycle; say how far."""
        scan, cycle = self._scan, self._cycle
        first_index, first_place = scan.count, scan.marks.total
        batch = values[start:]
        if cycle is not None:
            batch = cycle.adjust(batch[: cycle.due - first_index], first_index)
        fired = scan.run(batch.data)
        if labels is not None:
            marks = scan.marks
            for slot in marks.last_slots(min(scan.n, marks.total - first_place)):
                marks.labels[slot] = labels[marks.indices[slot] - first_index + start]
        stop = start + scan.count - first_index
        if cycle is None:
            return stop, self._verdict.judge(fired, scan, None) if fired else None
        cycle.remember(values[start:stop], first_index)
        return stop, self._follow_cycle(cycle, fired)

    def _step_in_cycle(
        self, cycle: Cycle, value: float, time: Any
    ) -> tuple[Finding | None, Alarm | None]:
        """Take one value of a periodic stream; say whether it fired, and with which alarm."""
        adjusted = cycle.take(value, self._scan.count)
        fired = self._scan.step(adjusted, time)
        return fired, self._follow_cycle(cycle, fired)

    def _follow_cycle(self, cycle: Cycle, fired: Finding | None) -> Alarm | None:
        scan = self._scan
        alarm = self._verdict.judge(fired, scan, cycle) if fired else None
        if scan.count == cycle.due:
            was_ready = cycle.ready
            cycle.learn()
            if cycle.ready and not was_ready:
                self._scan = Scan(self._settings, scan.marks)
                self._scan.count = scan.count
                self._verdict = Verdict(self._settings)
        return alarm

    def _announce(self, alarm: Alarm) -> Alarm:
        if self._on_alarm is not None:
            self._on_alarm(alarm)
        return alarm

    def _snapshot(self) -> Snapshot:
        return {
            "settings": self._settings.to_dict(),
            "scan": snapshots.save_scan(self._scan, self._verdict),
            "cycle": None if self._cycle is None else snapshots.save_cycle(self._cycle),
        }

    def _restore(self, snapshot: Snapshot) -> None:
        self._settings = Settings(**snapshot["settings"])
        self._on_alarm = None
        self.reset()
        snapshots.load_scan(self._scan, self._verdict, snapshot["scan"], self._settings.history)
        if self._cycle is not None:
            snapshots.load_cycle(self._cycle, snapshot["cycle"], self.count)
