"""Groups of options that several commands share."""

from __future__ import annotations

import argparse
import contextlib
import datetime as dt
import math
import os
import re
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

from streamcp.cli import _ignoring, _source
from streamcp.cli._settings import number, settings_from
from streamcp.cli._terminal import tell
from streamcp.errors import SettingError
from streamcp.fleet import MAX_KEYS
from streamcp.fleet.budget import rate_of
from streamcp.io import Notify, ReadOptions
from streamcp.io.cells.times import TIME_FORMATS
from streamcp.io.formats.delimited import ONE_COLUMN, SPACES
from streamcp.io.formats.patterns import compiled
from streamcp.io.series.buckets import Buckets
from streamcp.io.series.reducing import REDUCTIONS
from streamcp.io.series.relative import PEERS, RelativeBuckets
from streamcp.pipeline.series.admission import Admission
from streamcp.pipeline.series.parallel import cores
from streamcp.pipeline.series.streams import Streams
from streamcp.pipeline.series.tuning import Tuning
from streamcp.support.durations import as_duration

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_DELIMITERS["none"] = ONE_COLUMN


def add_input_options(
    parser: argparse.ArgumentParser, *, live: bool = False, keyed: bool = False
) -> None:
    """Add FILE and the options that `read_options` collects. `keyed` adds the limits on keys."""
    _source.add_arguments(parser, live=live, since=keyed or parser.prog.endswith(" test"))
    about = "Columns go by name or by number from 1. All but --time can repeat."
    add = parser.add_argument_group("series", about).add_argument
    many: dict[str, Any] = {"action": "append", "default": []}
    about = "the numbers, or in JSON their path (default: every such column)"
    add("--value", metavar="COLUMN", help=about, **many)
    add("--time", metavar="COLUMN", help="their times, or none (default: detected)")
    add(
        "--key",
        metavar="COLUMN",
        help="what names each series, or none (default: detected)",
        **many,
    )
    add("--only", type=label, metavar="LABEL=VALUE", help="keep only such series", **many)
    add("--missing", metavar="TEXT", help="a cell that means no value, such as -999", **many)
    about = "Turn a log of events into a metric."
    add = parser.add_argument_group("buckets", about).add_argument
    add("--every", metavar="DURATION", help="the length of a bucket, such as 1m")
    add("--reduce", metavar="HOW", help=f"{', '.join(REDUCTIONS)} or pNN (default: mean)")
    add("--grace", metavar="DURATION", help="wait for late rows (default: --every, up to 1m)")
    if keyed:
        add = parser.add_argument_group("keys").add_argument
        about = "at a key past the limit (default: %(default)s)"
        add("--on-extra-key", choices=("stop", "skip"), default="stop", help=about)
        add(
            "--max-keys",
            type=count,
            default=MAX_KEYS,
            metavar="N",
            help=f"the most keys (default: {MAX_KEYS:,})",
        )
        add(
            "--expire-after",
            type=_count_or_duration,
            metavar="ROWS|DURATION",
            help="forget a key that is absent for so many rows, or so long (default: never)",
        )
    add = parser.add_argument_group("input", "Detected unless given.").add_argument
    about = r"what a line means: named groups are the columns, as in 'took (?P<ms>\d+)'"
    add("--pattern", type=_pattern, metavar="REGEX", help=about)
    add("--encoding", metavar="NAME", help="such as utf-16 or cp1252")
    add("--delimiter", type=_delimiter, metavar="CHAR", help="one character, tab, space or none")
    add("--header", choices=("yes", "no"), help="whether the columns have names")
    add("--sheet", metavar="NAME", help="the sheet of an xlsx workbook")
    add("--decimal", choices=("point", "comma"), help="the decimal mark")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="how to read 01/02/03")
    add(
        "--time-format",
        type=_time_format,
        metavar="FORMAT",
        help="date; s, ms, us or ns since 1970; excel; number; text; or a strptime pattern",
    )
    add(
        "--order",
        choices=("as-is",) if live else ("as-is", "reverse", "sort"),
        help="as-is: take the rows as they come, whatever their times",
    )
    add(
        "--on-bad-row",
        choices=("stop", "skip"),
        default="skip" if live else "stop",
        help="at a row that cannot be read (default: %(default)s)",
    )


def read_options(args: argparse.Namespace) -> ReadOptions:
    """Collect the options of `add_input_options`."""
    names = {field.name for field in fields(ReadOptions)}
    options = ReadOptions(**{name: given for name, given in vars(args).items() if name in names})
    if args.every is None or args.prometheus is not None:
        return options
    return replace(options, reduce=args.reduce or "mean", slack=_grace(args).total_seconds())


def buckets_from(args: argparse.Namespace, name: str, notify: Notify) -> Buckets | None:
    """Make the buckets that --every asks for."""
    if args.prometheus is not None:
        return None
    if args.every is None:
        if args.reduce is not None or args.grace is not None:
            raise SettingError("--reduce and --grace are about buckets, so they need --every")
        return None
    if isinstance(expiry := getattr(args, "expire_after", None), int):
        raise SettingError("with --every, give --expire-after as a duration such as 1h")
    every = as_duration(args.every, "--every")
    kind = RelativeBuckets if getattr(args, "relative_to", None) else Buckets
    buckets = kind(every, args.reduce or "mean", _grace(args), expiry, name, notify)
    if getattr(args, "absent", None) == "zero":
        buckets.reducer.empty = 0.0
    return buckets


def _grace(args: argparse.Namespace) -> dt.timedelta:
    return _source.grace(
        args.grace, min(as_duration(args.every, "--every"), dt.timedelta(minutes=1))
    )


