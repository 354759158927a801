"""Alarms on their way out: stored with the rows that raised them, and removed once delivered."""

from __future__ import annotations

import json
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, Self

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
        saved = [(number, name, json.loads(text)) for number, name, text in store.records("outbox")]
        self._store = store
        self._episodes = episodes
        self._file = None if path is None else AlarmFile(path)
        self.couriers = {name: Courier(name, each, notify) for name, each in receivers.items()}
        self.undelivered = dict.fromkeys([*([FILE] if self._file else []), *receivers], 0)
        self._last_number = saved[-1][0] if saved else 0
        saved = [part for entry in saved for part in self._shared_out(*entry)]
        self._ready = [entry for entry in saved if entry[1] in self.undelivered]
        self._after_restart = True
        for name, count in Counter(name for _, name, _ in saved).items():
            if name in self.undelivered:
                self.undelivered[name] = count
            else:
                notify(
                    f"{store} holds undelivered alarms ({count:,}) for the {name}, which is "
                    "not given now; they are kept until it is"
                )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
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
        for place, text in self._store.records("ledger") if self._store.has("ledger") else ():
            name, _, about = place.partition("\n")
            notes.get(name, {})[about] = json.loads(text)

        def as_alert(record: Record) -> Record:
            older = {"input": 0, "source": record.get("name", source), "at": time.time()}
            return from_alarm(record | {"standing": older | record.get("standing", {})})

        for name, courier in self.couriers.items():
            own = [Parcel(number, record, 0.0) for number, to, record in self._ready if to == name]
            for parcel in own if courier.receiver.takes_alerts else ():
                parcel.record.update(as_alert(parcel.record))
            courier.receiver.resume(Past(notes[name], own, standing, [*map(as_alert, unnoted)]))
        self.collect()

    def add_alert(self, record: Record) -> None:
        """Store an alert for people and Alertmanager."""
        self._add(record, is_alert=True)

    def add_record(self, record: Record) -> None:
        """Store an alarm or a silence for programs."""
        self._add(record, is_alert=False)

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
        ready, self._ready = self._ready, []
        again, self._after_restart = self._after_restart, False
        filed, now = {}, time.monotonic()
        parcels: dict[str, list[Parcel]] = {}
        for number, name, record in ready:
            if name == FILE:
                filed[number] = record
            else:
                parcels.setdefault(name, []).append(Parcel(number, record, now))
        for name, together in parcels.items():
            self.couriers[name].post(together)
        for courier in self.couriers.values() if again else ():
            courier.start()
        if filed and self._file is not None:
            self._file.append(list(filed.values()), again=again)
            for number in filed:
                self._remove(FILE, number)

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

    def _add(self, record: Record, *, is_alert: bool) -> None:
        is_ordinary = is_alert and record["standing"]["names"].get(URGENT) == "false"
        for name in self.undelivered:
            receiver = None if name == FILE else self.couriers[name].receiver
            if receiver is not None and receiver.wakes and is_ordinary:
                continue
            if (receiver is not None and receiver.takes_alerts) == is_alert:
                self._ready.append(self._put(name, record))
                self.undelivered[name] += 1

    def _put(self, name: str, record: Record) -> tuple[int, str, Record]:
        self._last_number += 1
        self._store.put("outbox", self._last_number, name, json.dumps(record))
        return self._last_number, name, record

    def _shared_out(self, number: int, name: str, record: Record) -> list[tuple[int, str, Record]]:
        """Give what waits for "notify 1" to "notify 1.1" and "notify 1.2", if it is now several."""
        parts = [part for part in self.couriers if part.startswith(f"{name}.")]
        if parts:
            self._store.delete("outbox", number)
        return [self._put(part, record) for part in parts] or [(number, name, record)]

    def _remove(self, name: str, number: int) -> None:
        self._store.delete("outbox", number)
        self.undelivered[name] -= 1
