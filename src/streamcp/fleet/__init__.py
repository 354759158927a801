"""Alarms on many streams, told apart by a key."""

from __future__ import annotations

import datetime as dt
import functools
import math
from collections.abc import Hashable, ItemsView, Iterable, Iterator, KeysView, Sequence, ValuesView
from typing import Any, Unpack

import numpy as np

from streamcp._limits import values_needed
from streamcp._screening import Screen, Screened, warn
from streamcp._tracing import Standing, Tracer
from streamcp.detector import PASSED_OVER, Detector
from streamcp.errors import InputError, KeyLimitError, SettingError
from streamcp.fleet.batching import FEWEST_ROWS, take_by_key, take_in_turn
from streamcp.fleet.budget import Budget, rate_of
from streamcp.fleet.clocks import require_clock, require_clocks
from streamcp.fleet.overrides import Overrides, Tuning
from streamcp.results import Alarm, Episode, News, alarms_in
from streamcp.saving.container import Snapshot
from streamcp.saving.saveable import OnAlarm, OnEpisode, Saveable
from streamcp.settings import Settings, SettingsArguments
from streamcp.support.durations import as_duration, format_span
from streamcp.support.labelled import Codes, is_missing_label, labels_at
from streamcp.support.observations import as_label, as_number
from streamcp.tables import shapes, writing
from streamcp.tables.rows import Rows, of_many

MAX_KEYS = 10_000  # so many full detectors take about 2 GB (benchmarks/speed.py)


