"""What becomes of a finding: it is placed and sized, and then reported, held or passed over."""

from __future__ import annotations

import math

from streamcp.online import kinds, policy, sizing
from streamcp.online.alarms import Change, alarm_of, is_watched
from streamcp.online.buffers import view
from streamcp.online.engine import BURST, FLATLINE, TREND, Engine
from streamcp.online.excursions import Excursion
from streamcp.online.marks import RECENT
from streamcp.online.rules.rule import Finding
from streamcp.online.sizing import Sides, Size
from streamcp.results import Alarm

ROUNDING = 2.0**-46  # a change by this share of the level is a matter of floating point
# A stream is back if within this many spreads of where it was, or this share of that level.
HOME_SPREADS = 3.0
HOME_SHARE = 0.25


class Verdict:
    """The one place that decides what is reported.

    `last_shift` is the size of the move that the stream may still be settling from, and `pending`
    the change of the excursion that is held. `repeats` counts those that came to nothing.
    A change that began up to the index `abs(known)` has been reported by an earlier release, if it
    goes the way of that number's sign.
    """

    __slots__ = ("known", "last_shift", "of_slopes", "pending", "repeats")

    def __init__(self, nested: bool = False) -> None:
        self.of_slopes = Verdict() if nested else None
        self.last_shift = 0.0
        self.pending: Change | None = None
        self.repeats = self.known = 0

    def held(self, engine: Engine) -> int:
        """Return how many changes have been held back as repeats, and not reported."""
        least = engine.settings.repeats or math.inf
        return self.repeats + (self.pending is not None and self.pending.precedents >= least)

    def judge(self, finding: Finding, engine: Engine) -> Alarm | None:
        """Start a regime at the change that was found, and return its alarm if it is news."""
        if finding.width == 0:
            return self._judge_in_passing(finding, engine)
        scan = engine.scan
        sides, width = _place(finding, engine)
        goes_on = not finding.of_scale and self._goes_on(engine, sides, width)
        # The few values before a step do not show how far the stream may wander back unchanged.
        wander = 0.0 if scan.cyclic or finding.of_scale else scan.level.long_run_deviation()
        plain = sides.is_plain(finding.rule.local)
        ratio = engine.restart(finding, width, plain)
        measure = sides.scale_size if finding.of_scale else sides.level_size
        size = measure(finding.rising, ratio, scan.level.z)
        real = abs(size.shift) > engine.resolution(ROUNDING * sides.magnitude())
        if engine.baseline.waiting or not (real or finding.rule is engine.excursions):
            return None
        start = engine.marks.at(engine.marks.total - width)
        if finding.of_scale:
            return _of_scale(engine, Change(size, *start))
        # A burst or a stuck sensor pulls the level a little, and is reported as what it is.
        goes_on |= not plain and engine.views is not None and engine.views.explains_a_pull()
        change = Change(size.moved(engine.drop_correction()), *start)
        old_spread, new_spread = sides.spreads()
        alarm = self._weigh(engine, change, goes_on or not real, old_spread)
        calm, noise = math.sqrt(ratio) * old_spread, math.sqrt(ratio) * new_spread
        engine.settle(change.size, max(calm, wander), max(calm, noise))
        return alarm

    def _judge_in_passing(self, finding: Finding, engine: Engine) -> Alarm | None:
        """Decide on what starts no regime: the finding of another view, or a change that is due."""
        if finding.rule is BURST and engine.views is not None:
            return kinds.judge_burst(engine, engine.views, finding.rising)
        if finding.rule is FLATLINE and engine.views is not None:
            return kinds.judge_flatline(engine, engine.views)
        if finding.rule is TREND and self.of_slopes and engine.trend and engine.subject:
            return kinds.as_trend(engine, self.of_slopes.judge(engine.subject, engine.trend))
        return self._release(engine)

    def _goes_on(self, engine: Engine, sides: Sides, width: int) -> bool:
        """Say whether a change only continues the last: as it settles, or along its slope."""
        regime, shift, excursions = engine.scan.regime, sides.rough_shift(), engine.excursions
        if not shift * self.last_shift > 0 or excursions.held() is not None:
            return False
        if regime.n - width < regime.first_fit and 2 * abs(shift) < abs(self.last_shift):
            return True
        leaving = excursions.open and (excursions.last().away - excursions.last().home) * shift > 0
        if not leaving and regime.n - width < 4 * regime.first_fit:  # a return may run on past home
            return False
        return sizing.is_ramp(view(regime.values)[: regime.n], width)

    def _weigh(self, engine: Engine, change: Change, goes_on: bool, spread: float) -> Alarm | None:
        """Decide on a change of level. `spread` is that of the values before it."""
        excursions, size, width = engine.excursions, change.size, engine.scan.regime.n
        ended = excursions.arrive(size.after, 0.5 * (size.high - size.low))
        if not ended and excursions.open and _is_well_again(engine, size, excursions.open[0]):
            ended = excursions.close(0)
        if goes_on and not ended:
            return None
        self.last_shift = size.after - ended[-1].away if ended else size.shift
        if ended:
            self._pass_over(engine)
            return _recovery(engine, change, ended)
        since = engine.clock.now - engine.clock.pace * (width - 1)
        if (excursion := excursions.held()) is None:
            share = HOME_SHARE * abs(size.before) if engine.baseline.proportional else 0.0
            excursion = excursions.leave(size.before, max(HOME_SPREADS * spread, share), since)
        else:  # what was held back and what has followed are one change
            if abs(size.shift) > abs(excursion.away - excursion.home):
                excursion.since = since
            size = size.counted_from(excursion.home)
        return self._hold(engine, excursion, change._replace(size=size))

    def _hold(self, engine: Engine, excursion: Excursion, change: Change) -> Alarm | None:
        """Set when a change is due, and report it if that is now."""
        size, seen = change.size, engine.in_the_data(change.size, engine.scan.regime.n)
        precedents = engine.precedents.find(seen.before, seen.after, excursion.since)
        self.pending = change._replace(precedents=len(precedents))
        seconds = policy.hold(engine, size, seen, precedents)
        if seconds < math.inf and not is_watched(engine, size.shift):
            self.pending = None
            return self._drop(engine)
        if seconds < math.inf and policy.is_drift(engine, size, seen):
            self.pending, self.repeats = None, self.repeats + 1
            return self._drop(engine)
        excursion.due = excursion.since + seconds
        safe = engine.is_safe(seen.before) and engine.is_safe(seen.after)
        return None if safe or engine.clock.now < excursion.due else self._tell(engine, excursion)

    def _release(self, engine: Engine) -> Alarm | None:
        """Report the held change as it stands now, unless the stream is as good as back."""
        excursion, regime = engine.excursions.last(), engine.scan.regime
        last = sorted(view(regime.values)[max(0, regime.n - regime.patience) : regime.n].tolist())
        level = last[len(last) // 2] + engine.baseline.correction
        back = abs(level - excursion.home) < abs(level - excursion.away)
        if self.pending is None or back or _is_nearer_usual(engine, level, excursion.home):
            return self._drop(engine)
        if abs(level - excursion.home) > abs(self.pending.size.shift):
            self.pending = self.pending._replace(size=self.pending.size.reaching(level))
        return self._tell(engine, excursion)

    def _tell(self, engine: Engine, excursion: Excursion) -> Alarm | None:
        change, self.pending = self.pending, None
        assert change is not None
        excursion.told, excursion.due = change.size.after, math.inf
        if change.index <= abs(self.known) and change.size.shift * self.known > 0:
            return None
        if engine.views and (bursts := engine.views.bursts):  # its first values seemed a burst
            (bursts.up if change.size.shift > 0 else bursts.down).close()
        return alarm_of(engine, change, "level")

    def _drop(self, engine: Engine) -> Alarm | None:
        self._pass_over(engine)
        engine.excursions.open.pop()
        return None

    def _pass_over(self, engine: Engine) -> None:
        self.repeats, self.pending = self.held(engine), None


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


def _is_well_again(engine: Engine, size: Size, first: Excursion) -> bool:
    """Say whether a stream that was reported has come into its safe range, or into its band."""
    if first.is_held():
        return False
    banded = policy.is_in_band(engine, size.after) and _is_nearer_usual(
        engine, first.home, first.told
    )
    return banded or engine.is_safe(engine.in_the_data(size, engine.scan.regime.n).after)


def _is_nearer_usual(engine: Engine, level: float, other: float) -> bool:
    """Say whether a flattened level is under half as far from the profile's as another is."""
    profile = engine.baseline.profile
    return profile is not None and 2 * abs(level - profile.level) < abs(other - profile.level)


def _of_scale(engine: Engine, change: Change) -> Alarm | None:
    """Return the alarm for a change of spread, unless another has told it or it is harmless."""
    size, profile = change.size, engine.baseline.profile
    bursting = engine.views is not None and engine.views.is_bursting()
    if bursting or engine.unsafe == 0 or not policy.is_new_spread(engine, size):
        return None
    size = size if profile is None else Size(*(part * profile.scale for part in size))
    return alarm_of(engine, change._replace(size=size), "scale")


def _recovery(engine: Engine, change: Change, ended: list[Excursion]) -> Alarm | None:
    """Return the alarm for the end of some excursions, if any of them was reported."""
    told = [excursion.told for excursion in ended if not excursion.is_held()]
    if not told:
        return None
    size, home = change.size, ended[0].home
    if 2 * abs(size.before - home) < abs(told[-1] - home):  # it crept back
        size = size.counted_from(told[-1])
    return alarm_of(engine, change._replace(size=size), "level", recovery=True)
