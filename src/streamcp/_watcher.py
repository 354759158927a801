"""What Detector and Monitor share: feeding the engine, and announcing what it finds."""

from __future__ import annotations

import dataclasses
import datetime as dt
import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Unpack

from streamcp import _outliers
from streamcp._limits import values_needed
from streamcp._screening import Last, Screen, Screened
from streamcp._tracing import Standing, Tracer
from streamcp.online.buffers import Readable
from streamcp.online.clock import LEAP, Clock, Moments
from streamcp.online.engine import Engine, Recorder, run_in_turn
from streamcp.online.episodes import Episodes
from streamcp.online.expected import expected
from streamcp.results import Alarm, Episode, News, alarms_in
from streamcp.saving import migrations, snapshots, takeover
from streamcp.saving.container import Snapshot
from streamcp.saving.retuning import retuned
from streamcp.saving.saveable import OnAlarm, OnEpisode, Saveable
from streamcp.settings import Settings, SettingsArguments
from streamcp.support.observations import Floats
from streamcp.tables import shapes, writing
from streamcp.tables.rows import Rows, of_one
from streamcp.tables.times import example_of


class Watcher(Saveable):
    """One stream's state. Subclasses add `update`."""

    __slots__ = ("_engine", "_episodes", "_screen", "_settings")
    _describes: ClassVar[bool] = False
    _traced: ClassVar[tuple[str, ...]] = writing.COLUMNS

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
    def last_time(self) -> Any:
        """The newest time taken, or None. The next batch should begin after it."""
        return self._engine.watermark.time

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
        return shapes.standing(self._episodes.standing(), None, self.last_time)

    def accept(self) -> tuple[Episode, ...]:
        """Take what stands as the new normal, and return the episodes that this ends."""
        news = self._episodes.accept()
        self._announce(news)
        return news.episodes

    def retune(self, **settings: Unpack[SettingsArguments]) -> tuple[Episode, ...]:
        """Change some settings, and keep all that was learnt and still holds under them.

        Return the episodes that this ends, such as those of a kind that is no longer watched.
        """
        if (new := self._settings.replace(settings)) == self._settings:
            return ()
        before, callbacks = self._episodes.standing(), (self._on_alarm, self._on_episode)
        index, time = self._place if before else (0, None)
        self._restore(retuned(self._snapshot(), new, self._describes))
        self._on_alarm, self._on_episode = callbacks
        kept = {episode.id for episode in self.episodes}
        ended = tuple(
            dataclasses.replace(episode, state="accepted", end_index=index, end_time=time)
            for episode in before
            if episode.id not in kept
        )
        self._announce(News(None, ended))
        return ended

    def reset(self) -> None:
        """Forget the stream, and count from index 0 again. Settings and callbacks stay."""
        sampled = self._engine.tap is not None
        self._begin()
        self._sample(sampled)

    def _begin(self) -> None:
        self._engine = Engine(self._settings, self._describes)
        self._episodes = Episodes(self._engine)
        self._screen = Screen()

    def update_many(
        self,
        values: Any,
        times: Iterable[Any] | None = None,
        *,
        time: Any = None,
        value: Any = None,
    ) -> list[Alarm]:
        """Take a series of observations, and return the alarms that `update` would raise.

        A pandas Series brings its index as `times`. Of a table, `time` and `value` name columns.
        All values are checked before the first is taken. If a callback raises, the values after
        that one are not taken, and `count` says where to go on. O(1) a value, amortized.
        """
        rows = self._screened(of_one(values, times, time, value, self.count)).rows
        found = self._take_all(rows.values, rows.labels, rows.moments)
        example = example_of(rows.labels) or self.last_time
        return shapes.found(alarms_in(found.values()), shapes.Shape(time=example))

    def trace(
        self,
        values: Any,
        times: Iterable[Any] | None = None,
        *,
        time: Any = None,
        value: Any = None,
    ) -> Any:
        """Do what `update_many` does, and return a table with a row for each observation.

        It has the time and the value, what was `expected` between `low` and `high`, the `status`,
        the `episode`, and whether the row raised an `alarm`. It is from the library of the input,
        or else from pandas, and its rows are in the order given.
        """
        rows = of_one(values, times, time, value, self.count)
        table = writing.first_columns(rows, self._traced)
        return writing.with_columns(
            table, rows.library, self._columns(self._screened(rows), len(rows))
        )

    def _columns(self, batch: Screened, count: int) -> dict[str, Any]:
        """Take what is left of `count` rows, and return the trace's own columns."""
        tracer = Tracer(batch, [self._standing(now=False)], [values_needed(self._settings)])
        self._take_traced(batch.rows, tracer)
        return tracer.columns(count)

    def _take_traced(self, rows: Rows, tracer: Tracer) -> None:
        self._take_all(rows.values, rows.labels, rows.moments, tracer)

    def _screened(self, rows: Rows) -> Screened:
        return self._screen.many(rows, self._settings, [(self._settings, self._last)])

    def _take_all(
        self, values: Floats, labels: Any, moments: Moments | None, tracer: Tracer | None = None
    ) -> dict[int, News]:
        """Take screened values, whose clocks have been read. Return the news by their position."""
        local, instants = (None, None) if moments is None else moments.buffers()
        engine, bands = self._resumed(), None if tracer is None else tracer.bands
        found, first = {}, engine.count
        engine.marks.lend(labels, first)
        try:
            while engine.run(values.data, local, instants, engine.count - first, bands):
                news, position = self._decide(), engine.count - first - 1
                if tracer is not None:
                    tracer.note(position, self._standing(now=True), news)
                if news is not None:
                    found[position] = news
                if news is not None and self._is_heard():  # a callback may save, feed or reset
                    _keep_labels(engine, labels)
                    self._announce(news)
                    engine = self._resumed()
                    first = engine.count - position - 1
                    engine.marks.lend(labels, first)
                if tracer is not None:
                    tracer.carry(position, self._standing(now=False))
        finally:
            _keep_labels(engine, labels)
        return found

    def _standing(self, *, now: bool) -> Standing:
        return self._episodes.status(now=now)

    @property
    def _is_learning(self) -> bool:
        """Whether even a plain change would raise no alarm yet."""
        engine = self._engine
        return engine.baseline.waiting or engine.marks.total < values_needed(self._settings)

    @property
    def _last(self) -> Last:
        return self._engine.last()

    @property
    def _reached(self) -> float:
        """The instant of the newest time, or of the clock if that has not yet believed a leap."""
        instant, clock = self._engine.watermark.instant, self._engine.clock
        return (
            instant if abs(instant - clock.now) <= LEAP or clock.stamp != clock.stamp else clock.now
        )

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
    rows: tuple[Readable, Readable, list[Any] | None, Readable | None, Readable | None],
    start: int,
    recorder: Recorder | None,
) -> tuple[int, News | None]:
    """Feed `rows` as `run_in_turn` does. Return how far it went, and news to announce."""
    taken, found = run_in_turn(lambda c: watcher_of(c)._engine, streams, *rows, start, recorder)
    return taken, watcher_of(rows[0][taken - 1])._decide() if found else None


def _keep_labels(engine: Engine, labels: Any) -> None:
    """Copy those of a batch's labels that outlast it."""
    engine.marks.copy_lent(engine.retained())
    if (watermark := engine.watermark).row >= 0:
        watermark.time, watermark.row = None if labels is None else labels[watermark.row], -1


def _checked(arguments: Mapping[str, Any]) -> Settings:
    """Check settings once for the many streams that share them."""
    try:
        return _remembered(**arguments)
    except TypeError:  # a value that cannot be hashed
        return Settings.from_arguments(arguments)


@functools.lru_cache(maxsize=32, typed=True)
def _remembered(**arguments: Any) -> Settings:
    return Settings.from_arguments(arguments)
