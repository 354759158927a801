"""The views that a stream's settings ask for, side by side."""

from __future__ import annotations

from streamcp.online.baseline.baseline import Baseline
from streamcp.online.calendar import Calendar
from streamcp.online.clock import Clock
from streamcp.online.marks import RECENT
from streamcp.online.observed import Observed
from streamcp.online.ongoing import BURST, STUCK, Ongoing
from streamcp.online.precedents import Precedents
from streamcp.online.views.bursts import Bursts
from streamcp.online.views.flatline import Flatline
from streamcp.online.views.slopes import Slopes
from streamcp.settings import Settings

# A value on a smooth stream may be far for its noise, and still small beside the whole range. It
# must move by so many standard deviations, or fall to a quarter (benchmarks/servers.py).
LEAST_SEVERITY = 1.0
FALL = -3.0
AWAY = 4.0  # spreads, from which the calendar is asked about a day


class Views:
    """Each is None unless its kind is watched. `spikes` are the precedents of single values."""

    def __init__(
        self, settings: Settings, clock: Clock, baseline: Baseline, calendar: Calendar
    ) -> None:
        kinds = settings.kinds
        self.clock, self.baseline, self.calendar = clock, baseline, calendar
        self.flatline = Flatline(settings.min_duration) if "scale" in kinds else None
        self.slopes = Slopes() if "trend" in kinds else None
        self.bursts = Bursts(baseline.band, clock) if "burst" in kinds else None
        self.spikes = Precedents(1) if "burst" in kinds else None
        # How far back one of their changes can be placed, beyond the regime.
        self.reach = min(RECENT, settings.history) if self.slopes or self.bursts else 0
        # What the last value did: it stuck, it was far, or it was further than its train so far.
        self.sticks = self.is_far = self.peaks = False

    def add(self, value: float, flat: float, ongoing: Ongoing, past: Observed) -> bool:
        """Take a value as it came, and as the rules saw it. Say whether it stuck, or peaks."""
        if (flatline := self.flatline) is not None:
            stuck = ongoing.find(STUCK, True) is not None
            self.sticks = flatline.add(value, stuck)
            if stuck:
                ongoing.follow(STUCK, flatline.spread * (flatline.run == 1.0), None, False)
        if (bursts := self.bursts) is None:
            return self.sticks
        baseline = self.baseline
        each, distance, train, whole = None, baseline.band.distance, 0.0, flat + baseline.correction
        if ongoing.open:
            distance *= not ongoing.is_homeward(whole, baseline.band.level + baseline.correction)
            if (each := ongoing.either(BURST)) is not None:
                train = each.peak - each.usual
        if baseline.waiting or (self._is_habit(flat, distance) and not ongoing.is_unsafe(value)):
            distance = 0.0  # nor is it a peak, which would hide the like on other days
        self.is_far = bursts.add(distance, train)
        leaves = ongoing.unsafe == 1 and ongoing.is_unsafe(value)
        if self.is_far and not leaves and self._is_small(flat, distance, past):
            self.is_far = False
            bursts.go_on()
        self.peaks = self.is_far
        if each is not None:
            ongoing.follow(BURST, whole, baseline.profile, self.is_far)
            turns = distance * train < 0.0 and not each.turned
            self.peaks &= turns or (whole - each.peak) * train > 0.0
        return self.sticks or self.peaks

    def _is_habit(self, flat: float, distance: float) -> bool:
        """Say whether the calendar expects a day that is well away from the level."""
        band, calendar = self.baseline.band, self.calendar
        if not (self.clock.is_daily() and abs(distance) > AWAY * band.spread):
            return False
        return 0 < calendar.months <= len(calendar.find(band.level, flat, self.clock.now))

    def _is_small(self, flat: float, distance: float, past: Observed) -> bool:
        profile, band = self.baseline.profile, self.baseline.band
        if self.clock.is_daily() or (band.relative and distance < FALL):
            return False
        move = (flat - band.level) * (1.0 if profile is None else profile.scale)
        return past.in_deviations(move) < LEAST_SEVERITY
