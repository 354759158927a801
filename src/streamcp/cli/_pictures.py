"""The --plot and --report options."""

from __future__ import annotations

import argparse
import dataclasses
import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamcp import report
from streamcp.cli import _options
from streamcp.cli._files import explained, writing
from streamcp.cli._output import describe
from streamcp.cli._series import Replay, Series
from streamcp.cli._terminal import counted, inform, warnings
from streamcp.detector import Detector
from streamcp.durations import format_span
from streamcp.errors import SettingError
from streamcp.io import Rows
from streamcp.io.cells.times import Labels
from streamcp.observations import Floats
from streamcp.pipeline.detectors import NO_KEY
from streamcp.pipeline.quiet import seconds_of
from streamcp.pipeline.streams import Step, Streams
from streamcp.report.briefing import add_briefing
from streamcp.report.overview import Track, places_of
from streamcp.results import Alarm, Change

MOST_PLOTTED = 6
MOST_REPORTED = 24
MOST_ROWS = 500
"""Limits on the keys in a picture, the keys in a report, and the rows of one table."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --plot and --report."""
    add = parser.add_argument_group("pictures", "These need the plot extra.").add_argument
    add("--plot", metavar="FILE", help="draw what was found, as .png, .svg or .pdf")
    add("--report", metavar="FILE", help="write it all as one self-contained .html page")


def wanted(args: argparse.Namespace) -> bool:
    """Say whether a picture is asked for. Refuse now, before the work, one that cannot be made."""
    outputs = {"--plot": args.plot, "--report": args.report}
    if all(path is None for path in outputs.values()):
        return False
    if args.plot is not None and _form(args.plot) not in report.FORMATS:
        raise SettingError(f"--plot {args.plot}: end the file's name in .png, .svg or .pdf")
    for option, path in outputs.items():
        if path is None:
            continue
        if path in ("", "-") or os.path.isdir(path):
            raise SettingError(f"{option} needs the name of a file, not {path!r}")
        if not Path(path).parent.is_dir():
            raise SettingError(f"{option} {path}: there is no such folder; create it first")
    trace = getattr(args, "trace", None)
    _options.check_distinct({"the input": args.file, "--trace": trace, **outputs})
    report.require_matplotlib()
    return True


def panel_of(series: Series, **findings: Any) -> report.Panel:
    """Make a panel of a series. The `findings` are further fields of `Panel`."""
    names: dict[str, Any] = {"value_name": series.value_name, "time_name": series.time_name}
    return report.Panel(values=series.values, times=series.times, **names, **findings)


def write(
    args: argparse.Namespace,
    source: str,
    lines: Sequence[str],
    panels: Sequence[report.Panel],
    briefing: Callable[[report.Page], None] | None = None,
) -> None:
    """Write the files asked for. The first of `lines` is the headline, and keys title `panels`."""
    source = args.query or os.path.basename(source)
    if args.plot is not None:
        titled = [
            dataclasses.replace(panel, title=panel.title or f"{source}: {lines[0]}")
            for panel in panels[:MOST_PLOTTED]
        ]
        _save(args.plot, report.render(titled, _form(args.plot)))
        more = len(panels) > len(titled)
        inform(
            f"wrote {args.plot}" + f", with the first {MOST_PLOTTED} keys by what was found" * more
        )
    if args.report is not None:
        page = report.Page(source)
        for line in lines:
            page.add_text(line)
        said = " ".join(lines).lower()
        page.add_warnings([warning for warning in warnings if warning.lower() not in said])
        if briefing is not None:
            briefing(page)
        for panel in panels:
            if panel.title or briefing:
                page.add_heading(panel.title or "The whole series")
            page.add_picture(dataclasses.replace(panel, title=""))
            listed = enumerate(panel.changes[:MOST_ROWS], 1)
            page.add_table([{"#": number, **_cells(change)} for number, change in listed])
            if (more_rows := len(panel.changes) - MOST_ROWS) > 0:
                page.add_text(f"And {more_rows:,} more, which the command's output lists.")
        _save(args.report, page.html().encode(errors="replace"))
        inform(f"wrote {args.report}")


def _save(path: str, content: bytes) -> None:
    with writing(path) as file, explained(path):
        file.write(content)


