"""List every change in a finished series, found with hindsight.

A step or a ramp is a change, and so is a sharp bend in a trend. Outliers, serial dependence,
cycles and a steady trend are not. With --last or --since it is a gate for benchmarks in CI.
"""

from __future__ import annotations

import argparse
import dataclasses
from collections import Counter
from collections.abc import Sequence

import numpy as np

from streamcp.cli import (
    _attendance,
    _commits,
    _gate,
    _ignoring,
    _markdown,
    _options,
    _pictures,
    _remarks,
    _settings,
)
from streamcp.cli._output import Table, describe, print_jsonl
from streamcp.cli._series import Series, read_series
from streamcp.cli._terminal import counted, progress, tell, warnings
from streamcp.errors import SettingError
from streamcp.hindsight.findings import History
from streamcp.hindsight.gate import Verdict, judge
from streamcp.io.cells.text import Ints
from streamcp.io.cells.text import listed as names_of
from streamcp.io.cells.times import Labels
from streamcp.online.clock import Clock
from streamcp.pipeline.series.parallel import starmap
from streamcp.results import Change, format_share
from streamcp.segment import MIN_DURATION, look_back, settings_for
from streamcp.settings import Settings

Listed = list[tuple[Series, Verdict]]

_SHARED_VALUES = 20_000  # from which starting processes pays
_COST_OF_A_SERIES = 300  # in values, apart from its own


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    _options.add_input_options(parser)
    _options.add_many_series_options(parser)
    group = _settings.add_settings_options(parser, ("min_shift", "period", "cycles", "timezone"))
    about = f"shorter excursions are outliers (default: {MIN_DURATION}, or --last if that is less)"
    group.add_argument("--min-duration", type=int, metavar="N", help=about)
    group.add_argument(
        "--direction",
        type=_gate.direction,
        action="append",
        default=[],
        metavar="[PATTERN=]up|down|both",
        help="the changes to report; repeat it for some series, as in '*_tps=down' (default: both; "
        "in a gate, a benchmark's unit says which way is worse)",
    )
    _ignoring.add_arguments(parser)
    _gate.add_arguments(parser)
    _options.add_output_options(parser, markdown=True)
    _pictures.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Segment each series in the input."""
    pictures, gate, settings = _pictures.wanted(args), _gate.is_wanted(args), _checked(args)
    every, read = read_series(args, 2 * settings.min_duration)
    ways = _gate.directions(args.direction, every, gate)
    commits, remarks = _commits.find(every, gate)
    firsts = _gate.first_rows(args, every, commits, settings) if gate else [0] * len(every)
    found = list(zip(every, _histories(every, commits, settings, args.jobs), strict=True))
    listed: Listed = []
    hints: list[str] = []
    for (series, history), way, first in zip(found, ways, firsts, strict=True):
        own = dataclasses.replace(settings, direction=way)
        if gate:
            verdicts = judge(history, first, series.values, series.times, own)
        else:
            verdicts = [Verdict(f.change, "fails", f.share) for f in history.kept(own)]
        listed += [(series, verdict) for verdict in verdicts]
        hints += _commits.hints(series, [verdict.change for verdict in verdicts], history)
    if gate or args.format == "markdown":
        listed.sort(key=lambda pair: pair[1].rank())

    remarks += hints[: _remarks.MOST_REMARKS]
    remarks += _remarks.on_cycles(found, args.period is not None)
    remarks += _remarks.on_trends(found, firsts)
    remarks += _too_few(every, firsts, settings) if gate else _remarks.on_suspects(found)
    absences = _attendance.absences(every, firsts) if gate else []
    headline = _headline(args, listed, ways, settings, gate)
    kinds = Counter(absence.kind for absence in absences)
    headline += "".join(f", {count:,} {kind}" for kind, count in kinds.items())
    named = [absence.remark for absence in absences]
    _print(args.format, listed, gate, headline, [f"Read {read}.", *warnings, *remarks], named)
    summary = f"{headline}; read {read}" if gate else f"{headline} in {read}"
    if not any(history.was_searched for _, history in found):
        summary += f"; a change takes {2 * settings.min_duration} values, or a lower --min-duration"
    for line in (*remarks, *named, summary):
        tell(line)
    if pictures:
        _draw(args, found, listed, summary)
    return int(args.fail_on_alarm and any(verdict.status == "fails" for _, verdict in listed))


def _checked(args: argparse.Namespace) -> Settings:
    least = args.min_duration
    if least is None:
        least = min(MIN_DURATION, args.last or MIN_DURATION)
    names = "min_shift", "period", "cycles", "timezone"
    return settings_for(least, **{name: getattr(args, name) for name in names})


def _histories(
    every: Sequence[Series], commits: Sequence[Ints | None], settings: Settings, jobs: int
) -> list[History]:
    work = sum(len(series.values) + _COST_OF_A_SERIES for series in every)
    tasks = [(series, starts, settings) for series, starts in zip(every, commits, strict=True)]
    histories = []
    with progress("segmenting", len(every), "series") as show:
        for history in starmap(_look_back, tasks, jobs if work >= _SHARED_VALUES else 1):
            histories.append(history)
            show(len(histories))
    return histories


def _look_back(series: Series, starts: Ints | None, settings: Settings) -> History:
    """`starts` are the first rows of the commits, if those are the unit of noise."""
    values, times = series.values, series.times
    if starts is not None:
        values, settings = _commits.pooled(values, starts, settings)
    seconds = times.seconds(Clock(settings.timezone)) if isinstance(times, Labels) else None
    try:
        history = look_back(values, times, seconds, settings)
    except SettingError as error:
        raise SettingError(f"{series.source}: {error}") from None
    return history if starts is None else _commits.unpooled(history, starts)


def _too_few(every: Sequence[Series], firsts: Sequence[int], settings: Settings) -> list[str]:
    """Warn of the series in which nothing could fail."""
    short = [
        series.name
        for series, first in zip(every, firsts, strict=True)
        if np.isfinite(series.values[first:]).sum() < settings.min_duration
    ]
    if not short:
        return []
    return [
        f"nothing can fail in {names_of(short, 1)}: a change takes {settings.min_duration} "
        "values (--min-duration), and fewer are in the rows that count"
    ]


def _headline(
    args: argparse.Namespace,
    listed: Listed,
    ways: Sequence[str],
    settings: Settings,
    gate: bool,
) -> str:
    if not gate:
        return counted(len(listed), "change")
    statuses = [verdict.status for _, verdict in listed]
    failing = len({series.key for series, verdict in listed if verdict.status == "fails"})
    rows = (
        f"since {args.since}" if args.last is None else f"in the last {counted(args.last, 'row')}"
    )
    by = f" by {settings.min_shift} or more" if settings.min_shift else ""
    verb = "got worse" if any(way != "both" for way in ways) else "changed"
    text = f"{failing or 'none'} of {len(ways):,} series {verb}{by} {rows}"
    others = [
        f"{statuses.count(each)} {each}" for each in ("suspect", "undone") if each in statuses
    ]
    return ", ".join([text, *others])


def _print(
    form: str, listed: Listed, gate: bool, headline: str, notes: list[str], absences: list[str]
) -> None:
    if form == "jsonl":
        print_jsonl(
            series.record(verdict.change) | ({"status": verdict.status} if gate else {})
            for series, verdict in listed
        )
        return
    rows = [
        ({"status": verdict.status} if gate else {})
        | ({"key": series.key} if series.key else {})
        | describe(verdict.change, series.about.get("unit"))
        | {"by": format_share(verdict.share)}
        for series, verdict in listed
    ]
    if form == "markdown":
        _markdown.print_summary(headline[:1].upper() + headline[1:], rows, absences, notes)
    elif rows:
        Table(list(rows[0]), right=("from", "to", "by")).print(list(row.values()) for row in rows)


def _draw(
    args: argparse.Namespace, found: list[tuple[Series, History]], listed: Listed, summary: str
) -> None:
    changes: dict[str | None, list[Change]] = {series.key: [] for series, _ in found}
    for series, verdict in sorted(listed, key=lambda pair: pair[1].change.change_index):
        changes[series.key] += [verdict.change] * (verdict.status != "suspect")
    panels = []
    for series, history in sorted(found, key=lambda pair: -len(changes[pair[0].key])):
        own = changes[series.key]
        title = f"{series.key}: {counted(len(own), 'change')}" if series.key else ""
        expected = history.expected if history.cycles else None
        shown = {"changes": own, "levels": history.levels, "expected": expected}
        panels.append(_pictures.panel_of(series, title=title, **shown))
    _pictures.write(args, found[0][0].source, [summary], panels[: _pictures.MOST_REPORTED])
