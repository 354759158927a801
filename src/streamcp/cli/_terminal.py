"""Standard error: messages and progress. Users' text is shown, never obeyed."""

from __future__ import annotations

import contextlib
import math
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator

from streamcp.io.cells.text import printable

PROGRESS_DELAY = 1.0
"""Seconds before a progress bar appears."""

LOGGED_DELAY = 4.0
"""Seconds before the first line of progress, where there is no terminal. Each wait then doubles."""

_LONGEST_WAIT = 60.0


def safe(item: object) -> str:
    """Write anything as one line of text that cannot steer a terminal."""
    return printable(str(item))


warnings: deque[str] = deque(maxlen=50)
"""The last of what `tell` has said in this run, for the report."""

dated_warnings: deque[str] = deque(maxlen=50)
"""The same with the time of each, newest first, for the status page."""


def tell(message: str) -> None:
    """Write a message to standard error, and remember it as a warning."""
    warnings.append(message)
    dated_warnings.appendleft(f"{time.strftime('%Y-%m-%d %H:%M', time.gmtime())} UTC: {message}")
    inform(message)


def inform(message: str) -> None:
    """Write a message that is no warning."""
    line = f"streamcp: {safe(message)}\n"
    with contextlib.suppress(OSError):  # a closed log must not end the run
        sys.stderr.write(f"\r\x1b[K{line}" if _bars else line)
        sys.stderr.flush()


def counted(count: int, noun: str) -> str:
    """Write "no alarms", "1 alarm" or "1,200 alarms"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s" if count else f"no {noun}s"


_bars: list[object] = []


@contextlib.contextmanager
def progress(name: str, total: int | None, unit: str) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with how much is done. A terminal gets a bar, and a log lines."""
    if not sys.stderr.isatty():
        yield lambda done: progress_log.report(name, total, unit, done)
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # a process with threads cannot safely fork
    with tqdm(
        desc=safe(name),
        total=total,
        unit="B" if unit == "bytes" else f" {unit}",
        unit_scale=unit == "bytes",
        leave=False,
        delay=PROGRESS_DELAY,
        miniters=1,
    ) as bar:
        _bars.append(bar)
        try:
            yield lambda done: bar.update(done - bar.n)
        finally:
            _bars.remove(bar)


class _Log:
    """When the next line of progress is due. The wait runs on from one stage to the next."""

    wait = due = math.inf

    def begin(self) -> None:
        self.wait = math.inf if sys.stderr.isatty() else LOGGED_DELAY
        self.due = time.monotonic() + self.wait

    def report(self, name: str, total: int | None, unit: str, done: int) -> None:
        if time.monotonic() >= self.due and done != total:
            inform(f"{name}: {done:,}{f' of {total:,}' if total else ''} {unit} so far")
            self.wait = min(2 * self.wait, _LONGEST_WAIT)
            self.due = time.monotonic() + self.wait


progress_log = _Log()
