"""Saving, loading, pickling and copying, for any class that can take a snapshot of itself."""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import Any, ClassVar, Self

from streamcp.errors import SettingError
from streamcp.results import Alarm
from streamcp.saving import container
from streamcp.saving.container import Snapshot

OnAlarm = Callable[[Alarm], object]


class Saveable(abc.ABC):
    """Holds the `on_alarm` callback, which is the one thing that is never saved."""

    __slots__ = ("__weakref__", "_on_alarm")
    _kind: ClassVar[str]

    @property
    def on_alarm(self) -> OnAlarm | None:
        """Called with each alarm. It can be set again after a load."""
        return self._on_alarm

    @on_alarm.setter
    def on_alarm(self, callback: OnAlarm | None) -> None:
        if callback is not None and not callable(callback):
            raise SettingError(f"on_alarm must be a function or None, not {callback!r}")
        self._on_alarm = callback

    def to_bytes(self) -> bytes:
        """Return the whole state, versioned and checksummed. O(history) for each stream."""
        return container.pack(self._kind, self._snapshot())

    @classmethod
    def from_bytes(cls, data: bytes, *, on_alarm: OnAlarm | None = None) -> Self:
        """Go on from `to_bytes()`. No code in `data` runs; damaged data raises `StateError`."""
        loaded = container.unpack(cls._kind, data, cls._from_snapshot)
        loaded.on_alarm = on_alarm
        return loaded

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
