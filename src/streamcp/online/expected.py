"""The band as users see it: with the cycle put back, and standing still during an episode."""

from __future__ import annotations

from streamcp.online.baseline.baseline import QUIET
from streamcp.online.buffers import Readable, doubles
from streamcp.online.engine import EMPTY, Engine, Recorder
from streamcp.online.ongoing import LEVEL

STILL = 14  # days that a daily stream's band stands still for, though its episode may stand longer

UNKNOWN = float("nan")
_EMPTY, _QUIET, _LEVEL = EMPTY, QUIET, LEVEL  # which compiled code keeps as C numbers


def expected(engine: Engine, seconds: float = UNKNOWN, back: int = 0) -> tuple[float, float, float]:
    """Return what is usual for the last observation, or one so far `back`: low, typical and high.

    Unless that is the last usable one, `seconds` is its clock, which is otherwise guessed.
    """
    baseline, clock, firing = engine.baseline, engine.clock, engine.ongoing.find(_LEVEL, True)
    band, profile, index = baseline.band, baseline.profile, engine.count - 1 - back
    if band.count == 0 or baseline.waiting:
        return UNKNOWN, UNKNOWN, UNKNOWN
    level = band.level + baseline.correction
    if firing is not None:
        old = clock.is_daily() and firing.age >= STILL and abs(level) > _EMPTY * firing.usual
        if old or firing.episode is None:  # or it goes in a direction that is not watched
            firing = None
    level = level if firing is None else firing.usual
    below, above = band.margins(level)
    if profile is not None:
        if firing is not None:  # left alone, it might have wandered since
            below = profile.sinks + band.margins(level - profile.sinks)[0]
            above = profile.climbs + band.margins(level + profile.climbs)[1]
        missed = index - clock.index
        if missed:
            seconds = seconds if seconds == seconds else clock.now + missed * clock.pace
            profile.turn_to(seconds if baseline.by_clock else index)
        level, scale = profile.unflatten(level), max(_QUIET, profile.scale)
        below, above = max(profile.slack, below * scale), max(profile.slack, above * scale)
        profile.turn_to(baseline.now)
    # Ratios can run wild on a stream that is often near 0, so its whole range is a further bound.
    lowest, highest = engine.observed.lowest, engine.observed.highest
    least = 0.0 if baseline.proportional else lowest - (highest - lowest)
    most = highest + (highest - lowest)
    low, high = min(most, max(least, level - below)), min(most, max(least, level + above))
    return low, min(most, max(least, level)), high


class Bands(Recorder):
    """What was expected of each of `count` rows, and how many values had been `learnt` by then.

    If a run takes only some of the rows, `rows` says which.
    """

    def __init__(self, count: int) -> None:
        self.low, self.typical, self.high = doubles(count), doubles(count), doubles(count)
        self.learnt = doubles(count)
        self.rows: Readable | None = None

    def add(self, engine: Engine, position: int, seconds: float) -> int:
        """Record the row that has just been taken, before anything is decided on it."""
        row = position if self.rows is None else self.rows[position]
        self.low[row], self.typical[row], self.high[row] = expected(engine, seconds)
        self.learnt[row] = 0 if engine.baseline.waiting else engine.marks.total
        return 0
