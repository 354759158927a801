"""The way of one value: through the baseline, to the rules and the open episodes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from streamcp.online.baseline.baseline import Baseline
from streamcp.online.baseline.profile import Profile
from streamcp.online.buffers import Readable, view
from streamcp.online.calendar import Calendar
from streamcp.online.clock import DAY, Clock
from streamcp.online.marks import Marks
from streamcp.online.observed import FIRST, Observed
from streamcp.online.ongoing import BURST, LEVEL, SLOPE, SPREAD, STUCK, Ongoing
from streamcp.online.precedents import Precedents
from streamcp.online.regime import Regime
from streamcp.online.rules.rule import Finding
from streamcp.online.scan import Scan
from streamcp.online.views.slopes import for_slopes
from streamcp.online.views.views import Views
from streamcp.online.watermark import Watermark
from streamcp.settings import Settings

SUSTAINED = 3  # values in a row that make a precedent; fewer could be a heavy tail
EMPTY = 1 / 16  # of the level: a day under this counts, however unsteady that weekday is

INFINITY = float("inf")
UNKNOWN = float("nan")
_LEVEL = LEVEL  # which compiled code keeps as a C number
NORMAL = 0.886  # a normal deviation over the mean distance between neighbours


class Tap:
    """A further measure of the values, which the engine feeds and knows nothing else of."""

    def add(self, engine: Engine, value: float) -> bool:
        """Take a finite value after the engine has, and say if the engine's owner must look."""
        raise NotImplementedError


class Recorder:
    """Looks at the engine after each row of a run."""

    def add(self, engine: Engine, position: int, seconds: float) -> int:
        """Take the row at this `position` of the run, whose clock showed `seconds`."""
        raise NotImplementedError


