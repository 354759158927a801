"""One key's detector in a state store: a rare snapshot, and a small write for each observation.

A key has three kinds of record:

- The *snapshot* is `Detector.to_bytes()`.
- A *page* holds PAGE observations that came after the snapshot. Pages are written over in the
  next round, so there is nothing to delete.
- The *head* holds the format, the number of pages, a checksum that runs from the snapshot to the
  last observation, and the observations that fill no page yet.

The store is the truth, and the detector in memory only a copy. It is current exactly when the head
that it last wrote is the one in the store, whoever had the partition in between.
"""

from __future__ import annotations

import contextlib
import json
import struct
import zlib
from collections.abc import Iterator
from typing import Protocol

from streamcp.detector import Detector
from streamcp.errors import SettingError, StateError
from streamcp.integrations.kafka.clocks import seconds_of
from streamcp.results import Alarm
from streamcp.saving import container, format_1
from streamcp.settings import Settings

VERSION = 2
MAGIC = b"scpk"
FORMAT = struct.Struct("<4sHH")  # magic, this format, the snapshot's format
PLACE = struct.Struct("<III")  # pages, checksum, length of the origins
ENTRY = struct.Struct("<dB")  # a value, and the length of the time that follows it

PAGE = 16  # trades the size of the head against the reads that a load takes
# A snapshot comes every history / 8 observations, so it adds about 80 bytes to each at any history.
SNAPSHOTS_PER_HISTORY = 8
LEAST_PAGES = 8

MAX_RECORD = 1_000_000
"""The largest message, in bytes, that a Kafka client and a broker both take by default."""

MAX_TIME = 96
"""Longest time label, in characters of JSON."""

# A time and its index, if neither compressed. Text always does, by a sixth or more, and that leaves
# room for a learnt week and the yardsticks wherever the limit is near.
_MARK_BYTES = MAX_TIME + 8
_FIXED_BYTES = 20_000  # the key, the headers, the settings and what earlier regimes taught

Origin = tuple[str, int, int]
"""Where an observation was first read: topic and partition, offset, and row within the message."""


class Store(Protocol):
    """The part of Quix's `State` that is used: the records of one message key."""

    def get_bytes(self, key: bytes) -> bytes | None: ...

    def set_bytes(self, key: bytes, value: bytes) -> None: ...


class DamagedError(StateError):
    """A key's records do not belong together."""


