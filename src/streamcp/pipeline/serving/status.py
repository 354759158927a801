"""A running watch as a read-only web page."""

from __future__ import annotations

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamcp.io import Rows
from streamcp.observations import Floats
from streamcp.pipeline.alerts.wording import what_happened
from streamcp.pipeline.detectors import NO_KEY
from streamcp.pipeline.inputs import Input, Listener
from streamcp.pipeline.serving.states import STATES, series_states
from streamcp.pipeline.streams import Step
from streamcp.report.briefing import add_briefing
from streamcp.report.overview import Track, places_of
from streamcp.report.page import Page
from streamcp.results import Alarm

MOST_VALUES = 2_000_000
"""Values that the page remembers, over all series: 24 bytes each."""

REFRESH_SECONDS = 15
_MOST_ALARMS = 5_000
_SMALL_PART = 10_000  # values; smaller parts are joined, since each costs its keys' names
_FRESH_SECONDS = 1.0

_Part = tuple[Rows, Floats]


class Status:
    """Writes the page of some `inputs`, in the server's threads."""

    def __init__(
        self, title: str, inputs: Sequence[Input], warnings: Callable[[], Sequence[str]]
    ) -> None:
        self._title = title
        self._curves = [Curves(each, MOST_VALUES // len(inputs)) for each in inputs]
        self._warnings = warnings
        self._writing = threading.Lock()
        self._cached = (-_FRESH_SECONDS, b"")

    def html(self) -> bytes:
        """Return the page. However many ask, it is written once a second at most."""
        with self._writing:
            if time.monotonic() - self._cached[0] >= _FRESH_SECONDS:
                content = self._page().html().encode(errors="replace")
                self._cached = time.monotonic(), content
            return self._cached[1]

    def _page(self) -> Page:
        several, inputs = len(self._curves) > 1, [curves.input for curves in self._curves]
        dated = any(curves.dated for curves in self._curves)
        tracks = [track for curves in self._curves for track in curves.tracks(dated, several)]
        page = Page(self._title, refresh=REFRESH_SECONDS)
        states = Counter(track.state for track in tracks)
        counts = ", ".join(f"{states[state]:,} {state}" for state in STATES if states[state])
        now = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime())
        page.add_text(f"{len(tracks):,} series: {counts}." if tracks else "No series so far.")
        page.add_text(f"As of {now}." + f" Settings: {inputs[0].streams.settings}." * (not several))
        blind = [f"{each.job.title} is blind: {why}" for each in inputs if (why := each.blindness)]
        page.add_warnings([*blind, *self._warnings()])
        add_briefing(page, tracks, dated=dated)
        return page


class Curves:
    """Remembers the last alarms of one input, and its last values, up to `most`."""

    def __init__(self, each: Input, most: int) -> None:
        each.listeners.append(Listener(step=self.add))
        self.input = each
        self.dated = False
        self._most = most
        self._parts: deque[_Part] = deque()
        self._held = 0
        self._alarms: deque[Alarm] = deque(maxlen=_MOST_ALARMS)
        self._counts: dict[str, int] = {}
        self._lock = threading.Lock()

    def add(self, step: Step) -> None:
        """Remember a step, and forget the oldest."""
        rows, detectors = step.rows, self.input.streams.detectors
        seconds = detectors.seconds(rows)
        part = (
            Rows(rows.values, None, rows.keys),
            np.full(len(rows), np.nan) if seconds is None else seconds,
        )
        with self._lock:
            self.dated = self.dated or bool(np.isfinite(part[1]).any())
            self._held += len(rows)
            if self._parts and len(self._parts[-1][0]) < _SMALL_PART:
                part = _joined([self._parts.pop(), part])
            self._parts.append(part)
            while self._held - len(self._parts[0][0]) >= self._most:
                self._held -= len(self._parts.popleft()[0])
            if gone := set(step.expired):
                self._counts = {key: n for key, n in self._counts.items() if key not in gone}
                kept = (alarm for alarm in self._alarms if alarm.key not in gone)
                self._alarms = deque(kept, _MOST_ALARMS)
            self._alarms += step.alarms
            self._counts.update({key: detectors[key].count for key in step.keys})

    def tracks(self, dated: bool, named: bool) -> list[Track]:
        """Return each series, by its clock if the page is `dated`, and `named` after its input."""
        with self._lock:
            parts, alarms, counts = list(self._parts), list(self._alarms), dict(self._counts)
        streams = self.input.streams
        rows, seconds = _joined(parts) if parts else (Rows(np.zeros(0), None, None), np.zeros(0))
        groups = {NO_KEY: np.arange(len(rows))} if rows.keys is None else rows.keys.groups()
        by_key: dict[str, list[Alarm]] = {}
        for alarm in alarms:
            by_key.setdefault(alarm.key or NO_KEY, []).append(alarm)
        tracks = []
        for series in series_states(self.input):
            key, state, found = series.key, series.state, series.troubles
            count = counts.get(key, 0)
            own = groups[key][-count:] if count and key in groups else np.zeros(0, dtype=np.intp)
            first = count - len(own)
            places = places_of(seconds[own]) if dated else np.arange(first, count, dtype=float)
            own = own[:0] if places is None else own
            shown = [alarm for alarm in by_key.get(key, ()) if first <= alarm.index and len(own)]
            remark = ""
            if found and "since" in found[0].record:
                remark = f"since {found[0].record['since'][11:19]} UTC"
            elif found and not shown:
                remark = what_happened(found[0].record)
            about: dict[str, Any] = {"unit": streams.about(key).get("unit"), "remark": remark}
            about["standing"] = found[0].record.get("index") if found else None
            tracks.append(
                Track(
                    name=f"{series.input}, {key}" if named and key else key or series.input,
                    places=np.zeros(0) if places is None else places,
                    values=rows.values[own],
                    first=first,
                    alarms=shown,
                    state=state,
                    **about,
                )
            )
        return tracks


def _joined(parts: Sequence[_Part]) -> _Part:
    return Rows.joined([rows for rows, _ in parts]), np.concatenate([part[1] for part in parts])
