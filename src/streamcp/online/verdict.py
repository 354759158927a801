"""What becomes of a finding: it is placed, sized and filtered, and the next regime starts."""

from __future__ import annotations

import math

from streamcp.online import sizing
from streamcp.online.buffers import view
from streamcp.online.engine import Engine
from streamcp.online.marks import RECENT
from streamcp.online.rules.rule import Finding
from streamcp.online.sizing import Sides, Size
from streamcp.results import Alarm

ROUNDING = 2.0**-46  # a change by this share of the level is a matter of floating point
# A stream is back if within this many spreads of where it was, or this share of that level.
HOME_SPREADS = 3.0
HOME_SHARE = 0.25
# On a cyclic stream that wanders, an excursion is one of its habits if it is over within BLIP of a
# cycle, or creeps back after more than CREEP of one (benchmarks/incidents.py).
BLIP = 0.03
CREEP = 0.25
NEW_NORMAL = 7.0  # cycles, after which such a stream is no longer expected back


class Verdict:
    """The one place that decides what is reported.

    Levels are those of the rules, without any cycle, until an alarm is written. `last_shift` is the
    size of the move that the stream may still be settling from, and `settling` the level from which
    further moves have been held back, or NaN.
    """

    __slots__ = ("last_shift", "settling")

    def __init__(self) -> None:
        self.last_shift = 0.0
        self.settling = math.nan

    def judge(self, finding: Finding, engine: Engine) -> Alarm | None:
        """Start a regime at the change that was found, and return its alarm if it is wanted."""
        scan, baseline, marks = engine.scan, engine.baseline, engine.marks
        sides, width = _place(finding, engine)
        brief = scan.regime.n - width < scan.regime.first_fit
        # The few values before a step do not show how far the stream may wander back unchanged.
        wander = 0.0 if scan.cyclic or finding.of_scale else scan.level.long_run_deviation()
        ratio = scan.restart(finding, width, sides.is_plain(finding.rule.local))
        if engine.given is not None:
            engine.given.keep(min(width, engine.given.n))
            engine.given.plan(0.0)
        if baseline.waiting:
            return None
        recovery = False
        if finding.of_scale:
            size = sides.scale_size(finding.rising, ratio, scan.level.z)
            if abs(size.shift) <= _resolution(engine, sides.magnitude()):
                return None
        else:
            size = sides.level_size(finding.rising, ratio, scan.level.z)
            wanted, size, recovery = self._weigh(finding, engine, size, sides, ratio, wander, brief)
            if not wanted:
                return None
        size = _in_the_data(size, engine, finding.of_scale)
        rising = size.shift > 0 or (size.shift == 0 and finding.rising)
        if not _is_watched(engine, rising):
            return None
        first, last = marks.slot(marks.total - width), marks.slot(marks.total - 1)
        return Alarm(
            index=marks.indices[last],
            time=marks.labels[last],
            change_index=marks.indices[first],
            change_time=marks.labels[first],
            kind="scale" if finding.of_scale else "level",
            direction="up" if rising else "down",
            before=size.before,
            after=size.after,
            shift=size.shift,
            shift_interval=(size.low, size.high),
            recovery=recovery,
        )

    def _weigh(
        self,
        finding: Finding,
        engine: Engine,
        size: Size,
        sides: Sides,
        ratio: float,
        wander: float,
        brief: bool,
    ) -> tuple[bool, Size, bool]:
        """Say whether a change of level is worth an alarm, with what size, and if as a recovery."""
        scan, baseline, returns = engine.scan, engine.baseline, engine.scan.returns
        real = abs(size.shift) > _resolution(engine, max(abs(size.before), abs(size.after)))
        if not real and finding.rule is not returns:
            return False, size, False
        if correction := baseline.correction():
            scan.move(correction)
            size = size.moved(correction)
        old_spread, new_spread = sides.spreads()
        old_noise, new_noise = old_spread * math.sqrt(ratio), new_spread * math.sqrt(ratio)
        error = 0.5 * (size.high - size.low)
        ended = returns.arrive(size.after, error, finding.rule is returns)
        wanted = real
        stands = ended is None or bool(returns.open)
        # Wandering would pass for a new shape, and a cycle that multiplies mostly needs none.
        stands &= not (scan.wanders and baseline.multiplies())
        baseline.note_change(size.before, size.after, old_noise, new_noise, stands)
        if ended is not None:
            crept = 2 * abs(size.before - ended.home) < abs(ended.away - ended.home)
            cycles = ended.age / max(1.0, baseline.values_a_cycle()) if scan.wanders else math.nan
            wanted = not (crept and cycles > CREEP)
            if not wanted or cycles < BLIP:
                scan.contrasts.excuse(ended.home, ended.away, ended.age if wanted else math.inf)
            if crept:  # it was last said to be away
                size = size.counted_from(ended.away)
            self.last_shift, scan.reported, self.settling = size.shift, math.nan, math.nan
        elif wanted:
            wanted, size = self._accumulate(engine, size, brief)
            if wanted and _is_watched(engine, size.shift > 0):
                share = HOME_SHARE * abs(size.before) if baseline.proportional else 0.0
                slack = max(HOME_SPREADS * old_spread, share)
                lifetime = NEW_NORMAL * baseline.values_a_cycle() if scan.wanders else math.inf
                returns.leave(size.before, slack, scan.regime.n, lifetime)
        returns.settle(size.after, max(old_noise, wander))
        return wanted, size, ended is not None

    def _accumulate(self, engine: Engine, size: Size, brief: bool) -> tuple[bool, Size]:
        """Add a change to those that were held back, and say whether the sum is to be reported."""
        scan = engine.scan
        goes_on = brief and size.shift * self.last_shift > 0
        if not math.isnan(held := self.settling if goes_on else math.nan):
            size = size.counted_from(held)
        if not math.isnan(scan.reported):
            size = size.counted_from(scan.reported)
        scan.reported = self.settling = math.nan
        if not _is_large_enough(size, engine):
            scan.reported, self.last_shift = size.before, 0.0
            return False, size
        # A stream that goes a little further at once is still settling from its last change.
        if goes_on and 2 * abs(size.shift) < abs(self.last_shift):
            self.settling = size.before
            return False, size
        self.last_shift = size.shift + (self.last_shift if goes_on else 0.0)
        return True, size


