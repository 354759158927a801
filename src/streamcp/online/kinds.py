"""The alarms of the other kinds: bursts, stuck sensors and trends."""

from __future__ import annotations

import dataclasses
import math

from streamcp.online.alarms import Change, alarm_of
from streamcp.online.engine import BURST, Engine
from streamcp.online.marks import RECENT
from streamcp.online.rules.rule import Finding
from streamcp.online.sizing import Size
from streamcp.online.views.slopes import STRIDE
from streamcp.online.views.views import Views
from streamcp.results import Alarm

# A burst on a smooth stream may be far for its noise, and still small beside its whole range.
LEAST_SEVERITY = 1.5


def judge_burst(engine: Engine, views: Views, rising: bool) -> Alarm | None:
    """Report a train that has begun, outgrown or outlasted its precedents, or stopped."""
    bursts, spikes = views.bursts, views.spikes
    assert bursts is not None and spikes is not None
    tail = bursts.up if rising else bursts.down
    if tail.is_over():
        told, change = tail.told, _change(engine, tail.value, tail.usual, tail.pause)
        if told and tail.age > 2 * tail.pause and engine.scan.regime.n > tail.pause + 1:
            engine.restart(Finding(BURST, rising, 0), int(tail.pause), True)  # its end is no news
        tail.close()
        return alarm_of(engine, change, "burst", recovery=True) if told else None
    if tail.count == 1:
        tail.since = engine.clock.now
    profile, centre = engine.baseline.profile, bursts.centre + engine.baseline.correction
    usual = centre if profile is None else profile.unflatten(centre)
    tail.usual, tail.value = engine.observed.snap(usual, [], 0.0), engine.observed.last(1).item()
    if (
        engine.observed.in_deviations(tail.peak * (1.0 if profile is None else profile.scale))
        < LEAST_SEVERITY
    ):
        bursts.dismiss(tail)
        return None
    precedents = spikes.find(tail.usual, tail.value, tail.since)
    repeated = len(precedents) >= (engine.settings.repeats or math.inf)
    tail.due = tail.since + max(precedents) if repeated else -math.inf
    if engine.clock.now < tail.due:
        return None
    tail.told = True
    change = _change(engine, tail.usual, tail.value, tail.age)
    return alarm_of(engine, change._replace(precedents=len(precedents)), "burst")


def judge_flatline(engine: Engine, views: Views) -> Alarm | None:
    """Report a stream that has stuck, or moves again, unless that is part of a change of level."""
    flatline = views.flatline
    assert flatline is not None
    if flatline.stuck:
        flatline.stuck = False
        return alarm_of(engine, _change(engine, 0.0, flatline.spread, 1), "scale", recovery=True)
    stepped = engine.excursions.open and engine.scan.regime.n < 2 * flatline.run
    if stepped or engine.is_safe(flatline.value):
        return None
    flatline.stuck = True
    return alarm_of(engine, _change(engine, flatline.spread, 0.0, flatline.run), "scale")


def as_trend(engine: Engine, slopes: Alarm | None) -> Alarm | None:
    """Turn an alarm of level on the slopes into one of trend on the stream."""
    if slopes is None or (engine.unsafe == 0 and not slopes.recovery):
        return None
    width = STRIDE * (slopes.index - slopes.change_index + 1.5)
    change = _change(engine, slopes.before, slopes.after, width)
    size = Size(slopes.before, slopes.after, *slopes.shift_interval)
    alarm = alarm_of(
        engine, Change(size, *change[1:3], slopes.precedents), "trend", slopes.recovery
    )
    severity = engine.observed.in_deviations(slopes.shift * width)
    return alarm and dataclasses.replace(alarm, severity=severity)


def _change(engine: Engine, before: float, after: float, width: float) -> Change:
    """Return a change that began with the last `width` values, as far as their marks are kept."""
    marks = engine.marks
    place = marks.total - int(max(1, min(width, engine.retained())))
    shift = after - before
    return Change(Size(before, after, shift, shift), *marks.at(marks.next_marked(place, RECENT)))
