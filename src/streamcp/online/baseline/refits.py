"""Which cycle to look for, and when to look again."""

from __future__ import annotations

import datetime as dt
import math

import numpy as np

from streamcp.cycles.folding import DAYS, WEEKDAYS, WEEKENDS, Folded, is_weekly, middle, spread
from streamcp.cycles.periods import find_period, settle_period
from streamcp.online.baseline import fitting
from streamcp.online.baseline.fitting import Points, fold_points
from streamcp.online.baseline.gain import SeasonalGain
from streamcp.online.baseline.past import Past
from streamcp.online.baseline.profile import Profile
from streamcp.online.clock import DAY, WEEK
from streamcp.settings import Settings
from streamcp.support.observations import Floats

POINTS = 2304  # 37 KB
DAY_CELLS = 96
CLOCK_DAYS = 21  # that the past holds of values that come this often: three of each weekday
DECLARED_CYCLES = 8  # the past holds this many of any other declared period
WARM_UP = 3  # cycles; the fewest whose median outvotes one bad cycle
FIRST_LOOK = 8  # points that show how often values come
MOST_DAYS = 56  # older days are left out, so that the profile follows the seasons
# Refits come a cycle apart, or this share of the past, until they bring nothing new. Each takes
# a millisecond or two. A share of 1/5 misses 3 points more of outages (benchmarks/incidents.py).
SPACING = 1 / 8
# With no clock, the first search waits for this many values, so that a few dozen steps are not
# taken for a cycle. Bins then double up to WIDEST, and the search starts over.
FIRST_SEARCH = 1536
WIDEST = 8
BETTER = 0.5  # another period takes the day's place if it leaves this share of the residuals
MOST_DOUBT = 3.0  # deviations; a larger change is reported, however unsettled the profile
UPSET = 3.0  # deviations: a profile is another one if a twentieth of it has moved so far
SETTLING = 2  # cycles that a change gets to show what it has done to the cycle
FAINT_GAIN = 0.1  # a cycle that has shrunk to this is waited for, not refitted


