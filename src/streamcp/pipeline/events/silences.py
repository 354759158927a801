"""Notice a series that has stopped, and an input that is blind as a whole."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection, Iterable, Iterator

import numpy as np

from streamcp.io.cells.text import Ints
from streamcp.pipeline.alerts.records import SILENCE, Record, digest, rfc3339
from streamcp.pipeline.events.alerts import Alerts
from streamcp.pipeline.series.detectors import NO_KEY
from streamcp.pipeline.state.store import Store

SHORTEST_WAIT, LONGEST_WAIT = 30.0, 300.0
"""Seconds that an input may be blind before people hear of it. Between these it is five steps."""

_FEWEST_STEPS = 5
_HABIT = 3  # gaps that make their length usual for an input; so many times that length is not


class Gaps:
    """Counts the lines, or the steps of a query, that have come since the last usable value.

    Some inputs are often without one, so `store` keeps their longest gaps.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._longest: list[int] = store.fact("gaps") or [0] * _HABIT
        self.current = 0

    @property
    def is_unusual(self) -> bool:
        """Whether the input has never been without a value for nearly so long."""
        return self.current >= max(_FEWEST_STEPS, _HABIT * self._longest[0] + 1)

    def add(self, usable: Ints, count: int) -> None:
        """Take `count` more, of which those at the places `usable` had a value."""
        if not len(usable):
            self.current += count
            return
        gaps = np.diff(usable, prepend=-1 - self.current) - 1
        self.current = max(0, count - 1 - int(usable[-1]))
        if len(longer := gaps[gaps > self._longest[0]]):
            self._longest = sorted(self._longest + longer.tolist())[-_HABIT:]
            self._store.set_fact("gaps", self._longest)


class Silences:
    """A series is silent after `patience` seconds without a usable value, if that is given.

    When all stop together, or there is a known cause, it is the input that is silent, under
    `NO_KEY`. With a cause that takes no `patience`, but some of the input's `step`s.
    """

    def __init__(self, alerts: Alerts, patience: float | None, step: float, name: str) -> None:
        self.patience = patience
        self._alerts = alerts
        self._wait = patience or min(LONGEST_WAIT, max(SHORTEST_WAIT, _FEWEST_STEPS * step))
        self._name = name
        # These are of the monotonic clock, so that setting the other makes nothing silent.
        self._heard: dict[str, float] = {}
        self._last, self._troubled_at = -math.inf, math.inf
        self._excused = time.monotonic()

    def hear(self, keys: Iterable[str]) -> None:
        """Note that some series have just had a value."""
        self._last = time.monotonic()
        if self.patience is not None:
            self._heard.update(dict.fromkeys(keys, self._last))

    def forget(self, keys: Iterable[str]) -> None:
        """Drop series that have ended."""
        for key in keys:
            self._heard.pop(key, None)

    def excuse(self) -> None:
        """Count no silence up to now."""
        self._excused = time.monotonic()

    def changes(
        self, series: Collection[str], cause: str | None, is_old: Callable[[str], bool]
    ) -> Iterator[Record]:
        """Yield each silence that begins or ends. `cause` says why no values can come, if so.

        A series that `is_old` had stopped before, and does not count as stopping with the rest.
        """
        now, patience = time.monotonic(), self.patience or math.inf
        self._troubled_at = math.inf if cause is None else min(self._troubled_at, now)
        keys = [key for key in series or self._heard if key != NO_KEY]
        silent = {key: alert.record for key, alert in self._alerts.silences().items()}
        whole = silent.pop(NO_KEY, None)
        known = set(keys) if silent else set()
        for key, record in silent.items():
            if key not in known or self.patience is None:
                yield self._record(key, record["since_epoch"], expired=True)
            elif now - self._heard.get(key, -math.inf) < patience:
                yield self._record(key, record["since_epoch"], recovery=True)
        if whole is not None:
            if cause is None and now - self._last < self._wait:
                self.excuse()  # its series come back one by one
                yield self._record(NO_KEY, whole["since_epoch"], recovery=True)
            elif self.patience is None and "cause" not in whole:
                yield self._record(NO_KEY, whole["since_epoch"], expired=True)
        else:
            yield from self._beginning(
                now, [k for k in keys if k not in silent], keys, cause, is_old
            )

    def _beginning(
        self,
        now: float,
        others: list[str],
        keys: list[str],
        cause: str | None,
        is_old: Callable[[str], bool],
    ) -> Iterator[Record]:
        last, wall = max(self._last, self._excused), time.time() - now
        since = last if self.patience else max(last, self._troubled_at)
        if stopped := now - since >= self._wait:
            together = sum(not is_old(key) for key in others)
            if cause is not None or together > 1 or not keys:
                yield self._record(NO_KEY, wall + last) | ({"cause": cause} if cause else {})
                return
        for key in others if self.patience is not None else ():
            heard = max(self._heard.get(key, -math.inf), self._excused)
            # Unless others have gone on for a while, it may be the first of all to stop.
            if now - heard >= self._wait and (stopped or last - heard >= self._wait / 2):
                yield self._record(key, wall + heard)

    def _record(
        self, key: str, since: float, *, recovery: bool = False, expired: bool = False
    ) -> Record:
        return {
            "id": digest([self._name, key, since, recovery or expired]),
            "kind": SILENCE,
            "key": key or None,
            "since": rfc3339(since),
            "since_epoch": since,
            "seconds": round(max(0.0, time.time() - since), 1),
            "recovery": recovery,
            **({"expired": True} if expired else {}),
        }
