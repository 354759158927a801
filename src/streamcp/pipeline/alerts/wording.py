"""Alerts in words for people."""

from __future__ import annotations

from streamcp.io.cells.text import printable
from streamcp.pipeline.alerts.records import SILENCE, Record, episode_of, time_of
from streamcp.report.episodes import format_moment, how_far, how_long, is_back
from streamcp.results import format_severity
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


def what_happened(record: Record) -> str:
    """Say how far from usual a series is and since when, or how that ended."""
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
    (episode, move), standing = episode_of(record), record["standing"]
    far, zone = how_far(move, record.get("unit")), standing.get("timezone")
    since = format_moment(episode.change_index, episode.change_time, zone)
    if record.get("expired"):
        return f"no longer followed, and may still stand: {far}, since {since}"
    if episode.state == "firing":
        return f"{'worse: ' * bool(standing.get('worsened'))}{far}, since {since}"
    if record.get("absorbed"):
        return f"now part of the change of level, which stands: {far}, since {since}"
    if is_back(episode) and "reason" not in record:
        return f"over: {far}; {how_long(episode, zone)}"
    return f"still stands, and is taken as the new normal: {far}, since {since}"


def headline(record: Record, source: str) -> str:
    """Name the series, and say what happened to it."""
    stream = source if record["key"] is None else f"{source}, {record['key']}"
    return f"{stream}: {what_happened(record)}"


def details(record: Record) -> list[str]:
    """Say what the headline leaves out."""
    if record["kind"] == SILENCE:
        return [f"Since {record['since']}", f"Alarm id {record['id']}"]
    index, time = record["raised"]
    return [
        f"Raised at {format_moment(index, time_of(time), record['standing'].get('timezone'))}",
        f"Severity {format_severity(record.get('severity') or 0.0)}",
        *[f"Ended by {record.get('reason')}"] * ("reason" in record),
        *["Repeats at this time of day will be held back"] * bool(record.get("holds_next")),
        f"Episode {record['episode']}",
    ]
