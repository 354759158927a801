"""The evidence of a system's streams, pooled over the last few values."""

from __future__ import annotations

import heapq
from collections.abc import Hashable, Iterator

import numpy as np

from streamcp.saving.container import Snapshot, floats

_GRAIN = 1024  # weights are whole multiples of its inverse, so their sum has no rounding to drift
_HEAVIEST = 1e6


class Pool:
    """A weight for each key, which counts until a time. O(log(keys)) for each that is added."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, tuple[float, float]] = {}
        self._queue: list[tuple[float, int, Hashable]] = []
        self._added = 0
        self.total = 0.0

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._entries)

    def weight(self, key: Hashable) -> float:
        """Return what a key gives now."""
        return self._entries.get(key, (0.0, 0.0))[1]

    def add(self, key: Hashable, until: float, weight: float) -> None:
        """Let a key count for longer, with the greater of this weight and the one that it has."""
        earlier = self.weight(key)
        weight = max(earlier, round(min(weight, _HEAVIEST) * _GRAIN) / _GRAIN)
        self._entries[key] = until, weight
        self.total += weight - earlier
        self._added += 1
        heapq.heappush(self._queue, (until, self._added, key))

    def expire(self, now: float) -> None:
        """Drop what no longer counts."""
        while self._queue and self._queue[0][0] <= now:
            until, _, key = heapq.heappop(self._queue)
            if key in self._entries and self._entries[key][0] == until:
                self.drop(key)

    def drop(self, key: Hashable) -> None:
        """Forget a key."""
        self.total -= self._entries.pop(key, (0.0, 0.0))[1]

    def saved(self) -> Snapshot:
        """Return a snapshot."""
        return {"keys": tuple(self), "entries": np.array(list(self._entries.values())).ravel()}

    def load(self, saved: Snapshot) -> None:
        """Invert `saved`."""
        entries = floats(saved["entries"], "evidence").reshape(-1, 2).tolist()
        for key, (until, weight) in zip(saved["keys"], entries, strict=True):
            self.add(key, until, weight)
