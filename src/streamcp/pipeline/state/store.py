"""The state file: an SQLite database that one process holds, with a checksum on every record."""

from __future__ import annotations

import contextlib
import copy
import json
import os
import sqlite3
import zlib
from collections.abc import Iterator
from typing import Any, Self

from streamcp.errors import StateError

VERSION = 5
APPLICATION_ID = int.from_bytes(b"stcp")

Field = int | str | bytes | None

# The first column of each table is its primary key.
_TABLES = {
    "facts": "name TEXT PRIMARY KEY, json TEXT",
    "detectors": "name TEXT PRIMARY KEY, saved_at INT, last_row INT, generation INT, state BLOB",
    "journal": "name INTEGER PRIMARY KEY, numbers BLOB, times BLOB, keys TEXT, codes BLOB",
    "outbox": "name INTEGER PRIMARY KEY, receiver TEXT, record TEXT",
    "events": "name INTEGER PRIMARY KEY, numbers BLOB, keys TEXT, codes BLOB",
    "alerts": "name TEXT PRIMARY KEY, json TEXT",
    "ended": "name INTEGER PRIMARY KEY, json TEXT",
    "pictures": "name TEXT PRIMARY KEY, numbers BLOB",
    "curves": "name INTEGER PRIMARY KEY, data BLOB, times BLOB, keys TEXT, codes BLOB, rest TEXT",
    "systems": "name TEXT PRIMARY KEY, state BLOB",
    "ledger": "name TEXT PRIMARY KEY, json TEXT",
}
_SHARED = ("outbox", "ledger")  # by all sections
_LAST_WITH_TROUBLES = 4  # of the formats, and the first with sections
_LOCK_SECONDS = 0.5  # lets a process that has just been killed finish dying


class InUseError(StateError):
    """Another process holds the state."""


