"""One key's detector in a state store: a rare snapshot, and a small write for each observation.

A key has three kinds of record:

- The *snapshot* is `Detector.to_bytes()`, with the key's places in its sources at that moment.
- A *page* holds PAGE observations that came after the snapshot. Pages are written over in the
  next round, so there is nothing to delete.
- The *head* holds the number of pages, a checksum that runs from the snapshot to the last
  observation, the places, and the observations that fill no page yet.

The store is the truth, and the detector in memory only a copy. It is current exactly when the head
that it last wrote is the one in the store, whoever had the partition in between.

A commit sends the head last. So one that is cut short leaves either the old head with all that it
needs, or a newer snapshot. Each knows its places, and the key goes on exactly from either.
"""

from __future__ import annotations

import itertools
import zlib
from collections.abc import Callable

from streamcp._screening import Screen
from streamcp.detector import Detector
from streamcp.errors import StateError
from streamcp.integrations.kafka import records
from streamcp.integrations.kafka.clocks import seconds_of
from streamcp.integrations.kafka.origins import Places
from streamcp.integrations.kafka.records import DamagedError, Record, Store
from streamcp.results import Alarm
from streamcp.saving import container
from streamcp.saving.saveable import OnEpisode
from streamcp.saving.takeover import with_later_settings
from streamcp.settings import Settings

PAGE = 16  # trades the size of the head against the reads that a load takes
# A snapshot comes every history / 8 observations, so it adds about 80 bytes to each at any history.
SNAPSHOTS_PER_HISTORY = 8
LEAST_PAGES = 8

_QUIET = Screen(lambda text: None)  # for observations that have been taken once already


class _CutShortError(DamagedError):
    """The snapshot is newer than the head."""


