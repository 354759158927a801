"""What the report and the status page share: incidents with their close-ups, and a timeline."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from streamcp.grouping import Incident, format_lasted
from streamcp.report import sketches
from streamcp.report.overview import Track, in_order, incidents_of
from streamcp.report.page import Page, element, escape
from streamcp.report.sketches import Axis
from streamcp.results import (
    Alarm,
    format_levels,
    format_move,
    format_severity,
    is_stuck,
    remark_on,
    slope_unit,
)
from streamcp.support.durations import format_span

MOST_TRACKS = 200
MOST_INCIDENTS = 10
MOST_CLOSE_UPS = 4  # of one incident
MOST_ROWS = 50  # in the table of one incident

_LEGEND = (
    '<p class="legend"><b class="up">|</b> up, <b class="down">|</b> down, '
    '<b class="recovery">|</b> recovery. A short mark is a burst, and a dashed one a trend. '
    "Each row has its own scale.</p>"
)


def add_briefing(page: Page, tracks: Sequence[Track], *, dated: bool) -> None:
    """Sum up a finished run: its most severe incidents, a timeline, and then their close-ups."""
    found, axis = incidents_of(tracks), axis_of(tracks, dated)
    top = found[:MOST_INCIDENTS]
    if found:
        some = f"The {len(top)} most severe of {len(found):,} incidents"
        page.add_heading(some if len(found) > len(top) else "Incidents")
        _add_list(page, top, len(tracks), axis)
    changes: dict[Track, str] = {}
    for number, incident in enumerate(found, 1):
        link = f'<a class="event" href="#incident-{number}">{number}</a> ' * (number <= len(top))
        for alarm in incident.worst():
            changes.setdefault(alarm.key, link + escape(format_move(alarm)))
    page.add_heading("Timeline")
    page.add_text(f"From {axis.label(axis.start)} to {axis.label(axis.stop)}.")
    ordered = in_order(tracks, found)
    add_timeline(page, [track for track in ordered if track.alarms] or ordered, axis, changes)
    if found and (calm := [track for track in ordered if not track.alarms]):
        with page.folded(f"{len(calm):,} series with no alarm"):
            add_timeline(page, calm, axis, {})
    if top:
        page.add_heading("Close-ups")
        page.add_markup(
            '<p class="legend">Blue is the expected range, amber the time until the alarm, and '
            "black the levels before and after.</p>"
        )
    for number, incident in enumerate(top, 1):
        add_incident(page, incident, len(tracks), axis, number)


def axis_of(tracks: Sequence[Track], dated: bool) -> Axis:
    """Return the stretch that holds all of some tracks."""
    drawn = [track for track in tracks if len(track.places)]
    starts, stops = ([float(track.places[end]) for track in drawn] or [0.0] for end in (0, -1))
    return Axis(min(starts), max(stops), dated)


def add_timeline(
    page: Page, tracks: Sequence[Track], axis: Axis, changes: Mapping[Track, str]
) -> None:
    """Add a row for each track, which ends in its remark, or else in its markup among `changes`."""
    shown = tracks[:MOST_TRACKS]
    rows = "".join(_row(track, axis, changes.get(track, "")) for track in shown)
    scale = sketches.scale(axis, 7) if axis.stop > axis.start else ""
    longest = max((len(track.name) + 10 * bool(track.state) for track in shown), default=0)
    page.add_markup(
        f'<table class="timeline" style="--names:{min(max(longest, 6), 42) + 2}ch">'
        f"<thead><tr><th>series</th><th>{scale}</th><th>change</th></tr></thead>"
        f"<tbody>{rows}</tbody></table>" + _LEGEND * any(track.alarms for track in shown)
    )
    if len(tracks) > len(shown):
        page.add_text(f"And {len(tracks) - len(shown):,} more series.")


def add_incident(
    page: Page, incident: Incident, among: int, axis: Axis, number: int | None = None
) -> None:
    """Add an incident of `among` series. One of a finished run has a `number`."""
    worst = incident.worst()
    title = escape(f"{_start(incident, axis)}, {_summary(incident, among)}")
    page.add_markup(
        f"<h3>{title}</h3>"
        if number is None
        else f'<h3 id="incident-{number}"><span class="event">{number}</span> {title}</h3>'
    )
    drawn = [alarm for alarm in worst if alarm.key.holds(alarm.index)][:MOST_CLOSE_UPS]
    figures = "".join(_figure(alarm, _last_index(alarm, incident), axis) for alarm in drawn)
    page.add_markup(f'<div class="figures">{figures}</div>')
    if len(worst) > len(drawn):
        with page.folded(f"All {len(worst):,} series"):
            page.add_table([_cells(alarm, axis) for alarm in worst[:MOST_ROWS]])
            if len(worst) > MOST_ROWS:
                page.add_text(f"And {len(worst) - MOST_ROWS:,} more.")


def _add_list(page: Page, found: Sequence[Incident], among: int, axis: Axis) -> None:
    rows = []
    for number, incident in enumerate(found, 1):
        lasted = format_lasted(incident)
        link = f'<a href="#incident-{number}">{escape(_start(incident, axis))}</a>'
        rows.append(
            f'<tr><td><span class="event">{number}</span> {link}</td>{element("td", lasted, True)}'
            f"{element('td', format_severity(incident.severity), True)}"
            f"{element('td', _summary(incident, among))}</tr>\n"
        )
    head = f"{element('th', 'lasted', True)}{element('th', 'severity', True)}"
    page.add_markup(
        f'<table class="incidents"><thead><tr><th>raised</th>{head}<th>what moved</th></tr></thead>'
        f"<tbody>{''.join(rows)}</tbody></table>"
    )


def _summary(incident: Incident, among: int) -> str:
    return incident.summary(among, lambda track: track.name)


def _start(incident: Incident, axis: Axis) -> str:
    """Say when the first of its alarms was raised."""
    firsts = (
        a for a in incident.alarms if incident.start == (a.index if a.time is None else a.time)
    )
    first = next(firsts, incident.alarms[0])
    return _when(first.key, first.index, first.time, axis)


def _when(track: Track, index: int, time: object, axis: Axis) -> str:
    """Name an observation by the axis' clock if it is on that, and else by its own `time`."""
    if axis.dated and track.holds(index):
        return axis.label(track.place_of(index), track.step or 60.0)
    return f"#{index:,}" if time is None else str(time)


