"""The --plot and --report options."""

from __future__ import annotations

import argparse
import dataclasses
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from streamcp import report
from streamcp.cli import _options
from streamcp.cli._files import explained, writing
from streamcp.cli._output import describe
from streamcp.cli._series import Series
from streamcp.cli._terminal import inform, warnings
from streamcp.errors import SettingError
from streamcp.io.cells.dates import seconds_of
from streamcp.results import Alarm, Change
from streamcp.support.durations import format_span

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
            page.add_text(line[:1].upper() + line[1:] if briefing else line)
        said = " ".join(lines).lower()
        page.add_warnings([warning for warning in warnings if warning.lower() not in said])
        if briefing is not None:
            briefing(page)
        for panel in panels:
            if briefing and len(panels) > 1:
                with page.folded(panel.title):
                    _add_panel(page, panel)
                continue
            if panel.title:
                page.add_heading(panel.title)
            _add_panel(page, panel)
        _save(args.report, page.html().encode(errors="replace"))
        inform(f"wrote {args.report}")


def _add_panel(page: report.Page, panel: report.Panel) -> None:
    page.add_picture(dataclasses.replace(panel, title=""))
    listed = enumerate(panel.changes[:MOST_ROWS], 1)
    page.add_table([{"#": number, **_cells(change)} for number, change in listed])
    if (more_rows := len(panel.changes) - MOST_ROWS) > 0:
        page.add_text(f"And {more_rows:,} more, which the command's output lists.")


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


def _form(path: str) -> str:
    return Path(path).suffix.lower().lstrip(".")