class Store:
    """Opens or makes the state at `path`; with None it is kept in memory.

    Changes last only if `commit` follows. Opening an existing state writes nothing.

    Each input has a `section`, with tables of its own. This is the first, whose `number` is 0.
    """

    def __init__(self, path: str | None) -> None:
        self.path = path
        self.number = 0
        self.version = VERSION
        if path is not None and os.path.isfile(path) and os.path.getsize(path) == 1:
            raise self._foreign()  # SQLite would take it for empty, and write over it
        with self._explained():
            # SQLite gives special meanings to some relative names, such as ":memory:".
            where = ":memory:" if path is None else os.path.abspath(path)
            self._db = sqlite3.connect(where, timeout=_LOCK_SECONDS)
        try:
            self._open()
        except BaseException:
            self._db.close()
            raise

    def __str__(self) -> str:
        return self.path or "the state"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._db.close()

    def section(self, number: int, *, new: bool = False) -> Store:
        """Return the same state as the input with this number sees it. Make it, if it is `new`."""
        section = copy.copy(self)
        section.number = number
        if new:
            section.upgrade()
        # A section keeps an older format until its own input has gone on from it.
        later = _LAST_WITH_TROUBLES if section.has("troubles") else VERSION
        section.version = (section.fact("format") or self.version) if number == 0 else later
        return section

    def has(self, table: str) -> bool:
        """Whether a table is there, which it may not be in an older format."""
        return self._run("SELECT 1 FROM sqlite_master WHERE name = ?", self._own(table)) is not None

    def drop(self, table: str) -> None:
        """Remove a table of an older format, after `upgrade` and in its commit."""
        self._run(f"DROP TABLE IF EXISTS {self._own(table)}")

    def records(self, table: str) -> Iterator[list[Any]]:
        """Yield a table's records in the order of their names."""
        for fields, is_sound in self.checked(table):
            if not is_sound:
                raise self.damaged(f"a wrong checksum in its {table}")
            yield fields

    def checked(self, table: str) -> Iterator[tuple[list[Any], bool]]:
        """Yield damaged records too, each with whether its checksum is right."""
        with self._explained():
            query = f"SELECT * FROM {self._own(table)} ORDER BY name"
            for *fields, checksum in self._db.execute(query):
                yield fields, checksum == _checksum(fields)

    def record(self, table: str, name: Field) -> list[Any]:
        """Return one record, which `records` has checked."""
        return list(self._run(f"SELECT * FROM {self._own(table)} WHERE name = ?", name)[:-1])

    def put(self, table: str, *fields: Field) -> None:
        """Write a record, in place of any with the same name."""
        blanks = "?, " * len(fields)
        self._run(f"REPLACE INTO {self._own(table)} VALUES ({blanks}?)", *fields, _checksum(fields))

    def delete(self, table: str, name: Field) -> None:
        """Remove a record."""
        self._run(f"DELETE FROM {self._own(table)} WHERE name = ?", name)

    def clear(self, table: str) -> None:
        """Remove all of a table's records."""
        self._run(f"DELETE FROM {self._own(table)}")

    def trim(self, table: str, row: int) -> None:
        """Of records that are named by their first row, remove those before the one with `row`."""
        holder = f"SELECT max(name) FROM {self._own(table)} WHERE name <= ?"
        self._run(f"DELETE FROM {self._own(table)} WHERE name < ({holder})", row)

    def fact(self, name: str) -> Any:
        """Return what `set_fact` stored, or None."""
        return {found: json.loads(text) for found, text in self.records("facts")}.get(name)

    def set_fact(self, name: str, content: Any) -> None:
        """Store anything that JSON can hold."""
        self.put("facts", name, json.dumps(content))

    def upgrade(self) -> None:
        """Mark the records as being of today's format, from the next commit on."""
        if not self._db.in_transaction:
            self._run("BEGIN")
        (older,) = self._run("PRAGMA user_version")
        self._create_tables()
        self._run(f"PRAGMA user_version = {VERSION}")
        if self.number == 0:
            self.delete("facts", "format")
        elif older < VERSION:
            first = self.section(0)
            first._create_tables()
            first.set_fact("format", older)
        self.version = VERSION

    def commit(self) -> None:
        """Make all changes durable, or none."""
        with self._explained():
            self._db.commit()

    def rollback(self) -> None:
        """Be as at the last commit, which a section may have made in a later format."""
        with self._explained():
            self._db.rollback()
        (self.version,) = self._run("PRAGMA user_version")

    def damaged(self, what: str) -> StateError:
        """Return the error for a state that does not hold together."""
        return StateError(
            f"the state {self.path} is damaged ({what}); restore a backup, or move it away to "
            "start afresh"
        )

    def _foreign(self) -> StateError:
        return StateError(
            f"{self.path} is damaged, or is not a state of streamcp; restore a backup, or name a "
            "new file with --state"
        )

    def _create_tables(self) -> None:
        for table, columns in _TABLES.items():
            self._run(f"CREATE TABLE IF NOT EXISTS {self._own(table)} ({columns}, checksum INT)")

    def _own(self, table: str) -> str:
        return table if self.number == 0 or table in _SHARED else f"{table}_{self.number}"

    def _open(self) -> None:
        # A rollback journal, not WAL: at rest the state is one file, and reading leaves it be.
        self._run("PRAGMA locking_mode = EXCLUSIVE")
        self._run("PRAGMA synchronous = FULL")
        self._run("BEGIN EXCLUSIVE")
        application, self.version, tables = self._run(
            "SELECT *, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        )
        if not (application or self.version or tables):
            self._run(f"PRAGMA application_id = {APPLICATION_ID}")
            self.upgrade()
        elif application != APPLICATION_ID:
            raise StateError(
                f"{self.path} is another program's database; name a new file with --state"
            )
        elif self.version > VERSION:
            raise StateError(
                f"the state {self.path} has format {self.version}, newer than the {VERSION} that "
                "this streamcp reads; upgrade streamcp"
            )
        elif self._run("PRAGMA integrity_check(1)") != ("ok",):
            raise self.damaged("it fails SQLite's integrity check")
        self.commit()

    def _run(self, statement: str, *fields: Field) -> Any:
        """Return the first row of a statement's result, or None."""
        with self._explained():
            return self._db.execute(statement, fields).fetchone()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except UnicodeDecodeError:  # SQLite's message quotes a damaged schema
            raise self.damaged("its schema is unreadable") from None
        except sqlite3.Error as error:
            raise self._explain(error) from None

    def _explain(self, error: sqlite3.Error) -> StateError:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_BUSY:
            return InUseError(
                f"the state {self.path} is in use by another process; stop that one, or name "
                "another file with --state"
            )
        if code == sqlite3.SQLITE_NOTADB:
            return self._foreign()
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            cause = "is full" if code == sqlite3.SQLITE_FULL else "is full or failing"
            return StateError(
                f"cannot write the state {self.path}: the disk {cause} ({error}); its last commit "
                "stands, so free some space and start again"
            )
        if code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM):
            return StateError(
                f"cannot write the state {self.path} ({error}); check that its folder exists, "
                "is writable and has room"
            )
        return self.damaged(str(error)[:80])


def _checksum(fields: Any) -> int:
    """Digest a record, since SQLite's own check sees damage to its structure only."""
    checksum = 0
    for field in fields:
        checksum = zlib.crc32(
            field if isinstance(field, bytes) else ascii(field).encode(), checksum
        )
    return checksum
