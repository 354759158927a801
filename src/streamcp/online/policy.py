"""For how long a change of level is held back, before it is news."""

from __future__ import annotations

import math

import numpy as np

from streamcp.online.engine import Engine
from streamcp.online.sizing import Size

# On a wandering cyclic stream, a level at the edge of the band is held for so many times
# `min_duration`, and one twice as far out for a sixteenth of that. These trade unlabelled alarms
# against short incidents heard (benchmarks/servers.py and incidents.py).
BAND_EDGE = 1.35  # times the reach of `expected_range`
AT_THE_EDGE = 12.0
STEEPNESS = 4
LONGEST = 12 * 3600.0
# A fall by this share is an outage, and never mere wandering.
OUTAGE = 0.75
WANDERING_SPREAD = 4.0  # the spread of a wandering stream must change by this factor
DRIFT_DAYS = 2.0  # a step no larger than so many days' drift is part of that


def is_drift(engine: Engine, size: Size, seen: Size) -> bool:
    """Say whether a change is one of the steps in which the stream always moves.

    `size` is between flattened levels, and `seen` is the same in the data's units.
    """
    repeats = engine.settings.repeats
    drift = 0.0 if repeats is None else engine.precedents.drift(repeats)
    return max(abs(size.shift), abs(seen.shift)) < DRIFT_DAYS * drift and not _is_outage(
        engine, size
    )


def hold(engine: Engine, size: Size, seen: Size, precedents: list[float]) -> float:
    """Return the seconds from its start for which a change is held. Infinite is until it grows."""
    settings = engine.settings
    # A change that begins in the quiet of a cycle counts by its size at an average moment too.
    if all(abs(each.shift) < settings.least_shift(each.before) for each in (size, seen)):
        return math.inf
    repeated = len(precedents) >= (settings.repeats or math.inf)
    return max(max(precedents) if repeated else 0.0, _wandering(engine, size))


def is_in_band(engine: Engine, level: float) -> bool:
    """Say whether the stream wanders, and ordinarily as far as this flattened level."""
    profile = engine.baseline.profile
    if profile is None or not engine.scan.wanders:
        return False
    return -profile.sinks <= level - profile.level <= profile.climbs


def is_new_spread(engine: Engine, size: Size) -> bool:
    """Say whether a change of spread is more than wandering, and more than that of a slope."""
    if engine.scan.wanders and max(size[:2]) < WANDERING_SPREAD * min(size[:2]):
        return False
    steps = np.diff(engine.observed.last(engine.scan.regime.n) / 2)
    return engine.trend is None or not abs(np.sign(steps).sum()) > 0.5 * len(steps)


def _wandering(engine: Engine, size: Size) -> float:
    """The nearer to its band a wandering stream has stayed, the longer it must keep away."""
    profile = engine.baseline.profile
    if profile is None or not engine.scan.wanders:
        return 0.0
    if _is_outage(engine, size):
        return 0.0
    if is_in_band(engine, size.after):
        return math.inf
    # In the quiet of a cycle, the same share of the level is less to speak of.
    distance = abs(size.shift) * min(1.0, profile.scale)
    reach = BAND_EDGE * (profile.above if size.shift > 0 else profile.below)
    nearness = min(10.0, reach / distance) if reach > 0 and distance > 0 else 0.0
    at_the_edge = min(LONGEST / 2, AT_THE_EDGE * engine.settings.min_duration * engine.clock.pace)
    return min(LONGEST, at_the_edge * nearness**STEEPNESS)


def _is_outage(engine: Engine, size: Size) -> bool:
    return engine.baseline.proportional and -size.shift > OUTAGE * size.before
