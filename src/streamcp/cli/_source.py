"""Where the rows come from: a file, or a query to Prometheus."""

from __future__ import annotations

import argparse
import datetime as dt
import time

from streamcp.errors import SettingError
from streamcp.integrations.prometheus.feed import NAME
from streamcp.io.cells.dates import parse_date
from streamcp.io.cells.text import listed
from streamcp.io.lines.sources import name_of
from streamcp.pipeline.job import Query, Recipe
from streamcp.pipeline.web import Access
from streamcp.support.durations import EPOCH_UNITS, as_duration, epoch_unit, format_duration

SINCE, STEP = "28d", "1m"
_LEAST_LAG, _MOST_LAG = dt.timedelta(seconds=10), dt.timedelta(minutes=1)
OF_FILES = (
    "value",
    "time",
    "key",
    "missing",
    "reduce",
    "encoding",
    "delimiter",
    "header",
    "sheet",
    "pattern",
)


def add_arguments(parser: argparse.ArgumentParser, *, live: bool, since: bool) -> None:
    """Add FILE and the options of a query. Without `since`, the command declares that itself."""
    about = "CSV, JSON, name=value lines, Parquet or xlsx, gzipped or not; - is standard input"
    parser.add_argument("file", metavar="FILE", nargs="?", help=about)
    if not live:
        about = "more files, or folders of them, which make one history"
        parser.add_argument("more_files", metavar="FILE", nargs="*", default=[], help=about)
    parser.set_defaults(live=live, since=None, check=check)
    about = (
        f"In place of FILE. --every is the step (default: {STEP}). Credentials come from "
        "PROMETHEUS_TOKEN, or PROMETHEUS_USERNAME and PROMETHEUS_PASSWORD."
    )
    group = parser.add_argument_group("Prometheus", about)
    add = group.add_argument
    add("--prometheus", metavar="URL", help="the server, or env:NAME")
    add("--query", metavar="EXPR", help="PromQL; each of its label sets is a series")
    if since:
        add("--since", metavar="DURATION|TIME", help=f"how much history (default: {SINCE})")
        parser.set_defaults(since_is_the_querys=True)
    add_access_options(group, "--prometheus")


def add_access_options(group: argparse._ArgumentGroup, flag: str) -> None:
    """Add what the server that `flag` names may want to see."""
    add, about = group.add_argument, "send this header; its VALUE can be env:NAME"
    add(f"{flag}-header", metavar="'NAME: VALUE'", action="append", default=[], help=about)
    add(f"{flag}-token-file", metavar="FILE", help="a bearer token, read anew for each request")
    add(f"{flag}-cert", metavar="FILE", help="a client certificate, in PEM")
    add(f"{flag}-key", metavar="FILE", help="its key, unless that is in the same file")
    add(f"{flag}-ca", metavar="FILE", help="the authority that signed the server's certificate")


def access(args: argparse.Namespace, server: str) -> Access:
    """Collect the options of `add_access_options`."""
    paths = (getattr(args, f"{server}_{name}") for name in ("token_file", "cert", "key", "ca"))
    return Access(tuple(getattr(args, f"{server}_header")), *paths)


def check(args: argparse.Namespace) -> None:
    """Check the input on the command line, unless the inputs are in a file."""
    if getattr(args, "config", None) is None:
        check_input(args)


def check_input(args: argparse.Namespace) -> None:
    """Refuse flags that do not go together, and give FILE its default."""
    if args.prometheus is None:
        if args.query is not None or (args.since and hasattr(args, "since_is_the_querys")):
            raise SettingError("--query and --since are about a query, so they need --prometheus")
        if args.file is None and not args.live:
            raise SettingError(
                f"name a FILE, or give --prometheus; see streamcp {args.command} --help"
            )
        args.file = args.file or "-"
    elif args.file is not None or not args.query:
        raise SettingError("--prometheus needs --query, and takes the place of FILE")
    elif given := [name for name in OF_FILES if getattr(args, name)]:
        raise SettingError(f"--{given[0]} is about files; with --prometheus, say it in the --query")


def source_name(args: argparse.Namespace) -> str:
    """Name the input for a message."""
    files = [name_of(args.file), *getattr(args, "more_files", ())]
    return NAME if args.prometheus is not None else listed(files, 1)


def recipe(args: argparse.Namespace) -> Recipe:
    """Return the flags that say what the values are."""
    every = args.every or (STEP if args.prometheus else None)
    return {
        "every": every and format_duration(as_duration(every, "--every")),
        "reduce": None if args.prometheus or not every else args.reduce or "mean",
        "query": args.query,
    }


def query_of(args: argparse.Namespace, peers: int = 1) -> Query:
    """Collect the options of a query."""
    step = as_duration(args.every or STEP, "--every")
    expiry = getattr(args, "expire_after", None)
    return Query(
        url=args.prometheus,
        expression=args.query,
        since=moment(args.since or SINCE, "--since"),
        step=step,
        lag=grace(args.grace, min(_MOST_LAG, max(_LEAST_LAG, step))),
        only=tuple(args.only),
        access=access(args, "prometheus"),
        absent_is_zero=getattr(args, "absent", None) == "zero",
        expiry=expiry if isinstance(expiry, dt.timedelta) else None,
        peers=peers,
    )


def grace(text: str | None, default: dt.timedelta) -> dt.timedelta:
    """Read --grace."""
    if text is None:
        return default
    return dt.timedelta() if text in ("0", "0s") else as_duration(text, "--grace")


def instant(text: str) -> float | None:
    """Read a date or an epoch number as seconds since 1970."""
    if text.replace(".", "", 1).isdecimal() and (unit := epoch_unit(float(text))):
        return float(text) / EPOCH_UNITS[unit]
    found = parse_date(text, "ymd")
    return float(found.rank) if found is not None and isinstance(found.label, dt.date) else None


def moment(text: str, flag: str) -> float:
    """Read one of those, or a duration back from now."""
    if (seconds := instant(text)) is not None:
        return seconds
    try:
        return time.time() - as_duration(text, flag).total_seconds()
    except SettingError:
        raise SettingError(
            f"{flag} takes a time such as 2025-03-03T12:00Z or a duration such as 28d, not {text!r}"
        ) from None
