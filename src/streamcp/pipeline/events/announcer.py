"""Turn what happens in one input into records, and decide who is to hear of each."""

from __future__ import annotations

import time
from collections.abc import Collection
from dataclasses import dataclass

from streamcp.pipeline.alerts.delivery import SILENCE, Audience, Record
from streamcp.pipeline.alerts.outbox import Outbox
from streamcp.pipeline.events.alarm_id import alarm_id
from streamcp.pipeline.events.board import Board, Trouble
from streamcp.pipeline.series.detectors import NO_KEY
from streamcp.pipeline.series.streams import Streams
from streamcp.results import Alarm

EVERYONE = frozenset(Audience)


@dataclass(frozen=True, slots=True)
class Identity:
    """An input's `number` in the state, and what alerts call it: its `name`, or else its query."""

    number: int
    title: str
    name: str | None = None


class Announcer:
    """Every change to the `board` goes through here, so receivers of alerts miss none."""

    def __init__(self, identity: Identity, streams: Streams, board: Board, outbox: Outbox) -> None:
        self._identity = identity
        self._streams = streams
        self._board = board
        self._outbox = outbox

    def record(self, alarm: Alarm) -> Record:
        """Describe an alarm as receivers get it."""
        generation = self._streams.lives[NO_KEY if alarm.key is None else alarm.key].generation
        stream = (self._identity.name or "") + (f"\n{generation}" if generation else "")
        return self.completed({"id": alarm_id(alarm, stream), **alarm.to_dict()})

    def completed(self, record: Record) -> Record:
        """Add the input's name and labels, and those of the series, as they are today."""
        named = {} if self._identity.name is None else {"name": self._identity.name}
        own = {name: item for name, item in record.items() if name not in ("name", "labels")}
        return {"id": own["id"], **named, **own, **self._streams.about(record["key"])}

    def announce(
        self, record: Record, raised: float, audiences: Collection[Audience] = EVERYONE
    ) -> None:
        """Put a record on the board, and tell the `audiences`. With none it is old news."""
        earlier = self._board.told(record["key"] or NO_KEY, record["kind"])
        trouble = self._board.note(record, raised, quiet=not audiences)
        told = None if trouble is None or trouble.quiet else trouble
        hearers = set(audiences) - {Audience.ALERTS}
        hearers |= {Audience.ALERTS} if told is not earlier else set()
        self._outbox.add(record, self._standing(told) | {"told": bool(audiences)}, hearers)
        # The first values of a step are a burst, which has no recovery of its own.
        burst = self._board.troubles.get((record["key"] or NO_KEY, "burst"))
        if burst is not None and record["kind"] == "level" and record["recovery"]:
            self._end(burst, {"recovery": True})

    def withdraw(self, keys: Collection[str]) -> None:
        """End the changes of series that are no longer watched. That is no recovery."""
        for (key, kind), trouble in list(self._board.troubles.items()) if keys else ():
            if key in keys and kind != SILENCE:
                self._end(trouble, {"expired": True})

    def standing(self) -> list[Record]:
        """Return a record of each trouble that stands and has been told."""
        return [
            self.completed(trouble.record) | {"standing": self._standing(trouble)}
            for trouble in self._board.troubles.values()
            if not trouble.quiet and (trouble.ends is None or trouble.ends > time.time())
        ]

    def as_told(self, source: str) -> list[Record]:
        """Return the same under the labels of their time, when an unnamed input was `source`."""
        return [
            t.record | {"standing": self._standing(t) | {"source": t.record.get("name", source)}}
            for t in self._board.troubles.values()
            if not t.quiet
        ]

    def _end(self, trouble: Trouble, how: Record) -> None:
        """End a trouble for which no alarm will come. Only receivers of alerts need to know."""
        self._board.remove(trouble)
        if not trouble.quiet:
            standing = self._standing(None) | {"told": False}
            self._outbox.add(self.completed(trouble.record) | how, standing, [Audience.ALERTS])

    def _standing(self, trouble: Trouble | None) -> Record:
        identity = self._identity
        return {
            "input": identity.number,
            "source": identity.title,
            "labels": dict(self._streams.tuning.labels),
            "stands": trouble is not None,
            "began": trouble and trouble.began,
            "ends": trouble and trouble.ends,
            "at": time.time(),
        }
