"""Fill in the description of a job from flags, or from what a configuration file makes of them."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from streamcp.cli import _ignoring, _options, _receivers, _settings, _source
from streamcp.errors import SettingError
from streamcp.pipeline.events import quiet
from streamcp.pipeline.job import File, InputJob, Job
from streamcp.pipeline.serving.server import parse_address
from streamcp.support.durations import as_duration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options that describe a job: those of `watch`, and the keys of its file."""
    _options.add_input_options(parser, live=True, keyed=True)
    _options.add_absent_option(parser.add_argument)
    _settings.add_settings_options(parser)
    _options.add_budget_options(parser)
    _ignoring.add_arguments(parser)
    _options.add_output_options(parser)
    add = parser.add_argument_group("service", "The default HOST is loopback.").add_argument
    add("--config", metavar="FILE", help="watch all the inputs in this TOML file")
    add("--follow", "-f", action="store_true", help="wait for more rows, through rotation too")
    add("--state", metavar="FILE", help="keep the state in this SQLite file, and go on from it")
    add("--metrics", metavar="[HOST:]PORT", help="serve Prometheus metrics")
    about = "add each series' state, expected range and severity to them"
    add("--series-metrics", action="store_true", help=about)
    add("--status", metavar="[HOST:]PORT", help="serve a live page, /status.json and /healthz")
    _receivers.add_arguments(parser)


def job_of(args: argparse.Namespace, inputs: Sequence[InputJob]) -> Job:
    """Describe what the inputs share."""
    for each in inputs:
        file = each.origin.path if isinstance(each.origin, File) else None
        _options.check_distinct({"the input": file, "--state": args.state, "--alarms": args.alarms})
    for flag in ("state", "alarms") if args.config else ():
        _options.check_distinct({"--config": args.config, f"--{flag}": getattr(args, flag)})
    if args.series_metrics and args.metrics is None:
        raise SettingError("--series-metrics needs --metrics, to say where they are served")
    return Job(
        inputs=inputs,
        config=args.config,
        series_metrics=args.series_metrics,
        state=args.state,
        alarms=args.alarms,
        episodes=args.episodes,
        webhook=args.webhook,
        notify=args.notify,
        alertmanager=args.alertmanager,
        alertmanager_access=_source.access(args, "alertmanager"),
        webhook_timeout=args.webhook_timeout,
        status=None if args.status is None else parse_address(args.status, "--status"),
        metrics=None if args.metrics is None else parse_address(args.metrics, "--metrics"),
    )


def input_of(args: argparse.Namespace, peers: int = 1) -> InputJob:
    """Describe one input, of a job that has so many queries as `peers`."""
    queried = args.prometheus is not None
    if args.absent == "zero" and not queried and args.every is None:
        raise SettingError("--absent zero needs --every, to know when a live series is absent")
    until: float | str | None = args.quiet_until
    if queried and until in (None, quiet.END):  # a query's history is old news
        until = quiet.START
    elif until not in (None, quiet.END):
        until = _source.moment(args.quiet_until, "--quiet-until")
    return InputJob(
        origin=_source.query_of(args, peers) if queried else File(args.file, args.follow),
        options=_options.read_options(args),
        recipe=_source.recipe(args),
        streams=_options.streams_from(args),
        name=args.name,
        resolve_after=_seconds(args.resolve_after, "--resolve-after"),
        silence=_seconds(args.silence or None, "--silence"),
        quiet_until=until,
    )


def _seconds(text: str | None, flag: str) -> float | None:
    return None if text is None else as_duration(text, flag).total_seconds()