class Fleet(Saveable):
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

    __slots__ = (
        "_count",
        "_detectors",
        "_horizon",
        "_last_seen",
        "_max_keys",
        "_screen",
        "_system",
        "_tuning",
    )
    _kind = "Fleet"
    _system: Budget | None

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

    def __len__(self) -> int:
        return len(self._detectors)

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Any]:
        return iter(self._detectors)

    def __contains__(self, key: object) -> bool:
        return key in self._detectors

    def __getitem__(self, key: Hashable) -> Detector:
        return self._detectors[key]

    def __setitem__(self, key: Hashable, detector: Detector) -> None:
        self._admit([key])
        if not isinstance(detector, Detector) or detector.settings != self._settings_of(key):
            wanted = self._settings_of(key)
            raise SettingError(f"the fleet takes a Detector({wanted}), not {detector!r}")
        if self._system is not None and detector is not self.get(key):
            self._system.drop(key)
        detector._sample(self._system is not None)
        self._detectors[key] = detector
        self._last_seen[key] = self._count

    def __delitem__(self, key: Hashable) -> None:
        del self._detectors[key], self._last_seen[key]
        if self._system is not None:
            self._system.drop(key)

    def keys(self) -> KeysView[Any]:
        """Return the keys, oldest first."""
        return self._detectors.keys()

    def values(self) -> ValuesView[Detector]:
        """Return their detectors."""
        return self._detectors.values()

    def items(self) -> ItemsView[Any, Detector]:
        """Return both, in pairs."""
        return self._detectors.items()

    def get(self, key: Hashable, default: Detector | None = None) -> Detector | None:
        """Return a key's detector, or `default` if it has none."""
        return self._detectors.get(key, default)

    @property
    def settings(self) -> Settings:
        """The checked settings of every detector that has none of its own."""
        return self._tuning.usual

    @property
    def overrides(self) -> dict[Any, dict[str, Any]]:
        """A copy of the settings for single keys. `retune` changes them."""
        return {key: dict(changes) for key, changes in self._tuning.overrides.items()}

    @property
    def count(self) -> int:
        """Observations seen, over all keys."""
        return self._count

    @property
    def max_keys(self) -> int:
        """The limit on keys. It can be set at any time."""
        return self._max_keys

    @max_keys.setter
    def max_keys(self, limit: int) -> None:
        self._max_keys = _whole_number("max_keys", limit, 1)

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
        limit = _whole_number("max_keys", settings.pop("max_keys", self._max_keys), 1)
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
        self._detectors: dict[Hashable, Detector] = {}
        self.budget = budget
        self._last_seen: dict[Hashable, int] = {}
        self._count = 0
        self._horizon = -math.inf  # the last time of any key that has expired by the clock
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
        names, codes, labels = rows.keys, rows.codes, rows.labels
        assert codes is not None
        given = names, codes, self._detector, rows.values
        # What stands under a budget is known only once the rows before have been pooled.
        in_turn = self._is_awaited(names) or (tracer is not None and self._system is not None)
        if len(rows) >= FEWEST_ROWS * len(names) and not in_turn:
            some = None if labels is None else functools.partial(labels_at, labels)
            found = take_by_key(*given, some, rows.moments, tracer)
            self._count_rows(names, codes)
            return alarms_in(filter(None, map(self._marked, found)))
        stamps = None if labels is None else list(labels)
        alarms, counted = [], 0
        for taken, news in take_in_turn(*given, stamps, rows.moments, tracer):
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

    def _settings_of(self, key: Hashable) -> Settings:
        return self[key].settings if key in self else self._tuning.of(key)

    def _is_awaited(self, keys: Sequence[Any]) -> bool:
        """Say whether a callback waits for these keys. It may look at any key, or raise."""
        known = filter(None, map(self._detectors.get, keys))
        return self._is_heard() or any(each._is_heard() for each in known)

    def _count_rows(self, keys: Sequence[Any], codes: Codes) -> None:
        last = np.zeros(len(keys), dtype=np.intp)
        np.maximum.at(last, codes, np.arange(1, len(codes) + 1))
        seen = np.flatnonzero(last)
        counts = (self._count + last[seen]).tolist()
        self._last_seen.update(zip(map(keys.__getitem__, seen.tolist()), counts, strict=True))
        self._count += len(codes)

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

    def _detector(self, key: Hashable) -> Detector:
        if (detector := self._detectors.get(key)) is None:
            detector = self._detectors[key] = Detector(**self._tuning.of(key).to_dict())
            detector._sample(self._system is not None)
            self._last_seen[key] = self._count
        return detector

    def expire(self, idle: int | str | dt.timedelta) -> list[Any]:
        """Drop the keys with no observation among the fleet's last `idle`, and return them.

        A duration such as "7d" counts back from the fleet's newest time. Rows of an unknown key are
        then late up to the last time of any that was dropped, since they may have been its own.
        """
        if isinstance(idle, str | dt.timedelta | np.timedelta64):
            seconds = as_duration(idle, "idle").total_seconds()
            reached = {key: detector._reached for key, detector in self.items()}
            if (newest := max(reached.values(), default=0.0)) == -math.inf:
                raise InputError("no row has had a clock, so give idle as a number of rows")
            expired = [key for key, last in reached.items() if last <= newest - seconds]
            self._horizon = max([self._horizon, *map(reached.__getitem__, expired)])
        else:
            oldest = self._count - _whole_number("idle", idle, 0)
            expired = [key for key, seen in self._last_seen.items() if seen <= oldest]
        for key in expired:
            del self[key]
        return expired

    def _admit(self, keys: Iterable[Hashable]) -> None:
        """Refuse, before anything changes, keys that are unusable or too many."""
        try:
            new = [key for key in dict.fromkeys(keys) if key not in self._detectors]
        except TypeError as error:
            raise InputError(f"a key must be text, a number or a tuple ({error})") from None
        for key in filter(is_missing_label, new):
            missing = "NaN" if isinstance(key, float | np.floating) else key
            raise InputError(f"a key is {missing}, which equals no other key; fill in missing keys")
        room = max(0, self._max_keys - len(self._detectors))
        if len(new) > room:
            raise KeyLimitError(
                f"key {new[room]!r} would pass the limit of {self._max_keys:,} keys; "
                "raise max_keys, or expire idle keys"
            )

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
        self._count = _whole_number("count", snapshot["count"], 0)
        keys = snapshot["keys"]
        self._last_seen = dict(zip(keys, map(int, snapshot["last_seen"]), strict=True))
        detectors = map(Detector._from_snapshot, snapshot["detectors"])
        self._detectors = dict(zip(keys, detectors, strict=True))
        self._horizon = float(snapshot.get("horizon", -math.inf))


def _whole_number(name: str, number: Any, least: int) -> int:
    if isinstance(number, bool) or not isinstance(number, int | np.integer) or number < least:
        raise SettingError(f"{name} must be a whole number of {least} or more, not {number!r}")
    return int(number)
