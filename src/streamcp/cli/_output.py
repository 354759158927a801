"""Standard output: results as a table or as JSON Lines."""

from __future__ import annotations

import datetime as dt
import json
import sys
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from streamcp.cli._terminal import safe
from streamcp.results import Alarm, format_levels, format_share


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
    """Prints alarms in the `--format` given."""

    def __init__(self, form: str) -> None:
        self._jsonl = form == "jsonl"
        self._table: Table | None = None

    def print(self, alarms: Sequence[Alarm]) -> None:
        """Print more alarms, at once."""
        if self._jsonl:
            print_jsonl(alarm.to_dict() for alarm in alarms)
        elif alarms:
            rows = [self._describe(alarm) for alarm in alarms]
            self._table = self._table or Table(list(rows[0]), right=("from", "to", "by"))
            self._table.print(list(row.values()) for row in rows)

    def _describe(self, alarm: Alarm) -> dict[str, object]:
        def place(index: int, time: Any) -> str:
            return f"#{index}" if time is None else f"{show_time(time)} (#{index})"

        before, after = format_levels(alarm.before, alarm.after)
        low, high = alarm.shift_interval
        return ({} if alarm.key is None else {"key": alarm.key}) | {
            "raised": place(alarm.index, alarm.time),
            "since": place(alarm.change_index, alarm.change_time),
            "change": f"{alarm.kind} {alarm.direction}",
            "from": before,
            "to": after,
            "shift (95%)": f"{_size(alarm.shift)} ({_size(low)} to {_size(high)})",
            "by": format_share(alarm.relative_shift),
            "note": "recovery" if alarm.recovery else "",
        }


def _size(shift: float) -> str:
    return f"{shift:+.0f}" if 999.5 <= abs(shift) < 1e9 else f"{shift:+.3g}"


def _width(text: str) -> int:
    """Count the terminal cells that a text takes."""
    if text.isascii():
        return len(text)
    visible = [char for char in text if unicodedata.category(char) not in ("Mn", "Me", "Cf")]
    return len(visible) + sum(unicodedata.east_asian_width(char) in "WF" for char in visible)