def streams_from(args: argparse.Namespace) -> Streams:
    """Make the detectors for a command that has the settings and `keyed` input options."""
    if args.system and args.budget is None:
        raise SettingError("--system says what shares a budget, so it needs --budget")
    name = _source.source_name(args)
    admission = Admission(args.max_keys, name, tell if args.on_extra_key == "skip" else None)
    buckets = buckets_from(args, name, tell)
    return Streams(
        settings_from(args),
        name,
        admission,
        expire_after=args.expire_after,
        buckets=buckets,
        tuning=Tuning(dict(getattr(args, "label", ())), getattr(args, "overrides", ())),
        ignored=_ignoring.ignored(args),
        budget=args.budget,
        system=args.system,
    )


def add_budget_options(parser: argparse.ArgumentParser) -> Callable[..., object]:
    """Add --budget and --system. Return their group's `add_argument`."""
    add = parser.add_argument_group(
        "pages", "No alarm is dropped, but only some are urgent."
    ).add_argument
    about = "urgent incidents a day or a week for each system, as in 2/d or 3/w (default: all are)"
    add("--budget", type=_budget, metavar="N/d|N/w", help=about)
    about = "make a system of each value of this label; it can repeat (default: the input is one)"
    add("--system", action="append", default=[], metavar="LABEL", help=about)
    return add


def add_many_series_options(parser: argparse.ArgumentParser) -> None:
    """Add --relative-to, --absent and --jobs."""
    add = parser.add_argument_group("many series").add_argument
    add(
        "--relative-to",
        type=_reference,
        metavar=f"LABEL=VALUE|{PEERS}",
        help="divide each series by this one, or by the median of the others, at the same time",
    )
    add_absent_option(add)
    about = "processes to work in (default: one for each core)"
    add("--jobs", type=count, default=cores(), metavar="N", help=about)


def add_absent_option(add: Callable[..., object]) -> None:
    """Add --absent, with a group's `add_argument`."""
    about = "zero: a series is 0 while it is absent, as a rate or a count is (default: skip)"
    add("--absent", choices=("skip", "zero"), default="skip", help=about)


def add_output_options(
    parser: argparse.ArgumentParser, *, markdown: bool = False, can_fail: bool = True
) -> None:
    """Add --format and --fail-on-alarm."""
    more = ", or a summary for a pull request" * markdown
    parser.add_argument(
        "--format",
        choices=("table", "jsonl", *["markdown"] * markdown),
        default="table",
        help=f"a table to read, or one JSON object a line{more} (default: table)",
    )
    if can_fail:
        parser.add_argument(
            "--fail-on-alarm", action="store_true", help="exit with status 1 if there was an alarm"
        )


def check_distinct(paths: dict[str, str | None]) -> None:
    """Refuse to write over the input, or two outputs to one file. The keys name the options."""
    seen: dict[object, str] = {}
    for option, path in paths.items():
        if path == "-" and option.startswith("--"):
            raise SettingError(f"{option} needs a file; for standard output use --format jsonl")
        if path is None or path == "-":
            continue
        identity: object = os.path.realpath(path)
        if os.path.exists(path):
            if not os.path.isfile(path):
                continue
            identity = (os.stat(path).st_dev, os.stat(path).st_ino)
        if seen.setdefault(identity, option) != option:
            raise SettingError(f"{seen[identity]} and {option} are both {path}; name another file")


def count(text: str, least: int = 1) -> int:
    """Read a whole number from the command line."""
    with contextlib.suppress(ValueError, OverflowError):
        if (given := number(text)) == int(given) >= least:
            return int(given)
    raise argparse.ArgumentTypeError(f"give a whole number of {least} or more")


def seconds(text: str, most: float = math.inf) -> float:
    """Read a timeout from the command line."""
    with contextlib.suppress(ValueError):
        if 0 < (given := float(text)) < math.inf and given <= most:
            return min(given, 1e6)  # sockets and timers take no longer one
    limit = f" and up to {most}" * (most < math.inf)
    raise argparse.ArgumentTypeError(f"give seconds, above 0{limit}")


def _count_or_duration(text: str) -> int | dt.timedelta:
    with contextlib.suppress(SettingError):
        return as_duration(text, "--expire-after")
    return count(text)


def label(text: str) -> tuple[str, str]:
    label, equals, wanted = text.partition("=")
    if not (label and equals):
        raise argparse.ArgumentTypeError("give a label and its value, as in host=alder")
    return label, wanted


def _budget(text: str) -> str:
    try:
        rate_of(text)
    except SettingError as error:
        raise argparse.ArgumentTypeError(str(error).replace("budget must be", "give")) from None
    return text


def _pattern(text: str) -> str:
    try:
        compiled(text)
    except SettingError as error:
        raise argparse.ArgumentTypeError(str(error).replace("--pattern", "it", 1)) from None
    return text


def _reference(text: str) -> str:
    if text != PEERS and "=" not in text[1:]:
        raise argparse.ArgumentTypeError(f"give {PEERS}, or a label, as in benchmark=calibrate")
    return text


def _delimiter(text: str) -> str:
    delimiter = _DELIMITERS.get(text.lower(), text)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise argparse.ArgumentTypeError("give one ASCII character, tab, space or none")
    return delimiter


def _time_format(text: str) -> str:
    if text in TIME_FORMATS:
        return text
    with contextlib.suppress(ValueError, re.error):
        dt.datetime.strptime(dt.datetime(2001, 2, 3, tzinfo=dt.UTC).strftime(text), text)
        if "%" in text:
            return text
    raise argparse.ArgumentTypeError(f"give a strptime pattern or {', '.join(TIME_FORMATS)}")
