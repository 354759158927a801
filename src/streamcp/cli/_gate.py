"""The options with which `segment` guards a benchmark: which rows count, and which way is worse."""

from __future__ import annotations

import argparse
import contextlib
import fnmatch
import re
from collections.abc import Sequence

import numpy as np

from streamcp.cli import _commits, _source
from streamcp.cli._options import count
from streamcp.cli._series import Series
from streamcp.cli._terminal import tell
from streamcp.errors import SettingError
from streamcp.io.cells.text import Ints
from streamcp.io.cells.times import Labels
from streamcp.io.cells.units import worse_way
from streamcp.online.clock import Clock
from streamcp.settings import Direction, Settings

DIRECTIONS: tuple[Direction, ...] = ("up", "down", "both")
SHORTEST_ID = 7  # characters from which the start of a commit id stands for it, as in git

# What github-action-benchmark calls the tool, where its user has said which way is better.
_STATED_WAYS: dict[str, Direction] = {"customSmallerIsBetter": "up", "customBiggerIsBetter": "down"}
_NAMED_AS_THROUGHPUT = re.compile(r"per_s(?:ec(?:ond)?)?\b|throughput|(?:\b|_)(?:[qrt]ps|ops)\b")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --last and --since."""
    about = "Only recent changes count, and --fail-on-alarm fails on those that still stand."
    add = parser.add_argument_group("gate", about).add_argument
    add("--last", type=count, metavar="N", help="the last N rows of each series")
    about = "the rows after this commit id, or from this time on; with --prometheus, the history"
    add("--since", metavar="LABEL|TIME|DURATION", help=about)


def is_wanted(args: argparse.Namespace) -> bool:
    """Say whether the command is a gate."""
    since = args.since is not None and args.prometheus is None
    if since and args.last is not None:
        raise SettingError("--last and --since both say which rows count; give one")
    return since or args.last is not None


def direction(text: str) -> tuple[str, Direction]:
    """Read --direction as a pattern, which may be empty, and a direction."""
    pattern, _, way = text.rpartition("=")
    if way not in DIRECTIONS:
        raise argparse.ArgumentTypeError(
            f"give {', '.join(DIRECTIONS)}, or one of them for some series, as in '*_tps=down'"
        )
    return pattern, DIRECTIONS[DIRECTIONS.index(way)]


def directions(
    given: Sequence[tuple[str, Direction]], every: Sequence[Series], gate: bool
) -> list[Direction]:
    """Return the direction of each series: that of the last pattern that fits, or the plain one.

    In a `gate`, the unit of a benchmark comes before a plain up or down.
    """
    plain = next((way for pattern, way in reversed(given) if not pattern), None)
    ways: list[Direction] = [plain or "both"] * len(every)
    unmatched = dict(enumerate(every))
    for pattern, way in given:
        fitting = [i for i, series in enumerate(every) if pattern and _fits(pattern, series)]
        if pattern and not fitting:
            names = ", ".join(repr(series.name) for series in every[:3])
            raise SettingError(
                f"--direction {pattern}={way} fits no series; they have names like {names}"
            )
        for i in fitting:
            ways[i] = way
            unmatched.pop(i, None)
    turned, doubted = [], []
    for i, series in unmatched.items() if gate and plain != "both" else ():
        unit = series.measured_in or _last_word(series, "unit")
        stated = _STATED_WAYS.get(tool := _last_word(series, "tool") or "")
        if (worse := stated or worse_way(unit)) and _commits.is_benchmark(series):
            reason = f"is {tool}" if stated else f"is in {unit}"
            turned += [f"{series.name} {reason}, so {worse} is worse"] * (worse != ways[i])
            ways[i] = worse
        elif plain == "up" and (worse == "down" or _NAMED_AS_THROUGHPUT.search(series.name)):
            doubted.append(f"{series.name} looks like a throughput, and only a rise fails")
    for notes, advice in (
        (turned if plain else [], "--direction PATTERN=WAY overrules a unit"),
        (doubted, "if a fall is worse, give --direction PATTERN=down"),
    ):
        if notes:
            tell(
                notes[0] + f" (likewise {len(notes) - 1:,} more)" * (len(notes) > 1) + f"; {advice}"
            )
    return ways


def _last_word(series: Series, column: str) -> str | None:
    words = next((w for name, w in series.context.items() if name.lower() == column), None)
    return None if words is None else words.names[words.codes[-1]]


def _fits(pattern: str, series: Series) -> bool:
    labels = series.about.get("labels", {})
    names = [series.name, *labels.values(), *(f"{name}={text}" for name, text in labels.items())]
    return any(name == pattern or fnmatch.fnmatchcase(name, pattern) for name in names)


def first_rows(
    args: argparse.Namespace,
    every: Sequence[Series],
    commits: Sequence[Ints | None],
    settings: Settings,
) -> list[int]:
    """Return the first index that counts in each series. `commits` are where those begin."""
    if args.last is not None:
        firsts = [max(0, len(series.values) - args.last) for series in every]
        return [
            first if starts is None else _commits.widened(first, starts, settings)
            for first, starts in zip(firsts, commits, strict=True)
        ]
    columns = [series.times for series in every if isinstance(series.times, Labels)]
    if len(columns) < len(every):
        raise SettingError("--since needs times or commit ids; name their column with --time")
    if not columns[0].spelling.is_clock:
        return _after_label(args.since, [list(map(str, column)) for column in columns])
    try:
        moment = _source.moment(args.since, "--since")
    except SettingError as error:
        raise SettingError(f"{error}; for a commit id, name its column with --time") from None
    clocks = [column.seconds(Clock("UTC")) for column in columns]
    return [_after(np.asarray(clock) < moment) for clock in clocks]


def _after_label(label: str, columns: list[list[str]]) -> list[int]:
    """A series that lacks the label starts after those that come before it in the others."""

    def matches(text: str) -> bool:
        short, long = sorted((text, label), key=len)
        return text == label or (len(short) >= SHORTEST_ID and long.startswith(short))

    earlier: set[str] = set()
    for column in columns:
        earlier.update(column[: _after(list(map(matches, column)))])
    if not earlier:
        with contextlib.suppress(ValueError):  # build numbers have an order of their own
            return [_after(np.array(column, float) <= float(label)) for column in columns]
        raise SettingError(
            f"--since {label}: no row has that label; the last is {columns[0][-1]!r}. "
            "Name the column of commit ids with --time"
        )
    return [_after([text in earlier for text in column]) for column in columns]


def _after(marked: object) -> int:
    """Return the index after the last that is marked."""
    return int(np.flatnonzero(np.asarray(marked)).max(initial=-1)) + 1
