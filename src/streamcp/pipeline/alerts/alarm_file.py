"""Append alarms to a JSON Lines file, each exactly once."""

from __future__ import annotations

import contextlib
import json
import os
import stat
from collections.abc import Sequence

from streamcp.errors import StreamcpError
from streamcp.pipeline.alerts.records import Record

_OTHERS_BYTES = 1 << 20
"""How much other writers may have appended since a crash, for our lines still to be found."""


class AlarmFile:
    """The file at `path`. It is opened for each write, so it can be rotated at any time."""

    def __init__(self, path: str) -> None:
        self._path = path
        if not os.path.exists(path) or os.path.isfile(path) or os.path.isdir(path):
            self.append([])  # a wrong path shows now, not at the first alarm

    def append(self, records: Sequence[Record], *, again: bool = False) -> None:
        """Write records durably. `again` says that an earlier try may have written some or part."""
        lines = [json.dumps(record).encode() + b"\n" for record in records]
        try:
            new = not os.path.exists(self._path)
            with open(self._path, "ab") as file:
                regular = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
                file.write(self._lacking(lines, again) if regular and lines else b"".join(lines))
                file.flush()
                if regular:
                    os.fsync(file.fileno())
            if new:
                _sync_folder(os.path.dirname(os.path.realpath(self._path)))
        except BrokenPipeError:
            raise
        except OSError as error:
            raise StreamcpError(
                f"cannot write the alarms to {self._path}: {error.strerror}; check its folder and "
                "the free space, and start again"
            ) from None

    def _lacking(self, lines: list[bytes], again: bool) -> bytes:
        """Return what the file lacks of `lines`. One that was cut short is completed in place."""
        with open(self._path, "rb") as file:
            window = sum(map(len, lines)) + _OTHERS_BYTES if again else 1
            file.seek(max(0, file.seek(0, os.SEEK_END) - window))
            *whole, torn = file.read().split(b"\n")
        present = set(whole)
        text = b"".join(line for line in lines if line[:-1] not in present)
        if again and text.startswith(torn):
            return text[len(torn) :]
        return b"\n" + text if torn and text else text


def _sync_folder(path: str) -> None:
    """A new file's name is in its folder, and is lost in a power cut unless that is synced too."""
    with contextlib.suppress(OSError):  # Windows and some file systems cannot
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
