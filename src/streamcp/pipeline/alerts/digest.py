"""Spare people: alarms that come together make one message, and a flapping series is summed up."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from streamcp.io.labels import join_labels
from streamcp.pipeline.alerts.delivery import Parcel
from streamcp.pipeline.alerts.message import Series, message, series_of
from streamcp.pipeline.alerts.records import SILENCE, Record, distance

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


def alert_of(record: Record) -> Series:
    """Return what the episodes of one kind in one series have in common. Each flaps by itself."""
    return *series_of(record), *record["standing"]["names"].values()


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
            series.setdefault(alert_of(parcel.record), []).append(parcel)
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
            told = self._told.setdefault(alert_of(parcel.record), _Told())
            told.alarms += not parcel.record["standing"].get("worsened")
            told.last = parcel.posted
            told.largest = max(told.largest, _size(parcel.record))

    def flaps(self, key: Series, now: float) -> bool:
        """Whether the further alarms of a series may be held back."""
        return self._count(key, 0, now) >= FLAPPING

    def compose(self, parcels: Sequence[Parcel]) -> tuple[str, list[str]]:
        """Return the title and the lines of a message."""
        records = [parcel.record for parcel in parcels]
        counts = Counter(alert_of(r) for r in records if not r["standing"].get("worsened"))
        flapping = any(self._count(*each, parcels[0].posted) >= FLAPPING for each in counts.items())
        title, lines = message(records, flapping=flapping)
        lines += ["While a series flaps, its further changes are summed up."] * flapping
        labels, *others = (record["standing"].get("labels") for record in records)
        if labels and all(other == labels for other in others):
            lines.append(f"Labels {join_labels(labels)}")
        return title, lines

    def _count(self, key: Series, new: int, posted: float) -> int:
        told = self._told.get(key, _Told())
        return new + (told.alarms if posted - told.last < CALM else 0)

    def _holds(self, key: Series, own: list[Parcel], now: float) -> bool:
        """Hold back a series that is known to flap until it calms down, or does something new."""
        if not self.flaps(key, own[0].posted):
            return False
        if now - own[-1].posted >= CALM or now - own[0].posted >= LONGEST_HOLD:
            return False
        largest = self._told[key].largest
        return not any(
            record["kind"] == SILENCE
            or _size(record) > largest * (1 if record["standing"].get("worsened") else _OUTSIZED)
            for record in (parcel.record for parcel in own)
        )


def _size(record: Record) -> float:
    return distance(record.get("usual"), record.get("level"))
