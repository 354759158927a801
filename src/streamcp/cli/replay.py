"""Run a logged series through the detector, and list the alarms that it would have raised.

With no options, the columns of times and values are found by what they hold.
"""

from __future__ import annotations

import argparse
import contextlib

from streamcp import Alarm
from streamcp.cli import _options, _pictures
from streamcp.cli._cycles import describe_cycles
from streamcp.cli._output import AlarmPrinter
from streamcp.cli._series import Replay, summarize
from streamcp.cli._terminal import counted, tell
from streamcp.cli._trace import Trace

_ALIGNED_TOGETHER = 1_000
"""Alarms held back so that their columns line up."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    _options.add_input_options(parser, keyed=True)
    _options.add_settings_options(parser)
    _options.add_format_option(parser)
    _options.add_fail_option(parser)
    parser.add_argument(
        "--trace", metavar="FILE", help="write every Reading to a .csv or .jsonl file (slower)"
    )
    _pictures.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Replay the input."""
    _options.check_distinct({"the input": args.file, "--trace": args.trace})
    streams = _options.streams_from(args)
    recording = _pictures.Recording() if _pictures.wanted(args) else None
    printer = AlarmPrinter(args.format)
    replay = Replay(args)
    held: list[Alarm] = []
    raised = 0
    with contextlib.ExitStack() as stack:
        stack.callback(printer.print, held)
        trace = args.trace and stack.enter_context(Trace(args.trace, streams, args.format))
        for step in (step for batch in replay for step in streams.take(batch)):
            raised += len(step.alarms)
            held += step.alarms
            if len(held) >= _ALIGNED_TOGETHER:
                printer.print(held)
                held.clear()
            if trace:
                trace.write(step)
            if recording:
                recording.add(step)
    read = summarize(replay, len(streams.lives), replay.backwards)
    for note in describe_cycles(streams):
        tell(note)
    tell(summary := f"{counted(raised, 'alarm')} in {read}")
    if recording:
        recording.write(args, replay, summary, streams)
    return int(args.fail_on_alarm and raised > 0)