def largest_snapshot(settings: Settings) -> int:
    """Return a bound on the bytes of the largest record that these settings can lead to."""
    marks = 256 + settings.history // 16  # the values that keep their time, as in online.marks
    floats = settings.history
    if isinstance(period := settings.period, int):
        floats += period * max(7, 2048 // period) + period
    return 8 * floats + _MARK_BYTES * marks + _FIXED_BYTES


def require_fit(settings: Settings) -> None:
    """Refuse settings under which a snapshot could outgrow a Kafka message."""
    if (size := largest_snapshot(settings)) > MAX_RECORD:
        given, advice = f"history={settings.history}", "use a history of 65536 or less"
        if isinstance(settings.period, int):
            given += f" with period={settings.period}"
            advice = "lower either: a value of history takes 14.5 bytes, and one of period 64"
        raise SettingError(
            f"{given} can make {size:,} bytes of state for a key, and a Kafka message holds "
            f"{MAX_RECORD:,}; {advice}"
        )


class Ledger:
    """A detector, and what it has written to the records whose names begin with `prefix`.

    Times are ASCII text here. `head` is the head as last written or read.
    """

    __slots__ = ("_checksum", "_entries", "_origins", "_pages", "_prefix", "detector", "head")

    def __init__(self, prefix: bytes, detector: Detector) -> None:
        self.detector = detector
        self.head = b""
        self._prefix = prefix
        self._origins: dict[str, list[int]] = {}
        self._entries: list[bytes] = []
        self._pages = self._checksum = 0

    @classmethod
    def begin(cls, prefix: bytes, store: Store, settings: Settings) -> Ledger:
        """Start a key, or go on from its snapshot if that is all that can be trusted."""
        snapshot = store.get_bytes(prefix + b"snapshot") or b""
        try:
            detector = Detector.from_bytes(snapshot)
            detector = detector._upgraded(settings) if _is_old(snapshot) else detector
        except StateError:
            detector = Detector(**settings.to_dict())
        ledger = cls(prefix, detector)
        ledger._write_snapshot(store)
        return ledger

    @classmethod
    def load(cls, prefix: bytes, store: Store, head: bytes, settings: Settings) -> Ledger:
        """Rebuild the detector that wrote `head`, and rewrite records of format 1. O(history)."""
        pages, checksum, origins, tail = _read_head(head)
        snapshot = store.get_bytes(prefix + b"snapshot") or b""
        log = b"".join(store.get_bytes(b"%b%d" % (prefix, page)) or b"" for page in range(pages))
        if zlib.crc32(log + tail, _checksum_of(snapshot)) != checksum:
            raise DamagedError("wrong checksum")
        try:
            ledger = cls(prefix, Detector.from_bytes(snapshot))
            ledger._origins = json.loads(origins or b"{}")
        except ValueError as error:
            raise DamagedError("unreadable record") from error
        old = _is_old(snapshot)
        with format_1.first_rules(ledger.detector._engine) if old else contextlib.nullcontext():
            for value, time, _ in _read_entries(log + tail):
                ledger._take(value, time)
        if old:
            ledger.detector = ledger.detector._upgraded(settings)
            ledger._write_snapshot(store)
            ledger._write_head(store)
            return ledger
        ledger._entries = [entry for _, _, entry in _read_entries(tail)]
        ledger.head, ledger._pages, ledger._checksum = head, pages, checksum
        return ledger

    def admit(self, origin: Origin) -> bool:
        """Note where the next observation comes from. Return False if it was taken before."""
        source, *place = origin
        if place <= self._origins.get(source, []):
            return False
        self._origins[source] = [origin[1], origin[2]]
        return True

    def update(self, store: Store, value: float, time: str) -> Alarm | None:
        """Take one observation, and write it down. O(1), amortized."""
        alarm = self._take(value, time)
        entry = ENTRY.pack(value, len(time)) + time.encode()
        self._entries.append(entry)
        self._checksum = zlib.crc32(entry, self._checksum)
        if len(self._entries) >= PAGE:
            self._turn_page(store)
        self._write_head(store)
        return alarm

    def _take(self, value: float, time: str) -> Alarm | None:
        return self.detector._take(value, time, seconds_of(time, self.detector._engine.clock))

    def _write_head(self, store: Store) -> None:
        origins = json.dumps(self._origins).encode() if self._origins else b""
        place = PLACE.pack(self._pages, self._checksum, len(origins))
        self.head = b"".join([_FORMAT_NOW, place, origins, *self._entries])
        store.set_bytes(self._prefix + b"head", self.head)

    def _turn_page(self, store: Store) -> None:
        most = max(LEAST_PAGES, self.detector.settings.history // (SNAPSHOTS_PER_HISTORY * PAGE))
        if self._pages + 1 >= most:
            self._write_snapshot(store)
        else:
            store.set_bytes(b"%b%d" % (self._prefix, self._pages), b"".join(self._entries))
            self._pages += 1
        self._entries.clear()

    def _write_snapshot(self, store: Store) -> None:
        snapshot = self.detector.to_bytes()
        store.set_bytes(self._prefix + b"snapshot", snapshot)
        self._pages, self._checksum = 0, _checksum_of(snapshot)


_FORMAT_NOW = FORMAT.pack(MAGIC, VERSION, container.VERSION)


def _is_old(snapshot: bytes) -> bool:
    return bool(container.HEADER.unpack_from(snapshot)[1] == 1)


def _checksum_of(snapshot: bytes) -> int:
    # A snapshot ends with its own CRC-32, and the CRC-32 of any such bytes is one constant.
    return zlib.crc32(snapshot[-container.CHECKSUM.size :])


def _read_head(head: bytes) -> tuple[int, int, bytes, bytes]:
    """Return the number of pages, the checksum, the origins and the latest observations."""
    if len(head) < FORMAT.size or not head.startswith(MAGIC):
        raise DamagedError("unknown record")
    _, version, snapshot_version = FORMAT.unpack_from(head)
    if version > VERSION:
        raise StateError(
            f"the state in Kafka has format {version} and this streamcp reads up to {VERSION}; "
            "upgrade streamcp"
        )
    container.check_version(snapshot_version)
    start = FORMAT.size + PLACE.size
    if len(head) < start:
        raise DamagedError("record cut short")
    pages, checksum, length = PLACE.unpack_from(head, FORMAT.size)
    if pages * PAGE > MAX_RECORD:
        raise DamagedError("too many pages")
    return pages, checksum, head[start : start + length], head[start + length :]


def _read_entries(log: bytes) -> Iterator[tuple[float, str, bytes]]:
    """Yield each observation's value, time and bytes."""
    start = 0
    while start < len(log):
        value, length = ENTRY.unpack_from(log, start)
        stop = start + ENTRY.size + length
        yield value, log[stop - length : stop].decode(), log[start:stop]
        start = stop
