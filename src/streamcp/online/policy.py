"""Whether a change is news, and for how long it is held back first. Nothing here changes state."""

from __future__ import annotations

import math
from typing import NamedTuple

from streamcp.online.baseline.profile import Profile
from streamcp.online.changes import Change, source_of
from streamcp.online.engine import Engine
from streamcp.online.ongoing import BURST, LEVEL, SLOPE, SPREAD
from streamcp.results import Status
from streamcp.settings import Settings

# On a wandering cyclic stream, a level at the edge is held for so many times `min_duration`, and
# one twice as far out for a sixteenth of that. These trade unlabelled alarms against short
# incidents heard (benchmarks/servers.py and incidents.py).
EDGE, LASTING_EDGE = 1.35, 3.0  # times as far as single values stray, or hours if that is less
AT_THE_EDGE = 15.0
STEEPNESS = 4
LONGEST = 12 * 3600.0
# A fall by this share is an outage, and never mere wandering.
OUTAGE = 0.75
WANDERING_SPREAD = 4.0  # the spread of a wandering stream must change by this factor
DRIFT_DAYS = 2.0  # a step no larger than so many days' drift is part of that


class Habits(NamedTuple):
    """What a stream ordinarily does, as far as that bears on one change.

    `precedents` has the seconds for which each would hold it. `wandering` is its profile, if it
    wanders. `drift` is its move from day to day, and `pace` the seconds between values.
    """

    settings: Settings
    precedents: list[float]
    wandering: Profile | None
    drift: float
    pace: float
    proportional: bool
    value: float  # the last


def habits_of(engine: Engine, signal: int, change: Change) -> Habits:
    """Look up what `hold` needs."""
    source = source_of(engine, signal)
    settings, baseline, of_level = source.settings, source.baseline, signal in (LEVEL, SLOPE)
    record = source.precedents if of_level else None
    record = engine.views.spikes if signal == BURST and engine.views else record
    # On its way back from an episode, a stream passes through where it often is.
    firing, size = engine.ongoing.find(signal, True), change.size
    if firing and abs(size.after - firing.usual) < abs(size.before - firing.usual):
        record = None
    precedents = []
    if record and engine.clock.is_daily() and signal != SLOPE:
        precedents = engine.calendar.find(size.before, size.after, change.since)
    elif record:
        precedents = record.find(change.seen.before, change.seen.after, change.since)
    return Habits(
        engine.settings,
        precedents,
        baseline.profile if source.scan.wanders else None,
        source.precedents.drift(settings.repeats) if of_level and settings.repeats else 0.0,
        source.clock.pace,
        baseline.proportional,
        engine.observed.last(1).item(),
    )


def hold(signal: int, change: Change, habits: Habits) -> float | None:
    """Return the seconds from its start for which a change is held, or None to pass it over.

    Infinite is until it grows. What lies outside the safe range is no habit, however frequent.
    """
    size, seen, settings = change.size, change.seen, habits.settings
    low, high = settings.safe_bounds()
    inside = low <= (seen.after if signal == LEVEL else habits.value) <= high
    crosses = not inside and low <= seen.before <= high
    if signal == LEVEL and is_set_aside(change, settings) and not crosses:
        return math.inf
    wandered = (
        signal == SPREAD and habits.wandering and max(size[:2]) < WANDERING_SPREAD * min(size[:2])
    )
    if wandered or (inside and signal != LEVEL):
        return None
    if low <= high and not inside and signal != SLOPE:
        return 0.0
    repeated = len(habits.precedents) >= (settings.repeats or math.inf)
    seconds = max(habits.precedents) if repeated else 0.0
    if signal not in (LEVEL, SLOPE) or (habits.proportional and -size.shift > OUTAGE * size.before):
        return seconds
    seconds = max(seconds, _wandering(change, habits))
    drifts = max(abs(size.shift), abs(seen.shift)) < DRIFT_DAYS * habits.drift
    return None if drifts and seconds < math.inf else seconds


def reason(engine: Engine, signal: int, change: Change, precedents: int) -> Status:
    """Name what `hold` has held a change for, or passed it over for."""
    settings = engine.settings
    if signal == LEVEL and is_set_aside(change, settings):
        return "min_shift" if _is_small(change, settings) else "safe_range"
    if signal != LEVEL and engine.ongoing.is_safe(engine.observed.last(1).item()):
        return "safe_range"
    return "repeat" if precedents >= (settings.repeats or math.inf) else "wandering"


def is_set_aside(change: Change, settings: Settings) -> bool:
    """Say whether a change of level is under `min_shift`, or stays inside the safe range."""
    low, high = settings.safe_bounds()
    return _is_small(change, settings) or all(low <= level <= high for level in change.seen[:2])


def _is_small(change: Change, settings: Settings) -> bool:
    # A change that begins in the quiet of a cycle counts by its size at an average moment too.
    return all(abs(each.shift) < settings.least_shift(each.before) for each in change[:2])


def _wandering(change: Change, habits: Habits) -> float:
    """The less a stream has left the range that it wanders in, the longer it must keep away."""
    size, profile = change.size, habits.wandering
    if profile is None:
        return 0.0
    if -profile.sinks <= size.after - profile.level <= profile.climbs:
        return math.inf
    # In the quiet of a cycle, the same share of the level is less to speak of.
    distance = abs(size.shift) * min(1.0, profile.scale)
    single, lasting = (
        (profile.above, profile.climbs) if size.shift > 0 else (profile.below, profile.sinks)
    )
    reach = min(EDGE * single, LASTING_EDGE * lasting)
    nearness = min(10.0, reach / distance) if reach > 0 and distance > 0 else 0.0
    at_the_edge = min(LONGEST / 2, AT_THE_EDGE * habits.settings.min_duration * habits.pace)
    seconds = min(LONGEST, at_the_edge * nearness**STEEPNESS)
    return seconds if 2 * seconds > habits.pace else 0.0  # any hold would last until the next value
