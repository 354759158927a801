"""Standard output: results as a table or as JSON Lines."""

from __future__ import annotations

import datetime as dt
import json
import sys
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from streamcp.cli._terminal import safe
from streamcp.results import (
    Alarm,
    Change,
    format_levels,
    format_severity,
    format_share,
    remark_on,
    slope_unit,
)


def print_jsonl(records: Iterable[Mapping[str, Any]]) -> None:
    """Print each result's `to_dict()` on a line."""
    sys.stdout.writelines(json.dumps(record, allow_nan=False) + "\n" for record in records)
    sys.stdout.flush()


def show_time(time: Any) -> str:
    """Write a time label for a table."""
    if isinstance(time, dt.datetime):
        precision = "milliseconds" if time.microsecond and not time.microsecond % 1000 else "auto"
        return time.isoformat(" ", precision).replace("+00:00", "Z")
    return "-" if time is None else str(time)


class Table:
    """Prints rows under a header, in one go or as they come. Columns in `right` align right."""

    def __init__(self, header: Sequence[str], right: Collection[str] = ()) -> None:
        self._header: Sequence[str] | None = header
        self._right = [name in right for name in header]
        self._widths = [0] * len(header)

    def print(self, rows: Iterable[Sequence[object]]) -> None:
        """Print more rows, the first of them with the header."""
        lines = [[safe(cell) for cell in row] for row in rows]
        if lines and self._header is not None:
            lines.insert(0, [safe(name) for name in self._header])
            self._header = None
        for line in lines:
            self._widths = list(map(max, self._widths, map(_width, line)))
        for line in lines:
            cells = []
            for cell, width, right in zip(line, self._widths, self._right, strict=True):
                gap = " " * (width - _width(cell))
                cells.append(gap + cell if right else cell + gap)
            sys.stdout.write("  ".join(cells).rstrip() + "\n")
        sys.stdout.flush()


class AlarmPrinter:
    """Prints alarms in the `--format` given, in one table even if they are of `several` inputs."""

    def __init__(self, form: str, *, several: bool = False) -> None:
        self._jsonl = form == "jsonl"
        self._several = several
        self._table: Table | None = None

    def print(
        self,
        alarms: Sequence[Alarm],
        about: Callable[[Any], dict[str, Any]] = lambda key: {},
        name: str | None = None,
    ) -> None:
        """Print more. `about` gives a key's labels and unit, and `name` is that of the input."""
        if self._jsonl:
            named = {} if name is None else {"name": name}
            print_jsonl(alarm.to_dict() | about(alarm.key) | named for alarm in alarms)
        elif alarms:
            rows = [self._describe(alarm, about(alarm.key).get("unit"), name) for alarm in alarms]
            self._table = self._table or Table(
                list(rows[0]), right=("from", "to", "by", "severity")
            )
            self._table.print(list(row.values()) for row in rows)

    def _describe(self, alarm: Alarm, unit: str | None, name: str | None) -> dict[str, object]:
        cells = describe(alarm, unit)
        del cells["delay"]
        key = ", ".join(filter(None, (name, alarm.key))) if self._several else alarm.key
        return ({} if key is None else {"key": key}) | {"raised": None} | cells


def place(index: int, time: Any) -> str:
    """Name an observation as the tables do."""
    return f"#{index}" if time is None else f"{show_time(time)} (#{index})"


def describe(change: Change, unit: str | None = None) -> dict[str, object]:
    """Return the cells of a change's row in a table. An alarm's delay is in observations."""
    cells: dict[str, object] = {"since": place(change.change_index, change.change_time)}
    if isinstance(change, Alarm):
        cells["raised"] = place(change.index, change.time)
        cells["delay"] = change.index - change.change_index
    over = f", ramp of {change.ramp:,}" if change.ramp else ""
    cells["change"] = f"{change.kind} {change.direction}{over}"
    factor, per = slope_unit(change)
    suffix = (f" {unit}" if unit else "") + per
    cells["from"], cells["to"] = (
        level + suffix for level in format_levels(factor * change.before, factor * change.after)
    )
    shift, low, high = (_size(factor * each) for each in (change.shift, *change.shift_interval))
    cells["shift (95%)"] = f"{shift} ({low} to {high})"
    if isinstance(change, Alarm):
        cells["by"] = format_share(change.relative_shift)
        cells["severity"] = format_severity(change.severity)
        cells["note"] = "recovery" if change.recovery else remark_on(change)
    return cells


def _size(shift: float) -> str:
    return f"{shift:+.0f}" if 999.5 <= abs(shift) < 1e9 else f"{shift:+.3g}"


def _width(text: str) -> int:
    """Count the terminal cells that a text takes."""
    if text.isascii():
        return len(text)
    visible = [char for char in text if unicodedata.category(char) not in ("Mn", "Me", "Cf")]
    return len(visible) + sum(unicodedata.east_asian_width(char) in "WF" for char in visible)
