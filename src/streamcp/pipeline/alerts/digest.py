"""Spare people: alarms that come together make one message, and a flapping series is summed up."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from streamcp.io.labels import join_labels
from streamcp.pipeline.alerts.delivery import SILENCE, Parcel, Record
from streamcp.pipeline.alerts.wording import details, headline, size_of, what_happened

# All are seconds of the clock on the wall.
LULL = 2.0  # without a new alarm, after which those that wait go out,
GATHERING = 10.0  # and the longest that they wait for one
SPACING = 20.0  # between messages,
STORM_SPACING = 300.0  # and between those of a storm:
STORM = 10  # so many series told of,
STORM_MEMORY = 600.0  # with no longer pause
FLAPPING = 3  # alarms of one series,
CALM = 3600.0  # with no longer pause
LONGEST_HOLD = 12 * 3600.0
_OUTSIZED = 3.0  # a shift so many times a flapping series' largest is news
_MOST_LINES = 15

Series = tuple[Any, ...]


def series_of(record: Record) -> Series:
    """Return the number of a record's input, and its key."""
    return record["standing"]["input"], record["key"]


@dataclass(slots=True)
class _Told:
    """What people have heard of a series lately."""

    alarms: int = 0
    last: float = -math.inf
    largest: float = 0.0


class Digest:
    """Decides when alarms go out together, and writes their message."""

    def __init__(self) -> None:
        self._told: dict[Series, _Told] = {}
        self._sent_at = -math.inf
        self._in_storm = 0

    def pick(self, waiting: Sequence[Parcel], now: float, hurry: bool) -> list[Parcel]:
        """Return the parcels that are due."""
        if hurry:
            return list(waiting)
        storming = self._in_storm >= STORM
        if now < self._sent_at + (STORM_SPACING if storming else SPACING):
            return []
        series: dict[Series, list[Parcel]] = {}
        for parcel in waiting:
            series.setdefault(series_of(parcel.record), []).append(parcel)
        due = [p for key, own in series.items() if not self._holds(key, own, now) for p in own]
        times = [parcel.posted for parcel in due]
        return due if due and now >= min(max(times) + LULL, min(times) + GATHERING) else []

    def note(self, parcels: Sequence[Parcel], now: float, *, sent: bool = True) -> None:
        """Remember parcels that are dealt with: by a message that was `sent`, or without one."""
        self._told = {key: told for key, told in self._told.items() if now - told.last < CALM}
        keys = {series_of(parcel.record) for parcel in parcels}
        if sent:
            self._in_storm = len(keys) + self._in_storm * (now - self._sent_at < STORM_MEMORY)
            self._sent_at = now
        for parcel in parcels:
            told = self._told.setdefault(series_of(parcel.record), _Told())
            told.alarms += 1
            told.last = parcel.posted
            told.largest = max(told.largest, abs(parcel.record.get("shift") or 0.0))

    def flaps(self, key: Series, now: float) -> bool:
        """Whether the further alarms of a series may be held back."""
        return self._count(key, 0, now) >= FLAPPING

    def compose(self, parcels: Sequence[Parcel]) -> tuple[str, list[str]]:
        """Return the title and the lines of a message."""
        records = [parcel.record for parcel in parcels]
        series: dict[Series, list[Record]] = {}
        for record in records:
            series.setdefault(series_of(record), []).append(record)
        flapping = any(
            self._count(k, len(own), parcels[0].posted) >= FLAPPING for k, own in series.items()
        )
        notice = ["While a series flaps, its further changes are summed up."] * flapping
        sources = list(dict.fromkeys(record["standing"]["source"] for record in records))
        if len(sources) == 1 and (labels := records[-1]["standing"].get("labels")):
            notice.append(f"Labels {join_labels(labels)}")
        if len(records) == 1:
            return headline(records[0], sources[0], share=False), details(records[0]) + notice
        ranked = sorted(series.items(), key=lambda item: -max(map(size_of, item[1])))
        lines = [_line(own, len(sources) > 1) for _, own in ranked[:_MOST_LINES]]
        if len(ranked) > _MOST_LINES:
            lines.append(f"And {len(ranked) - _MOST_LINES:,} more series, with smaller changes.")
        kinds = Counter(map(_kind, records))
        counts = ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common())
        ((_, key), *others) = series
        subject = f"{sources[0]}, {key}" if key and not others else ", ".join(sources)
        where = f" in {len(series):,} series" if others else ", flapping" * flapping
        return f"{subject}: {len(records):,} alarms{where} ({counts})", lines + notice

    def _count(self, key: Series, new: int, posted: float) -> int:
        told = self._told.get(key, _Told())
        return new + (told.alarms if posted - told.last < CALM else 0)

    def _holds(self, key: Series, own: list[Parcel], now: float) -> bool:
        """Hold back a series that is known to flap until it calms down, or does something new."""
        told = self._told.get(key)
        if told is None or told.alarms < FLAPPING or own[0].posted - told.last >= CALM:
            return False
        if now - own[-1].posted >= CALM or now - own[0].posted >= LONGEST_HOLD:
            return False
        return not any(
            record["kind"] == SILENCE or abs(record["shift"] or 0.0) > _OUTSIZED * told.largest
            for record in (parcel.record for parcel in own)
        )


def _line(own: list[Record], with_source: bool) -> str:
    """Sum up the alarms of one series."""
    first, last = own[0], own[-1]
    names = [*[last["standing"]["source"]] * with_source, *filter(None, [last["key"]])]
    name = f"{', '.join(names)}: " if names else ""
    since = first.get("change_time") or first.get("since") or f"index {first['change_index']}"
    if len(own) == 1:
        return f"{name}{what_happened(last)}, since {since}"
    largest = max(own, key=size_of)
    worst = "" if largest is last else f"; the largest was {what_happened(largest)}"
    return f"{name}{len(own):,} changes since {since}{worst}; now {what_happened(last)}"


def _kind(record: Record) -> str:
    if record.get("recovery") or record.get("expired"):
        return "recovered" if record["recovery"] else "no longer watched"
    return "silent" if record["kind"] == SILENCE else str(record["direction"])
