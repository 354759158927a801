"""What Detector and Monitor share: feeding the engine, and announcing its alarms."""

from __future__ import annotations

import datetime as dt
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Unpack

from streamcp.online.buffers import Readable
from streamcp.online.clock import Clock
from streamcp.online.engine import Engine, run_in_turn
from streamcp.online.verdict import Verdict
from streamcp.results import Alarm
from streamcp.saving import migrations, snapshots, takeover
from streamcp.saving.container import Snapshot
from streamcp.saving.saveable import OnAlarm, Saveable
from streamcp.settings import Settings, SettingsArguments
from streamcp.support.observations import Floats, as_series


class Watcher(Saveable):
    """One stream's state. Subclasses add `update`."""

    __slots__ = ("_engine", "_settings", "_verdict")
    _describes: ClassVar[bool] = False

    def __init__(
        self, *, on_alarm: OnAlarm | None = None, **settings: Unpack[SettingsArguments]
    ) -> None:
        self._settings = _checked(settings)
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
        return self._engine.count

    @property
    def skipped(self) -> int:
        """Observations that were missing or infinite."""
        return self._engine.count - self._engine.marks.total

    @property
    def cycle(self) -> dt.timedelta | float | None:
        """The cycle that is allowed for: a duration, a number of observations, or None so far."""
        baseline = self._engine.baseline
        return None if baseline.profile is None else baseline.refits.cycle(baseline.profile)

    @property
    def held(self) -> int:
        """Changes that have been held back as `repeats`, and not reported since."""
        return self._verdict.held(self._engine)

    def reset(self) -> None:
        """Forget the stream, and count from index 0 again. Settings and `on_alarm` stay."""
        self._engine = Engine(self._settings, self._describes)
        self._verdict = Verdict("trend" in self._settings.kinds)

    def update_many(self, values: Iterable[Any], times: Iterable[Any] | None = None) -> list[Alarm]:
        """Take a series of observations, and return the alarms that `update` would raise.

        A pandas Series brings its index as `times`. All values are checked before the first is
        taken. If `on_alarm` raises, the values after that alarm are not taken, and `count` says
        where to go on. O(1) a value, amortized.
        """
        floats, labels = as_series(values, times, self.count)
        return self._take_all(floats, labels, self._engine.clock.read_all(labels))

    def _take_all(self, values: Floats, labels: Any, seconds: Floats | None) -> list[Alarm]:
        """Take checked values, whose clocks have been read."""
        engine, clocks = self._resumed(), None if seconds is None else seconds.data
        alarms, first = [], engine.count
        engine.marks.lend(labels, first)
        try:
            while (finding := engine.run(values.data, clocks, engine.count - first)) is not None:
                if (alarm := self._verdict.judge(finding, engine)) is None:
                    continue
                alarms.append(alarm)
                if self._on_alarm is not None:  # it may save the stream, feed it or reset it
                    taken = engine.count - first
                    engine.marks.copy_lent(engine.retained())
                    self._announce(alarm)
                    engine = self._resumed()
                    first = engine.count - taken
                    engine.marks.lend(labels, first)
        finally:
            engine.marks.copy_lent(engine.retained())
        return alarms

    @property
    def _clock(self) -> Clock:
        """Reads times in the stream's zone."""
        return self._engine.clock

    def _expected(self) -> tuple[float, float, float]:
        """Return what is usual at the last usable value: low, typical and high."""
        return self._engine.expected()

    def _nearing(self, evidence: float) -> list[str]:
        """Return the directions in which the ranks lean, if their `evidence` has got so far."""
        scan = self._engine.scan
        windows = {"level": scan.level, "scale": scan.scale} if scan.evidence() >= evidence else {}
        kinds = windows.keys() & self._settings.kinds
        return ["up" if windows[kind].rising else "down" for kind in kinds]

    def _take_over(self, repeated: Sequence[Alarm], reported: takeover.Reported | None) -> None:
        """Go on from an earlier release's store, as `saving.takeover` says."""
        takeover.take_over(self._engine, self._verdict, repeated, reported)

    def _resumed(self) -> Engine:
        """Return the engine, for a batch of values."""
        return self._engine

    def _announce(self, alarm: Alarm) -> Alarm:
        if self._on_alarm is not None:
            self._on_alarm(alarm)
        return alarm

    def _snapshot(self) -> Snapshot:
        return {"settings": self._settings.to_dict(), **snapshots.save(self._engine, self._verdict)}

    def _restore(self, snapshot: Snapshot) -> None:
        self._settings = _checked(snapshot["settings"])
        self._on_alarm = None
        self.reset()
        snapshots.load(self._engine, self._verdict, migrations.current(snapshot, self._settings))


def feed_in_turn(
    watcher_of: Callable[[int], Watcher],
    streams: int,
    rows: tuple[Readable, Readable, list[Any] | None, Readable | None],
    start: int,
) -> tuple[int, Alarm | None]:
    """Feed `rows` as `run_in_turn` does. Return how far it went, and an unannounced alarm."""
    taken, finding = run_in_turn(lambda code: watcher_of(code)._engine, streams, *rows, start)
    if finding is None:
        return taken, None
    watcher = watcher_of(rows[0][taken - 1])
    return taken, watcher._verdict.judge(finding, watcher._engine)


def _checked(arguments: Mapping[str, Any]) -> Settings:
    """Check settings once for the many streams that share them."""
    try:
        return _remembered(**arguments)
    except TypeError:  # a value that cannot be hashed
        return Settings.from_arguments(arguments)


@functools.lru_cache(maxsize=32, typed=True)
def _remembered(**arguments: Any) -> Settings:
    return Settings.from_arguments(arguments)
