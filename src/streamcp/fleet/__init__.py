"""Alarms on many streams, told apart by a key."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Hashable, ItemsView, Iterable, Iterator, KeysView, ValuesView
from typing import Any, Unpack

import numpy as np

from streamcp.detector import Detector
from streamcp.errors import InputError, KeyLimitError, SettingError
from streamcp.fleet.batching import FEWEST_ROWS, take_by_key, take_in_turn
from streamcp.fleet.budget import Budget
from streamcp.fleet.clocks import require_clock, require_clocks
from streamcp.online.clock import Clock
from streamcp.results import Alarm, Episode, News, alarms_in
from streamcp.saving.container import Snapshot, require
from streamcp.saving.saveable import OnAlarm, OnEpisode, Saveable
from streamcp.settings import Settings, SettingsArguments
from streamcp.support.durations import format_span
from streamcp.support.labelled import Codes, as_codes, as_columns, is_missing_label, labels_at
from streamcp.support.observations import as_label, as_number, as_series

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
    on_alarm, on_episode, **settings
        As for `Detector`.

    Examples
    --------
    >>> fleet = Fleet()
    >>> alarms = fleet.update_many(["a", "b"] * 100, [0, 0] * 50 + [0, 5] * 50)
    >>> [(alarm.key, alarm.change_index) for alarm in alarms]
    [('b', 50)]
    """

    __slots__ = ("_count", "_detectors", "_last_seen", "_max_keys", "_settings", "_system")
    _kind = "Fleet"
    _system: Budget | None

    def __init__(
        self,
        *,
        budget: str | None = None,
        max_keys: int = MAX_KEYS,
        on_alarm: OnAlarm | None = None,
        on_episode: OnEpisode | None = None,
        **settings: Unpack[SettingsArguments],
    ) -> None:
        self._settings = Settings.from_arguments(settings)
        self.max_keys = max_keys
        self.on_alarm, self.on_episode = on_alarm, on_episode
        self._begin(budget)

    def __repr__(self) -> str:
        budget = "" if self.budget is None else f"budget={self.budget!r}, "
        return f"{type(self).__name__}({self._settings}, {budget}max_keys={self._max_keys})"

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
        if not isinstance(detector, Detector) or detector.settings != self._settings:
            raise SettingError(f"the fleet takes a Detector({self._settings}), not {detector!r}")
        self._admit([key])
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
        """The checked settings of every detector."""
        return self._settings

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
        system = None if budget is None else Budget(budget, self._settings.repeats)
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
        own = (News(None, detector.episodes).of(key) for key, detector in self.items())
        if (system := self._system) is None:
            return tuple(episode for news in own for episode in news.episodes)
        return tuple(e for news in own for e in system.urgency.standing(news.key, news.episodes))

    def accept(self, key: Hashable) -> tuple[Episode, ...]:
        """Take what stands on `key` as the new normal, and return the episodes that this ends."""
        if self._system is None:
            news = News(None, self._detectors[key].accept()).of(key)
        else:
            news = News(None, self._system.accept(key, self._detectors[key], None))
        self._announce(news)
        return news.episodes

    def reset(self) -> None:
        """Forget every key. Settings and callbacks stay."""
        self._begin(self.budget)

    def _begin(self, budget: str | None) -> None:
        self._system = None
        self._detectors: dict[Hashable, Detector] = {}
        self.budget = budget
        self._last_seen: dict[Hashable, int] = {}
        self._count = 0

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
            detector = self._detector(key)
        news = detector._news_of(value, time)
        self._count = self._last_seen[key] = self._count + 1
        return None if news is None else self._pass_on(news, key)

    def update_many(
        self, keys: Any, values: Iterable[Any] | None = None, times: Iterable[Any] | None = None
    ) -> list[Alarm]:
        """Take a series of observations, and return their alarms in input order.

        A pandas DataFrame can stand in for both `keys` and `values`: each column is a key, and the
        index is the times. Values, keys and the limit on keys are all checked before the first
        value is taken. If a callback raises, the rows after that one are not taken.
        """
        if values is None:
            names, codes, floats, labels = as_columns(keys, times)
        else:
            floats, labels = as_series(values, times)
            names, codes = as_codes(keys, len(floats))
        self._admit(names)
        seconds = Clock(self._settings.timezone).read_all(labels)
        if self._system is not None and len(floats):
            require_clocks(labels, seconds)
        if len(floats) >= FEWEST_ROWS * len(names) and not self._is_awaited(names):
            some = None if labels is None else functools.partial(labels_at, labels)
            found = take_by_key(names, codes, self._detector, floats, some, seconds)
            self._count_rows(names, codes)
            return alarms_in(filter(None, map(self._marked, found)))
        stamps = None if labels is None else list(labels)
        alarms, counted = [], 0
        for taken, news in take_in_turn(names, codes, self._detector, floats, stamps, seconds):
            self._count_rows(names, codes[counted:taken])
            counted = taken
            if news is not None:
                if (alarm := self._pass_on(news, names[codes[taken - 1]])) is not None:
                    alarms.append(alarm)
                if len(self._detectors) + len(names) > self._max_keys:
                    self._admit(names)  # a callback may have taken the room
        return alarms

    def _is_awaited(self, keys: list[Any]) -> bool:
        """Say whether a callback waits for these keys. It may look at any key, or raise."""
        known = filter(None, map(self._detectors.get, keys))
        return self._is_heard() or any(each._is_heard() for each in known)

    def _count_rows(self, keys: list[Any], codes: Codes) -> None:
        last = np.zeros(len(keys), dtype=np.intp)
        np.maximum.at(last, codes, np.arange(1, len(codes) + 1))
        seen = np.flatnonzero(last)
        counts = (self._count + last[seen]).tolist()
        self._last_seen.update(zip(map(keys.__getitem__, seen.tolist()), counts, strict=True))
        self._count += len(codes)

    def _pass_on(self, news: News, key: Hashable) -> Alarm | None:
        """Call a key's own callbacks, and then the fleet's."""
        self._detectors[key]._announce(news)
        return self._announce(self._marked(news.of(key)))

    def _marked(self, news: News) -> News | None:
        """Return the news of a key as the budget leaves it."""
        if (system := self._system) is None or news.sample is None:
            return news
        lag, marked = system.lag, system.take(news)
        if system.lag and not lag:
            warnings.warn(
                f"a row of {news.key!r} is {format_span(system.lag)} older than one before it; a "
                "budget pools what happens together, so give it the rows in the order of time",
                stacklevel=3,
            )
        return marked

    def _detector(self, key: Hashable) -> Detector:
        if (detector := self._detectors.get(key)) is None:
            detector = self._detectors[key] = Detector(**self._settings.to_dict())
            detector._sample(self._system is not None)
            self._last_seen[key] = self._count
        return detector

    def expire(self, idle: int) -> list[Any]:
        """Drop the keys with no observation among the fleet's last `idle`, and return them."""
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
            "settings": self._settings.to_dict(),
            "max_keys": self._max_keys,
            "budget": self.budget,
            "system": self._system and self._system.saved(),
            "count": self._count,
            "keys": tuple(self._detectors),
            "last_seen": [self._last_seen[key] for key in self._detectors],
            "detectors": [detector._snapshot() for detector in self._detectors.values()],
        }

    def _restore(self, snapshot: Snapshot) -> None:
        self._settings = Settings(**snapshot["settings"])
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
        require(all(self[key].settings == self._settings for key in self), "settings")


def _whole_number(name: str, number: Any, least: int) -> int:
    if isinstance(number, bool) or not isinstance(number, int | np.integer) or number < least:
        raise SettingError(f"{name} must be a whole number of {least} or more, not {number!r}")
    return int(number)
