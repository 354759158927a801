"""What Detector and Monitor share: feeding the engine, and announcing what it finds."""

from __future__ import annotations

import datetime as dt
import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Unpack

from streamcp import _outliers
from streamcp.online.buffers import Readable
from streamcp.online.clock import Clock
from streamcp.online.engine import Engine, run_in_turn
from streamcp.online.episodes import Episodes
from streamcp.online.expected import expected
from streamcp.results import Alarm, Episode, News, alarms_in
from streamcp.saving import migrations, snapshots, takeover
from streamcp.saving.container import Snapshot
from streamcp.saving.saveable import OnAlarm, OnEpisode, Saveable
from streamcp.settings import Settings, SettingsArguments
from streamcp.support.observations import Floats, as_series


class Watcher(Saveable):
    """One stream's state. Subclasses add `update`."""

    __slots__ = ("_engine", "_episodes", "_settings")
    _describes: ClassVar[bool] = False

    def __init__(
        self,
        *,
        on_alarm: OnAlarm | None = None,
        on_episode: OnEpisode | None = None,
        **settings: Unpack[SettingsArguments],
    ) -> None:
        self._settings = _checked(settings)
        self.on_alarm, self.on_episode = on_alarm, on_episode
        self._begin()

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
        return self._episodes.held()

    @property
    def episodes(self) -> tuple[Episode, ...]:
        """What stands as of the last value: at most one `Episode` of each kind."""
        return self._episodes.standing()

    def accept(self) -> tuple[Episode, ...]:
        """Take what stands as the new normal, and return the episodes that this ends."""
        news = self._episodes.accept()
        self._announce(news)
        return news.episodes

    def reset(self) -> None:
        """Forget the stream, and count from index 0 again. Settings and callbacks stay."""
        sampled = self._engine.tap is not None
        self._begin()
        self._sample(sampled)

    def _begin(self) -> None:
        self._engine = Engine(self._settings, self._describes)
        self._episodes = Episodes(self._engine)

    def update_many(self, values: Iterable[Any], times: Iterable[Any] | None = None) -> list[Alarm]:
        """Take a series of observations, and return the alarms that `update` would raise.

        A pandas Series brings its index as `times`. All values are checked before the first is
        taken. If a callback raises, the values after that one are not taken, and `count` says
        where to go on. O(1) a value, amortized.
        """
        floats, labels = as_series(values, times, self.count)
        found = self._take_all(floats, labels, self._engine.clock.read_all(labels))
        return alarms_in(found.values())

    def _take_all(self, values: Floats, labels: Any, seconds: Floats | None) -> dict[int, News]:
        """Take checked values, whose clocks have been read. Return the news by their position."""
        engine, clocks = self._resumed(), None if seconds is None else seconds.data
        found, first = {}, engine.count
        engine.marks.lend(labels, first)
        try:
            while engine.run(values.data, clocks, engine.count - first):
                if (news := self._decide()) is None:
                    continue
                taken = engine.count - first
                found[taken - 1] = news
                if self._is_heard():  # a callback may save the stream, feed it or reset it
                    engine.marks.copy_lent(engine.retained())
                    self._announce(news)
                    engine = self._resumed()
                    first = engine.count - taken
                    engine.marks.lend(labels, first)
        finally:
            engine.marks.copy_lent(engine.retained())
        return found

    def _decide(self) -> News | None:
        """Act on the last value. If the stream is sampled, there is always news."""
        engine = self._engine
        news, tap = self._episodes.decide() if engine.due else None, engine.tap
        if not isinstance(tap, _outliers.Outliers):
            return news
        alarm, episodes, *_ = news or (None, ())
        return News(alarm, episodes, tap.sample(engine))

    def _sample(self, wanted: bool) -> None:
        """Begin or cease to give the samples that a budget needs."""
        self._engine.tap = (self._engine.tap or _outliers.Outliers()) if wanted else None

    @property
    def _clock(self) -> Clock:
        """Reads times in the stream's zone."""
        return self._engine.clock

    @property
    def _place(self) -> tuple[int, Any]:
        """The index and the time of the last usable value."""
        return self._engine.marks.latest()

    def _expected(self, seconds: float = math.nan, back: int = 0) -> tuple[float, float, float]:
        """Return what is usual for the last observation, or for one so far `back`."""
        return expected(self._engine, seconds, back)

    def _lapse(self, episode: str) -> tuple[Episode, ...]:
        """Accept one episode because it has stood for long, if it may be. Return what has ended."""
        return self._episodes.lapse(episode).episodes

    def _nearing(self, evidence: float) -> list[str]:
        """Return the directions in which the ranks lean, if their `evidence` has got so far."""
        scan = self._engine.scan
        windows = {"level": scan.level, "scale": scan.scale} if scan.evidence() >= evidence else {}
        kinds = windows.keys() & self._settings.kinds
        return ["up" if windows[kind].rising else "down" for kind in kinds]

    def _take_over(
        self, repeated: Sequence[Alarm], reported: takeover.Reported | None, *, held_repeats: bool
    ) -> None:
        """Go on from an earlier release's store, as `saving.takeover` says."""
        takeover.take_over(self._episodes, repeated, reported, held_repeats)

    def _resumed(self) -> Engine:
        """Return the engine, for a batch of values."""
        return self._engine

    def _snapshot(self) -> Snapshot:
        tap = self._engine.tap
        own = {"outliers": _outliers.save(tap)} if isinstance(tap, _outliers.Outliers) else {}
        return {"settings": self._settings.to_dict(), **snapshots.save(self._episodes), **own}

    def _restore(self, snapshot: Snapshot) -> None:
        self._settings = _checked(snapshot["settings"])
        self._on_alarm = self._on_episode = None
        self._begin()
        snapshots.load(self._episodes, migrations.current(snapshot, self._settings))
        if "outliers" in snapshot:
            self._engine.tap = _outliers.load(snapshot["outliers"])


def feed_in_turn(
    watcher_of: Callable[[int], Watcher],
    streams: int,
    rows: tuple[Readable, Readable, list[Any] | None, Readable | None],
    start: int,
) -> tuple[int, News | None]:
    """Feed `rows` as `run_in_turn` does. Return how far it went, and news to announce."""
    taken, found = run_in_turn(lambda code: watcher_of(code)._engine, streams, *rows, start)
    return taken, watcher_of(rows[0][taken - 1])._decide() if found else None


def _checked(arguments: Mapping[str, Any]) -> Settings:
    """Check settings once for the many streams that share them."""
    try:
        return _remembered(**arguments)
    except TypeError:  # a value that cannot be hashed
        return Settings.from_arguments(arguments)


@functools.lru_cache(maxsize=32, typed=True)
def _remembered(**arguments: Any) -> Settings:
    return Settings.from_arguments(arguments)
