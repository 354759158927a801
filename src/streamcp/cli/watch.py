"""Raise alarms as rows arrive, and deliver them. With --state, a restart loses nothing.

It ends with its input. With --follow or --prometheus it ends at SIGTERM or Ctrl-C.
Bad rows are skipped and reported. With --config, one process watches many inputs, and
SIGHUP reloads the file.
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import select
import signal
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass

from streamcp.cli import _config, _job, _source
from streamcp.cli._news import News
from streamcp.cli._output import AlarmPrinter
from streamcp.cli._series import require_numbers
from streamcp.cli._terminal import counted, dated_warnings, inform, tell
from streamcp.errors import SettingError, StreamcpError
from streamcp.integrations.prometheus.feed import QueryFeed
from streamcp.pipeline.alerts.outbox import Outbox
from streamcp.pipeline.assembly import Messages, assemble
from streamcp.pipeline.inputs import Listener
from streamcp.pipeline.state.store import Store
from streamcp.pipeline.watch import Watch


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    _job.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Watch the inputs."""
    config = _config.from_flags(args) if args.config is None else _config.load(args)
    working = None  # the configuration to go back to, after a reload
    with _signals() as signals, Store(config.job.state) as store:
        while True:
            store.rollback()
            session = _Session(args, config, signals)
            try:
                session.run(store)
            except StreamcpError as error:
                if working is None or session.has_read:
                    raise
                _refuse(error)
                config, working = _config.load(args, working.top), None
                continue
            if session.reloaded is None or signals.stop:
                break
            config, working = session.reloaded, config
            inform(f"reloading {args.config}")
        interrupted = signals.stop
    job, args, watch = config.job, config.shared, session.watch
    waiting = any(watch.outbox.undelivered.values())
    for each, own, flags in zip(watch.inputs, session.news, config.inputs, strict=True):
        if not each.resumed and not interrupted and each.tally.rows:
            require_numbers(each.tally, _source.source_name(flags))
        if not _output_is_closed():
            own.finish()
    if not interrupted and (failed := [each.job.title for each in watch.inputs if each.failure]):
        raise StreamcpError(f"not all of {', '.join(failed)} could be read; see above")
    if waiting and job.state is None and not interrupted:
        raise StreamcpError("alarms were lost; keep them with --state, or wait longer with --drain")
    return int(args.fail_on_alarm and any(each.alarms.total() for each in watch.inputs))


@dataclass(slots=True)
class _Signals:
    """What signals have asked for."""

    stop: bool = False
    reload: bool = False


class _Session:
    """Runs under one `config`, until the end or until another has been `reloaded`."""

    watch: Watch

    def __init__(self, args: argparse.Namespace, config: _config.Config, signals: _Signals) -> None:
        self._args, self._config, self._signals = args, config, signals
        self.news: list[News] = []
        self.reloaded: _config.Config | None = None

    @property
    def has_read(self) -> bool:
        """Whether the configuration has been seen to work."""
        return bool(self.news) and any(each.tally.rows for each in self.watch.inputs)

    def run(self, store: Store) -> None:
        """Watch."""
        job, shared = self._config.job, self._config.shared
        printer = AlarmPrinter(shared.format, several=len(job.inputs) > 1)
        messages = Messages(tell, inform, lambda: list(dated_warnings))
        with contextlib.ExitStack() as stack:
            self.watch = watch = assemble(job, store, QueryFeed, messages, stack)
            self.news = [News(each, job) for each in watch.inputs]
            for each in watch.inputs:
                name = None if job.config is None else each.job.title
                show = functools.partial(printer.print, about=each.streams.about, name=name)
                each.listeners.append(Listener(show))
            stack.callback(_report_undelivered, watch.outbox, job.state)
            watch.run(self._is_over, shared.drain)

    def _is_over(self) -> bool:
        if self._signals.reload and self.reloaded is None:
            self._signals.reload = False
            try:
                self.reloaded = self._read_again()
            except (StreamcpError, OSError) as error:
                _refuse(error)
        return self._signals.stop or self.reloaded is not None or _output_is_closed()

    def _read_again(self) -> _config.Config:
        job = self._config.job
        if not job.can_reload:
            raise SettingError("a reload needs --config, with no input that is a pipe")
        config = _config.load(self._args)
        if config.job.state != job.state or not config.job.can_reload:
            raise SettingError("another state, a pipe, or inputs that all end need a restart")
        return config


def _refuse(error: Exception) -> None:
    tell(f"not reloaded, and going on as before: {error}")


def _report_undelivered(outbox: Outbox, state: str | None) -> None:
    for name, count in outbox.undelivered.items():
        if count:
            fate = "" if state is None else "; the next start tries again"
            tell(f"{name}: {counted(count, 'alarm')} not delivered{fate}")


@contextlib.contextmanager
def _signals() -> Iterator[_Signals]:
    """SIGHUP asks for a reload, and SIGTERM or Ctrl-C to stop. A second such ends it at once."""
    signals, hangup = _Signals(), getattr(signal, "SIGHUP", None)

    def note(number: int, _frame: object) -> None:
        if number == hangup:
            signals.reload = True
        else:
            signals.stop = True
            signal.signal(number, signal.SIG_DFL)

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in filter(None, (signal.SIGTERM, signal.SIGINT, hangup)):
                stack.callback(signal.signal, number, signal.signal(number, note))
        yield signals


def _output_is_closed() -> bool:
    """Whether the reader of standard output has left, though nothing was written to find out."""
    with contextlib.suppress(AttributeError, OSError, ValueError):  # no poll, or no descriptor
        poll = select.poll()
        poll.register(sys.stdout.fileno(), select.POLLERR)
        return any(events & select.POLLERR for _, events in poll.poll(0))
    return False
