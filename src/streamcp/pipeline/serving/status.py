"""A running watch as a read-only web page, which opens with what is amiss now."""

from __future__ import annotations

import contextlib
import statistics
import threading
import time
import urllib.parse
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from streamcp.errors import SettingError
from streamcp.grouping import Incident
from streamcp.pipeline.alerts.delivery import SILENCE
from streamcp.pipeline.inputs import Input
from streamcp.pipeline.serving.curves import Curves
from streamcp.pipeline.serving.states import STATES, SeriesState, series_states
from streamcp.report.briefing import MOST_INCIDENTS, add_incident, add_timeline, axis_of
from streamcp.report.names import own_settings, short_names
from streamcp.report.overview import Track, in_order, incidents_of
from streamcp.report.page import Page, element, escape
from streamcp.report.sketches import Axis
from streamcp.results import format_move
from streamcp.support.durations import as_duration

MOST_VALUES = 2_000_000
"""Values that the page remembers, over all series: 24 bytes each."""

REFRESH_SECONDS = 15
_FRESH_SECONDS = 1.0
_CHOICES = ("input", "state", "span")  # the fields of a link
_ALL = "all"
_SPANS = {True: ("1h", "6h", "1d", "1w"), False: ("100", "500", "5000")}  # with a clock, or rows
_FEWEST_VALUES = 60  # of a series, in the span that the page opens with
_MOST_NAMED = 5

View = Mapping[str, str]
"""What a link has chosen, of the `_CHOICES`."""


