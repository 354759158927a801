"""Alarms on many streams, told apart by a key."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Unpack

from streamcp._limits import values_needed
from streamcp._screening import Screen, Screened, warn
from streamcp._tracing import Standing, Tracer
from streamcp.detector import PASSED_OVER, Detector
from streamcp.fleet.batching import FEWEST_ROWS, take_by_key, take_in_turn
from streamcp.fleet.budget import Budget, rate_of
from streamcp.fleet.clocks import require_clock, require_clocks
from streamcp.fleet.members import Members, whole_number
from streamcp.fleet.overrides import Overrides, Tuning
from streamcp.results import Alarm, Episode, News, alarms_in
from streamcp.saving.container import Snapshot
from streamcp.saving.saveable import OnAlarm, OnEpisode
from streamcp.settings import Settings, SettingsArguments
from streamcp.support.durations import format_span
from streamcp.support.observations import as_label, as_number
from streamcp.tables import shapes, writing
from streamcp.tables.rows import Rows, of_many

MAX_KEYS = 10_000  # so many full detectors take about 2 GB (benchmarks/speed.py)


class Fleet(Members):
    """One `Detector` for each key, made when the key first appears.

    Alarms and episodes carry their `key`, and their indices count within it. A fleet reads like a
    mapping from keys to their detectors, with `keys`, `values`, `items` and `get`.

    Parameters
    ----------
    budget : str, optional
        How many urgent incidents the keys may raise as one system, in the long run: so many a day,
        as in "2/d", or a week, as in "3/w". It drops no alarm, but sets `urgent`. Every row then
        needs a clock, and the rows must come in the order of time.
    max_keys : int, default 10_000
        A key past this many raises `KeyLimitError`, so that a stray column of unique values cannot
        use up the memory.
    overrides : dict, optional
        Other settings for single keys, as in `{"west": {"min_shift": "20%"}}`.
    on_alarm, on_episode, **settings
        As for `Detector`.

    Examples
    --------
    >>> fleet = Fleet()
    >>> alarms = fleet.update_many(["a", "b"] * 100, [0, 0] * 50 + [0, 5] * 50)
    >>> [(alarm.key, alarm.change_index) for alarm in alarms]
    [('b', 50)]
    """

    __slots__ = ("_screen",)
    _kind = "Fleet"

    def __init__(
        self,
        *,
        budget: str | None = None,
        max_keys: int = MAX_KEYS,
        overrides: Overrides | None = None,
        on_alarm: OnAlarm | None = None,
        on_episode: OnEpisode | None = None,
        **settings: Unpack[SettingsArguments],
    ) -> None:
        self._tuning = Tuning(Settings.from_arguments(settings), overrides)
        self.max_keys = max_keys
        self.on_alarm, self.on_episode = on_alarm, on_episode
        self._begin(budget)

    def __repr__(self) -> str:
        budget = "" if self.budget is None else f"budget={self.budget!r}, "
        return f"{type(self).__name__}({self.settings}, {budget}max_keys={self._max_keys})"

    @property
    def budget(self) -> str | None:
        """The urgent incidents allowed. It can be set at any time, and keeps what was learnt."""
        return None if self._system is None else self._system.text

    @budget.setter
    def budget(self, budget: str | None) -> None:
        system = None if budget is None else Budget(budget, self.settings.repeats)
        if system is not None and self._system is not None:
            system.load(self._system.saved())
        self._system = system
        for detector in self.values():
            detector._sample(system is not None)

    @property
    def learning(self) -> bool:
        """Whether the budget has too little past to judge by. Only plain incidents are urgent."""
        return self._system is not None and self._system.past.days_lacking() > 0

    @property
    def episodes(self) -> tuple[Episode, ...]:
        """What stands on every key, as of its last value."""
        key, detector = next(iter(self.items()), (None, None))
        episodes = (episode for key in self for episode in self._episodes_of(key))
        return shapes.standing(episodes, key, detector and detector.last_time)

    def _episodes_of(self, key: Hashable) -> Sequence[Episode]:
        own = News(None, self[key]._episodes.standing()).of(key).episodes
        return own if self._system is None else self._system.urgency.standing(key, own)

    def accept(self, key: Hashable) -> tuple[Episode, ...]:
        """Take what stands on `key` as the new normal, and return the episodes that this ends."""
        if self._system is None:
            news = News(None, self._detectors[key].accept()).of(key)
        else:
            news = News(None, self._system.accept(key, self._detectors[key], None))
        self._announce(news)
        return news.episodes

    def retune(self, **settings: Any) -> tuple[Episode, ...]:
        """Change some settings of every key, as `Detector.retune` does, or those of the fleet.

        Return the episodes that this ends.
        """
        old, ended = self._tuning, list[Episode]()
        overrides = settings.pop("overrides", old.overrides)
        limit = whole_number("max_keys", settings.pop("max_keys", self._max_keys), 1)
        if (budget := settings.pop("budget", self.budget)) is not None:
            rate_of(budget)
        new = Tuning(old.usual.replace(settings), overrides)
        changes = {key: old.changes_to(new, key, settings) for key in self}
        for key, own in changes.items():
            self[key].settings.replace(own)  # a refusal must come before any change
        self._tuning, self._max_keys = new, limit
        for key, own in changes.items():
            ended += News(None, self[key].retune(**own)).of(key).episodes
        self.budget = budget
        if self._system is not None:
            follow = self._system.urgency.follow
            ended = [e for each in ended for e in follow(each, begins=False, urgent=False)]
        self._announce(News(None, tuple(ended)))
        return tuple(ended)

    def reset(self) -> None:
        """Forget every key. Settings and callbacks stay."""
        self._begin(self.budget)

    def _begin(self, budget: str | None) -> None:
        self._system = None
        self._detectors = {}
        self.budget = budget
        self._last_seen = {}
        self._count = 0
        self._horizon = -math.inf
        self._screen = Screen()

    def update(self, key: Hashable, value: Any, time: Any = None) -> Alarm | None:
        """Take one observation of `key`, and return the alarm that it raises, if any."""
        if self._system is not None:
            require_clock(key, time)
        try:
            detector = self._detectors[key]
        except (KeyError, TypeError):
            if (plain := as_label(key)) is not key:
                return self.update(plain, value, time)
            self._admit([key])
            value = as_number(value, 0)
            if self._tuning.of(key).needs_clock:  # a row that is not taken must leave no key
                self.update_many([key], [value], None if time is None else [time])
                return None
            detector = self._detector(key)
        if (news := detector._news_of(self._screen, key, value, time)) is PASSED_OVER:
            return None
        self._count = self._last_seen[key] = self._count + 1
        return None if news is None else self._pass_on(news, key)

    def update_many(
        self,
        keys: Any,
        values: Iterable[Any] | None = None,
        times: Iterable[Any] | None = None,
        *,
        key: Any = None,
        time: Any = None,
        value: Any = None,
    ) -> list[Alarm]:
        """Take a series of observations, and return their alarms in the order taken.

        A table of pandas, polars or Arrow can stand in for all three. Of a long one, `key`, `time`
        and `value` name columns, and several columns make keys that are tuples. In a wide one each
        column is a key, and the times are the column `time` or pandas' index.

        Values, keys and the limit on keys are all checked before the first value is taken. If a
        callback raises, the rows after that one are not taken.
        """
        rows = of_many(keys, values, times, key, time, value)
        alarms = self._take(self._screened(rows).rows, None)
        known = next(filter(None, map(self.get, rows.keys or self)), None)
        return shapes.found(alarms, shapes.shape_of(rows, self, known and known.last_time))

    def trace(
        self,
        keys: Any,
        values: Iterable[Any] | None = None,
        times: Iterable[Any] | None = None,
        *,
        key: Any = None,
        time: Any = None,
        value: Any = None,
    ) -> Any:
        """Do what `update_many` does, and return a table as `Detector.trace` does, with the key."""
        rows = of_many(keys, values, times, key, time, value)
        table, batch = writing.first_columns(rows, writing.COLUMNS), self._screened(rows)
        first = [self._standing(each, now=False) for each in rows.keys]
        needed = [values_needed(self._settings_of(each)) for each in rows.keys]
        self._take(batch.rows, tracer := Tracer(batch, first, needed))
        return writing.with_columns(table, rows.library, tracer.columns(len(rows)))

    def _screened(self, rows: Rows) -> Screened:
        self._admit(rows.keys)
        if self._system is not None and len(rows):
            require_clocks(rows)
        new = self._horizon, math.nan
        streams = [
            (self._tuning.of(key), new) if own is None else (own._settings, own._last)
            for key, own in zip(rows.keys, map(self._detectors.get, rows.keys), strict=True)
        ]
        return self._screen.many(rows, self.settings, streams)

    def _take(self, rows: Rows, tracer: Tracer | None) -> list[Alarm]:
        names, codes = rows.keys, rows.codes
        assert codes is not None
        given = names, codes, self._detector, rows.values, rows.labels, rows.moments, tracer
        # What stands under a budget is known only once the rows before have been pooled.
        in_turn = self._is_awaited(names) or (tracer is not None and self._system is not None)
        if len(rows) >= FEWEST_ROWS * len(names) and not in_turn:
            found = take_by_key(*given)
            self._count_rows(names, codes)
            return alarms_in(filter(None, map(self._marked, found)))
        alarms, counted = [], 0
        for taken, news in take_in_turn(*given):
            self._count_rows(names, codes[counted:taken])
            counted, key = taken, names[codes[taken - 1]]
            if (alarm := self._pass_on(news, key, tracer, taken - 1)) is not None:
                alarms.append(alarm)
            if news is not None and len(self._detectors) + len(names) > self._max_keys:
                self._admit(names)  # a callback may have taken the room
        return alarms

    def _standing(self, key: Hashable, *, now: bool) -> Standing:
        if (detector := self.get(key)) is None:
            return "usual", None
        episodes = () if self._system is None else self._episodes_of(key)
        return ("firing", episodes[0].id) if episodes else detector._standing(now=now)

    def _is_awaited(self, keys: Sequence[Any]) -> bool:
        """Say whether a callback waits for these keys. It may look at any key, or raise."""
        known = filter(None, map(self._detectors.get, keys))
        return self._is_heard() or any(each._is_heard() for each in known)

    def _pass_on(
        self, news: News | None, key: Hashable, tracer: Tracer | None = None, row: int = 0
    ) -> Alarm | None:
        """Call a key's own callbacks, and then the fleet's."""
        self._detectors[key]._announce(news)
        marked = news and self._marked(news.of(key))
        if tracer is not None:
            tracer.note(row, self._standing(key, now=True), marked)
        alarm = self._announce(marked)
        if tracer is not None:
            tracer.carry(row, self._standing(key, now=False))
        return alarm

    def _marked(self, news: News) -> News | None:
        """Return the news of a key as the budget leaves it."""
        if (system := self._system) is None or news.sample is None:
            return news
        lag, marked = system.lag, system.take(news)
        if system.lag and not lag:
            warn(
                f"a row of {news.key!r} is {format_span(system.lag)} older than one before it; a "
                "budget pools what happens together, so give it the rows in the order of time"
            )
        return marked

    def _snapshot(self) -> Snapshot:
        return {
            **self._tuning.saved(),
            "horizon": self._horizon,
            "max_keys": self._max_keys,
            "budget": self.budget,
            "system": self._system and self._system.saved(),
            "count": self._count,
            "keys": tuple(self._detectors),
            "last_seen": [self._last_seen[key] for key in self._detectors],
            "detectors": [detector._snapshot() for detector in self._detectors.values()],
        }

    def _restore(self, snapshot: Snapshot) -> None:
        self._tuning = Tuning.load(snapshot)
        self.max_keys = snapshot["max_keys"]
        self._on_alarm = self._on_episode = None
        self._begin(snapshot.get("budget"))
        if self._system is not None:
            self._system.load(snapshot["system"])
        self._count = whole_number("count", snapshot["count"], 0)
        keys = snapshot["keys"]
        self._last_seen = dict(zip(keys, map(int, snapshot["last_seen"]), strict=True))
        detectors = map(Detector._from_snapshot, snapshot["detectors"])
        self._detectors = dict(zip(keys, detectors, strict=True))
        self._horizon = float(snapshot.get("horizon", -math.inf))
