"""Start threads, of which a service has one or two for each input, within a limit on memory."""

from __future__ import annotations

import contextlib
import functools
import sys
import threading
import time
from collections.abc import Callable, Iterator

from streamcp.errors import StreamcpError
from streamcp.io.lines.sources import POLL_SECONDS

_STACK_BYTES = 1 << 21  # still deep enough for Python's own limit on recursion
_M_ARENA_MAX = -8  # in glibc's malloc.h


def start_daemon(target: Callable[..., object], *args: object) -> None:
    """Call `target` in a thread that cannot keep the process from ending."""
    _save_address_space()
    try:
        threading.Thread(target=target, args=args, daemon=True).start()
    except RuntimeError:
        raise StreamcpError(
            f"cannot start more than {threading.active_count():,} threads, and each input takes "
            "one or two; raise the limit on memory or processes (ulimit -v, -u), or share the "
            "inputs among several services"
        ) from None


def pause(seconds: float) -> Iterator[None]:
    """Wait as a feed does, in short sleeps, so that the run loop goes on turning."""
    due = time.monotonic() + seconds
    while time.monotonic() < due:
        time.sleep(POLL_SECONDS)
        yield None


def own_memory_limits() -> list[int]:
    """Return the bytes that `ulimit -v` and `ulimit -d` allow, where they are set."""
    if sys.platform == "win32":
        return []
    import resource

    limits = map(resource.getrlimit, (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return [soft for soft, _ in limits if soft != resource.RLIM_INFINITY]


@functools.cache
def _save_address_space() -> None:
    """`ulimit -v` counts what is only reserved: 8 MB for each stack, and 64 MB for each arena."""
    if sys.platform == "linux" and own_memory_limits():
        import ctypes

        threading.stack_size(_STACK_BYTES)
        with contextlib.suppress(OSError, AttributeError):  # another C library
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
