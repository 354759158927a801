"""The limits on keys: the one that was asked for, and the memory."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
from collections.abc import Collection
from pathlib import Path

import numpy as np

from streamcp.errors import KeyLimitError, StreamcpError
from streamcp.io import Batch, Notify
from streamcp.io.cells.text import Mask, quoted
from streamcp.io.options import Sparingly
from streamcp.pipeline.threads import own_memory_limits

LEAST_KEY_BYTES = 48_000
"""What a key takes once it has a few hundred values. A full one takes four times as much."""


class KeyRefused(KeyLimitError):
    """The rows before `line` were taken, and none from there on."""

    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(message)
        self.line = line


class Admission:
    """Lets in `max_keys` keys of the input `name`. With `skipping`, it reports the others there."""

    def __init__(self, max_keys: int, name: str, skipping: Notify | None = None) -> None:
        self.max_keys = max_keys
        self.skipped = 0
        self._name = name
        self._reports = None if skipping is None else Sparingly(skipping)

    def judge(
        self, batch: Batch, known: Collection[str]
    ) -> tuple[int, Mask | None, KeyRefused | None]:
        """Return how many rows are taken, which of those to skip, and the refusal of the next."""
        keys, lines = batch.rows.keys, batch.lines
        room = max(0, self.max_keys - len(known))
        if keys is None or len(keys.names) <= room:
            return len(lines), None, None
        codes, firsts = np.unique(keys.codes, return_index=True)
        extra = np.sort(firsts[[keys.names[code] not in known for code in codes.tolist()]])[room:]
        if not len(extra):
            return len(lines), None, None
        row = int(extra[0])
        problem = (
            f"{batch.layout.place(self._name, int(lines[row]))}: key "
            f"{quoted(keys.names[keys.codes[row]])} would pass the limit of {self.max_keys:,} keys"
        )
        advice = "raise --max-keys, or drop idle keys with --expire-after"
        if self._reports is None:
            while row and lines[row - 1] == lines[row]:  # a line is taken whole, or not at all
                row -= 1
            return row, None, KeyRefused(f"{problem}; {advice}", int(lines[row]))
        unwanted = np.isin(keys.codes, keys.codes[extra])
        self.skipped += int(unwanted.sum())
        if self._reports.is_due():
            self._reports.report(f"{problem}, so it is not watched; {advice}")
        return len(lines), unwanted, None

    def require_memory(self, keys: int) -> None:
        """Refuse at once what would end in swapping or a kill."""
        if keys * LEAST_KEY_BYTES > _memory_limit():
            raise StreamcpError(
                f"{self._name} has {keys:,} keys or more, which do not fit in the "
                f"{_memory_limit() / 2**30:.1f} GiB of memory that this process may use; choose "
                "another --key, pick series with --only, or drop idle keys with --expire-after"
            )


@functools.cache
def _memory_limit() -> int:
    """Return the least of the machine's memory, the container's and the process's own limit."""
    limits = [sys.maxsize, *own_memory_limits()]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limit for limit in limits if limit > 0)
