"""`replay --config`: run each input of a file over its history, and send nothing."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from streamcp.cli import _config, _recording
from streamcp.cli._job_output import JobPrinter
from streamcp.cli._rates import Rate
from streamcp.cli._series import Replay, replaying
from streamcp.cli._terminal import inform, tell
from streamcp.errors import InputError, SettingError, StreamcpError
from streamcp.pipeline.job import InputJob
from streamcp.pipeline.series.streams import Streams
from streamcp.results import Alarm


@dataclass(slots=True)
class Rehearsal:
    """What a replay of one input of a file prints with, and what it leaves for the summary."""

    job: InputJob
    printer: JobPrinter
    rate: Rate = field(default_factory=Rate)
    exhibit: _recording.Exhibit | None = None

    def begin(self, streams: Streams) -> Callable[[Sequence[Alarm]], None]:
        """Start, or start again, with new streams. Return what prints their alarms."""
        self.job, self.rate = replace(self.job, streams=streams), Rate(streams.systems)
        return self.printer.of(self.job)


def run(
    args: argparse.Namespace, replay_one: Callable[[argparse.Namespace, Replay, Rehearsal], int]
) -> int:
    """Replay each input with `replay_one`, and end with how often each would have paged."""
    config = _config.load(args)
    printer, several = JobPrinter(config.shared.format, config.job), len(config.inputs) > 1
    if several and args.trace is not None:
        raise SettingError(f"--trace is for one input, and {args.config} has several")
    status, lines, failed = 0, [], []
    exhibits: dict[str, _recording.Exhibit] = {}
    for flags, job in zip(config.inputs, config.job.inputs, strict=True):
        inform(f"replaying {job.title}")
        own = Rehearsal(job, printer)
        try:
            status |= replaying(flags, lambda replay: replay_one(flags, replay, own))  # noqa: B023
        except (InputError, SettingError) as error:
            tell(f"{job.title}: {error}")
            failed.append(job.title)
            continue
        for note in own.job.streams.unmatched():
            tell(note)
        lines.append(f"{job.title} would have raised {own.rate}")
        lines.append(f"{job.title} would have sent {own.rate.alerts()}")
        exhibits |= {job.title: own.exhibit} if own.exhibit else {}
    if exhibits and several:
        _recording.write(args, _recording.joined(args.config, exhibits))
    elif exhibits:
        _recording.write(config.inputs[0], *exhibits.values())
    for line in lines:
        inform(line)
    if failed:
        raise StreamcpError(f"not all of {', '.join(failed)} could be read; see above")
    return status
