"""The run loop: take rows as they arrive, commit them, and only then send their alarms."""

from __future__ import annotations

import contextlib
import functools
import math
import queue
import time
from collections.abc import Callable, Generator, Iterator, Sequence

from streamcp.errors import InputError, SettingError
from streamcp.io import Bookmark
from streamcp.io.lines.sources import POLL_SECONDS
from streamcp.pipeline.alerts.outbox import Outbox
from streamcp.pipeline.alerts.records import Record
from streamcp.pipeline.events.accepting import WAITING, Mailbox, Only, is_chosen
from streamcp.pipeline.inputs import Feed, Input
from streamcp.pipeline.state.store import Store
from streamcp.pipeline.threads import pause, start_daemon

COMMIT_SECONDS = 0.2
"""Longest that rows with nothing to send wait for their commit. Each commit waits for the disk."""

GRACE_SECONDS = 2.0
"""What a run that is ending spends on saving detectors, and one told to stop on deliveries."""

RETRY_SECONDS = 5.0
"""After which an input that has failed is opened again, while others go on."""

_Action = Callable[[], None]
"""What the run loop is to do about something that has arrived from an input."""


class Watch:
    """Runs `inputs`. The error of a lone one ends the run; of several, one fails by itself.

    `reopen` makes a new feed for an input, from a bookmark.
    """

    def __init__(
        self,
        inputs: Sequence[Input],
        store: Store,
        outbox: Outbox,
        reopen: Callable[[Input, Bookmark | None], Feed],
    ) -> None:
        self.inputs = inputs
        self.outbox = outbox
        self.committed_at = time.monotonic()
        self._store = store
        self._reopen = reopen
        self._is_service = any(each.job.is_endless for each in inputs)
        self._broken: set[Input] = set()
        self._mailbox = None if store.path is None else Mailbox(store.path)

    def run(self, stopped: Callable[[], bool], patience: float) -> None:
        """Read to the end of all inputs, or until `stopped`.

        Then wait for deliveries, until none has succeeded for `patience` seconds.
        """
        if waiting := self._store.fact(WAITING):
            self._store.set_fact(WAITING, [])
            self._accept(*waiting)
        self._commit()
        try:
            with contextlib.closing(self._in_turn()) as arrivals:
                for each, action in arrivals:
                    try:
                        action()
                    except (InputError, SettingError) as error:
                        self._fail(each, error)
                    for other in self.inputs:
                        other.look()
                    self.outbox.collect()
                    is_due = time.monotonic() >= self.committed_at + COMMIT_SECONDS
                    if is_due or self.outbox.awaits_commit:
                        self._commit()
                        if self._mailbox is not None:
                            self._mailbox.serve(self._accept)
                    if stopped():
                        break
        except (InputError, BrokenPipeError):  # both come between rows, so the state is whole
            self._finish(stopped, patience)
            raise
        self._finish(stopped, patience)

    def _accept(self, *choices: Only) -> list[Record]:
        def wanted(record: Record) -> bool:
            return any(is_chosen(record, only) for only in choices)

        ended = [record for each in self.inputs for record in each.accept(wanted)]
        self._commit()
        return ended

    def _fail(self, each: Input, error: Exception) -> None:
        if len(self.inputs) == 1:
            raise error
        if each.failure != str(error):
            each.notify(f"{error}; the other inputs go on")
        each.failure = str(error)
        self._broken.add(each)

    def _arrivals(self, each: Input) -> Iterator[_Action]:
        while True:
            try:
                for batch in each.feed:
                    yield each.idle if batch is None else functools.partial(each.take, batch)
                    if each in self._broken:
                        break
            except (InputError, SettingError, OSError) as error:
                self._fail(each, error)
            if each not in self._broken or not self._is_service:
                break
            yield from (each.idle for _ in pause(RETRY_SECONDS))
            self._broken.discard(each)
            with contextlib.suppress(SettingError):  # then the old feed fails once more
                each.feed = self._reopen(each, each.feed.bookmark)
        if self._is_service and each.failure is None:
            each.notify("it has ended, and is no longer watched; follow = true waits for more")
        yield each.end

    def _in_turn(self) -> Generator[tuple[Input, _Action], None, None]:
        """Each of several inputs is read in a thread, which rests while its batch is dealt with."""
        if len(self.inputs) == 1:
            yield from ((self.inputs[0], each) for each in self._arrivals(self.inputs[0]))
            return
        arrived: queue.SimpleQueue[tuple[Input, _Action | BaseException]] = queue.SimpleQueue()
        go_on = {each: queue.SimpleQueue[bool]() for each in self.inputs}

        def read(each: Input) -> None:
            try:
                for action in self._arrivals(each):
                    arrived.put((each, action))
                    if not go_on[each].get():
                        return
            except BaseException as error:
                arrived.put((each, error))

        for each in self.inputs:
            start_daemon(read, each)
        try:
            left = len(self.inputs)
            while left:
                try:
                    each, arrival = arrived.get(timeout=COMMIT_SECONDS)
                except queue.Empty:  # every input hangs, and the loop must still turn
                    yield self.inputs[0], lambda: None
                    continue
                if isinstance(arrival, BaseException):
                    raise arrival
                yield each, arrival
                left -= arrival == each.end
                go_on[each].put(True)
        finally:
            for waiting in go_on.values():
                waiting.put(False)

    def _commit(self) -> None:
        self._store.commit()
        self.committed_at = time.monotonic()
        self.outbox.dispatch()
        self._store.commit()  # the alarms file may be rotated before the next one

    def _finish(self, stopped: Callable[[], bool], patience: float) -> None:
        self._commit()
        self.outbox.hurry()
        for each in self.inputs:
            if each.journal is not None:
                each.journal.compact(GRACE_SECONDS / len(self.inputs))
        self._commit()
        deadline, last_moment = time.monotonic() + patience, math.inf
        while not self.outbox.is_settled:
            now = time.monotonic()
            if stopped():
                last_moment = min(last_moment, now + GRACE_SECONDS)
            if now >= min(deadline, last_moment):
                break
            time.sleep(POLL_SECONDS / 5)
            if self.outbox.collect():
                self._commit()
                deadline = time.monotonic() + patience
        self.outbox.collect()
        self._commit()
