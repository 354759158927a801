"""The way of one value: through the baseline, to the rules. Their findings go to the verdict."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from streamcp.online.baseline.baseline import Baseline
from streamcp.online.buffers import Readable
from streamcp.online.clock import Clock
from streamcp.online.excursions import Excursions
from streamcp.online.marks import Marks
from streamcp.online.observed import Observed
from streamcp.online.precedents import Precedents
from streamcp.online.regime import Regime
from streamcp.online.rules.rule import Finding, Rule
from streamcp.online.scan import Scan
from streamcp.online.sizing import Size
from streamcp.online.views.slopes import for_slopes
from streamcp.online.views.views import Views
from streamcp.settings import Settings

SUSTAINED = 3  # values in a row that make a precedent; fewer could be a heavy tail

INFINITY = float("inf")
UNKNOWN = float("nan")

# What a finding of each other view names as its rule.
BURST, FLATLINE, TREND = Rule("burst", True), Rule("flatline", True), Rule("trend", True)


class Engine:
    """One stream, up to the point where a rule finds a change.

    With `describes`, every value gets a mark, and `given` retains the values as they came once a
    cycle has been found, since the scan's are then without it.
    """

    def __init__(self, settings: Settings, describes: bool) -> None:
        self.settings = settings
        self.describes = describes
        self.clock = Clock(settings.timezone)
        self.observed = Observed()
        self.baseline = Baseline(settings)
        self.precedents = Precedents(min(SUSTAINED, settings.min_duration))
        self.scan = Scan(settings, False)
        self.excursions = Excursions(self.scan.z, settings.min_duration)
        self.marks = Marks(settings.history, describes)
        self.given: Regime | None = None
        self.safe_low, self.safe_high = settings.safe_bounds()
        self.unsafe = 0  # values in a row outside those
        self.count = 0
        self.views = None if settings.kinds == ("level",) else Views(settings)
        self.trend = Engine(for_slopes(settings), False) if "trend" in settings.kinds else None
        self.subject: Finding | None = None  # what that engine has last found
        self.first_mark = 0  # none was kept before this place
        self.scanned = 0.0  # the last value that the rules were given
        self.mirrored = 0  # values in a row that came at a vague moment

    def step(self, value: float, label: Any) -> Finding | None:
        """Take one observation, whose label may be a clock. A finding must go to the verdict."""
        return self.take(value, label, UNKNOWN if label is None else self.clock.read(label))

    def take(self, value: float, label: Any, seconds: float) -> Finding | None:
        """Do the same with a clock that has been read."""
        index = self.count
        self.count = index + 1
        if value - value != 0.0:  # NaN or infinite
            return None
        baseline, clock = self.baseline, self.clock
        if baseline.past.total >= baseline.due:
            self._refit()
        self.marks.add(index, label)
        self.observed.add(value)
        self.unsafe = 0 if self.is_safe(value) else self.unsafe + 1
        if self.given is not None:
            self._retain(value)
        timed = clock.advance(seconds, index)
        if timed:
            self.precedents.add(seconds, value)
        stuck = self.views is not None and self.views.is_stuck()
        adjusted = baseline.adjust(value, clock, timed and not stuck)
        finding, returning = self._scan(adjusted, stuck), False
        flat, profile = adjusted + baseline.correction, baseline.profile
        if self.excursions.open:
            now = clock.now if self.unsafe >= self.excursions.min_duration else UNKNOWN
            ending = self.excursions.watch(flat, profile, now, self.scan.regime.n - 1)
            finding, returning = finding or ending, self.excursions.returning
        # The gain would explain the end of an incident away, so it keeps out of that.
        if baseline.gain is not None and profile is not None and not (profile.slack or returning):
            baseline.gain.learn(flat, profile)
        if self.views is not None:
            now = clock.now if timed else UNKNOWN
            rest = baseline.without_cycle(value) if self.scanned == adjusted else UNKNOWN
            self.views.add(value, self.scanned, rest, now, self.unsafe > 0 and not returning)
            return finding or self._find_in_views(self.views, now)
        return finding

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
        self.scanned = earlier if silent else value
        return self.scan.step(self.scanned, silent)

    def _find_in_views(self, views: Views, now: float) -> Finding | None:
        """Return a finding of width 0 if another view has something for the verdict."""
        if views.flips:
            return Finding(FLATLINE, True, 0)
        if self.trend is not None and views.slopes is not None and views.slopes.is_full():
            self.subject = self.trend.take(views.slopes.take(), None, now)
            if self.subject is not None:
                return Finding(TREND, True, 0)
        tail = views.due_tail(self.clock.now)
        return None if tail is None else Finding(BURST, tail.rising, 0)

    def run(self, values: Readable, seconds: Readable | None, start: int) -> Finding | None:
        """Take `values` from `start` on, and stop early at a finding. `marks` has their labels."""
        for position in range(start, len(values)):
            clock = UNKNOWN if seconds is None else seconds[position]
            if (finding := self.take(values[position], None, clock)) is not None:
                return finding
        return None

    def retained(self) -> int:
        """Return how many of the last usable values are retained."""
        count = max(self.scan.regime.n, 0 if self.given is None else self.given.n)
        return max(count, self.marked())

    def marked(self) -> int:
        """Return how many keep their marks for a burst or a slope that began before the regime."""
        return (
            0 if self.views is None else min(self.views.reach, self.marks.total - self.first_mark)
        )

    def expected(self) -> tuple[float, float, float]:
        """Return what is usual at the moment of the last usable value: low, typical and high."""
        profile = self.baseline.profile
        if profile is None:
            known = self.scan.regime.fitted and not self.baseline.waiting and self.scan.of_level
            return self.scan.level.band() if known else (UNKNOWN, UNKNOWN, UNKNOWN)
        below, above = profile.below * profile.scale, profile.above * profile.scale
        if profile.slack > 0.0:
            below = above = profile.slack
        low = profile.usual - below
        low = 0.0 if low < 0.0 and self.baseline.proportional else low
        return low, profile.usual, profile.usual + above

    def restart(self, finding: Finding, width: int, plain: bool) -> float:
        """Begin a new regime, as `Scan.restart` does."""
        self.mirrored = 0
        if self.given is not None:
            self.given.keep(min(width, self.given.n))
            self.given.plan(0.0)
        return self.scan.restart(finding, width, plain)

    def resolution(self, least: float) -> float:
        """Return the smallest change that cannot be an error of the profile."""
        profile = self.baseline.profile
        return least if profile is None else max(least, profile.resolution)

    def drop_correction(self) -> float:
        """Give the retained values back what the seasonal gain takes just now, and return that."""
        correction = self.baseline.correction
        if correction != 0.0:
            self.scan.move(correction)
        return correction

    def settle(self, size: Size, calm: float, noise: float) -> None:
        """Go on from a change. `calm` and `noise` are the long-run deviations before and since."""
        self.excursions.settle(size.after, self.scan.regime, calm, self.baseline.profile)
        if self.views is not None and self.views.bursts is not None:
            self.views.bursts.centre = size.after
        away = self.excursions.open or self.settings.direction != "both"
        error = 0.5 * (size.high - size.low) if away else INFINITY
        self.baseline.note_change(size.before, size.after, noise, error)

    def is_safe(self, level: float) -> bool:
        """Say whether there is a `safe_range`, and a level in the data's units lies inside."""
        return self.safe_low <= level <= self.safe_high

    def in_the_data(self, size: Size, width: int) -> Size:
        """Put the cycle back as it stands now, on a change over the last `width` values."""
        profile, observed = self.baseline.profile, self.observed
        if profile is None:
            return size
        values, near = observed.last(2 * width).tolist(), 0.05 * abs(size.shift) * profile.scale
        edge = max(0, len(values) - width)
        before = observed.snap(profile.unflatten(size.before), values[:edge], near)
        after = observed.snap(profile.unflatten(size.after), values[edge:], near)
        low, high = [after - before + (end - size.shift) * profile.scale for end in size[2:]]
        return Size(before, after, low, high)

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
        if first and baseline.by_clock and self.excursions.is_young(self.clock.now):
            baseline.due = baseline.refits.due = baseline.due + 1  # a cycle would hide its end
            return
        distance = baseline.refit()
        if baseline.profile is None:
            return
        if distance != 0.0:
            self.scan.move(distance)
        if first:  # levels so far have had the cycle in them
            self.excursions.open = []
        if first and self.describes and not baseline.refits.declared:
            self.given = regime
            regime.plan(0.0)
        if first or (baseline.refits.upset and not gained):
            self.scan = self.scan.anew(self.settings)
        self.scan.contrasts.allow_for(baseline.values_a_cycle())


def run_in_turn(
    engine_of: Callable[[int], Engine],
    streams: int,
    codes: Readable,
    values: Readable,
    labels: list[Any] | None,
    seconds: Readable | None,
    start: int,
) -> tuple[int, Finding | None]:
    """Give each of the rows from `start` on to the engine of its code, which is under `streams`.

    Stop early at a finding, and say how far it went. `engine_of` is asked once for each code.
    """
    engines: list[Engine | None] = [None] * streams
    for row in range(start, len(values)):
        engine = engines[codes[row]]
        if engine is None:
            engine = engines[codes[row]] = engine_of(codes[row])
        label = None if labels is None else labels[row]
        finding = engine.take(values[row], label, UNKNOWN if seconds is None else seconds[row])
        if finding is not None:
            return row + 1, finding
    return len(values), None
