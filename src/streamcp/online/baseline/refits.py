"""Which cycle to look for, and when to look again."""

from __future__ import annotations

import datetime as dt
import math
from typing import Any

import numpy as np

from streamcp.cycles.folding import DAYS, WEEKDAYS, WEEKENDS, is_weekly, middle, spread
from streamcp.cycles.periods import find_period, settle_period
from streamcp.observations import Floats
from streamcp.online.baseline import fitting
from streamcp.online.baseline.past import Past
from streamcp.online.baseline.profile import Profile
from streamcp.online.clock import DAY, WEEK
from streamcp.settings import Settings

POINTS = 2304  # 37 KB; 24 days at DAY_CELLS a day
DAY_CELLS = 96
DECLARED_CYCLES = 8  # the past holds this many of any other declared period
WARM_UP = 3  # cycles; the fewest whose median outvotes one bad cycle
FIRST_LOOK = 8  # points that show how often values come
MOST_DAYS = 56  # older days are left out, so that the profile follows the seasons
# Refits come a cycle apart, or this share of the past, until they have nothing new to teach. Each
# takes a few milliseconds.
SPACING = 1 / 8
# With no clock, the first search waits for this many values, so that a few dozen steps are not
# taken for a cycle. Bins then double up to WIDEST, and the search starts over.
FIRST_SEARCH = 1536
WIDEST = 8
FEW_CELLS = 48  # a period that is not whole needs more knots than this
MOST_DOUBT = 3.0  # deviations; a larger change is reported, however unsettled the profile
UPSET = 3.0  # deviations: a profile is another one if a twentieth of it has moved so far
SETTLING = 2  # cycles that a change gets to show what it has done to the cycle
FAINT_GAIN = 0.1  # a cycle that has shrunk to this is waited for, not relearnt


class Refits:
    """The past of a stream, and the plan for learning from it.

    Times are local seconds if `by_clock`, and otherwise positions. The next refit is `due` when
    the past has had so many points, and `changed` is its count at a change that still stands.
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
            self.due = FIRST_LOOK
        self.past = Past(width, capacity)
        self.period = 0.0  # of the rows of the last fold
        self.cells = 0
        self.wait = 0  # points from the last refit to the next
        self.changed = -1
        self.upset = False  # the last refit made the profile another one
        self.too_slow = False  # values come too seldom for a week to have a shape

    def note_change(self, stands: bool) -> None:
        """Let a change show itself before the next refit, though not again and again."""
        if stands and self.changed < 0:
            self.due = self.past.total + max(32, SETTLING * self.cells)
        self.changed = self.past.total if stands else -1

    def take(self, old: Profile | None, proportional: bool, multiplies: bool) -> Profile | None:
        """Return a new profile if one is to be had, and plan the next refit."""
        self.upset = False
        with np.errstate(all="ignore"):
            if old is not None and self.changed >= 0 and not self._absorb_change(old):
                self._plan(SETTLING * self.cells)
                return None
            times, values = self.past.points()
            groups = self._by_clock(times) if self.by_clock else self._by_position(times, values)
            if groups is None:
                return None
            kept = slice(-MOST_DAYS * self.cells if self.by_clock else 0, None)
            points, cells = (times[kept], values[kept]), self.cells
            if not self.by_clock and cells < FEW_CELLS and self.period != cells * self.past.width:
                points, cells = fitting.refine(*points), fitting.REFINED * cells
            new = fitting.learn(
                points,
                self.period,
                cells,
                groups,
                proportional=proportional,
                multiplies=multiplies,
                leans=self.by_clock or not self.declared,
                single=self.past.density < 1.1,
                doubted=old is None and not self.declared,
            )
            self._plan_after(old, new, times[kept], values[kept])
        if old is None and self.declared:
            return new or Profile(self.declared, 0.0, 0.0, 0.0, 0.0, *np.zeros((2, 1)))
        if old is None and new is None and not self.by_clock:
            self.period = 0.0
            self._search_on(times[-1])
        return new

    def cycle(self, profile: Profile) -> dt.timedelta | float:
        """Return the length of the cycle that a profile follows."""
        length = self.declared or self.period
        longer = profile.period > 1.5 * self.period and not self.declared
        if longer and is_weekly(np.asarray(profile.shape)):
            length = profile.period
        if self.by_clock:
            return dt.timedelta(seconds=length)
        return int(length) if length.is_integer() else length

    def _by_clock(self, times: Floats) -> list[Any] | None:
        """Choose the period and its cells. Return the classes of days, or None if too soon."""
        gap = max(self.past.width, middle(np.diff(times)))
        if self.declared not in (0.0, DAY, WEEK):
            self.period, groups = self.declared, []
        elif gap < DAY / 2 or self.declared == DAY:
            weekly = self.searches or self.declared == WEEK
            self.period, groups = DAY, [WEEKENDS, WEEKDAYS] if weekly else []
        else:
            self.period, groups = WEEK, []
        self.cells = max(1, round(self.period / gap))
        self.too_slow = gap > 2 * DAY and not self.declared
        needed = min(POINTS, round(WARM_UP * max(self.declared, self.period) / gap))
        if len(times) >= needed and not self.too_slow:
            return groups
        self._plan(needed - len(times))
        return None

    def _by_position(self, times: Floats, values: Floats) -> list[Any] | None:
        """Do the same with no clock."""
        if self.declared:
            self.period, self.cells = self.declared, int(self.declared)
            return []
        if found := find_period(times, values, self.past.width):
            self.period = settle_period(times, values, self.past.width, found, self.period)
        if not self.period:
            self._search_on(times[-1])
            return None
        self.cells = max(2, round(self.period / self.past.width))
        return [WEEKDAYS]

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

    def _absorb_change(self, profile: Profile) -> bool:
        """Restate the points before a change as the stream is since. Say if a refit can follow."""
        past = self.past
        times, values = past.points()
        since = past.total - self.changed
        if self.cells <= since < len(values) and since > 2:
            offset, gain = fitting.regress(
                values[-since:], fitting.usual_at(profile, times[-since:])
            )
            if not gain > FAINT_GAIN:
                return False
            values[:-since] = offset + gain * values[:-since]
            if np.isfinite(values).all():
                past.replace(past.in_order(past.ticks), values)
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
            moved = spread(after - before - middle(after - before))
            self.upset = (
                middle(np.abs(after - before - middle(after - before)), 0.95) > UPSET * noise
            )
            doubt = min(max(2 * moved, old.resolution / 2), MOST_DOUBT * noise)
            new.resolution = max(new.resolution, doubt if doubt < math.inf else 0.0)
            exact = self.by_clock or self.declared  # an estimated period drifts out of phase
            if moved < 0.3 * noise and self.past.total >= len(times) + self.wait:
                wait = max(wait, min(2 * self.wait, len(times) // (1 if exact else 4)))
        self.wait = wait
        self._plan(wait)

    def _plan(self, points: int) -> None:
        self.due = self.past.total + max(FIRST_LOOK, points)