class Engine:
    """One stream, up to the point where there is something to decide.

    The `trend` is an engine for its slopes, which shares what is `ongoing`.
    With `describes`, every value gets a mark, and `given` retains the values as they came once a
    cycle has been found, since the scan's are then without it.
    """

    def __init__(self, settings: Settings, describes: bool, shared: Ongoing | None = None) -> None:
        self.settings = settings
        self.describes = describes
        self.clock = Clock(settings.timezone)
        self.watermark = Watermark()
        self.ignores = bool(settings.ignore or settings.holidays)
        self.needs_clock = settings.needs_clock
        self.observed = Observed()
        self.baseline = Baseline(settings)
        self.precedents = Precedents(min(SUSTAINED, settings.min_duration))
        self.calendar = Calendar(self.baseline.band, settings.repeats)
        self.scan = Scan(settings, False)
        self.ongoing = shared or Ongoing(*settings.safe_bounds(), settings.min_duration)
        self.signal = LEVEL if shared is None else SLOPE
        self.marks = Marks(settings.history, describes)
        self.given: Regime | None = None
        self.count = 0
        self.tap: Tap | None = None
        self.views: Views | None = None
        if settings.kinds != ("level",):
            self.views = Views(settings, self.clock, self.baseline, self.calendar)
        trend = "trend" in settings.kinds
        self.trend = Engine(for_slopes(settings), False, self.ongoing) if trend else None
        self.finding: Finding | None = None  # of the last value,
        self.due = False  # which has left something to decide
        self.last_shift = 0.0  # the last change of level, which it may still be settling from
        self.first_mark = 0  # none was kept before this place
        self.scanned = 0.0  # the last value that the rules were given
        self.mirrored = 0  # values in a row that came at a vague moment

    def is_plain(self, label: Any, instant: float) -> bool:
        """Say whether a row is sure to be taken as it is, so that nobody need screen it."""
        if instant == instant:
            return instant > self.watermark.instant > -INFINITY and not self.ignores
        return not self.needs_clock and (label is None or self.watermark.time is not None)

    def last(self) -> tuple[float, float]:
        """Return the watermark. A state of format 3 may have none, so its clock follows."""
        instant = self.watermark.instant
        return instant, self.clock.stamp if instant == -INFINITY else UNKNOWN

    def step(self, value: float, label: Any, seconds: float, instant: float) -> bool:
        """Take one observation, whose clock has been read. Say if there is something to decide."""
        self.watermark.advance(instant, label, -1)
        return self.take(value, label, seconds)

    def take(self, value: float, label: Any, seconds: float) -> bool:
        """Do the same, and leave the watermark to the caller."""
        index = self.count
        self.count = index + 1
        if value - value != 0.0:  # NaN or infinite
            return False
        baseline, clock, ongoing = self.baseline, self.clock, self.ongoing
        is_open = len(ongoing.open) > 0
        if baseline.band.count > 0:
            whole = self.observed.wild == 0.0 and not (is_open and ongoing.is_train())
            baseline.band.learn(clock.pace, whole, not (is_open and ongoing.is_away()))
        if baseline.past.total >= baseline.due:
            self._refit()
        self.marks.add(index, label)
        self.observed.add(value)
        if self.signal == _LEVEL:
            ongoing.add(value)
        if self.given is not None:
            self._retain(value)
        timed = clock.advance(seconds, index)
        if timed:
            self.precedents.add(seconds, value)
        stuck = self.views is not None and ongoing.find(STUCK, True) is not None
        returning = is_open and ongoing.is_returning(self.signal)
        adjusted = baseline.adjust(value, clock, timed and not stuck, returning)
        self.finding = self._scan(adjusted, stuck)
        flat, profile = adjusted + baseline.correction, baseline.profile
        self._measure(adjusted)
        if timed and clock.is_daily() and self.signal == _LEVEL:
            self.calendar.add(seconds, flat)
        returning = stuck or (is_open and self._follow(flat))
        # The gain would explain the end of an incident away, so it keeps out of that.
        if baseline.gain is not None and profile is not None and not (profile.slack or returning):
            baseline.gain.learn(flat, profile)
        found = self.finding is not None or ongoing.has_left
        if self.views is not None:
            found |= self._view(self.views, value, adjusted, clock.now if timed else UNKNOWN)
        self.due = found or (is_open and ongoing.first_due(clock.now, profile) is not None)
        return (self.tap is not None and self.tap.add(self, value)) or self.due

    def _measure(self, value: float) -> None:
        """Measure a value by the band, unless it says nothing, and look for a run of wild ones."""
        band, observed, regime = self.baseline.band, self.observed, self.scan.regime
        band.set_units(self.baseline.proportional, self.observed)
        if band.count == 0 and regime.n >= FIRST:
            band.begin(view(regime.values)[regime.n - FIRST : regime.n].tolist())
        counts = band.count > 0 and self.scanned == value
        band.distance = self.baseline.distance_of(value) if counts else 0.0
        # The rules go by ratios, so small blips in the quiet of a cycle can hide any surge.
        if observed.wild > 0.0 and self.scan.cyclic and self.scan.of_level and not self.finding:
            run = max(SUSTAINED, self.ongoing.min_duration)
            if observed.wild == run < regime.n / 2 and not -band.below < band.distance < band.above:
                self.finding = Finding(None, band.distance > 0.0, run)

    def relearn(self, values: list[float]) -> None:
        """Let the band and the bursts begin again, from earlier values without their cycle."""
        band, bursts = self.baseline.band, self.views and self.views.bursts
        if len(values) < FIRST:
            return
        band.set_units(self.baseline.proportional, self.observed)
        if bursts:
            bursts.reset()
        band.begin(values[:FIRST])
        for value in values:
            band.learn(self.clock.pace, True, True)
            band.distance = band.measure(value, band.level)
            if bursts:
                bursts.add(band.distance, 0.0)
                bursts.go_on()

    def _follow(self, flat: float) -> bool:
        """Give the open episodes a flattened value, and say if the level may be coming back."""
        regime = self.scan.regime
        if self.views is not None and regime.n > 1:
            distance = abs(regime.values[regime.n - 1] - regime.values[regime.n - 2])
            self.ongoing.follow(SPREAD, NORMAL * distance, None, False)
        self.ongoing.follow(self.signal, flat, self.baseline.profile, False)
        return self.ongoing.is_returning(self.signal)

    def _scan(self, value: float, stuck: bool) -> Finding | None:
        """Give the rules a value. Where it says nothing, an earlier one stands in for it."""
        profile, regime = self.baseline.profile, self.scan.regime
        regime.proportional = self.baseline.proportional
        slack = INFINITY if stuck else 0.0 if profile is None else profile.slack
        if slack == 0.0 or regime.n == 0:
            self.mirrored, self.scanned = 0, value
            return self.scan.step(value, False)
        clear = max(1, regime.n - self.mirrored)  # they stand in in reverse order, as in a mirror
        earlier = regime.values[clear - 1 - self.mirrored % clear]
        self.mirrored += 1
        silent = abs(value - earlier) * (1.0 if profile is None else profile.scale) <= slack
        if silent and not stuck and profile is not None and self.clock.is_daily():
            silent = not (regime.proportional and value < EMPTY * profile.level)
        self.scanned = earlier if silent else value
        return self.scan.step(self.scanned, silent)

    def _view(self, views: Views, value: float, adjusted: float, now: float) -> bool:
        """Give the other views a value, and say whether one of them has found something."""
        found = views.add(value, self.scanned, self.ongoing, self.observed)
        if views.spikes is not None and now == now:
            views.spikes.add(now, value)
        if self.trend is None or views.slopes is None:
            return found
        rest = self.baseline.without_cycle(value) if self.scanned == adjusted else UNKNOWN
        views.slopes.add(rest, not (views.is_far and self._is_spike()))
        self.trend.finding = None
        return (views.slopes.is_full() and self.trend.take(views.slopes.take(), None, now)) or found

    def _is_spike(self) -> bool:
        """Say whether a far value is part of a burst, and has not come there by a ramp."""
        regime, level = self.scan.regime, self.baseline.band.level
        step = self.scanned - regime.values[max(0, regime.n - 2)]
        sudden = 2.0 * abs(step) > abs(self.scanned - level)
        return sudden and self.ongoing.find(BURST, True) is not None

    def run(
        self,
        values: Readable,
        seconds: Readable | None,
        instants: Readable | None,
        start: int,
        recorder: Recorder | None,
    ) -> bool:
        """Take `values` from `start` on, or until one must be decided. `marks` has their labels."""
        for position in range(start, len(values)):
            now = UNKNOWN if seconds is None else seconds[position]
            instant = UNKNOWN if instants is None else instants[position]
            self.watermark.advance(instant, None, position)
            found = self.take(values[position], None, now)
            if recorder is not None:
                recorder.add(self, position, now)
            if found:
                return True
        return False

    def retained(self) -> int:
        """Return how many of the last usable values are retained."""
        count = max(self.scan.regime.n, 0 if self.given is None else self.given.n)
        return max(count, self.marked())

    def marked(self) -> int:
        """Return how many keep their marks for a burst or a slope that began before the regime."""
        return (
            0 if self.views is None else min(self.views.reach, self.marks.total - self.first_mark)
        )

    def restart(self, finding: Finding, width: int, plain: bool) -> float:
        """Begin a new regime, as `Scan.restart` does."""
        self.mirrored = 0
        if self.given is not None:
            self.given.keep(min(width, self.given.n))
            self.given.plan(0.0)
        return self.scan.restart(finding, width, plain)

    def _retain(self, value: float) -> None:
        given = self.given
        assert given is not None
        given.append(value)
        if given.n >= given.due:
            given.make_room()
            given.plan(0.0)

    def _refit(self) -> None:
        baseline, regime = self.baseline, self.scan.regime
        first, gained = baseline.profile is None, baseline.gain is not None
        firing, level = self.ongoing.find(LEVEL, True), self.ongoing.either(LEVEL)
        young = (
            level is not None and baseline.by_clock and 0 <= self.clock.now - level.since < DAY / 2
        )
        # Nothing is learnt from an episode. Before the first profile it may be the cycle itself.
        if young if first else firing is not None:
            baseline.due = baseline.refits.due = baseline.due + 1
            return
        distance = baseline.refit()
        if baseline.profile is None:
            return
        if distance != 0.0:
            self.scan.move(distance)
            baseline.band.level += distance
        if first:
            self._leave_out_cycle(baseline.profile)
        if first and self.describes and not baseline.refits.declared:
            self.given = regime
            regime.plan(0.0)
        if first or (baseline.refits.upset and not gained):
            self.scan = self.scan.anew(self.settings)
        self.scan.contrasts.allow_for(baseline.values_a_cycle())

    def _leave_out_cycle(self, profile: Profile) -> None:
        """Episodes, slopes, the band and its peaks have had in them the cycle that is now known."""
        for each in self.ongoing.open:
            each.expires, each.lasting = -INFINITY, 0.0
        band, usual = self.baseline.band, profile.level + view(profile.shape)
        band.level, band.count = profile.level, min(band.count, FIRST)
        if self.views and self.views.bursts:
            self.views.bursts.forget(usual.min(), usual.max())
        if self.trend is not None:
            self.trend.scan = Scan(self.trend.settings, False)
        self.relearn(self.baseline.flattened_past())


def run_in_turn(
    engine_of: Callable[[int], Engine],
    streams: int,
    codes: Readable,
    values: Readable,
    labels: list[Any] | None,
    seconds: Readable | None,
    instants: Readable | None,
    start: int,
    recorder: Recorder | None,
) -> tuple[int, bool]:
    """Give each of the rows from `start` on to the engine of its code, which is under `streams`.

    Say how far it went, and whether the last row must be decided. `engine_of` is asked once a code.
    """
    engines: list[Engine | None] = [None] * streams
    for row in range(start, len(values)):
        engine = engines[codes[row]]
        if engine is None:
            engine = engines[codes[row]] = engine_of(codes[row])
        label = None if labels is None else labels[row]
        now = UNKNOWN if seconds is None else seconds[row]
        found = engine.step(values[row], label, now, UNKNOWN if instants is None else instants[row])
        if recorder is not None:
            recorder.add(engine, row, now)
        if found:
            return row + 1, True
    return len(values), False
