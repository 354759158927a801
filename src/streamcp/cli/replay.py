"""Run a logged series through the detector, and list the alarms that it would have raised.

With no options, the times are found by what they hold, and every series in the file is watched.
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import itertools

from streamcp import Alarm
from streamcp._limits import values_by_kind
from streamcp.cli import (
    _config,
    _ignoring,
    _known,
    _options,
    _pictures,
    _recording,
    _settings,
)
from streamcp.cli._cycles import describe_cycles, describe_repeats
from streamcp.cli._incidents import print_incidents
from streamcp.cli._latest import Latest
from streamcp.cli._output import AlarmPrinter
from streamcp.cli._pages import incidents_by_system
from streamcp.cli._rates import Rate
from streamcp.cli._recording import Exhibit, Recording
from streamcp.cli._series import Replay, doubts_about, replaying, skipped_keys, summarize
from streamcp.cli._terminal import counted, inform, progress, tell
from streamcp.cli._trace import Trace
from streamcp.errors import InputError, SettingError, StreamcpError
from streamcp.fleet.past import days_to_learn
from streamcp.io.series.doubts import Doubts
from streamcp.io.series.finished import SecondLook
from streamcp.pipeline.series.systems import Systems


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    _options.add_input_options(parser, keyed=True)
    _options.add_many_series_options(parser)
    _settings.add_settings_options(parser)
    about = "try a few budgets on the incidents in this file: a start and an end on each line"
    _options.add_budget_options(parser)("--known", metavar="FILE", help=about)
    _ignoring.add_arguments(parser)
    about = "replay each input in this TOML file of watch, and send nothing"
    parser.add_argument("--config", metavar="FILE", help=about)
    _options.add_output_options(parser)
    about = "list incidents, which are the alarms that came together, in place of alarms"
    parser.add_argument("--incidents", action="store_true", help=about)
    about = "check only the last N rows of each series, with the rest as their history"
    parser.add_argument("--last", type=_options.count, metavar="N", help=about)
    parser.add_argument(
        "--trace", metavar="FILE", help="write every Reading to a .csv or .jsonl file (slower)"
    )
    _pictures.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Replay the input."""
    if args.config is not None:
        return _run_each(args)
    if args.known is not None:
        args.budget = args.budget or _known.BUDGETS[0]
    printer = AlarmPrinter(args.format)
    status, _, exhibit = replaying(args, functools.partial(_run, args, printer, None))
    if exhibit is not None:
        _recording.write(args, exhibit)
    return status


def _run_each(args: argparse.Namespace) -> int:
    """Replay each input of a configuration, and end with how often each would have paged."""
    config = _config.load(args)
    printer = AlarmPrinter(config.shared.format, several=(several := len(config.inputs) > 1))
    if several and args.trace is not None:
        raise SettingError(f"--trace is for one input, and {args.config} has several")
    worst, lines, failed = 0, [], []
    exhibits: dict[str, Exhibit] = {}
    for flags, name in zip(config.inputs, (job.title for job in config.job.inputs), strict=True):
        inform(f"replaying {name}")
        try:
            status, rate, exhibit = replaying(flags, functools.partial(_run, flags, printer, name))
        except (InputError, SettingError) as error:
            tell(f"{name}: {error}")
            failed.append(name)
            continue
        worst |= status
        lines += [f"{name} would have raised {rate}", f"{name} would have sent {rate.alerts()}"]
        exhibits |= {name: exhibit} if exhibit else {}
    if exhibits and several:
        _recording.write(args, _recording.joined(args.config, exhibits))
    elif exhibits:
        _recording.write(config.inputs[0], *exhibits.values())
    for line in lines:
        inform(line)
    if failed:
        raise StreamcpError(f"not all of {', '.join(failed)} could be read; see above")
    return worst


def _run(
    args: argparse.Namespace, printer: AlarmPrinter, name: str | None, replay: Replay
) -> tuple[int, Rate, Exhibit | None]:
    """Replay one input, which has a `name` if it is from a configuration."""
    _options.check_distinct({"the input": args.file, "--trace": args.trace})
    streams = _options.streams_from(args)
    streams.detectors.jobs = args.jobs
    streams.detectors.progress = lambda total: progress("replaying", total, "series")
    recording = Recording() if _pictures.wanted(args) else None
    doubts = Doubts(values_by_kind(streams.settings))
    latest = Latest(streams, args.last) if args.last else None
    systems = streams.systems
    trial = _known.Trial(_known.read(args.known), systems) if args.known and systems else None
    if args.known and not systems:
        raise SettingError("--known tries budgets, so give this input one, or give --budget")
    only_pages = systems is not None and args.format == "table" and not args.incidents
    rate = Rate(systems)
    alarms: list[Alarm] = []

    def show() -> None:
        """With files to write, go on though the reader of the output has left."""
        with contextlib.suppress(*[BrokenPipeError] * (recording is not None)):
            if args.incidents or only_pages:
                print_incidents(alarms, rate.episodes, streams, args.format, name, only_pages)
            else:
                printer.print(alarms, streams.about, name)

    with contextlib.ExitStack() as stack:
        stack.callback(show)
        trace = args.trace and stack.enter_context(Trace(args.trace, streams, args.format))
        steps = (step for batch in replay for step in streams.take(batch))
        try:
            for step in itertools.chain(steps, streams.flush()):
                doubts.forget(step.expired)
                doubts.add(step.rows)
                alarms += step.alarms
                for each in filter(None, (rate, trial, latest, trace, recording)):
                    each.add(step)
        except SecondLook:
            alarms.clear()
            raise
        alarms[:] = itertools.filterfalse(doubts.is_a_tick, alarms)
        failed = latest.judge(alarms, rate.span) if latest else bool(alarms)
    if trial:
        trial.print(args.format, rate.first, rate.last)
    raised = len(alarms)
    read = summarize(replay, len(streams.lives), replay.backwards, streams.buckets)
    for note in (*doubts_about(doubts, replay).values(), *replay.notes_on_times()):
        tell(note)
    for note in (notes := describe_cycles(streams) + describe_repeats(streams)):
        inform(note)
    if systems is not None:
        _remark_on(systems)
    read += skipped_keys(streams)
    found = counted(raised, "alarm")
    if args.incidents and raised:
        found = f"{counted(len(incidents_by_system(alarms, (), systems)), 'incident')} of {found}"
    read = f"the last {counted(args.last, 'row')} of {read}" if latest else read
    inform(summary := f"{found} in {read}" + (f"; {rate.pages(systems)}" if systems else ""))
    for note in streams.unmatched():
        tell(note)
    exhibit = None if recording is None else recording.exhibit(replay, [summary, *notes], streams)
    return int(args.fail_on_alarm and failed), rate, exhibit


def _remark_on(systems: Systems) -> None:
    if learning := systems.on_learning():
        tell(learning)
    else:
        days = days_to_learn(systems.rate)
        inform(f"the budget learnt for {days} days, in which only plain incidents were urgent")
    if late := systems.on_lateness():
        tell(late)
