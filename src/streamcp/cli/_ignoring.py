"""The flags for times whose values count as missing."""

from __future__ import annotations

import argparse

from streamcp.cli import _source
from streamcp.cli._terminal import counted, tell, warnings
from streamcp.pipeline.series.ignoring import Ignored

_ON_BRITAIN = (
    "--holidays GB has only the days that all its parts share, and so neither Easter Monday nor "
    "the summer bank holiday; give GB-ENG, GB-WLS, GB-SCT or GB-NIR"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    about = "Their values count as missing. Times are the stream's own, or those of --timezone."
    add = parser.add_argument_group("times to ignore", about).add_argument
    about = "such as 2026-12-24, 2026-12-24/2026-12-26 or 'Sun 02:00/04:00'; it can repeat"
    add("--ignore", metavar="WHEN", action="append", default=[], help=about)
    about = "the public holidays of a country or a region, such as DE or US-CA; it can repeat"
    add("--holidays", metavar="CODE", action="append", default=[], help=about)


def ignored(args: argparse.Namespace) -> Ignored | None:
    """Collect the options, if the command has them and any is given."""
    if not (getattr(args, "ignore", None) or getattr(args, "holidays", None)):
        return None
    if {"GB", "UK", "GBR"} & set(map(str.upper, args.holidays)) and _ON_BRITAIN not in warnings:
        tell(_ON_BRITAIN)
    return Ignored(args.ignore, args.holidays, args.timezone, _source.source_name(args))


def summary(times: Ignored | None) -> str:
    """Say how many values were ignored, even if none: a date may have been mistyped."""
    return "" if times is None else f", {counted(times.count, 'value')} ignored"