def _last_index(alarm: Alarm, incident: Incident) -> int:
    """Return how far a close-up goes: to its series' last alarm, or to now if that stands."""
    track: Track = alarm.key
    if track.state == "changed":
        return track.first + len(track.places)
    return max(each.index for each in incident.alarms if each.key is track)


def _row(track: Track, axis: Axis, change: str) -> str:
    state = f'<span class="state {track.state}">{track.state}</span> ' * bool(track.state)
    picture = sketches.strip(track, axis) if len(track.places) else ""
    name = f'<td title="{escape(track.key or track.name)}">{state}{escape(track.name)}</td>'
    return f"<tr>{name}<td>{picture}</td><td>{escape(track.remark) or change}</td></tr>\n"


def _figure(alarm: Alarm, until: int, axis: Axis) -> str:
    picture, near, bounds = sketches.close_up(alarm, until, axis.dated)
    cells = _cells(alarm, axis)
    move = f": {cells['from']} to {cells['to']}"
    move = "" if is_stuck(alarm) else move
    move = {"trend": "", "burst": f", where {cells['from']} is usual"}.get(alarm.kind, move)
    raised = "at once" if alarm.index == alarm.change_index else f"after {cells['delay']}"
    remark = "" if (remark := remark_on(alarm)) in ("", "stuck") else f"; {remark}"
    caption = f"{cells['change']}{move}, raised {raised}{remark}"
    low, high = format_levels(*bounds)
    name = f'<b title="{escape(alarm.key.key)}">{escape(alarm.key.name)}</b>'
    return (
        f"<figure><figcaption>{name} {escape(caption)}</figcaption>"
        f'<div class="plot"><div class="range"><span>{high}</span><span>{low}</span></div>'
        f"<div>{picture}{sketches.scale(near, 5)}</div></div></figure>"
    )


def _cells(alarm: Alarm, axis: Axis) -> dict[str, object]:
    track: Track = alarm.key
    factor, per = slope_unit(alarm)
    unit = (f" {track.unit}" if track.unit else "") + per
    before, after = format_levels(factor * alarm.before, factor * alarm.after)
    delay = f"{alarm.index - alarm.change_index:,} values"
    if axis.dated and track.holds(alarm.change_index):
        delay = format_span(track.place_of(alarm.index) - track.place_of(alarm.change_index))
    return {
        "series": track.name,
        "change": format_move(alarm),
        "since": _when(track, alarm.change_index, alarm.change_time, axis),
        "from": before + unit,
        "to": after + unit,
        "severity": format_severity(alarm.severity),
        "delay": delay,
    }
