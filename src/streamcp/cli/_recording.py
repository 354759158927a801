"""What `replay` keeps of a run for its plot and its report."""

from __future__ import annotations

import argparse
import functools
from collections import defaultdict

import numpy as np

from streamcp import report
from streamcp.cli import _pictures
from streamcp.cli._pictures import MOST_PLOTTED, MOST_REPORTED
from streamcp.cli._series import Replay, Series
from streamcp.cli._terminal import counted
from streamcp.detector import Detector
from streamcp.io import Rows
from streamcp.pipeline.series.detectors import NO_KEY
from streamcp.pipeline.series.streams import Step, Streams
from streamcp.report.briefing import add_briefing
from streamcp.report.names import own_settings, short_names
from streamcp.report.overview import Track, places_of
from streamcp.results import Alarm
from streamcp.settings import Settings
from streamcp.support.observations import Floats


class Recording:
    """Keeps the rows and alarms of a replay. A key that expires and returns is a new stream."""

    def __init__(self) -> None:
        self._rows: list[Rows] = []
        self._born: dict[str, int] = {}
        self._spans: dict[tuple[str, int], int] = {}  # from key and first step to last step
        self._alarms: dict[tuple[str, int], list[Alarm]] = defaultdict(list)

    def add(self, step: Step) -> None:
        """Keep one more step."""
        number = len(self._rows)
        self._rows.append(step.rows)
        self._born.update(dict.fromkeys(step.born, number))
        self._spans.update({(key, self._born[key]): number for key in step.keys})
        for alarm in step.alarms:
            key = NO_KEY if alarm.key is None else alarm.key
            self._alarms[key, self._born[key]].append(alarm)

    def write(
        self, args: argparse.Namespace, replay: Replay, lines: list[str], watched: Streams
    ) -> None:
        """Write the files asked for, with the streams that raised the most alarms first."""
        streams = sorted(self._spans, key=lambda stream: -len(self._alarms.get(stream, ())))
        rows = Rows.joined(self._rows)
        starts = np.cumsum([0, *map(len, self._rows)])
        groups = {NO_KEY: np.arange(len(rows))} if rows.keys is None else rows.keys.groups()
        seconds = watched.detectors.seconds(rows)
        dated = seconds is not None and bool(np.isfinite(seconds).any())
        clocks = np.full(len(rows), np.nan) if seconds is None else seconds
        names = short_names({key: watched.about(key).get("labels", {}) for key in self._born})
        tracks: list[Track] = []
        panels: list[report.Panel] = []
        for key, first in streams:
            bounds = groups[key].searchsorted(starts[[first, self._spans[key, first] + 1]])
            own, alarms = groups[key][slice(*bounds)], self._alarms.get((key, first), [])
            series = Series.of(key, rows[own], replay, watched.buckets)
            past = _Expectations(series.values, clocks[own], watched.settings_of(key))
            places = places_of(clocks[own]) if dated else np.arange(len(own), dtype=float)
            if places is not None:
                track = Track(
                    name=names[key] or series.value_name,
                    key=key,
                    places=places,
                    values=series.values,
                    alarms=alarms,
                    unit=series.about.get("unit"),
                    band=past.band,
                )
                tracks.append(track)
            if len(panels) < (MOST_PLOTTED + 1 if args.report is None else MOST_REPORTED):
                panels.append(_panel(series, names[key] or key, alarms, past))

        def briefing(page: report.Page) -> None:
            add_briefing(page, tracks, dated=dated)
            some = f"The {len(panels)} of {len(streams):,} series with the most alarms"
            page.add_heading(some if len(streams) > len(panels) else "In full")

        settings = own_settings(watched.settings)
        lines = lines + [f"Settings: {settings}"] * bool(settings)
        _pictures.write(args, replay.source, lines, panels, briefing)


class _Expectations:
    """What a detector expected of each value. That takes a second replay, made when it is asked."""

    def __init__(self, values: Floats, clocks: Floats, settings: Settings) -> None:
        self._values, self._clocks, self._settings = values, clocks, settings

    def band(self) -> tuple[Floats, Floats]:
        """Return the ends of the expected range."""
        low, _, high = self._replayed
        return low, high

    def cycle(self) -> Floats | None:
        """Return what a cycle led it to expect, if there was one."""
        typical: Floats = self._replayed[1]
        return typical if np.isfinite(typical).any() else None

    @functools.cached_property
    def _replayed(self) -> Floats:
        detector = Detector(**self._settings.to_dict())
        found, is_cyclic = np.full((len(self._values), 3), np.nan), False
        pairs = zip(self._values.tolist(), self._clocks.tolist(), strict=True)
        for index, (value, clock) in enumerate(pairs):
            detector._take(value, None, clock)
            found[index] = detector._expected(clock)
            if not (is_cyclic := is_cyclic or detector.cycle is not None):
                found[index, 1] = np.nan
        return found.T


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
