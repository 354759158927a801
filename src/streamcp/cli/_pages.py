"""The pages that a budget sends."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from streamcp.grouping import Incident, incidents
from streamcp.io.cells.dates import seconds_of
from streamcp.pipeline.series.systems import Systems
from streamcp.results import Alarm, Episode


def incidents_by_system(
    alarms: Iterable[Alarm], episodes: Sequence[Episode], systems: Systems | None
) -> list[Incident]:
    """Return the incidents in the order of time. None spans two systems."""
    if systems is None:
        return incidents(alarms, episodes=episodes)
    groups: dict[str, tuple[list[Alarm], list[Episode]]] = {}
    for alarm in alarms:
        groups.setdefault(systems.name_of(alarm.key), ([], []))[0].append(alarm)
    for episode in episodes:
        groups.setdefault(systems.name_of(episode.key), ([], []))[1].append(episode)
    found = [each for own, told in groups.values() for each in incidents(own, episodes=told)]
    return sorted(found, key=lambda each: seconds_of(each.start) or 0.0)


def pages(alarms: Sequence[Alarm], episodes: Sequence[Episode], systems: Systems) -> list[Incident]:
    """Return the incidents that the urgent episodes make. Each starts at its first urgent alarm."""
    paged = {(a.key, a.episode) for a in alarms if a.urgent and not a.recovery}
    promoted = {(e.key, e.id) for e in episodes if e.urgent} - paged
    own = [alarm for alarm in alarms if alarm.urgent or (alarm.key, alarm.episode) in promoted]
    found = []
    for each in incidents_by_system(own, episodes, systems):
        if times := [a.time for a in each.alarms if (a.key, a.episode) in paged and a.urgent]:
            found.append(replace(each, start=min(times, key=lambda time: seconds_of(time) or 0.0)))
    return found
