"""Raise alarms as rows arrive, and deliver them. With --state, a restart loses nothing.

It ends with its input. With --follow or --prometheus it ends at SIGTERM or Ctrl-C.
Bad rows are skipped and reported.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator

from streamcp.cli import _options, _receivers, _settings, _source
from streamcp.cli._news import News
from streamcp.cli._output import AlarmPrinter
from streamcp.cli._series import require_numbers, skipped_keys, summarize
from streamcp.cli._terminal import counted, inform, tell, warnings
from streamcp.errors import StreamcpError
from streamcp.io.following import Feed
from streamcp.io.series.tally import Tally
from streamcp.pipeline.alerts.outbox import Outbox
from streamcp.pipeline.board import Board, Silences
from streamcp.pipeline.serving import metrics
from streamcp.pipeline.serving.status import Status, serve_status
from streamcp.pipeline.state.journal import Journal
from streamcp.pipeline.state.store import Store
from streamcp.pipeline.streams import Step
from streamcp.pipeline.watch import Alerting, Input, Listeners, Watch


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    _options.add_input_options(parser, live=True, keyed=True)
    _settings.add_settings_options(parser)
    _options.add_format_option(parser)
    _options.add_fail_option(parser)
    add = parser.add_argument_group("service", "The default HOST is loopback.").add_argument
    add("--follow", "-f", action="store_true", help="wait for more rows, through rotation too")
    add("--state", metavar="FILE", help="keep the state in this SQLite file, and go on from it")
    add("--metrics", metavar="[HOST:]PORT", help="serve Prometheus metrics")
    add("--status", metavar="[HOST:]PORT", help="serve a live page of all series")
    _receivers.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Watch the input."""
    _options.check_distinct(
        {"the input": args.file, "--state": args.state, "--alarms": args.alarms}
    )
    with contextlib.ExitStack() as stack:
        signalled = stack.enter_context(_stop_signals())
        watch, feed, news = _assemble(args, stack)
        resumed = feed.bookmark is not None
        try:
            watch.run(feed, lambda: signalled() or _output_is_closed(), args.drain)
        finally:
            waiting = _report_undelivered(watch.outbox, args.state)
        interrupted = signalled()
    streams, raised = watch.streams, watch.alarms.total()
    if not resumed and not interrupted and watch.tally.rows:
        require_numbers(watch.tally, _source.source_name(args))
    if not _output_is_closed():
        news.finish()
        read = summarize(watch.tally, len(streams.lives), buckets=streams.buckets)
        read += skipped_keys(streams)
        read += f"; {counted(watch.unsent, 'old alarm')} not sent" * bool(watch.unsent)
        inform(f"{counted(raised, 'alarm')} in {read}")
    if waiting and args.state is None and not interrupted:
        raise StreamcpError("alarms were lost; keep them with --state, or wait longer with --drain")
    return int(args.fail_on_alarm and raised > 0)


def _assemble(args: argparse.Namespace, stack: contextlib.ExitStack) -> tuple[Watch, Input, News]:
    streams, options = _options.streams_from(args), _options.read_options(args)
    source = args.name or args.query or os.path.basename(_source.source_name(args))
    resolve_after = _receivers.seconds_in(args.resolve_after, "--resolve-after")
    patience = args.silence and _receivers.seconds_in(args.silence, "--silence")
    store = stack.enter_context(Store(args.state))
    recipe = _source.recipe(args)
    journal = None if args.state is None else Journal(store, streams, options, recipe, tell)
    board = Board(store, resolve_after)
    receivers = _receivers.receivers(args, source, board)
    outbox = stack.enter_context(Outbox(store, args.alarms, receivers, tell))
    silences = Silences(board, patience, time.time())
    alerting = Alerting(outbox, board, silences, _receivers.quiet_of(args, store), args.name)
    feed = _feed(args, journal)
    if feed.bookmark is not None:
        inform(f"going on from {args.state}, after {counted(streams.count, 'row')}")
    news = News(streams, tally := Tally(), source)
    status = args.status and Status(source, streams, board, lambda: list(warnings)[::-1])

    def on_step(step: Step) -> None:
        news.step(step)
        if status:
            status.add(step)

    listeners = Listeners(AlarmPrinter(args.format, streams.about).print, news.silence, on_step)
    watch = Watch(streams, store, journal, alerting, listeners, tally)
    if args.metrics is not None:
        host, port = metrics.parse_address(args.metrics)
        port = stack.enter_context(metrics.serve_metrics(watch, source, host, port))
        inform(f"metrics are at http://{host}:{port}/metrics")
    if status:
        host, port = metrics.parse_address(args.status, "--status")
        port = stack.enter_context(serve_status(status.html, host, port))
        inform(f"the status is at http://{f'[{host}]' if ':' in host else host}:{port}/")
    return watch, feed, news


def _feed(args: argparse.Namespace, journal: Journal | None) -> Input:
    bookmark, old_names = (None, ()) if journal is None else (journal.bookmark, journal.old_names)
    if args.prometheus is not None:
        if bookmark is None and args.quiet_until is None:
            inform(
                f"learning from {args.since or _source.SINCE} of history, whose alarms are not sent"
            )
        return _source.query_feed(args, bookmark)
    if args.file == "-" and sys.stdin is not None and sys.stdin.isatty():
        inform("reading the keyboard: type a number on each line, or name a file")
    options = _options.read_options(args)
    return Feed(
        args.file, options, tell, follow=args.follow, bookmark=bookmark, old_names=old_names
    )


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
