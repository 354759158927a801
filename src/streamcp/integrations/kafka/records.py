"""The bytes of a key's records, in each format, and how large they can grow."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from streamcp._limits import most_labels
from streamcp.errors import SettingError, StateError
from streamcp.integrations.kafka.origins import Places
from streamcp.saving import container
from streamcp.settings import Settings

VERSION = 2
MAGIC = b"scpk"
FORMAT = struct.Struct("<4sHH")  # magic, this format, the detector's format
# Pages, checksum, length of the places, and since format 2 the round.
_FIELDS = {1: struct.Struct("<III"), 2: struct.Struct("<IIII")}
_FORMAT_NOW = FORMAT.pack(MAGIC, VERSION, container.VERSION)
_ENTRY = struct.Struct("<dB")  # a value, and the length of the time that follows it
_MOST_PAGES = 62_500

MAX_RECORD = 1_000_000
"""The largest message, in bytes, that a Kafka client and a broker both take by default."""

MAX_TIME = 96
"""Longest time label, in characters of JSON."""

# A time and its index, if neither compressed. Text always does, by a sixth or more, and that leaves
# room for a learnt week and the quantiles wherever the limit is near.
_MARK_BYTES = MAX_TIME + 8
_FIXED_BYTES = 20_000  # the key, the headers, the settings and what earlier regimes taught


class Store(Protocol):
    """The part of Quix's `State` that is used: the records of one message key."""

    def get_bytes(self, key: bytes) -> bytes | None: ...

    def set_bytes(self, key: bytes, value: bytes) -> None: ...

    def delete(self, key: bytes) -> None: ...


class DamagedError(StateError):
    """A key's records do not belong together."""


class Record(NamedTuple):
    """A head, whose `body` is entries, or a snapshot, whose `body` is a detector.

    `round` counts the snapshots so far.
    """

    round: int
    pages: int
    checksum: int
    places: Places
    body: bytes


def write_record(round: int, pages: int, checksum: int, places: Places, body: bytes) -> bytes:
    """Return the bytes of a `Record`."""
    where = places.to_bytes()
    fields = _FIELDS[VERSION].pack(pages, checksum, len(where), round)
    return b"".join([_FORMAT_NOW, fields, where, body])


def read_record(record: bytes) -> Record:
    """Read a head or a snapshot, or raise `DamagedError`."""
    if record.startswith(container.MAGIC):  # a snapshot of format 1 is a bare detector
        return Record(0, 0, 0, Places(), record)
    if len(record) < FORMAT.size or not record.startswith(MAGIC):
        raise DamagedError("unknown record")
    _, version, detector_version = FORMAT.unpack_from(record)
    if version > VERSION:
        raise StateError(
            f"the state in Kafka has format {version} and this streamcp reads up to {VERSION}; "
            "upgrade streamcp"
        )
    container.check_version(detector_version)
    try:
        pages, checksum, length, *later = _FIELDS[version].unpack_from(record, FORMAT.size)
        start = FORMAT.size + _FIELDS[version].size
        places = Places.from_bytes(record[start : start + length])
    except (struct.error, AttributeError, KeyError, TypeError, ValueError):
        raise DamagedError("unreadable record") from None
    if pages > _MOST_PAGES:
        raise DamagedError("too many pages")
    return Record(later[0] if later else 0, pages, checksum, places, record[start + length :])


def write_entry(value: float, time: str) -> bytes:
    """Return the bytes of one observation."""
    return _ENTRY.pack(value, len(time)) + time.encode()


def read_entries(log: bytes) -> Iterator[tuple[float, str]]:
    """Yield each observation's value and time."""
    stop = 0
    while stop < len(log):
        value, length = _ENTRY.unpack_from(log, stop)
        stop += _ENTRY.size + length
        yield value, log[stop - length : stop].decode()


def largest_snapshot(settings: Settings) -> int:
    """Return a bound on the bytes of the largest record that these settings can lead to."""
    floats = settings.history
    if isinstance(period := settings.period, int):
        floats += period * max(7, 2048 // period) + period
    ignored = sum(map(len, settings.ignore))
    return 8 * floats + _MARK_BYTES * most_labels(settings) + ignored + _FIXED_BYTES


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