class Status:
    """Writes the page of some `inputs`, in the server's threads."""

    def __init__(
        self, title: str, inputs: Sequence[Input], warnings: Callable[[], Sequence[str]]
    ) -> None:
        self._title = title
        self._curves = [Curves(each, MOST_VALUES // len(inputs)) for each in inputs]
        self._warnings = warnings
        self._writing = threading.Lock()
        self._cached: tuple[float, View, bytes] = (-_FRESH_SECONDS, {}, b"")

    def html(self, query: Mapping[str, Sequence[str]]) -> bytes:
        """Return the page. However many ask for one view, it is written once a second at most."""
        view = {name: query[name][-1] for name in _CHOICES if name in query}
        with self._writing:
            written, last, content = self._cached
            if view != last or time.monotonic() - written >= _FRESH_SECONDS:
                content = self._page(view).html().encode(errors="replace")
                self._cached = time.monotonic(), view, content
            return content

    def _page(self, view: View) -> Page:
        titles = [curves.input.job.title for curves in self._curves]
        chosen = [c for c in self._curves if view.get("input") == c.input.job.title] or self._curves
        inputs, dated = [curves.input for curves in chosen], any(c.dated for c in chosen)
        states = {
            track: series
            for curves in chosen
            for track, series in _tracks(curves, dated, with_input=len(chosen) > 1)
        }
        tracks = list(states)
        whole, found = axis_of(tracks, dated), incidents_of(tracks)
        span, axis = _span(view.get("span"), tracks, whole)
        counts = Counter(track.state for track in tracks)
        tally = ", ".join(f"{counts[state]:,} {state}" for state in STATES if counts[state])
        now = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime())
        page = Page(self._title, refresh=REFRESH_SECONDS)
        page.add_text(
            (f"{len(tracks):,} series: {tally}." if tracks else "No series so far.")
            + f" As of {now}."
        )
        if len(titles) > 1:
            _add_links(
                page, view, "input", titles, _ALL if chosen is self._curves else view["input"]
            )
        standing = [part for each in found if (part := _standing(each, states))]
        standing.sort(key=lambda incident: -incident.severity)
        _add_now(page, inputs, states, standing, axis)
        page.add_warnings(self._warnings())
        page.add_heading("Timeline")
        state = view["state"] if view.get("state") in STATES else _ALL
        _add_links(page, view, "span", _SPANS[dated], span)
        _add_links(page, view, "state", [s for s in STATES if counts[s] or s == state], state)
        shown = [track for track in in_order(tracks, standing) if state in (_ALL, track.state)]
        moves = {
            alarm.key: f'<b class="{alarm.direction}">{escape(format_move(alarm))}</b>'
            for incident in reversed(standing)
            for alarm in incident.worst()
        }
        add_timeline(page, shown, axis, moves)
        over = [each for each in found if not _standing(each, states) and _reaches(each, axis)]
        if over:
            page.add_heading("Earlier in this span")
        _add_incidents(page, over, len(tracks), axis)
        for each in inputs:
            if settings := own_settings(each.streams.settings):
                page.add_text(f"Settings{f' of {each.job.title}' * (len(titles) > 1)}: {settings}.")
        return page


def _tracks(curves: Curves, dated: bool, *, with_input: bool) -> list[tuple[Track, SeriesState]]:
    """Return the series of an input, named by the labels that tell them apart."""
    each, states = curves.input, series_states(curves.input)
    names = short_names({s.key: each.streams.about(s.key).get("labels", {}) for s in states})
    pairs = []
    for track, series in zip(curves.tracks(states, dated), states, strict=True):
        name = names[series.key]
        name = f"{series.input} / {name}" if name and with_input else name or series.input
        silences = (t.record for t in series.troubles if t.record["kind"] == SILENCE)
        since = next((f"since {r['since'][5:16].replace('T', ' ')} UTC" for r in silences), "")
        pairs.append((replace(track, name=name, remark=since), series))
    return pairs


def _standing(incident: Incident, states: Mapping[Track, SeriesState]) -> Incident | None:
    """Return the part of an incident that is of series which have not got over it."""
    amiss = {
        alarm.key
        for alarm in incident.alarms
        for trouble in states[alarm.key].troubles
        if (trouble.record["kind"], trouble.record.get("index")) == (alarm.kind, alarm.index)
    }
    alarms = tuple(alarm for alarm in incident.alarms if alarm.key in amiss)
    return replace(incident, alarms=alarms) if alarms else None


def _reaches(incident: Incident, axis: Axis) -> bool:
    return any(
        alarm.key.holds(alarm.index) and alarm.key.place_of(alarm.index) >= axis.start
        for alarm in incident.alarms
    )


def _add_now(
    page: Page,
    inputs: Sequence[Input],
    states: Mapping[Track, SeriesState],
    standing: Sequence[Incident],
    axis: Axis,
) -> None:
    blind = {each.job.title: why for each in inputs if (why := each.blindness)}
    lines = [f"{title} is blind: {why}" for title, why in blind.items()]
    if silent := [t for t, s in states.items() if s.state == "silent" and s.input not in blind]:
        named = ", ".join(f"{track.name} {track.remark}" for track in silent[:_MOST_NAMED])
        more = f", and {len(silent) - _MOST_NAMED:,} more" * (len(silent) > _MOST_NAMED)
        lines.append(f"{len(silent):,} of {len(states):,} series silent: {named}{more}")
    if not (lines or standing):
        watched = any(series.state == "watching" for series in states.values())
        page.add_heading("Nothing is amiss now" if watched else "Nothing is watched yet")
        return
    page.add_heading("Now")
    page.add_markup(f'<div class="amiss">{"".join(element("h3", line) for line in lines)}')
    _add_incidents(page, standing, len(states), axis)
    page.add_markup("</div>")


def _add_incidents(page: Page, found: Sequence[Incident], among: int, axis: Axis) -> None:
    for incident in found[:MOST_INCIDENTS]:
        add_incident(page, incident, among, axis)
    if len(found) > MOST_INCIDENTS:
        page.add_text(f"And {len(found) - MOST_INCIDENTS:,} more, which are less severe.")


def _span(asked: str | None, tracks: Sequence[Track], whole: Axis) -> tuple[str, Axis]:
    """Return the span that is `asked` for, or else the last hours, and its axis."""
    span = asked
    if asked != _ALL and _length(asked, whole.dated) is None:
        step = statistics.median([track.step for track in tracks if track.step] or [0.0])
        lengths = {each: _length(each, whole.dated) or 0.0 for each in _SPANS[whole.dated][1:]}
        span = next((s for s, length in lengths.items() if length >= _FEWEST_VALUES * step), _ALL)
    if span is None or (length := _length(span, whole.dated)) is None:
        return _ALL, whole
    return span, replace(whole, start=max(whole.start, whole.stop - length))


def _length(span: str | None, dated: bool) -> float | None:
    with contextlib.suppress(SettingError, TypeError, ValueError):
        if dated:
            return as_duration(span, "span").total_seconds()
        return rows if (rows := float(span or "")) >= 1 else None
    return None


def _add_links(page: Page, view: View, name: str, choices: Sequence[str], current: str) -> None:
    """Add a link for each choice of one field, and for all. They keep the other fields."""
    links = []
    for choice in (*choices, _ALL) if name == "span" else (_ALL, *choices):
        address = escape(urllib.parse.urlencode({**view, name: choice}, errors="replace"))
        link = f'<a href="?{address}">{escape(choice)}</a>'
        links.append(element("b", choice) if choice == current else link)
    page.add_markup(f"<nav>{name} {' '.join(links)}</nav>")
