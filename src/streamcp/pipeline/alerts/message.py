"""Several alarms as one message: by incident, and the most severe first."""

from __future__ import annotations

import contextlib
import datetime as dt
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

from streamcp.grouping import incidents
from streamcp.pipeline.alerts.delivery import SILENCE, Record
from streamcp.pipeline.alerts.wording import details, headline, what_happened
from streamcp.results import Alarm

_MOST_LINES = 15

Series = tuple[Any, ...]


def series_of(record: Record) -> Series:
    """Return the number of a record's input, and its key."""
    return record["standing"]["input"], record["key"]


def message(records: Sequence[Record], *, flapping: bool) -> tuple[str, list[str]]:
    """Return the title, and a line for each series."""
    sources = list(dict.fromkeys(record["standing"]["source"] for record in records))
    if len(records) == 1:
        return headline(records[0], sources[0], share=False), details(records[0])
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
    return f"{subject}: {len(records):,} alarms{where} ({counts})", lines


def _by_incident(records: Sequence[Record]) -> list[tuple[str, list[Series]]]:
    """List each series once: among the silent, or else under its most severe incident."""
    alarms = [_alarm_of(record) for record in records if record["kind"] != SILENCE]
    # Steps without noise are equally severe, whatever their size, and then keep this order.
    found = incidents(sorted(alarms, key=lambda alarm: -abs(alarm.shift / (alarm.before or 1.0))))
    found.sort(key=lambda each: (each.worst()[0].recovery, -each.severity))
    silent = [series_of(record) for record in records if record["kind"] == SILENCE]
    groups = [("Silences", silent)]
    groups += [(f"At {each.start}", [alarm.key for alarm in each.worst()]) for each in found]
    seen: set[Series] = set()
    listed = []
    for heading, keys in groups:
        if new := [key for key in dict.fromkeys(keys) if key not in seen]:
            seen.update(new)
            listed.append((heading, new))
    return listed


def _alarm_of(record: Record) -> Alarm:
    alarm = alarm_of(record)
    return replace(alarm, key=series_of(record), severity=round(alarm.severity, 3))


def alarm_of(record: Record) -> Alarm:
    """Undo `to_dict`, as far as grouping and drawing need it."""
    own = {field.name: record[field.name] for field in fields(Alarm) if field.name in record}
    own |= {name: math.nan for name in ("before", "after", "shift") if own[name] is None}
    for name in ("time", "change_time"):
        with contextlib.suppress(TypeError, ValueError):
            own[name] = dt.datetime.fromisoformat(own[name])
    own["severity"] = own.get("severity") or 0.0
    return Alarm(**own)


def _line(own: list[Record], with_source: bool) -> str:
    """Sum up the alarms of one series."""
    first, last = own[0], own[-1]
    names = [*[last["standing"]["source"]] * with_source, *filter(None, [last["key"]])]
    name = f"{', '.join(names)}: " if names else ""
    since = first.get("change_time") or first.get("since") or f"index {first['change_index']}"
    if len(own) == 1:
        return f"{name}{what_happened(last)}, since {since}"
    worst = max(own, key=lambda record: (not record["recovery"], record.get("severity") or 0.0))
    also = "" if worst is last else f"; the worst was {what_happened(worst)}"
    return f"{name}{len(own):,} changes since {since}{also}; now {what_happened(last)}"


def _kind(record: Record) -> str:
    if record.get("recovery") or record.get("expired"):
        return "recovered" if record["recovery"] else "no longer watched"
    words = {SILENCE: "silent", "burst": "in bursts"}
    return words.get(record["kind"]) or str(record["direction"])
