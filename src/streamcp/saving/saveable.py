"""Saving, loading, pickling and copying, for any class that can take a snapshot of itself."""

from __future__ import annotations

import abc
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, Self

from streamcp.errors import SettingError
from streamcp.results import Alarm, Episode, News
from streamcp.saving import container
from streamcp.saving.container import Snapshot

OnAlarm = Callable[[Alarm], object]
OnEpisode = Callable[[Episode], object]


class Saveable(abc.ABC):
    """Holds the callbacks, which are all that is never saved."""

    __slots__ = ("__weakref__", "_on_alarm", "_on_episode")
    _kind: ClassVar[str]

    @property
    def on_alarm(self) -> OnAlarm | None:
        """Called with each alarm. It can be set again after a load."""
        return self._on_alarm

    @on_alarm.setter
    def on_alarm(self, callback: OnAlarm | None) -> None:
        check_callback("on_alarm", callback)
        self._on_alarm = callback

    @property
    def on_episode(self) -> OnEpisode | None:
        """Called with each episode when it begins, worsens and ends. It too can be set again."""
        return self._on_episode

    @on_episode.setter
    def on_episode(self, callback: OnEpisode | None) -> None:
        check_callback("on_episode", callback)
        self._on_episode = callback

    def to_bytes(self) -> bytes:
        """Return the whole state, versioned and checksummed. O(history) for each stream."""
        return container.pack(self._kind, self._snapshot())

    @classmethod
    def from_bytes(
        cls, data: bytes, *, on_alarm: OnAlarm | None = None, on_episode: OnEpisode | None = None
    ) -> Self:
        """Go on from `to_bytes()`. No code in `data` runs; damaged data raises `StateError`."""
        loaded = container.unpack(cls._kind, data, cls._from_snapshot)
        loaded.on_alarm, loaded.on_episode = on_alarm, on_episode
        return loaded

    def _is_heard(self) -> bool:
        return self._on_alarm is not None or self._on_episode is not None

    def _announce(self, news: News | None) -> Alarm | None:
        """Call back with an alarm and then with episodes, and return the alarm."""
        alarm, episodes, *_ = news or (None, ())
        if alarm is not None and self._on_alarm is not None:
            self._on_alarm(alarm)
        for episode in episodes:
            if self._on_episode is not None:
                self._on_episode(episode)
        return alarm

    def __getstate__(self) -> tuple[int, Snapshot]:
        return container.VERSION, self._snapshot()

    def __setstate__(self, state: tuple[int, Snapshot]) -> None:
        container.check_version(state[0])
        self._restore(state[1])

    @classmethod
    def _from_snapshot(cls, snapshot: Snapshot) -> Self:
        blank = cls.__new__(cls)
        blank._restore(snapshot)
        return blank

    @abc.abstractmethod
    def _snapshot(self) -> dict[str, Any]: ...

    @abc.abstractmethod
    def _restore(self, snapshot: Snapshot) -> None:
        """Set up a blank instance from a snapshot."""


def check_callback(name: str, callback: object) -> None:
    """Refuse what cannot be called, or would do nothing if it were."""
    if callback is not None and not callable(callback):
        raise SettingError(f"{name} must be a function or None, not {callback!r}")
    calls = () if callback is None else (callback, type(callback).__call__)
    if any(inspect.iscoroutinefunction(each) or inspect.isasyncgenfunction(each) for each in calls):
        raise SettingError(
            f"{name} is async, and nothing here would await it; pass "
            "lambda news: asyncio.create_task(callback(news)), or await it yourself for each alarm "
            "that update returns"
        )