class Refits:
    """The past of a stream, and the schedule of fitting a profile to it.

    Times are local seconds if `by_clock`, and otherwise positions. The next refit is `due` when
    the past has had so many points, and `changed` is its count at the largest change that stands.
    """

    def __init__(self, settings: Settings, by_clock: bool) -> None:
        period = settings.period
        self.by_clock = by_clock
        self.searches = settings.cycles == "auto"
        self.declared = 0.0
        width, capacity, self.due = 1.0, POINTS, FIRST_SEARCH
        if isinstance(period, int):
            self.declared = float(period)
            capacity, self.due = max(POINTS, (DECLARED_CYCLES - 1) * period), WARM_UP * period
        elif by_clock:
            self.declared = period.total_seconds() if isinstance(period, dt.timedelta) else 0.0
            calendar = self.declared in (0.0, DAY, WEEK)
            width = DAY / DAY_CELLS if calendar else self.declared * DECLARED_CYCLES / POINTS
            capacity = CLOCK_DAYS * DAY_CELLS if calendar else POINTS
            self.due = FIRST_LOOK
        self.past = Past(width, capacity)
        self.period = 0.0  # of the rows of the last fold
        self.cells = 0  # points in each
        self.wait = 0  # points from the last refit to the next
        self.changed = -1
        self.recovered = -math.inf  # the time at which the last episode ended
        self.upset = False  # the last refit made the profile another one
        self.too_slow = False  # values come too seldom for a week to have a shape

    def take(
        self, old: Profile | None, gain: SeasonalGain | None, proportional: bool
    ) -> Profile | None:
        """Return a new profile if one is to be had, and plan the next refit."""
        self.upset = False
        with np.errstate(all="ignore"):
            if gain is not None and self.changed >= 0 and not self._absorb_change(gain):
                self._plan(SETTLING * self.cells)
                return None
            points = self.past.points()
            if self.by_clock:
                chosen = self._by_clock(
                    points, proportional, old is not None and self.period == DAY
                )
            else:
                chosen = self._by_position(points, proportional)
            if chosen is None:
                return None
            points, folded, unit = chosen
            new = None
            uneven = self.by_clock and self.period == WEEK and fitting.has_wild_days(points)
            if old is not None or self.declared or uneven or folded.is_evident():
                single = self.past.is_single()
                new = fitting.fit_profile(
                    points, folded, unit, proportional=proportional, single=single
                )
            self._plan_after(old, new, *points[:2])
        if old is None and self.declared:
            return new or Profile(self.declared, 0.0, np.zeros(1).data, np.zeros(1).data)
        if old is None and new is None and not self.by_clock:
            self.period = 0.0
            self._search_on(points[0][-1])
        return new

    def forget(self, since: float, now: float) -> None:
        """Drop the points of an episode that is over, lest the next profile expect it again.

        One that follows another within a week of cycles may be part of the cycle, so it stays. So
        may any, such as a first weekend, unless the period was declared.
        """
        again, self.recovered = since - self.recovered <= (DAYS + 1) * self.period, now
        if again or not self.declared:
            return
        ticks, values, spreads = self.past.stored()
        usual = self.past.points()[0] < since
        count, wait = int(usual.sum()), max(0, self.due - self.past.total)
        self.past.replace(ticks[usual], values[usual], spreads[usual], count)
        self.due, self.changed = (
            max(count + wait, min(WARM_UP * self.cells, self.past.capacity)),
            -1,
        )

    def cycle(self, profile: Profile) -> dt.timedelta | float:
        """Return the length of the cycle that a profile follows."""
        length = self.declared or self.period
        longer = profile.period > 1.5 * self.period and not self.declared
        if longer and is_weekly(np.asarray(profile.shape)):
            length = profile.period
        if self.by_clock:
            return dt.timedelta(seconds=round(length, 6 if self.declared else 0))
        return int(length) if length.is_integer() else length

    def _by_clock(
        self, points: Points, proportional: bool, settled: bool
    ) -> tuple[Points, Folded, float] | None:
        """Choose the period, and fold the points that count. Return None if it is too soon.

        The stream is `settled` if it has a daily profile.
        """
        gap = max(self.past.width, middle(points[0][1:] - points[0][:-1]))
        period, groups = WEEK, []
        if self.declared not in (0.0, DAY, WEEK):
            period = self.declared
        elif gap < DAY / 2 or self.declared == DAY:
            period = DAY
            groups = [WEEKENDS, WEEKDAYS] if self.searches or self.declared == WEEK else []
        self.cells = max(1, round(period / gap))
        self.too_slow = gap > 2 * DAY and not self.declared
        needed = min(self.past.capacity, round(WARM_UP * max(self.declared, period) / gap))
        if len(points[0]) < needed or self.too_slow:
            self._plan(needed - len(points[0]))
            return None
        times, values, spreads = (part[-MOST_DAYS * self.cells :] for part in points)
        points = times, values, spreads
        folded, unit = fold_points(points, period, period / self.cells, groups, proportional)
        if (
            period == DAY
            and self._seeks_another(settled)
            and (other := self._off_calendar(points, gap))
        ):
            rival, _ = fold_points(points, other, gap, [], proportional)
            share = BETTER if self.period in (0.0, DAY) else math.inf
            if np.abs(rival.residuals).mean() < share * np.abs(folded.residuals).mean():
                folded, self.cells = rival, round(other / gap)
        self.period = folded.cycle
        return points, folded, unit

    def _seeks_another(self, settled: bool) -> bool:
        """Say whether to look for a period off the calendar. With a daily profile, it is weekly."""
        new_week = self.past.total % (DAYS * self.cells) < max(self.wait, self.cells)
        return not self.declared and (new_week or not settled)

    def _off_calendar(self, points: Points, gap: float) -> float:
        """Return the strongest period if it is no part of a day and no number of days, or 0."""
        order = points[0].argsort(kind="stable")
        places, values = points[0][order] / gap, points[1][order]
        found = find_period(places, values, 1.0)
        if not found or found < FIRST_LOOK:
            return 0.0
        ratio = max(found * gap / DAY, DAY / gap / found)
        if abs(ratio - round(ratio)) * len(places) * gap < DAY / 2:  # the past cannot tell
            return 0.0
        return gap * settle_period(places, values, 1.0, found, self.period / gap)

    def _by_position(
        self, points: Points, proportional: bool
    ) -> tuple[Points, Folded, float] | None:
        """Do the same with no clock."""
        times, values, _ = points
        width = self.past.width
        if self.declared:
            self.period = self.declared
        elif found := find_period(times, values, width):
            self.period = settle_period(times, values, width, found, self.period)
        if not self.period:
            self._search_on(times[-1])
            return None
        self.cells = max(2, round(self.period / width))
        groups = [] if self.declared else [WEEKDAYS]
        return points, *fold_points(points, self.period, width, groups, proportional)

    def _search_on(self, now: float) -> None:
        """Look again when the past is full, and on a young stream also before."""
        past = self.past
        if past.total >= POINTS and past.width < WIDEST:
            past.coarsen()
        elif past.total >= POINTS:
            self.past = Past(1.0, POINTS)
        self.due = (
            FIRST_SEARCH if self.past.total < FIRST_SEARCH and now < WIDEST * POINTS else POINTS
        )

    def _absorb_change(self, gain: SeasonalGain) -> bool:
        """Restate the points before a change as the stream is since. Say if a refit can follow."""
        past = self.past
        ticks, values, spreads = past.stored()
        since = past.total - self.changed
        if self.cells <= since < len(values):
            if not 1 + gain.slope > FAINT_GAIN:
                return False
            values[:-since] += gain.shift * gain.scale + gain.slope * (values[:-since] - gain.pivot)
            if np.isfinite(values).all():
                past.replace(ticks, values, spreads, past.total)
        elif since < len(values) and self.wait > 0:
            self.wait = 0  # it is put off once
            return False
        self.changed = -1
        return True

    def _plan_after(
        self, old: Profile | None, new: Profile | None, times: Floats, values: Floats
    ) -> None:
        """Doubt a profile as far as it differs from the last, and wait longer if that is little."""
        wait = max(self.cells, int(SPACING * len(times)))
        if old is not None and new is not None:
            recent = slice(-max(64, DAYS * self.cells), None)
            before, after = (fitting.usual_at(profile, times[recent]) for profile in (old, new))
            noise = spread(values[recent] - after)
            moves = after - before - middle(after - before)
            self.upset = middle(np.abs(moves), 0.95) > UPSET * noise
            moved = spread(moves)
            doubt = min(max(2 * moved, old.resolution / 2), MOST_DOUBT * noise)
            new.resolution = max(new.resolution, doubt if doubt < math.inf else 0.0)
            if moved < 0.3 * noise and self.past.total >= len(times) + self.wait:
                wait = max(wait, min(2 * self.wait, len(times)))
        self.wait = wait
        self._plan(wait)

    def _plan(self, points: int) -> None:
        self.due = self.past.total + max(FIRST_LOOK, points)
