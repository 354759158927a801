"""What is kept of the buckets that are still open."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from streamcp.io.batches import Keys
from streamcp.io.cells.text import Ints
from streamcp.support.observations import Floats


@dataclass(frozen=True, slots=True)
class Events:
    """Rows whose buckets are still open."""

    seconds: Floats
    offsets: Floats
    values: Floats
    keys: Keys

    def __getitem__(self, where: Ints) -> Events:
        return Events(
            self.seconds[where], self.offsets[where], self.values[where], self.keys[where]
        )


@dataclass(slots=True)
class Progress:
    """All that must be saved, apart from the events. Buckets are numbered from 1970."""

    open_from: int | None = None  # the first bucket that has not closed
    recent: list[float] = field(default_factory=list)  # the times of the last few rows
    last_seen: dict[str, int] = field(default_factory=dict)  # each series' last bucket with rows
    counters: dict[str, list[float]] = field(default_factory=dict)
    offset: float | None = None  # of the zone; None for times that have none
    keyed: bool = False
    begun: bool = False  # a bucket has been given out
    parts: int = 0
    first: int | None = None  # the first bucket given out
    ended: dict[str, int] = field(default_factory=dict)  # expired series' first buckets without
    reaches: list[float] = field(default_factory=list)  # see `Buckets._reaches`


def joined(parts: list[Events]) -> Events:
    """Put events end to end."""
    empty = Events(np.zeros(0), np.zeros(0), np.zeros(0), Keys([], np.zeros(0, dtype=np.intp)))
    parts = [empty, *parts]
    return Events(
        np.concatenate([part.seconds for part in parts]),
        np.concatenate([part.offsets for part in parts]),
        np.concatenate([part.values for part in parts]),
        Keys.joined([part.keys for part in parts]),
    )
