"""The band as users see it: with the cycle put back, and standing still during an episode."""

from __future__ import annotations

import math

from streamcp.online.baseline.baseline import QUIET
from streamcp.online.engine import EMPTY, Engine
from streamcp.online.ongoing import LEVEL

STILL = 14  # days that a daily stream's band stands still for, though its episode may stand longer


def expected(
    engine: Engine, seconds: float = math.nan, back: int = 0
) -> tuple[float, float, float]:
    """Return what is usual for the last observation, or one so far `back`: low, typical and high.

    Unless that is the last usable one, `seconds` is its clock, which is otherwise guessed.
    """
    baseline, clock, firing = engine.baseline, engine.clock, engine.ongoing.find(LEVEL, True)
    band, profile, index = baseline.band, baseline.profile, engine.count - 1 - back
    if band.count == 0 or baseline.waiting:
        return math.nan, math.nan, math.nan
    level = band.level + baseline.correction
    old = firing and clock.is_daily() and firing.age >= STILL and abs(level) > EMPTY * firing.usual
    if old or (firing and firing.episode is None):  # or it goes in a direction that is not watched
        firing = None
    level = level if firing is None else firing.usual
    below, above = band.margins(level)
    if profile is not None:
        if firing is not None:  # left alone, it might have wandered since
            below = profile.sinks + band.margins(level - profile.sinks)[0]
            above = profile.climbs + band.margins(level + profile.climbs)[1]
        if missed := index - clock.index:
            seconds = seconds if seconds == seconds else clock.now + missed * clock.pace
            profile.turn_to(seconds if baseline.by_clock else index)
        level, scale = profile.unflatten(level), max(QUIET, profile.scale)
        below, above = max(profile.slack, below * scale), max(profile.slack, above * scale)
        profile.turn_to(baseline.now)
    # Ratios can run wild on a stream that is often near 0, so its whole range is a further bound.
    lowest, highest = engine.observed.lowest, engine.observed.highest
    least = 0.0 if baseline.proportional else lowest - (highest - lowest)
    most = highest + (highest - lowest)
    low, typical, high = (min(most, max(least, level + move)) for move in (-below, 0.0, above))
    return low, typical, high
