"""Several alerts as one message: by incident, and the most severe first."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from streamcp.grouping import incidents
from streamcp.pipeline.alerts.records import SILENCE, Record, episode_of, stands
from streamcp.pipeline.alerts.wording import details, headline, what_happened
from streamcp.report.episodes import format_moment, is_back

_MOST_LINES = 15

Series = tuple[Any, ...]


def series_of(record: Record) -> Series:
    """Return the number of a record's input, and its key."""
    return record["standing"]["input"], record["key"]


def message(records: Sequence[Record], *, flapping: bool) -> tuple[str, list[str]]:
    """Return the title, and a line for each series. Of an episode, the last word counts."""
    records = list({(*series_of(r), r.get("episode") or r["id"]): r for r in records}.values())
    sources = list(dict.fromkeys(record["standing"]["source"] for record in records))
    if len(records) == 1:
        return headline(records[0], sources[0]), details(records[0])
    series: dict[Series, list[Record]] = {}
    for record in records:
        series.setdefault(series_of(record), []).append(record)
    lines, room, groups = [], _MOST_LINES, _by_incident(records)
    headed = len(groups) > 1 and any(len(keys) > 1 for _, keys in groups)
    for heading, keys in groups:
        lines += [f"{heading}, {len(keys):,} series:"] if headed and room > 0 else []
        lines += [_line(series[key], len(sources) > 1) for key in keys[: max(0, room)]]
        room -= len(keys)
    lines += [f"And {-room:,} more series."] * (room < 0)
    kinds = Counter(map(_kind, records))
    counts = ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common())
    ((_, key), *others) = series
    subject = f"{sources[0]}, {key}" if key and not others else ", ".join(sources)
    where = f" in {len(series):,} series" if others else ", flapping" * flapping
    return f"{subject}: {len(records):,} alerts{where} ({counts})", lines


def _by_incident(records: Sequence[Record]) -> list[tuple[str, list[Series]]]:
    """List each series once: among the silent, or else under its most severe incident."""
    own = [record for record in records if record["kind"] != SILENCE]
    moves = [
        replace(move, key=series_of(record), severity=round(move.severity, 3) * stands(record))
        for record, (_, move) in zip(own, map(episode_of, own), strict=True)
    ]
    # Steps without noise are equally severe, whatever their size, and then keep this order.
    found = incidents(sorted(moves, key=lambda move: -abs(move.shift / (move.before or 1.0))))
    groups = [("Silences", [series_of(r) for r in records if r["kind"] == SILENCE])]
    zones = {series_of(record): record["standing"].get("timezone") for record in own}
    for each in sorted(found, key=lambda each: -each.severity):
        keys = [move.key for move in each.worst()]
        groups.append((f"At {format_moment(0, each.start, zones[keys[0]])}", keys))
    seen: set[Series] = set()
    listed = []
    for heading, keys in groups:
        if new := [key for key in dict.fromkeys(keys) if key not in seen]:
            seen.update(new)
            listed.append((heading, new))
    return listed


def _line(own: list[Record], with_source: bool) -> str:
    """Sum up the alerts of one series by those that stand, or else by the last."""
    last = own[-1]
    names = [*[last["standing"]["source"]] * with_source, *filter(None, [last["key"]])]
    shown = [record for record in own if stands(record) and record["kind"] != SILENCE]
    shown = [*(record for record in shown if record is not last), last]
    text = "; ".join(map(what_happened, shown))
    text += f"; and {len(own) - len(shown):,} before that" * (len(own) > len(shown))
    return f"{', '.join(names)}: {text}" if names else text


def _kind(record: Record) -> str:
    if record.get("expired"):
        return "no longer watched"
    if record["kind"] == SILENCE:
        return "recovered" if record["recovery"] else "silent"
    episode, move = episode_of(record)
    if episode.state != "firing":
        return "recovered" if is_back(episode) else "accepted"
    return "in bursts" if move.kind == "burst" else move.direction
