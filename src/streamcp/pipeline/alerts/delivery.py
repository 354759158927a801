"""Deliver alarms to a receiver from a thread of their own, for as long as it takes."""

from __future__ import annotations

import heapq
import random
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from streamcp.io import Notify
from streamcp.io.options import Sparingly
from streamcp.pipeline.alerts.records import Record
from streamcp.pipeline.threads import start_daemon
from streamcp.pipeline.web import NoAnswer

FIRST_DELAY = 0.25
LONGEST_DELAY = 60.0
"""Seconds between tries. The delay doubles with each failure in a row."""

GROUP_WAIT = 35.0
"""Seconds that an alert fires at least, unless its receiver says how long it waits to notify."""

_LOOK_SECONDS = 0.2


class Undelivered(Exception):
    """A receiver did not take an alarm. The message is shown, so it must not quote the URL.

    `wait` is the pause that the receiver asked for. `refused` says that it objects to this very
    alarm, and may well take others.
    """

    def __init__(self, reason: str, *, wait: float = 0, refused: bool = False) -> None:
        super().__init__(reason)
        self.wait = wait
        self.refused = refused


@dataclass(slots=True, eq=False)
class Parcel:
    """A record on its way, its number in the outbox, and the monotonic time of its posting.

    `delay` is its own back-off.
    """

    number: int
    record: Record
    posted: float
    delay: float = 0.0


@dataclass(frozen=True, slots=True)
class Past:
    """What a receiver starts from: its own `notes` and its `backlog`.

    `standing` returns the alerts that fire, as they are at that moment. `unnoted` are those that a
    release without notes has told it of, as they were named then.
    """

    notes: dict[str, Any]
    backlog: list[Parcel]
    standing: Callable[[], list[Record]]
    unnoted: list[Record]


class Receiver:
    """Where alarms go. Only `send` must be written; all but `resume` run in the courier's thread.

    To remember something over a restart, it adds a name and JSON's data to `notes`; None forgets.
    """

    takes_alerts = False  # and not the records that programs get
    wakes = False  # people, and so gets only what is urgent

    def __init__(self) -> None:
        self.notes: deque[tuple[str, Any]] = deque()

    def resume(self, past: Past) -> None:
        """Take up where the last run stopped."""

    def enter(self, parcels: Sequence[Parcel]) -> None:
        """Learn of new parcels at once, though they may have to wait. The backlog is not new."""

    def pick(self, waiting: Sequence[Parcel], now: float, hurry: bool) -> list[Parcel]:
        """Return the parcels that go out now, in one go. In a `hurry`, none may be held back."""
        return [waiting[0]]

    def send(self, parcels: Sequence[Parcel]) -> None:
        """Deliver them, or raise `Undelivered` or `NoAnswer`."""
        raise NotImplementedError

    def upkeep(self, hurry: bool) -> None:
        """Do what is due while nothing else is, or raise the same. In a `hurry`, a last time."""


class Courier:
    """Sends what is posted to it, in order. The numbers of what got through go to `delivered`.

    When the receiver fails, all waits. An alarm that it refuses waits by itself.
    """

    def __init__(self, name: str, receiver: Receiver, notify: Notify) -> None:
        self.delivered: deque[int] = deque()
        self.receiver = receiver
        self.hurried = self.settled = False
        self._name = name
        self._notify = notify
        self.failures = Sparingly(notify)
        self._posted: deque[list[Parcel]] = deque()
        self._waiting: deque[Parcel] = deque()
        self._refused: list[tuple[float, int, Parcel]] = []
        self._delay = 0.0
        self._news = threading.Event()
        self._closed = threading.Event()

    def resume(self, past: Past) -> None:
        """Queue the backlog, and have the receiver take up where it stopped."""
        self._waiting.extend(past.backlog)
        self.receiver.resume(past)

    def start(self) -> None:
        """Begin, in a daemon, so that a receiver that hangs cannot keep the process from ending."""
        start_daemon(self._run)

    def post(self, parcels: list[Parcel]) -> None:
        """Queue alarms. This never waits."""
        self._posted.append(parcels)
        self._news.set()

    def close(self) -> None:
        """Make no more tries."""
        self._closed.set()
        self._news.set()

    def work(self) -> float:
        """Make one try, and return the seconds to rest if it failed, or else 0."""
        try:
            self._try()
        except Undelivered as failure:
            return self._back_off(str(failure), failure.wait)
        except Exception as error:  # the thread must live on, and the text may quote the URL
            is_safe = isinstance(error, NoAnswer)
            return self._back_off(str(error) if is_safe else type(error).__name__)
        return 0.0

    def _run(self) -> None:
        while not self._closed.is_set():
            self._news.clear()
            if pause := self.work():
                self._closed.wait(pause)
            else:
                self._news.wait(_LOOK_SECONDS)

    def _try(self) -> None:
        waiting, hurried, now = self._waiting, self.hurried, time.monotonic()
        while self._posted:
            self.receiver.enter(self._posted[0])
            waiting.extend(self._posted.popleft())
        if not waiting and self._refused and self._refused[0][0] <= now:
            waiting.append(heapq.heappop(self._refused)[2])
        if parcels := self.receiver.pick(waiting, now, hurried) if waiting else []:
            self._send(parcels)
            self._news.set()
        else:
            self.receiver.upkeep(hurried)
        self.settled = hurried and not waiting and not parcels

    def _send(self, parcels: list[Parcel]) -> None:
        try:
            self.receiver.send(parcels)
        except Undelivered as failure:
            if not failure.refused:
                raise
            for parcel in parcels:
                parcel.delay = _doubled(parcel.delay)
                pause = max(failure.wait, parcel.delay)
                heapq.heappush(self._refused, (time.monotonic() + pause, parcel.number, parcel))
            self._report(str(failure), pause)
        else:
            self.delivered.extend(parcel.number for parcel in parcels)
            if self._delay:
                self._notify(f"{self._name} takes alarms again")
            self._delay = 0.0
        for parcel in sorted(parcels, key=lambda parcel: parcel.number):  # so each is soon found
            self._waiting.remove(parcel)

    def _back_off(self, reason: str, wait: float = 0.0) -> float:
        self._delay, self.settled = _doubled(self._delay), False
        pause = max(wait, self._delay * random.uniform(0.75, 1))
        self._report(reason, pause)
        return pause

    def _report(self, reason: str, pause: float) -> None:
        if self.failures.is_due() and not self._closed.is_set():
            self.failures.report(f"{self._name}: {reason}; trying again in {pause:.1f} s")


def _doubled(delay: float) -> float:
    return min(LONGEST_DELAY, max(FIRST_DELAY, 2 * delay))