def _cells(change: Change) -> dict[str, object]:
    """Describe a change, and give an alarm's delay in time if it has times."""
    cells = describe(change)
    if isinstance(change, Alarm):
        since, raised = seconds_of(change.change_time), seconds_of(change.time)
        if since is not None and raised is not None and raised >= since:
            cells["delay"] = format_span(raised - since)
    return cells


class Recording:
    """Keeps the rows and alarms of a replay. A key that expires and returns is a new stream."""

    def __init__(self) -> None:
        self._rows: list[Rows] = []
        self._born: dict[str, int] = {}
        self._spans: dict[tuple[str, int], int] = {}  # from key and first step to last step
        self._alarms: dict[tuple[str, int], list[Alarm]] = defaultdict(list)

    def add(self, step: Step) -> None:
        """Keep one more step."""
        number = len(self._rows)
        self._rows.append(step.rows)
        self._born.update(dict.fromkeys(step.born, number))
        self._spans.update({(key, self._born[key]): number for key in step.keys})
        for alarm in step.alarms:
            key = NO_KEY if alarm.key is None else alarm.key
            self._alarms[key, self._born[key]].append(alarm)

    def write(
        self, args: argparse.Namespace, replay: Replay, lines: list[str], watched: Streams
    ) -> None:
        """Write the files asked for, with the streams that raised the most alarms first."""
        streams = sorted(self._spans, key=lambda stream: -len(self._alarms.get(stream, ())))
        rows = Rows.joined(self._rows)
        starts = np.cumsum([0, *map(len, self._rows)])
        groups = {NO_KEY: np.arange(len(rows))} if rows.keys is None else rows.keys.groups()
        seconds = watched.detectors.seconds(rows)
        dated = seconds is not None and bool(np.isfinite(seconds).any())
        tracks: list[Track] = []
        panels: list[report.Panel] = []
        for key, first in streams:
            bounds = groups[key].searchsorted(starts[[first, self._spans[key, first] + 1]])
            own, alarms = groups[key][slice(*bounds)], self._alarms.get((key, first), [])
            series = Series.of(key, rows[own], replay, watched.buckets)
            indices = np.arange(len(own), dtype=float)
            places = places_of(seconds[own]) if seconds is not None and dated else indices
            if places is not None:
                about: dict[str, Any] = {"alarms": alarms, "unit": series.about.get("unit")}
                name = key or series.value_name
                tracks.append(Track(name=name, places=places, values=series.values, **about))
            if len(panels) < (MOST_PLOTTED + 1 if args.report is None else MOST_REPORTED):
                panels.append(_panel(series, alarms, watched))

        def briefing(page: report.Page) -> None:
            add_briefing(page, tracks, dated=dated)
            if len(streams) > MOST_REPORTED:
                page.add_text(
                    f"Below: the {MOST_REPORTED} of {len(streams):,} keys with most alarms."
                )

        write(args, replay.source, [*lines, f"Settings: {watched.settings}."], panels, briefing)


def _panel(series: Series, alarms: list[Alarm], watched: Streams) -> report.Panel:
    detector = watched.detectors.awake.get(series.key or NO_KEY)
    expected = _expected(series, watched) if detector is None or detector.cycle else None
    cuts = [alarm.change_index for alarm in alarms if alarm.kind == "level"]
    return panel_of(
        series,
        title=f"{series.key}: {counted(len(alarms), 'alarm')}" if series.key else "",
        changes=alarms,
        cuts=cuts if expected is None else None,
        expected=expected,
    )


def _expected(series: Series, watched: Streams) -> Floats | None:
    """Replay a series for what its cycle led the detector to expect; None if it has no cycle."""
    times = series.times if isinstance(series.times, Labels) else None
    seconds = watched.detectors.seconds(Rows(series.values, times, None))
    clocks = np.full(len(series.values), np.nan) if seconds is None else seconds
    detector = Detector(**watched.settings_of(series.key or NO_KEY).to_dict())
    engine, expected = detector._engine, np.full(len(clocks), np.nan)
    for index, (value, clock) in enumerate(
        zip(series.values.tolist(), clocks.tolist(), strict=True)
    ):
        detector._take(value, None, clock)
        if engine.baseline.profile is not None:
            expected[index] = engine.expected()[1]
    return None if detector.cycle is None else expected


def _form(path: str) -> str:
    return Path(path).suffix.lower().lstrip(".")