def _place(finding: Finding, engine: Engine) -> tuple[Sides, int]:
    """Return the values on both sides of the change, and how many are new."""
    regime, marks = engine.scan.regime, engine.marks
    width = finding.width
    sides = Sides(view(regime.values)[: regime.n], width, finding.reference or sizing.MOST_BEFORE)
    if not finding.of_scale:
        width = sides.refined_width(engine.settings.min_duration)
    # Every class rounds to the same marks, so that all raise the same alarms.
    width = marks.total - marks.next_marked(marks.total - width, RECENT)
    if width != finding.width:
        sides.split(width)
    return sides, width


def _resolution(engine: Engine, magnitude: float) -> float:
    profile = engine.baseline.profile
    return max(ROUNDING * magnitude, 0.0 if profile is None else profile.resolution)


def _is_watched(engine: Engine, rising: bool) -> bool:
    return engine.settings.direction in ("both", "up" if rising else "down")


def _is_large_enough(size: Size, engine: Engine) -> bool:
    """A change that begins in the quiet of a cycle counts by its size at an average moment too."""
    sizes = size, _in_the_data(size, engine, False)
    return any(abs(each.shift) >= engine.settings.least_shift(each.before) for each in sizes)


def _in_the_data(size: Size, engine: Engine, of_scale: bool) -> Size:
    """Put the cycle back, as it stands at this moment."""
    profile = engine.baseline.profile
    if profile is None:
        return size
    size = Size(*(part * profile.scale for part in size))
    if of_scale:
        return size
    size = size.moved(profile.unflatten(0.0))
    if engine.baseline.proportional and min(size.before, size.after) < 0:
        return size.moved(-min(size.before, size.after))
    return size
