"""Do the same to many series on several cores, with the results in their order."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from streamcp.errors import StreamcpError

T = TypeVar("T")

_TASKS_A_WORKER = 64  # more end closer together, and each costs a message
_MOST_ON_WINDOWS = 61


def cores() -> int:
    """Return how many cores this process may use."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return min(os.cpu_count() or 1, _MOST_ON_WINDOWS)


def starmap(function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], jobs: int) -> Iterator[T]:
    """Yield `function(*task)` for each task, from up to `jobs` processes.

    The tasks and results must pickle. Where no process can be started, this one does the work.

    Examples
    --------
    >>> list(starmap(pow, [(2, 3), (3, 2)], jobs=1))
    [8, 9]
    """
    if (jobs := min(jobs, len(tasks))) < 2:
        yield from (function(*task) for task in tasks)
        return
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    # A fork has its imports already. Other systems' libraries do not survive one.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    others = set(multiprocessing.active_children())
    try:
        try:
            pool = ProcessPoolExecutor(jobs, context, _become_worker)
            size = 1 + len(tasks) // (jobs * _TASKS_A_WORKER)
            results = pool.map(function, *zip(*tasks, strict=True), chunksize=size)
        except (OSError, NotImplementedError):  # no semaphores, or a limit on processes
            yield from starmap(function, tasks, 1)
            return
        yield from results
        pool.shutdown()
    except BrokenProcessPool:
        raise StreamcpError(
            "a worker process was killed, perhaps for lack of memory; lower --jobs"
        ) from None
    finally:  # after an error or Ctrl-C, nobody waits for the tasks under way
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()


def _become_worker() -> None:
    """Leave Ctrl-C to the parent, and end with it."""
    import multiprocessing

    def end_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    with contextlib.suppress(ValueError):
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
