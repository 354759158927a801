"""A running watch as a read-only web page, which opens with what is amiss now."""

from __future__ import annotations

import contextlib
import statistics
import threading
import time
import urllib.parse
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from streamcp.errors import SettingError
from streamcp.grouping import Incident
from streamcp.pipeline.alerts.records import SILENCE
from streamcp.pipeline.inputs import Input
from streamcp.pipeline.serving.curves import Curves
from streamcp.pipeline.serving.states import STATES, series_states
from streamcp.report.briefing import (
    CLOSE_UP_LEGEND,
    MOST_INCIDENTS,
    MOST_TRACKS,
    add_incident,
    add_timeline,
    axis_of,
    by_zone,
    clock_of,
)
from streamcp.report.names import own_settings, short_names
from streamcp.report.overview import Track, in_order, incidents_of
from streamcp.report.page import Page, element, escape
from streamcp.report.sketches import Axis
from streamcp.results import Alarm, format_move
from streamcp.support.durations import as_duration, format_span

MOST_VALUES = 2_000_000
"""Values that the page remembers, over all series: 24 bytes each."""

REFRESH_SECONDS = 15
_FRESH_SECONDS = 1.0
_CHOICES = ("input", "state", "span", "find")  # the fields of a link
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
        tracks = [track for curves in chosen for track in _tracks(curves, len(chosen) > 1)]
        counts, among = Counter(track.state for track in tracks), len(tracks)
        tally = ", ".join(f"{counts[state]:,} {state}" for state in STATES if counts[state])
        page = Page(self._title, refresh=REFRESH_SECONDS)
        page.add_text(
            (f"{among:,} series: {tally}." if tracks else "No series so far.")
            + time.strftime(" As of %Y-%m-%d %H:%M:%S UTC.", time.gmtime(time.time()))
            + _ages(chosen)
        )
        if len(titles) > 1:
            _add_links(
                page, view, "input", titles, _ALL if chosen is self._curves else view["input"]
            )
        tracks = _find(page, view, tracks)
        standing = incidents_of(tracks, firing=True)
        _add_now(page, [curves.input for curves in chosen], tracks, standing, among)
        page.add_warnings(self._warnings())
        if over := _add_timelines(page, view, tracks, standing):
            page.add_heading("Earlier in this span", "earlier")
        _add_incidents(page, over, among)
        for each in (curves.input for curves in chosen):
            whose = f" of {each.job.title}" * (len(titles) > 1)
            if settings := own_settings(each.streams.settings):
                page.add_text(f"Settings{whose}: {settings}.")
            if (systems := each.streams.systems) is not None:
                remark = systems.on_learning()
                page.add_text(f"Budget{whose}: {systems.budget}{f'; {remark}' * bool(remark)}.")
        return page


def _tracks(curves: Curves, with_input: bool) -> Iterator[Track]:
    """Yield the series of an input, named by the labels that tell them apart."""
    each, states = curves.input, series_states(curves.input)
    names = short_names({s.key: each.streams.about(s.key).get("labels", {}) for s in states})
    for track, series in zip(curves.tracks(states), states, strict=True):
        name = names[series.key]
        name = f"{series.input} / {name}" if name and with_input else name or series.input
        silences = (alert.record for alert in series.alerts if alert.name == SILENCE)
        since = next((f"since {r['since'][5:16].replace('T', ' ')} UTC" for r in silences), "")
        yield replace(track, name=name, remark=since)


def _ages(chosen: Sequence[Curves]) -> str:
    """Say how old the last value is, of the input that has waited longest."""
    if (stalest := min((c for c in chosen if c.last), key=lambda c: c.last, default=None)) is None:
        return ""
    age = format_span(max(0.0, time.time() - stalest.last))
    whose = f" of {stalest.input.job.title}, the stalest input," * (len(chosen) > 1)
    return f" The last value{whose} " + (f"is {age} old." if stalest.zone else f"came {age} ago.")


