"""What the report and the status page share: incidents with their close-ups, and a timeline."""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence

from streamcp.grouping import Incident, format_length
from streamcp.report import sketches
from streamcp.report.episodes import format_moment, format_short, how_far, how_long
from streamcp.report.overview import Track, in_order, incidents_of
from streamcp.report.page import Page, element, escape
from streamcp.report.sketches import Axis
from streamcp.results import Alarm, format_move, format_severity, seconds_between
from streamcp.support.durations import format_span

MOST_TRACKS = 200
MOST_INCIDENTS = 10
MOST_CLOSE_UPS = 4  # of one incident
MOST_ROWS = 50  # of one incident, beyond its close-ups

_LEGEND = (
    '<p class="legend"><b class="up">|</b> up, <b class="down">|</b> down, '
    '<b class="recovery">|</b> recovered, <b class="accepted">|</b> accepted. A short mark is a '
    "burst, and a dashed one a trend. Each row has its own scale.</p>"
)
CLOSE_UP_LEGEND = (
    '<p class="legend">The blue band is what is usual, and amber the time to the alarm.</p>'
)


def add_briefing(page: Page, tracks: Sequence[Track]) -> None:
    """Sum up a finished run: its most severe incidents, a timeline, and then their close-ups."""
    top = (found := incidents_of(tracks))[:MOST_INCIDENTS]
    if found:
        some = f"The {len(top)} most severe of {len(found):,} incidents"
        if (urgent := sum(each.urgent for each in found)) < len(found):
            some = f"The first {len(top)} of {len(found):,} incidents, of which {urgent:,} urgent"
        page.add_heading(some if len(found) > len(top) else "Incidents")
        _add_list(page, top, len(tracks))
    changes: dict[Track, str] = {}
    for number, incident in enumerate(found, 1):
        link = f'<a class="event" href="#incident-{number}">{number}</a> ' * (number <= len(top))
        for alarm in incident.worst():
            changes.setdefault(alarm.key, link + escape(format_move(alarm)))
    page.add_heading("Timeline")
    for zone, own in by_zone(in_order(tracks, found)).items():
        axis = axis_of(own)
        page.add_text(
            f"From {axis.label(axis.start)} to {axis.label(axis.stop)}, {clock_of(zone)}."
        )
        changed = [track for track in own if track.alarms]
        _add_all(page, changed or own, axis, changes)
        if changed and (calm := [track for track in own if not track.alarms]):
            with page.folded(f"{len(calm):,} series with no alarm"):
                _add_all(page, calm, axis, {})
    if top:
        page.add_heading("Close-ups")
        page.add_markup(CLOSE_UP_LEGEND)
    for number, incident in enumerate(top, 1):
        add_incident(page, incident, len(tracks), number)


def by_zone(tracks: Sequence[Track]) -> dict[str | None, list[Track]]:
    """Sort tracks into those that can share an axis."""
    zones: dict[str | None, list[Track]] = {}
    for track in tracks:
        zones.setdefault(track.zone, []).append(track)
    return zones


def clock_of(zone: str | None) -> str:
    """Say what an axis counts."""
    if zone is None:
        return "by the number of the value"
    return f"in {zone}" if zone else "by the input's own clock, which names no zone"


def axis_of(tracks: Sequence[Track]) -> Axis:
    """Return the stretch that holds all of some tracks of one zone."""
    drawn = [track for track in tracks if len(track.places)]
    starts, stops = ([float(track.places[end]) for track in drawn] or [0.0] for end in (0, -1))
    return Axis(min(starts), max(stops), tracks[0].zone is not None)


def add_timeline(
    page: Page, tracks: Sequence[Track], axis: Axis, changes: Mapping[Track, str]
) -> None:
    """Add rows for the first tracks. Each ends in its remark, or its markup among `changes`."""
    shown = tracks[:MOST_TRACKS]
    rows = "".join(_row(track, axis, changes.get(track, "")) for track in shown)
    scale = sketches.scale(axis, 7) if axis.stop > axis.start else ""
    longest = max((len(track.name) + 10 * bool(track.state) for track in shown), default=0)
    page.add_markup(
        f'<table class="timeline" style="--names:{min(max(longest, 6), 42) + 2}ch">'
        f"<thead><tr><th>series</th><th>{scale}</th><th>change</th></tr></thead>"
        f"<tbody>{rows}</tbody></table>" + _LEGEND * any(track.alarms for track in shown)
    )


