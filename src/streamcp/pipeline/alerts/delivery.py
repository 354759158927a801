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


@dataclass(slots=True)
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

    def pick(self, waiting: Sequence[Parcel], now: float, hurry: bool) -> list[Parcel]:
        """Return the parcels that go out now, in one go. In a `hurry`, none may be held back."""
        return [waiting[0]]

    def send(self, parcels: Sequence[Parcel]) -> None:
        """Deliver them, or raise `Undelivered`."""
        raise NotImplementedError

    def upkeep(self, hurry: bool) -> None:
        """Do what is due while nothing else is, or raise `Undelivered`. `hurry`: a last time."""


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
        self._failures = Sparingly(notify)
        self._posted: deque[list[Parcel]] = deque()
        self._waiting: deque[Parcel] = deque()
        self._refused: list[tuple[float, int, Parcel]] = []
        self._delay = 0.0
        self._news = threading.Event()
        self._closed = threading.Event()

    @property
    def failures(self) -> int:
        """How many tries have failed."""
        return self._failures.count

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
        waiting, hurried = self._waiting, self.hurried
        while self._posted:
            waiting.extend(self._posted.popleft())
        now = time.monotonic()
        if not waiting and self._refused and self._refused[0][0] <= now:
            waiting.append(heapq.heappop(self._refused)[2])
        if not (parcels := self.receiver.pick(waiting, now, hurried) if waiting else []):
            failure = _tried(lambda: self.receiver.upkeep(hurried))
            self.settled = hurried and not waiting and failure is None
            return 0.0 if failure is None else self._back_off(failure)
        if (failure := _tried(lambda: self.receiver.send(parcels))) is None:
            self._remove(parcels)
            self.delivered.extend(parcel.number for parcel in parcels)
            if self._delay:
                self._notify(f"{self._name} takes alarms again")
            self._delay = 0.0
        elif failure.refused:
            self._set_aside(parcels, failure)
        else:
            return self._back_off(failure)
        self.settled = False
        self._news.set()
        return 0.0

    def _run(self) -> None:
        while not self._closed.is_set():
            self._news.clear()
            if pause := self.work():
                self._closed.wait(pause)
            elif self._refused and not self._waiting:
                self._news.wait(min(self._refused[0][0] - time.monotonic(), _LOOK_SECONDS))
            else:
                self._news.wait(_LOOK_SECONDS)

    def _remove(self, parcels: list[Parcel]) -> None:
        if len(parcels) == 1 and self._waiting[0] is parcels[0]:
            self._waiting.popleft()
            return
        gone = {parcel.number for parcel in parcels}
        left = [parcel for parcel in self._waiting if parcel.number not in gone]
        self._waiting.clear()
        self._waiting.extend(left)

    def _set_aside(self, parcels: list[Parcel], failure: Undelivered) -> None:
        self._remove(parcels)
        for parcel in parcels:
            parcel.delay = _doubled(parcel.delay)
            pause = max(failure.wait, parcel.delay)
            heapq.heappush(self._refused, (time.monotonic() + pause, parcel.number, parcel))
        self._report(failure, pause)

    def _back_off(self, failure: Undelivered) -> float:
        self._delay = _doubled(self._delay)
        pause = max(failure.wait, self._delay * random.uniform(0.75, 1))
        self._report(failure, pause)
        return pause

    def _report(self, failure: Undelivered, pause: float) -> None:
        if self._failures.is_due() and not self._closed.is_set():
            self._failures.report(f"{self._name}: {failure}; trying again in {pause:.1f} s")


def _doubled(delay: float) -> float:
    return min(LONGEST_DELAY, max(FIRST_DELAY, 2 * delay))


def _tried(action: Callable[[], None]) -> Undelivered | None:
    try:
        action()
    except Undelivered as failure:
        return failure
    except Exception as error:  # the thread must live on, and the text may quote the URL
        return Undelivered(type(error).__name__)
    return None
