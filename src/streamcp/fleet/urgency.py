"""Which of a system's episodes are urgent, and the bursts that pooled evidence has raised."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import fields, replace
from typing import Any

from streamcp.results import Alarm, Episode, Excursion, Sample, episode_id
from streamcp.saving.container import Snapshot

_POOLED = ""  # stands for the id of a burst that the key's own detector does not have
_GOES_ON_AS = ("burst", "level")
_FIELDS = [field.name for field in fields(Episode) if field.compare]


class Urgency:
    """Keeps each standing episode as it was last told, by key and by its detector's id for it.

    One that began before there was a budget is not here, and stays urgent.
    """

    def __init__(self) -> None:
        self._told: dict[Hashable, dict[str, Episode]] = {}
        self._reported: dict[Hashable, float] = {}  # how far a pooled burst was at its last notice

    def told(self, key: Hashable, name: str | None) -> Episode | None:
        """Return an episode of a key's detector as it was last told."""
        return self._told.get(key, {}).get(name or _POOLED)

    def own_id(self, key: Hashable, public: str) -> str:
        """Return the id by which a key's detector knows an episode."""
        return next((n for n, e in self._told.get(key, {}).items() if e.id == public), public)

    def standing(self, key: Hashable, episodes: Iterable[Episode]) -> list[Episode]:
        """Mark what stands in a key's detector, and add its pooled burst."""
        own = [_as_told(each, self.told(key, each.id)) for each in episodes]
        return own if (pooled := self.told(key, _POOLED)) is None else [*own, pooled]

    def follow(self, episode: Episode, *, begins: bool, urgent: bool) -> list[Episode]:
        """Take a notice of a key's detector, and return those to give in its place."""
        key, ended = episode.key, []
        told = self.told(key, episode.id)
        if told is None and begins:
            episode, pooled = replace(episode, urgent=False), self.told(key, _POOLED)
            if pooled and pooled.direction == episode.direction and episode.kind in _GOES_ON_AS:
                worse = abs(episode.level - episode.usual) >= 2 * self._reported[key]
                self._remove(key, _POOLED)
                self._told.setdefault(key, {})[episode.id] = marked = _as_told(episode, pooled)
                return [marked] * worse
            if episode.kind == "burst":
                ended = self.accept(key, (episode.change_index, episode.change_time))
        marked = _as_told(episode, told)
        marked = replace(marked, urgent=True) if urgent else marked
        if marked.state == "firing":
            self._told.setdefault(key, {})[episode.id] = marked
        else:
            self._remove(key, episode.id)
        return [*ended, marked]

    def promote(self, key: Hashable, name: str) -> list[Episode]:
        """Make an episode urgent, and return its notice unless it was, or has ended."""
        if (told := self.told(key, name)) is None or told.urgent:
            return []
        self._told[key][name] = promoted = replace(told, urgent=True)
        return [promoted]

    def burst(self, key: Hashable, sample: Sample, jump: Excursion) -> tuple[Alarm, list[Episode]]:
        """Raise a key's excursion as an urgent burst, or as part of the one that stands."""
        own = self._told.setdefault(key, {})
        if (name := next((n for n, e in own.items() if e.kind == "burst"), None)) is not None:
            return _alarm_of(own[name], sample, jump), self.promote(key, name)
        own[_POOLED] = episode = Episode(
            id=episode_id("pooled", jump.start[0], jump.usual, jump.peak),
            key=key,
            kind="burst",
            direction="up" if jump.peak > jump.usual else "down",
            change_index=jump.start[0],
            change_time=jump.start[1],
            usual=jump.usual,
            level=jump.peak,
            severity=jump.severity,
        )
        self._reported[key] = abs(jump.peak - jump.usual)
        return _alarm_of(episode, sample, jump), [episode]

    def go_on(self, key: Hashable, sample: Sample) -> tuple[Alarm | None, list[Episode]]:
        """Bring a key's pooled burst up to date. Return its recovery and its notice, if any."""
        if (episode := self.told(key, _POOLED)) is None:
            return None, []
        if (jump := sample.excursion) is None or jump.start[0] != episode.change_index:
            return None, self.accept(key, sample.place)  # its end went past the budget
        if (jump.peak - episode.level) * (episode.level - episode.usual) > 0:
            severity = max(episode.severity, jump.severity)
            episode = replace(episode, level=jump.peak, severity=severity)
            self._told[key][_POOLED] = episode
        if jump.state != "firing":
            self._remove(key, _POOLED)
            index, time = jump.back
            back = jump._replace(start=jump.back, usual=episode.level, peak=episode.usual)
            recovery = _alarm_of(episode, sample, back) if jump.recovers else None
            return recovery, [replace(episode, state=jump.state, end_index=index, end_time=time)]
        if (distance := abs(episode.level - episode.usual)) < 2 * self._reported[key]:
            return None, []
        self._reported[key] = distance
        return None, [episode]

    def accept(self, key: Hashable, place: tuple[int, Any]) -> list[Episode]:
        """End a key's pooled burst, if it has one, at an index and a time."""
        if (episode := self._remove(key, _POOLED)) is None:
            return []
        return [replace(episode, state="accepted", end_index=place[0], end_time=place[1])]

    def drop(self, key: Hashable) -> None:
        """Forget a key."""
        self._told.pop(key, None)
        self._reported.pop(key, None)

    def hand_over(self, urgency_of: Callable[[Any], Urgency]) -> None:
        """Give each key's episodes to the system that it now belongs to."""
        for key, own in self._told.items():
            urgency_of(key)._told[key] = own
        for key, distance in self._reported.items():
            urgency_of(key)._reported[key] = distance

    def _remove(self, key: Hashable, name: str) -> Episode | None:
        removed = self._told.get(key, {}).pop(name, None)
        if name == _POOLED:
            self._reported.pop(key, None)
        if not self._told.get(key):
            self.drop(key)
        return removed

    def saved(self) -> list[Snapshot]:
        """Return a snapshot of each episode."""
        return [
            {
                "name": name,
                "reported": self._reported.get(key, 0.0),
                "fields": tuple(getattr(episode, field) for field in _FIELDS),
            }
            for key, own in self._told.items()
            for name, episode in own.items()
        ]

    def load(self, saved: list[Snapshot]) -> None:
        """Invert `saved`."""
        for each in saved:
            episode = Episode(**dict(zip(_FIELDS, each["fields"], strict=True)))
            self._told.setdefault(episode.key, {})[each["name"]] = episode
            if each["name"] == _POOLED:
                self._reported[episode.key] = float(each["reported"])


def _as_told(episode: Episode, told: Episode | None) -> Episode:
    """Return an episode with its public id and start, which may be those of a pooled burst."""
    if told is None:
        return episode
    return replace(
        episode,
        id=told.id,
        change_index=told.change_index,
        change_time=told.change_time,
        severity=max(told.severity, episode.severity),
        urgent=told.urgent,
    )


def _alarm_of(episode: Episode, sample: Sample, jump: Excursion) -> Alarm:
    shift = jump.peak - jump.usual
    return Alarm(
        index=sample.place[0],
        time=sample.place[1],
        change_index=jump.start[0],
        change_time=jump.start[1],
        kind="burst",
        direction="up" if shift > 0 else "down",
        before=jump.usual,
        after=jump.peak,
        shift=shift,
        shift_interval=(shift, shift),
        key=episode.key,
        recovery=jump.recovers,
        severity=jump.severity,
        episode=episode.id,
    )
