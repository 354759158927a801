"""What `replay` keeps of a run for its plot and its report."""

from __future__ import annotations

import argparse
import functools
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamcp import report
from streamcp._screening import Screened
from streamcp.cli import _pictures
from streamcp.cli._pictures import MOST_PLOTTED, MOST_REPORTED
from streamcp.cli._series import Replay, Series
from streamcp.cli._terminal import counted
from streamcp.detector import Detector
from streamcp.io import Rows
from streamcp.online.clock import Moments
from streamcp.pipeline.series.detectors import NO_KEY
from streamcp.pipeline.series.streams import Step, Streams
from streamcp.report.briefing import add_briefing
from streamcp.report.episodes import as_alarm, zone_of
from streamcp.report.names import own_settings, short_names
from streamcp.report.overview import Track, places_of
from streamcp.results import Alarm, Episode
from streamcp.settings import Settings
from streamcp.support.observations import Floats
from streamcp.tables.rows import Rows as Observations


class Recording:
    """Keeps the rows and findings of a replay. A key that expires and returns is a new stream."""

    def __init__(self) -> None:
        self._rows: list[Rows] = []
        self._born: dict[str, int] = {}
        self._spans: dict[tuple[str, int], int] = {}  # from key and first step to last step
        self._alarms: dict[tuple[str, int], list[Alarm]] = defaultdict(list)
        self._episodes: dict[tuple[str, int], list[Episode]] = defaultdict(list)

    def add(self, step: Step) -> None:
        """Keep one more step."""
        number = len(self._rows)
        self._rows.append(step.rows)
        self._born.update(dict.fromkeys(step.born, number))
        self._spans.update({(key, self._born[key]): number for key in step.keys})
        for alarm in step.alarms:
            self._alarms[self._stream(alarm.key)].append(alarm)
        for episode in step.episodes:
            self._episodes[self._stream(episode.key)].append(episode)

    def exhibit(self, replay: Replay, lines: list[str], watched: Streams) -> Exhibit:
        """Return what there is to show, with the streams that raised the most alarms first."""
        for key in watched.lives:
            self._episodes[self._stream(key)] += watched.episodes_of(key)
        streams = sorted(self._spans, key=lambda stream: -len(self._alarms.get(stream, ())))
        rows, timezone = Rows.joined(self._rows), watched.settings.timezone
        starts = np.cumsum([0, *map(len, self._rows)])
        groups = {NO_KEY: np.arange(len(rows))} if rows.keys is None else rows.keys.groups()
        moments = watched.detectors.moments(rows)
        clocks = np.full(len(rows), np.nan) if moments is None else moments.local
        names = short_names({key: watched.about(key).get("labels", {}) for key in self._born})
        settings = own_settings(watched.settings)
        found = Exhibit(replay.source, lines + [f"Settings: {settings}"] * bool(settings), [], [])
        for key, first in streams:
            bounds = groups[key].searchsorted(starts[[first, self._spans[key, first] + 1]])
            own, alarms = groups[key][slice(*bounds)], self._alarms.get((key, first), [])
            series = Series.of(key, rows[own], replay, watched.buckets)
            past = _Expectations(series.values, moments and moments[own], watched.settings_of(key))
            places, zone, told = places_of(clocks[own]), None, self._episodes[key, first]
            if places is not None and rows.times is not None:
                zone = zone_of(rows.times, own[np.isfinite(clocks[own])][-1], timezone)
            track = Track(
                name=names[key] or series.value_name,
                key=key,
                places=np.arange(len(own), dtype=float) if places is None else places,
                values=series.values,
                zone=zone,
                alarms=_summed_up(alarms, told),
                episodes={episode.id: episode for episode in told},
                unit=series.about.get("unit"),
                band=past.band,
            )
            found.tracks.append(track)
            found.panels.append(functools.partial(_panel, series, names[key] or key, alarms, past))
        return found

    def _stream(self, key: str | None) -> tuple[str, int]:
        return key or NO_KEY, self._born[key or NO_KEY]


@dataclass(frozen=True, slots=True)
class Exhibit:
    """What is shown of one input. Each of its `tracks` has a way to make its panel."""

    source: str
    lines: list[str]
    tracks: list[Track]
    panels: list[Callable[[], report.Panel]]


def write(args: argparse.Namespace, shown: Exhibit) -> None:
    """Write the files asked for."""
    most = MOST_PLOTTED + 1 if args.report is None else MOST_REPORTED
    panels = [make() for make in shown.panels[:most]]

    def briefing(page: report.Page) -> None:
        add_briefing(page, shown.tracks)
        some = f"The {len(panels)} of {len(shown.tracks):,} series with the most alarms"
        page.add_heading(some if len(shown.tracks) > len(panels) else "In full")

    _pictures.write(args, shown.source, shown.lines, panels, briefing)


def joined(source: str, inputs: Mapping[str, Exhibit]) -> Exhibit:
    """Make one exhibit of several inputs, by their names."""

    def titled(name: str, make: Callable[[], report.Panel]) -> report.Panel:
        return replace(panel := make(), title=" / ".join(filter(None, (name, panel.title))))

    pairs = [
        (replace(track, name=f"{name} / {track.name}"), functools.partial(titled, name, make))
        for name, each in inputs.items()
        for track, make in zip(each.tracks, each.panels, strict=True)
    ]
    pairs.sort(key=lambda pair: -len(pair[0].alarms))
    lines = [f"In {name}: {line}" for name, each in inputs.items() for line in each.lines]
    return Exhibit(source, lines, [track for track, _ in pairs], [make for _, make in pairs])


def _summed_up(alarms: list[Alarm], told: list[Episode]) -> list[Alarm]:
    """Make one move of each episode, from its alarms and all that was `told` of it."""
    firsts = {alarm.episode: alarm for alarm in reversed(alarms) if not alarm.recovery}
    courses: dict[str, list[Episode]] = defaultdict(list)
    for episode in told:
        courses[episode.id].append(episode)
    moves = []
    for name, course in courses.items():
        same = [(each.usual, each.level) for each in course if each.kind == course[-1].kind]
        furthest = max(same, key=lambda pair: abs(pair[1] - pair[0]))
        if (first := firsts.get(name)) is not None:
            moves.append(as_alarm(course[-1], first.index, first.time, furthest))
    return moves


class _Expectations:
    """What a detector expected of each value. That takes a second replay, made when it is asked."""

    def __init__(self, values: Floats, moments: Moments | None, settings: Settings) -> None:
        self._rows = Observations(values, None, moments)
        self._detector = Detector(**settings.to_dict())

    def band(self) -> tuple[Floats, Floats]:
        """Return the ends of the expected range."""
        return self._replayed["low"], self._replayed["high"]

    def cycle(self) -> Floats | None:
        """Return what a cycle led it to expect, if there was one."""
        typical: Floats = self._replayed["expected"]
        return None if self._detector.cycle is None else typical

    @functools.cached_property
    def _replayed(self) -> dict[str, Any]:
        return self._detector._columns(Screened(self._rows), len(self._rows))


def _panel(series: Series, name: str, alarms: list[Alarm], past: _Expectations) -> report.Panel:
    expected = past.cycle()
    is_flat = expected is None and not any(alarm.kind == "trend" for alarm in alarms)
    return _pictures.panel_of(
        series,
        title=f"{name}: {counted(len(alarms), 'alarm')}" if name else "",
        changes=alarms,
        cuts=[alarm.change_index for alarm in alarms if alarm.kind == "level"] if is_flat else None,
        expected=expected,
        band=past.band(),
    )
