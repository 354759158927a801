"""Raise alarms as rows arrive, and deliver them. With --state, a restart loses nothing.

It ends with its input. With --follow or --prometheus it ends at SIGTERM or Ctrl-C.
Bad rows are skipped and reported. With --config, one process watches many inputs.
"""

from __future__ import annotations

import argparse
import contextlib
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterator

from streamcp.cli import _config, _job, _source
from streamcp.cli._job_output import JobPrinter
from streamcp.cli._news import News
from streamcp.cli._series import require_numbers
from streamcp.cli._terminal import counted, dated_warnings, inform, tell
from streamcp.errors import StreamcpError
from streamcp.integrations.prometheus.feed import QueryFeed
from streamcp.pipeline.alerts.outbox import Outbox
from streamcp.pipeline.assembly import Messages, assemble
from streamcp.pipeline.inputs import Listener


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    _job.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Watch the inputs."""
    config = _config.from_flags(args) if args.config is None else _config.load(args)
    job, args = config.job, config.shared
    printer = JobPrinter(args.format, job)
    with contextlib.ExitStack() as stack:
        signalled = stack.enter_context(_stop_signals())
        watch = assemble(
            job, QueryFeed, Messages(tell, inform, lambda: list(dated_warnings)), stack
        )
        news = [News(each, job) for each in watch.inputs]
        for each in watch.inputs:
            each.listeners.append(Listener(printer.of(each.job)))
        try:
            watch.run(lambda: signalled() or _output_is_closed(), args.drain)
        finally:
            waiting = _report_undelivered(watch.outbox, job.state)
        interrupted = signalled()
    for each, own, flags in zip(watch.inputs, news, config.inputs, strict=True):
        if not each.resumed and not interrupted and each.tally.rows:
            require_numbers(each.tally, _source.source_name(flags))
        if not _output_is_closed():
            own.finish()
    if not interrupted and (failed := [each.job.title for each in watch.inputs if each.failure]):
        raise StreamcpError(f"not all of {', '.join(failed)} could be read; see above")
    if waiting and job.state is None and not interrupted:
        raise StreamcpError("alarms were lost; keep them with --state, or wait longer with --drain")
    return int(args.fail_on_alarm and any(each.alarms.total() for each in watch.inputs))


def _report_undelivered(outbox: Outbox, state: str | None) -> bool:
    waiting = {name: count for name, count in outbox.undelivered.items() if count}
    for name, count in waiting.items():
        fate = "" if state is None else "; the next start tries again"
        tell(f"{name}: {counted(count, 'alarm')} not delivered{fate}")
    return bool(waiting)


@contextlib.contextmanager
def _stop_signals() -> Iterator[Callable[[], bool]]:
    """Turn SIGTERM and Ctrl-C into a request to stop. A second one ends the process at once."""
    received: list[int] = []

    def note(number: int, _frame: object) -> None:
        received.append(number)
        signal.signal(number, signal.SIG_DFL)

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGTERM, signal.SIGINT):
                stack.callback(signal.signal, number, signal.signal(number, note))
        yield lambda: bool(received)


def _output_is_closed() -> bool:
    """Whether the reader of standard output has left, though nothing was written to find out."""
    with contextlib.suppress(AttributeError, OSError, ValueError):  # no poll, or no descriptor
        poll = select.poll()
        poll.register(sys.stdout.fileno(), select.POLLERR)
        return any(events & select.POLLERR for _, events in poll.poll(0))
    return False