def _find(page: Page, view: View, tracks: list[Track]) -> list[Track]:
    """Add the search field, and return the tracks with all its words, the shortest name first."""
    kept = "".join(
        f'<input type="hidden" name="{name}" value="{escape(view[name])}">'
        for name in view.keys() & {"input", "span"}
    )
    page.add_markup(
        f'<form>{kept}<input type="search" name="find" value="{escape(view.get("find", ""))}" '
        'placeholder="Name of a series" aria-label="Name of a series"><button>Find</button></form>'
    )
    if not (words := view.get("find", "").casefold().split()):
        return tracks
    found = [t for t in tracks if all(word in f"{t.name} {t.key}".casefold() for word in words)]
    page.add_text(f"What follows is only of the {len(found):,} series with that in their names.")
    return sorted(found, key=lambda track: len(track.name))


def _add_timelines(
    page: Page, view: View, tracks: Sequence[Track], standing: Sequence[Incident]
) -> list[Incident]:
    """Add one for each zone, and return the incidents in their spans that are over."""
    page.add_heading("Timeline", "timeline")
    state, present = view.get("state", _ALL), {track.state for track in tracks}
    state = state if state in STATES else _ALL
    _add_links(page, view, "state", [s for s in STATES if s in present or s == state], state)
    moves = {
        alarm.key: f'<b class="{alarm.direction}">{escape(format_move(alarm))}</b>'
        for incident in reversed(standing)
        for alarm in incident.worst()
    }
    starts = {}
    for zone, own in by_zone(tracks if view.get("find") else in_order(tracks, standing)).items():
        span, axis = _span(view.get("span"), own, axis_of(own))
        _add_links(page, view, "span", _SPANS[axis.dated], span, clock_of(zone))
        add_timeline(page, shown := [t for t in own if state in (_ALL, t.state)], axis, moves)
        if len(shown) > MOST_TRACKS:
            page.add_text(f"And {len(shown) - MOST_TRACKS:,} more series; find one by its name.")
        starts[zone] = axis.start

    def is_in_span(alarm: Alarm) -> bool:
        track, end = alarm.key, alarm.key.episodes[alarm.episode].end_index
        return bool(track.holds(end) and track.place_of(end) >= starts[track.zone])

    return [
        each for each in incidents_of(tracks, firing=False) if any(map(is_in_span, each.alarms))
    ]


def _add_now(
    page: Page,
    inputs: Sequence[Input],
    tracks: Sequence[Track],
    standing: Sequence[Incident],
    among: int,
) -> None:
    lines = [f"{each.job.title} is blind: {why}" for each in inputs if (why := each.blindness)]
    if silent := [track for track in tracks if track.remark and track.key]:
        named = ", ".join(f"{track.name} {track.remark}" for track in silent[:_MOST_NAMED])
        more = f", and {len(silent) - _MOST_NAMED:,} more" * (len(silent) > _MOST_NAMED)
        lines.append(f"{len(silent):,} of {among:,} series silent: {named}{more}")
    if not (lines or standing):
        watched = any(track.state == "watching" for track in tracks)
        if tracks or not among:
            page.add_heading("Nothing is amiss now" if watched else "Nothing is watched yet")
        return
    page.add_heading("Now")
    page.add_markup(f'<div class="amiss">{"".join(element("h3", line) for line in lines)}')
    _add_incidents(page, standing, among)
    page.add_markup("</div>")


def _add_incidents(page: Page, found: Sequence[Incident], among: int) -> None:
    for incident in found[:MOST_INCIDENTS]:
        add_incident(page, incident, among)
    page.add_markup(CLOSE_UP_LEGEND * bool(found))
    if len(found) > MOST_INCIDENTS:
        page.add_text(f"And {len(found) - MOST_INCIDENTS:,} more, which are less pressing.")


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


def _add_links(
    page: Page, view: View, name: str, choices: Sequence[str], current: str, remark: str = ""
) -> None:
    """Add a link for each choice of one field, and for all. They keep the other fields."""
    links = []
    for choice in (*choices, _ALL) if name == "span" else (_ALL, *choices):
        address = escape(urllib.parse.urlencode({**view, name: choice}, errors="replace"))
        link = f'<a href="?{address}{"#timeline" * (name != "input")}">{escape(choice)}</a>'
        links.append(element("b", choice) if choice == current else link)
    page.add_markup(f"<nav>{name} {' '.join(links)} {escape(remark)}</nav>")
