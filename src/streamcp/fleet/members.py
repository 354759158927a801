"""Which keys a fleet has: how they come, with their settings, and how they go."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Hashable, ItemsView, Iterable, Iterator, KeysView, Sequence, ValuesView
from typing import Any

import numpy as np

from streamcp.detector import Detector
from streamcp.errors import InputError, KeyLimitError, SettingError
from streamcp.fleet.budget import Budget
from streamcp.fleet.overrides import Tuning
from streamcp.saving.saveable import Saveable
from streamcp.settings import Settings
from streamcp.support.durations import as_duration
from streamcp.support.labelled import Codes, is_missing_label


class Members(Saveable):
    """A mapping from keys to their detectors. `Fleet` adds the feeding."""

    __slots__ = (
        "_count",
        "_detectors",
        "_horizon",
        "_last_seen",
        "_max_keys",
        "_system",
        "_tuning",
    )
    _count: int
    _detectors: dict[Hashable, Detector]
    _horizon: float  # the last time of any key that has expired by the clock
    _last_seen: dict[Hashable, int]
    _system: Budget | None
    _tuning: Tuning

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
        self._max_keys = whole_number("max_keys", limit, 1)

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
            oldest = self._count - whole_number("idle", idle, 0)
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

    def _detector(self, key: Hashable) -> Detector:
        if (detector := self._detectors.get(key)) is None:
            detector = self._detectors[key] = Detector(**self._tuning.of(key).to_dict())
            detector._sample(self._system is not None)
            self._last_seen[key] = self._count
        return detector

    def _settings_of(self, key: Hashable) -> Settings:
        return self[key].settings if key in self else self._tuning.of(key)

    def _count_rows(self, keys: Sequence[Any], codes: Codes) -> None:
        last = np.zeros(len(keys), dtype=np.intp)
        np.maximum.at(last, codes, np.arange(1, len(codes) + 1))
        seen = np.flatnonzero(last)
        counts = (self._count + last[seen]).tolist()
        self._last_seen.update(zip(map(keys.__getitem__, seen.tolist()), counts, strict=True))
        self._count += len(codes)


def whole_number(name: str, number: Any, least: int) -> int:
    if isinstance(number, bool) or not isinstance(number, int | np.integer) or number < least:
        raise SettingError(f"{name} must be a whole number of {least} or more, not {number!r}")
    return int(number)