def add_incident(page: Page, incident: Incident, among: int, number: int | None = None) -> None:
    """Add an incident of `among` series. One of a finished run has a `number`."""
    first, alarms = _first(incident), incident.alarms
    name = f"{zlib.crc32(ascii((first.key.name, first.episode)).encode()):08x}"
    since = "Since " * (incident.state == "firing")
    title = escape(f"{since}{_began(incident)}, {_summary(incident, among)}")
    page.add_markup(
        f'<h3 id="incident-{name}">{title}</h3>'
        if number is None
        else f'<h3 id="incident-{number}"><span class="event">{number}</span> {title}</h3>'
    )
    figures = "".join(map(_figure, alarms[:MOST_CLOSE_UPS]))
    page.add_markup(f'<div class="figures">{figures}</div>')
    if rest := alarms[MOST_CLOSE_UPS:]:
        with page.folded(f"{len(rest):,} more", f"more-{name}"):
            page.add_markup("".join(f"<p>{_caption(alarm)}</p>" for alarm in rest[:MOST_ROWS]))
            if len(rest) > MOST_ROWS:
                page.add_text(f"And {len(rest) - MOST_ROWS:,} others.")


def _add_all(page: Page, tracks: Sequence[Track], axis: Axis, changes: Mapping[Track, str]) -> None:
    """Name the tracks that the timeline has no room for, so that a browser can find them."""
    add_timeline(page, tracks, axis, changes)
    if rest := tracks[MOST_TRACKS:]:
        with page.folded(f"{len(rest):,} more series"):
            lines = (f"<p>{escape(track.name)} {changes.get(track, '')}</p>" for track in rest)
            page.add_markup("\n".join(lines))


def _add_list(page: Page, found: Sequence[Incident], among: int) -> None:
    rows = []
    for number, incident in enumerate(found, 1):
        lasted = format_length(incident.began, incident.ended, incident.rows or 0)
        end = "stands" if incident.state == "firing" else f"{incident.state} after {lasted}"
        link = f'<a href="#incident-{number}">{escape(_began(incident))}</a>'
        rows.append(
            f'<tr><td><span class="event">{number}</span> {link}</td>{element("td", end)}'
            f"{element('td', format_severity(incident.severity), True)}"
            f"{element('td', _summary(incident, among))}</tr>\n"
        )
    head = f"<th>began</th><th>end</th>{element('th', 'severity', True)}<th>what moved</th>"
    page.add_markup(
        f'<table class="incidents"><thead><tr>{head}</tr></thead>'
        f"<tbody>{''.join(rows)}</tbody></table>"
    )


def _summary(incident: Incident, among: int) -> str:
    return incident.summary(among, lambda track: track.name) + " (not urgent)" * (
        not incident.urgent
    )


def _first(incident: Incident) -> Alarm:
    firsts = (a for a in incident.alarms if incident.began in (a.change_index, a.change_time))
    return min(firsts, key=lambda alarm: alarm.key.name, default=incident.alarms[0])


def _began(incident: Incident) -> str:
    first = _first(incident)
    return format_moment(first.change_index, first.change_time, first.key.zone)


def _row(track: Track, axis: Axis, change: str) -> str:
    state = f'<span class="state {track.state}">{track.state}</span> ' * bool(track.state)
    picture = sketches.strip(track, axis) if len(track.places) else ""
    name = f'<td title="{escape(track.key or track.name)}">{state}{escape(track.name)}</td>'
    return f"<tr>{name}<td>{picture}</td><td>{escape(track.remark) or change}</td></tr>\n"


def _figure(alarm: Alarm) -> str:
    track: Track = alarm.key
    episode, plot = track.episodes[alarm.episode], ""
    if len((picture := track.picture_of(episode)).points):
        drawing, near, bounds = sketches.close_up(alarm, episode, picture, track.zone is not None)
        low, high = format_short(*bounds)
        plot = (
            f'<div class="plot"><div class="range"><span>{high}</span><span>{low}</span></div>'
            f"<div>{drawing}{sketches.scale(near, 5)}</div></div>"
        )
    return f"<figure><figcaption>{_caption(alarm)}</figcaption>{plot}</figure>"


def _caption(alarm: Alarm) -> str:
    track: Track = alarm.key
    text = f"{how_far(alarm, track.unit)}, {how_long(track.episodes[alarm.episode], track.zone)}"
    if rows := alarm.index - alarm.change_index:
        seconds = seconds_between(alarm.change_time, alarm.time)
        text += f"; raised after {format_span(seconds) if seconds > 0 else f'{rows:,} values'}"
    return f'<b title="{escape(track.key)}">{escape(track.name)}</b> {escape(text)}'
