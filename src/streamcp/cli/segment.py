"""List every change in a finished series, found with hindsight.

Outliers, serial dependence and a steady trend are not changes. A step is, and so is a sharp bend
in a trend.
"""

from __future__ import annotations

import argparse

import numpy as np

from streamcp.cli import _options, _pictures
from streamcp.cli._output import Table, print_jsonl
from streamcp.cli._series import read_series
from streamcp.cli._terminal import counted, tell
from streamcp.segment import MIN_DURATION, segment


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    _options.add_input_options(parser)
    parser.add_argument(
        "--min-duration",
        type=int,
        default=MIN_DURATION,
        metavar="N",
        help="shorter excursions are outliers, however large (default: %(default)s)",
    )
    _options.add_format_option(parser)
    _options.add_fail_option(parser)
    _pictures.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Segment the input."""
    pictures = _pictures.wanted(args)
    series = read_series(args)
    changes = segment(series.values, times=series.times, min_duration=args.min_duration)
    summary = f"{counted(len(changes), 'change')} in {series.summary}"
    if np.isfinite(series.values).sum() < 2 * args.min_duration:
        summary += f"; a change takes {2 * args.min_duration} values, or a lower --min-duration"
    if args.format == "jsonl":
        print_jsonl(change.to_dict() for change in changes)
    elif changes:
        rows = [_pictures.describe(change) for change in changes]
        Table(list(rows[0]), right=("from", "to")).print(list(row.values()) for row in rows)
    tell(summary)
    if pictures:
        cuts = [change.change_index for change in changes]
        panel = _pictures.panel_of(series, changes=changes, cuts=cuts)
        _pictures.write(args, series.source, [summary], [panel])
    return int(args.fail_on_alarm and bool(changes))
