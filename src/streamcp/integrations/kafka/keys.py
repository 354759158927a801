"""The detectors of a worker's keys: the busiest in memory, and all of them in the state store."""

from __future__ import annotations

import logging
from collections import OrderedDict
from typing import Any

from streamcp.errors import SettingError, StateError
from streamcp.integrations.kafka.ledger import DamagedError, Ledger, Origin, Store, require_fit
from streamcp.results import Alarm
from streamcp.settings import Settings

logger = logging.getLogger("streamcp.kafka")


class Keys:
    """Keeps up to `cached` detectors in memory. `name` sets their records apart from others'."""

    def __init__(self, settings: Settings, name: str, cached: int) -> None:
        require_fit(settings)
        if isinstance(cached, bool) or not isinstance(cached, int) or cached < 1:
            raise SettingError(f"cached_keys must be a whole number of 1 or more, not {cached!r}")
        self._settings = settings
        self._cached = cached
        # Quix files a record under "key|name", so a bar in the name could reach another key's.
        self._prefix = b"streamcp/%b/" % name.encode().replace(b"|", b"%7C")
        self._head = self._prefix + b"head"
        self._ledgers: OrderedDict[bytes | str, Ledger] = OrderedDict()
        self._evicted = False

    def update(
        self, store: Store, key: Any, value: float, time: str, origin: Origin | None = None
    ) -> Alarm | None:
        """Give `key`, whose records are in `store`, an observation that it has not had before."""
        slot = key if type(key) is bytes or type(key) is str else repr(key)
        head = store.get_bytes(self._head)
        ledger = self._ledgers.get(slot)
        if ledger is None or ledger.head != head:
            ledger = self._ledgers[slot] = self._open(store, key, head)
        self._ledgers.move_to_end(slot)
        if len(self._ledgers) > self._cached:
            self._evict()
        if origin is not None and not ledger.admit(origin):
            return None
        return ledger.update(store, value, time)

    def _open(self, store: Store, key: Any, head: bytes | None) -> Ledger:
        if head is None:
            ledger = Ledger.begin(self._prefix, store, self._settings)
        else:
            try:
                ledger = Ledger.load(self._prefix, store, head, self._settings)
            except DamagedError as error:
                ledger = Ledger.begin(self._prefix, store, self._settings)
                logger.warning(
                    f"the state of key {key!r} is damaged ({error}); "
                    f"it goes on from what it knew at index {ledger.detector.count}"
                )
        saved, wanted = ledger.detector.settings.to_dict(), self._settings.to_dict()
        if saved != wanted:
            changed = ", ".join(
                f"{name}={old}" for name, old in saved.items() if old != wanted[name]
            )
            raise StateError(
                f"the state of key {key!r} was made with {changed}; go back to that, "
                "or start afresh in another consumer group"
            )
        return ledger

    def _evict(self) -> None:
        self._ledgers.popitem(last=False)
        if not self._evicted:
            self._evicted = True
            logger.warning(
                f"more than {self._cached:,} keys: the idlest now wait on disk, which loses "
                "nothing but is slow if they are active; cache more keys, or add workers"
            )
