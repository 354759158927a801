"""Do the same to many series on several cores, with the results in their order.

The standard library's pools cannot be stopped at any moment: their threads wait for ever on a
shared queue that a worker was killed in the midst of writing to. Here each worker has its own pipe,
and the parent has no threads.
"""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from streamcp.errors import StreamcpError

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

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
    with contextlib.ExitStack() as stack:
        pipes: list[Connection] = []
        with contextlib.suppress(OSError):  # a limit on processes
            while 1 < (most := min(jobs, len(tasks))) > len(pipes):
                pipes.append(_start_worker(function, stack))
        if pipes:
            yield from _gather(pipes, tasks, 1 + len(tasks) // (most * _TASKS_A_WORKER))
        else:
            yield from (function(*task) for task in tasks)


def _start_worker(function: Callable[..., Any], stack: contextlib.ExitStack) -> Connection:
    import multiprocessing

    # A fork has its imports already. Other systems' libraries do not survive one.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    ours, theirs = context.Pipe()
    worker = context.Process(target=_work, args=(function, theirs), daemon=True)
    with theirs, _interrupts_held():
        worker.start()
        stack.callback(worker.join)
        stack.callback(worker.kill)
    pipe: Connection = stack.enter_context(ours)
    return pipe


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put off Ctrl-C, which Python drops if it comes during a fork. The child inherits this."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    earlier = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, earlier)
        for number in held[:1]:
            signal.raise_signal(number)


def _gather(idle: list[Connection], tasks: Sequence[tuple[Any, ...]], size: int) -> Iterator[Any]:
    """Hand `size` tasks at a time to whichever worker is idle."""
    from multiprocessing.connection import wait

    starts = range(0, len(tasks), size)
    unsent = list(reversed(starts))
    busy: dict[Any, int] = {}
    done: dict[int, list[Any] | Exception] = {}
    for start in starts:
        try:
            while start not in done:
                while idle and unsent:
                    busy[pipe := idle.pop()] = at = unsent.pop()
                    pipe.send(tasks[at : at + size])
                ready: list[Any] = wait(list(busy))
                done |= {busy.pop(pipe): pipe.recv() for pipe in ready}
                idle += ready
        except (EOFError, OSError):
            raise StreamcpError(
                "a worker process was killed, perhaps for lack of memory; lower --jobs"
            ) from None
        if isinstance(results := done.pop(start), Exception):
            raise results
        yield from results


def _work(function: Callable[..., Any], pipe: Connection) -> None:
    """Leave Ctrl-C to the parent, and end with it."""
    import multiprocessing

    def end_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            tasks = pipe.recv()
            try:
                pipe.send([function(*task) for task in tasks])
            except Exception as error:
                pipe.send(error)
