"""The detectors of a worker's keys: the busiest in memory, and all of them in the state store."""

from __future__ import annotations

import contextlib
import datetime as dt
import logging
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

from quixstreams.utils.json import dumps

from streamcp._screening import Screen
from streamcp.detector import Detector
from streamcp.fleet.members import whole_number
from streamcp.integrations.kafka.expiry import Expiry
from streamcp.integrations.kafka.ledger import Ledger, erase
from streamcp.integrations.kafka.messages import SkipLog
from streamcp.integrations.kafka.origins import Origin
from streamcp.integrations.kafka.records import DamagedError, Store, read_record, require_fit
from streamcp.results import Alarm, Episode
from streamcp.saving.retuning import keeps_cycle
from streamcp.settings import Settings

logger = logging.getLogger("streamcp.kafka")


class Keys:
    """Keeps up to `cached` detectors in memory. `name` sets their records apart from others'."""

    def __init__(
        self,
        settings: Settings,
        name: str,
        cached: int,
        on_repeat: Callable[[str], object] | None = None,
    ) -> None:
        require_fit(settings)
        self._settings = settings
        self._cached = whole_number("cached_keys", cached, 1)
        self._on_repeat = on_repeat or SkipLog(logger.warning, in_full=1)
        # Quix files a record under "key|name", so a bar in the name could reach another key's.
        self._prefix = b"streamcp/%b/" % name.encode().replace(b"|", b"%7C")
        self._head = self._prefix + b"head"
        self._ledgers: OrderedDict[bytes, Ledger] = OrderedDict()
        self._expiry: Expiry | None = None
        self._screen = Screen(logger.warning)
        self.on_episode: Callable[[Episode], object] | None = None

    def expire(self, after: dt.timedelta, store_of: Callable[[bytes], Store]) -> None:
        """From now on, forget keys that are silent for so long. `store_of` finds their records."""
        self._expiry = Expiry(after, self._prefix, store_of)

    def update(
        self, store: Store, key: Any, value: float, time: str, origin: Origin | None = None
    ) -> Alarm | None:
        """Give `key`, whose records are in `store`, an observation, unless it has had it."""
        slot = _filed_under(key)
        ledger = self._ledgers.get(slot)
        if ledger is None or ledger.head != store.get_bytes(self._head):
            ledger = self._ledgers[slot] = self._open(store, key)
        self._ledgers.move_to_end(slot)
        if len(self._ledgers) > self._cached:
            self._ledgers.popitem(last=False)
            self._screen.say(
                f"more than {self._cached:,} keys: the idlest now wait on disk, which loses "
                "nothing but is slow if they are active; cache more keys, or add workers"
            )
        if origin is None:
            return ledger.update(store, value, time, self.on_episode, self._screen)
        if not self._is_new(ledger, origin):
            return None
        if self._expiry is None:
            ledger.places.move(origin)
            return ledger.update(store, value, time, self.on_episode, self._screen)
        self._keep_alive(self._expiry, store, slot, ledger, origin)
        alarm = ledger.update(store, value, time, self.on_episode, self._screen)
        self._sweep(self._expiry, origin.source)
        return alarm

    def _open(self, store: Store, key: Any) -> Ledger:
        def warn(fault: str) -> None:
            logger.warning(f"the state of key {key!r} {fault}")

        ledger = Ledger.open(self._prefix, store, self._settings, warn)
        if (saved := ledger.detector.settings) != self._settings:
            ledger.detector.retune(**self._settings.to_dict())
            ledger.replace(store, ledger.detector)
            self._screen.say(_describe_change(saved, self._settings))
        return ledger

    def _is_new(self, ledger: Ledger, origin: Origin) -> bool:
        verdict = ledger.places.judge(origin)
        if verdict == "repeat":
            self._on_repeat(
                f"{origin.source}, offset {origin.offset}: the state is past this message, as "
                "after a crash or when the group's offsets are reset or expire; to watch old "
                "messages again, use a new group"
            )
        elif verdict == "new topic":
            self._screen.say(
                f"{origin.source} has begun again with new messages, as when a topic is deleted "
                "and created; its keys go on with them"
            )
        return verdict != "repeat"

    def _keep_alive(
        self, expiry: Expiry, store: Store, slot: bytes, ledger: Ledger, origin: Origin
    ) -> None:
        age = expiry.advance(origin)
        last = ledger.places.get(origin.source)
        recent = last is not None and age - last.seen <= expiry.after
        if not recent and expiry.is_over(ledger.places):  # it is back before the queue got to it
            ledger.replace(store, Detector(**self._settings.to_dict()))
        place = ledger.places.move(origin)
        if not place.seen:
            expiry.enqueue(origin.source, slot)
        place.seen = age

    def _sweep(self, expiry: Expiry, source: str) -> None:
        for slot in expiry.due(source):
            store = expiry.store_of(slot)
            with contextlib.suppress(DamagedError):  # gone, or to be reported if it returns
                if expiry.is_over(read_record(store.get_bytes(self._head) or b"").places):
                    erase(self._prefix, store)
                    self._ledgers.pop(slot, None)
                else:
                    expiry.enqueue(source, slot)


def _filed_under(key: Any) -> bytes:
    """Return the bytes with which Quix begins the names of a key's records."""
    if isinstance(key, bytes):
        return key
    try:
        return dumps(key)
    except TypeError:  # the store has a serializer of its own
        return repr(key).encode()


def _describe_change(old: Settings, new: Settings) -> str:
    before = old.to_dict()
    changes = ", ".join(
        f"{name}={setting} (was {before[name]})"
        for name, setting in new.to_dict().items()
        if setting != before[name]
    )
    kept = "what was learnt is kept" if keeps_cycle(old, new) else "cycles are learnt anew"
    return f"adopting {changes}; {kept}"
