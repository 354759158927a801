"""Alarms in words for people."""

from __future__ import annotations

import math

from streamcp.io.cells.text import printable
from streamcp.pipeline.alerts.delivery import SILENCE, Record
from streamcp.results import format_levels, format_place, format_share
from streamcp.support.durations import format_span

# Chat services read mentions, links and code out of plain text. These look the same and are inert.
_INERT = str.maketrans("<>@[]`", "\u2039\u203a\uff20\uff3b\uff3d\u02cb")


def inert(text: str) -> str:
    """Return one line that no chat or terminal takes for more than text."""
    return printable(text).translate(_INERT).encode(errors="replace").decode()


def shortened(text: str, most: int) -> str:
    """Leave out the middle of a text of more than `most` bytes: it ends with what happened."""
    if len(coded := text.encode()) <= most:
        return text
    start = (most - 3) // 3
    return (coded[:start] + b"..." + coded[start + 3 - most :]).decode(errors="ignore")


def _number(item: float | None) -> float:
    return math.nan if item is None else item


def what_happened(record: Record, *, share: bool = True) -> str:
    """Write "level up from 40 to 60 ms (+50%)", or the like for a silence."""
    if record["kind"] == SILENCE:
        span = format_span(record["seconds"])
        if record.get("expired"):
            return f"no longer watched, after no usable value for {span}"
        cause = f" ({record['cause']})" if "cause" in record else ""
        return (
            f"values again after {span}"
            if record["recovery"]
            else f"no usable value for {span}{cause}"
        )
    if record.get("expired"):
        return "no longer watched"
    before, after = format_levels(_number(record["before"]), _number(record["after"]))
    unit = f" {record['unit']}" if "unit" in record else ""
    if record["kind"] == "burst":
        far = f"bursts {record['direction']} to {after}{unit}, where {before} is usual"
        return "the bursts are over, a recovery" if record.get("recovery") else far
    text = f"{record['kind']} {record['direction']} from {before} to {after}{unit}"
    if record["kind"] == "scale" and record["after"] == 0:
        text = "stuck at one value"
    elif record["kind"] == "trend":
        text = f"slope {record['direction']} from {before} to {after}{unit} a row"
    elif share and record.get("relative_shift") is not None:
        text += f" ({format_share(record['relative_shift'])})"
    return text + (", a recovery" if record.get("recovery") else "")


def headline(record: Record, source: str, *, share: bool = True) -> str:
    """Name the series, and say what happened to it."""
    stream = source if record["key"] is None else f"{source}, {record['key']}"
    return f"{stream}: {what_happened(record, share=share)}"


def details(record: Record) -> list[str]:
    """Say since when, and how surely."""
    if record["kind"] == SILENCE:
        return [f"Since {record['since']}", f"Alarm id {record['id']}"]
    shift, low, high = map(_number, (record["shift"], *record["shift_interval"]))
    share = format_share(_number(record.get("relative_shift")))
    interval = f" (95%: {low:+.4g} to {high:+.4g})" * (low != high)
    return [
        f"Since {format_place(record['change_index'], record['change_time'])}",
        f"Raised at {format_place(record['index'], record['time'])}",
        f"Shift {shift:+.4g}{interval}" + f", or {share}" * (share != "-"),
        *["Repeats at this time of day will be held back"] * bool(record.get("holds_next")),
        f"Alarm id {record['id']}",
    ]