class Ledger:
    """A detector, and what it has written to the records whose names begin with `prefix`.

    Times are ASCII text here. `head` is the head as last written or read.
    """

    __slots__ = (
        "_checksum",
        "_entries",
        "_pages",
        "_prefix",
        "_round",
        "detector",
        "head",
        "places",
    )

    def __init__(self, prefix: bytes, detector: Detector, record: Record) -> None:
        self.detector = detector
        self.places = record.places
        self.head = b""
        self._prefix = prefix
        self._entries: list[bytes] = []
        self._round, self._pages, self._checksum = record.round, record.pages, record.checksum

    @classmethod
    def open(
        cls, prefix: bytes, store: Store, settings: Settings, on_fault: Callable[[str], object]
    ) -> Ledger:
        """Rebuild a key as it was saved, or as far as can be trusted, or start it. O(history).

        Records of format 1 are rewritten. `on_fault` is told what is wrong, and the way on.
        """
        head, snapshot = store.get_bytes(prefix + b"head"), store.get_bytes(prefix + b"snapshot")
        fault = None
        if head is not None:
            try:
                return cls._load(prefix, store, head, snapshot or b"", settings)
            except _CutShortError:
                fault = "was saved only in part"
            except DamagedError as error:
                fault = f"is damaged ({error})"
        elif snapshot is not None or store.get_bytes(prefix + b"0") is not None:
            fault = "has lost its head record"
        try:
            record = records.read_record(snapshot or b"")
            detector = _upgraded(record, settings)
        except DamagedError:
            if snapshot:
                store.set_bytes(prefix + b"damaged", snapshot)
                fault = f"{fault}, and its record 'damaged' keeps a copy"
            record, detector = Record(0, 0, 0, Places(), b""), Detector(**settings.to_dict())
        ledger = cls(prefix, detector, record)
        ledger.replace(store, detector)
        if fault is not None:
            on_fault(f"{fault}; it goes on from what it knew at index {detector.count}")
        return ledger

    @classmethod
    def _load(
        cls, prefix: bytes, store: Store, head: bytes, snapshot: bytes, settings: Settings
    ) -> Ledger:
        last, base = records.read_record(head), records.read_record(snapshot)
        if base.round > last.round:
            raise _CutShortError
        pages = (store.get_bytes(b"%b%d" % (prefix, page)) or b"" for page in range(last.pages))
        log = b"".join([*pages, last.body])
        if zlib.crc32(log, _checksum_of(base.body)) != last.checksum:
            raise DamagedError("wrong checksum")
        ledger = cls(prefix, _upgraded(base, settings), last)
        for value, time in records.read_entries(log):
            ledger._take(value, time, _QUIET)
        if _version_of(base) < container.VERSION:
            ledger.detector._take_over([], None, held_repeats=_version_of(base) >= 3)
            ledger.replace(store, ledger.detector)
        else:
            ledger.head = head
            ledger._entries = [records.write_entry(*e) for e in records.read_entries(last.body)]
        return ledger

    def update(
        self, store: Store, value: float, time: str, on_episode: OnEpisode | None, screen: Screen
    ) -> Alarm | None:
        """Take one observation, and write it down. O(1), amortized."""
        if on_episode is not None:  # not before, or a load would tell of its log again
            self.detector.on_episode = on_episode
        alarm = self._take(value, time, screen)
        self._entries.append(entry := records.write_entry(value, time))
        self._checksum = zlib.crc32(entry, self._checksum)
        if len(self._entries) >= PAGE:
            self._turn_page(store)
        self._write_head(store)
        return alarm

    def replace(self, store: Store, detector: Detector) -> None:
        """Go on from the same places with another detector."""
        self.detector = detector
        self._write_snapshot(store)
        self._write_head(store)

    def _take(self, value: float, time: str, screen: Screen) -> Alarm | None:
        return self.detector._take(screen, value, time, seconds_of(time, self.detector._clock))

    def _turn_page(self, store: Store) -> None:
        most = max(LEAST_PAGES, self.detector.settings.history // (SNAPSHOTS_PER_HISTORY * PAGE))
        if self._pages + 1 >= most:
            self._write_snapshot(store)
        else:
            self._write_part(store, b"%d" % self._pages, b"".join(self._entries))
            self._pages += 1

    def _write_snapshot(self, store: Store) -> None:
        body = self.detector.to_bytes()
        self._round, self._pages, self._checksum = self._round + 1, 0, _checksum_of(body)
        snapshot = records.write_record(self._round, 0, 0, self.places, body)
        self._write_part(store, b"snapshot", snapshot)

    def _write_part(self, store: Store, name: bytes, part: bytes) -> None:
        store.set_bytes(self._prefix + name, part)
        # Quix sends records in the order of their first write, and this lets the head go last.
        store.delete(self._prefix + b"head")
        self._entries.clear()

    def _write_head(self, store: Store) -> None:
        body = b"".join(self._entries)
        self.head = records.write_record(
            self._round, self._pages, self._checksum, self.places, body
        )
        store.set_bytes(self._prefix + b"head", self.head)


def erase(prefix: bytes, store: Store) -> None:
    """Delete all of a key's records."""
    pages = (b"%b%d" % (prefix, page) for page in itertools.count())
    written = itertools.takewhile(lambda name: store.get_bytes(name) is not None, pages)
    copies = [name for name in [prefix + b"damaged"] if store.get_bytes(name) is not None]
    for name in (prefix + b"head", prefix + b"snapshot", *copies, *written):
        store.delete(name)


def _version_of(snapshot: Record) -> int:
    return int(container.HEADER.unpack_from(snapshot.body)[1])


def _upgraded(snapshot: Record, settings: Settings) -> Detector:
    try:
        detector = Detector.from_bytes(snapshot.body)
    except StateError as error:
        raise DamagedError("unreadable snapshot") from error
    if _version_of(snapshot) > 1:
        return detector
    return Detector._from_snapshot(with_later_settings(detector._snapshot(), settings))


def _checksum_of(detector: bytes) -> int:
    # A detector ends with its own CRC-32, and the CRC-32 of any such bytes is one constant.
    return zlib.crc32(detector[-container.CHECKSUM.size :])
