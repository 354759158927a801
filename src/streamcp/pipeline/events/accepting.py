"""How `accept` reaches a watch: by a file beside the state while it runs, or else in the state."""

from __future__ import annotations

import contextlib
import json
import os
import stat
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from streamcp.pipeline.alerts.labels import prometheus_labels
from streamcp.pipeline.alerts.records import Record

WAITING = "accepted"
"""The fact that lists what has been accepted while no watch ran."""

Only = Sequence[Sequence[str]]


def is_chosen(record: Record, only: Only) -> bool:
    """Say whether an alert has, for each label in `only`, one of the texts given."""
    own = record.get("labels", {})
    labels = own | prometheus_labels({"streamcp_input": record["standing"]["source"]}, own)
    return all(any(labels.get(name) == text for n, text in only if n == name) for name, _ in only)


class Mailbox:
    """A `request` has `only`, a `token` that its `answer` repeats, and a time `until` it holds."""

    def __init__(self, state: str) -> None:
        self._state = Path(state).resolve()
        self.request, self.answer = (Path(f"{self._state}-{end}") for end in ("accept", "accepted"))

    def serve(self, accept: Callable[[Only], list[Record]]) -> None:
        """Carry out the request, if there is one."""
        try:
            asked = self.read(self.request)
            token, only = asked["token"], [(str(name), str(text)) for name, text in asked["only"]]
            is_due = time.time() < asked["until"] and self.read(self.answer).get("token") != token
        except (KeyError, TypeError, ValueError):
            return
        if is_due and self._is_entitled():
            answer = {"token": token, "ended": accept(only)}
            with contextlib.suppress(OSError):  # then whoever asked says that no answer came
                self.write(self.answer, answer, self._state.stat().st_mode & 0o666)

    def read(self, path: Path) -> dict[str, Any]:
        """Return what one of the two files holds, if it is there and whole."""
        with contextlib.suppress(OSError, ValueError, RecursionError):
            if path.is_file() and isinstance(content := json.loads(path.read_bytes()), dict):
                return content
        return {}

    def write(self, path: Path, content: dict[str, Any], mode: int) -> None:
        """Put one of the two files in place, whole."""
        with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as file:
            json.dump(content, file)
        os.chmod(file.name, mode)
        os.replace(file.name, path)

    def _is_entitled(self) -> bool:
        """Whoever can write in the folder could replace the state, except in one like /tmp."""
        with contextlib.suppress(OSError):
            shared = self._state.parent.stat().st_mode & stat.S_ISVTX
            return not shared or self.request.lstat().st_uid in (0, self._state.stat().st_uid)
        return False
