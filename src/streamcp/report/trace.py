"""Write every Reading to a CSV or JSON Lines file."""

from __future__ import annotations

import codecs
import csv
import json
import re
from typing import Any

from streamcp.io.cells.text import printable
from streamcp.results import Reading

_FIELDS: tuple[str, ...] = (
    "index",
    "time",
    "value",
    "estimate",
    "statistic",
    "checkpoint",
    "evidence",
    "alarm",
    "expected",
    "expected_low",
    "expected_high",
    "status",
    "adjusted_statistic",
)
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def as_csv_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a user's text as a formula, and a terminal its codes."""
    if not isinstance(cell, str):
        return cell
    return "'" * bool(_FORMULA.match(cell)) + printable(cell)


class TraceWriter:
    """Writes readings to `file`. In CSV, `alarm` holds the kind and direction of the change."""

    def __init__(self, file: codecs.StreamWriter, *, jsonl: bool, keyed: bool) -> None:
        self._file = file
        self._keyed = keyed
        self._fields = ("key", *_FIELDS) if keyed else _FIELDS
        self._csv = None if jsonl else csv.writer(file)
        if self._csv is not None:
            self._csv.writerow(self._fields)

    def write(self, reading: Reading, key: str | None, about: dict[str, Any]) -> None:
        """Write one reading, and what is known `about` its series."""
        record = reading.to_dict() | about
        if self._keyed:
            record = {"key": key, **record}
        if self._csv is None:
            self._file.write(json.dumps(record) + "\n")
            return
        record["expected_low"], record["expected_high"] = record.pop("expected_range")
        if reading.alarm is not None:
            record["alarm"] = f"{reading.alarm.kind} {reading.alarm.direction}"
        self._csv.writerow(as_csv_text(record[name]) for name in self._fields)
