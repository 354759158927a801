"""Alarms on their way out: stored with the rows that raised them, and removed once delivered."""

from __future__ import annotations

import json
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

from streamcp.io import Notify
from streamcp.pipeline.alerts.alarm_file import AlarmFile
from streamcp.pipeline.alerts.delivery import Courier, Parcel, Past, Receiver
from streamcp.pipeline.alerts.records import URGENT, Record, from_alarm
from streamcp.pipeline.state.store import Store

FILE = "alarms file"


class Outbox:
    """Hands each alarm to the file at `path` and to `receivers`, but only after its commit.

    The store knows a receiver by its name alone, such as "webhook 1", and never sees its URL.
    Programs get the records of `episodes` only on request.
    """

    def __init__(
        self,
        store: Store,
        path: str | None,
        receivers: Mapping[str, Receiver],
        notify: Notify,
        *,
        episodes: bool = False,
    ) -> None:
        saved = list(store.records("outbox"))
        self._store = store
        self._episodes = episodes
        self._file = None if path is None else AlarmFile(path)
        self.couriers = {name: Courier(name, each, notify) for name, each in receivers.items()}
        self.undelivered = dict.fromkeys([*([FILE] if self._file else []), *receivers], 0)
        self._ready: dict[str, list[Parcel]] = {}  # by receiver
        self._last_number = saved[-1][0] if saved else 0
        self._after_restart = True
        for number, name, text in saved:
            if name in self.undelivered:
                self._queue(name, number, json.loads(text))
            for part in self._parts_of(name):
                store.delete("outbox", number)
                self._put(part, json.loads(text))
        for name, count in Counter(name for _, name, _ in saved).items():
            if name not in self.undelivered and not self._parts_of(name):
                notify(
                    f"{store} holds undelivered alarms ({count:,}) for the {name}, which is "
                    "not given now; they are kept until it is"
                )

    def close(self) -> None:
        """Make no more tries."""
        for courier in self.couriers.values():
            courier.close()

    @property
    def is_settled(self) -> bool:
        """Whether all is delivered, and since `hurry` no receiver has anything left to do."""
        idle = all(courier.settled for courier in self.couriers.values())
        return idle and not any(self.undelivered.values())

    @property
    def awaits_commit(self) -> bool:
        """Whether something has been stored, and not yet sent off."""
        return bool(self._ready)

    def resume(
        self, standing: Callable[[], list[Record]], unnoted: list[Record], source: str
    ) -> None:
        """Tell the receivers how things stand, before anything is sent. See `Past`.

        Alarms that were stored before format 4 do not name their input, which was `source`.
        """
        notes: dict[str, dict[str, Any]] = {name: {} for name in self.couriers}
        for place, text in self._store.records("ledger"):
            name, _, about = place.partition("\n")
            notes.get(name, {})[about] = json.loads(text)

        def as_alert(record: Record) -> Record:
            older = {"input": 0, "source": record.get("name", source), "at": time.time()}
            return from_alarm(record | {"standing": older | record.get("standing", {})})

        for name, courier in self.couriers.items():
            own = self._ready.pop(name, [])
            for parcel in own if courier.receiver.takes_alerts else ():
                parcel.record = as_alert(parcel.record)
            courier.resume(Past(notes[name], own, standing, [*map(as_alert, unnoted)]))
        self.collect()

    def add_alert(self, record: Record) -> None:
        """Store an alert for people and Alertmanager."""
        is_ordinary = record["standing"]["names"].get(URGENT) == "false"
        for name, courier in self.couriers.items():
            if courier.receiver.takes_alerts and not (courier.receiver.wakes and is_ordinary):
                self._put(name, record)

    def add_record(self, record: Record) -> None:
        """Store an alarm or a silence for programs."""
        for name in self.undelivered:
            if name == FILE or not self.couriers[name].receiver.takes_alerts:
                self._put(name, record)

    def add_episode(self, record: Record) -> None:
        """Store an episode for programs, if they have asked for those."""
        if self._episodes:
            self.add_record(record)

    def hurry(self) -> None:
        """Have the receivers hold nothing back, since the run is ending."""
        for courier in self.couriers.values():
            courier.hurried = True
            courier.post([])

    def dispatch(self) -> None:
        """Send off what has been stored. Call this right after a commit."""
        ready, self._ready = self._ready, {}
        again, self._after_restart = self._after_restart, False
        for name, courier in self.couriers.items():
            if name in ready:
                courier.post(ready[name])
            if again:
                courier.start()
        if FILE in ready and self._file is not None:
            self._file.append([parcel.record for parcel in ready[FILE]], again=again)
            for parcel in ready[FILE]:
                self._remove(FILE, parcel.number)

    def collect(self) -> int:
        """Remove what has been delivered, and return how much. Store the receivers' notes too."""
        count = 0
        for name, courier in self.couriers.items():
            while courier.delivered:  # first, so that no parcel goes before the note that it made
                self._remove(name, courier.delivered.popleft())
                count += 1
            while courier.receiver.notes:
                about, note = courier.receiver.notes.popleft()
                if note is None:
                    self._store.delete("ledger", f"{name}\n{about}")
                else:
                    self._store.put("ledger", f"{name}\n{about}", json.dumps(note))
        return count

    def _put(self, name: str, record: Record) -> None:
        self._last_number += 1
        self._store.put("outbox", self._last_number, name, json.dumps(record))
        self._queue(name, self._last_number, record)

    def _queue(self, name: str, number: int, record: Record) -> None:
        self._ready.setdefault(name, []).append(Parcel(number, record, time.monotonic()))
        self.undelivered[name] += 1

    def _parts_of(self, name: str) -> list[str]:
        """What waits for "notify 1" goes to "notify 1.1" and "notify 1.2", if it is now several."""
        return [part for part in self.couriers if part.startswith(f"{name}.")]

    def _remove(self, name: str, number: int) -> None:
        self._store.delete("outbox", number)
        self.undelivered[name] -= 1
