"""Take the cycle out of each value, and keep what the next refit needs."""

from __future__ import annotations

import math

from streamcp.online.baseline.band import Band
from streamcp.online.baseline.gain import SeasonalGain
from streamcp.online.baseline.profile import Profile
from streamcp.online.baseline.refits import Refits
from streamcp.online.buffers import view
from streamcp.online.clock import Clock
from streamcp.settings import Settings

# A time this little before the open bin is late, or summer time has ended: its bin is closed.
LATE = 2 * 3600.0
# The band is never narrower than at this scale. Flattening magnifies a stray value in the quiet of
# a cycle, which would otherwise widen the band of its busy hours.
QUIET = 0.25
MOST_GAIN = 3.0  # a bound on the doubt of the seasonal gain, at a change far larger than the cycle


class Baseline:
    """The profile in use, the moment in its cycle, and the `band` of the values without it.

    With no profile, values pass as they are. `waiting` says that a declared cycle is yet to be
    learnt, so that nothing can be reported.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.active = settings.cycles == "auto" or settings.period is not None
        self.wants_clock = self.active and not isinstance(settings.period, int)
        self.profile: Profile | None = None
        self.band = Band()
        self.gain: SeasonalGain | None = None
        self.proportional = True  # no value has been negative
        self.now = 0.0
        self.correction = 0.0  # what the gain took from the last value
        self.begin(Refits(settings, False))

    def begin(self, refits: Refits) -> None:
        """Follow this schedule."""
        self.refits = refits
        self.past = refits.past
        self.by_clock = refits.by_clock
        self.due = refits.due if self.active and (refits.searches or refits.declared) else 2**62
        self.waiting = self.profile is None and refits.declared > 0

    def adjust(self, value: float, clock: Clock, timed: bool, returning: bool) -> float:
        """Return a finite value without the cycle. It is `timed` if its clock can be trusted.

        While the stream may be `returning` to its usual cycle, the correction stays as it was.
        """
        self.proportional &= value >= 0.0
        if not self.active:
            return value
        if timed and self.wants_clock and not self.by_clock and self.profile is None:
            self.begin(Refits(self.settings, True))
        past = self.past
        self.now = clock.now if self.by_clock else clock.index
        if not self.by_clock:
            past.add(self.now, value)
            if past.width == 1.0:
                past.close()
        elif timed and not (past.count > 0 and past.start - LATE <= self.now < past.start):
            past.add(self.now, value)
        profile = self.profile
        if profile is None:
            return value
        profile.turn_to(self.now)
        if self.gain is not None and not returning:
            self.correction = self.gain.at(profile)
        flat = profile.flatten(value) - self.correction
        return flat if flat - flat == 0.0 else value

    def distance_of(self, flat: float) -> float:
        """Return how far a flattened value is from the band's level, at this moment."""
        band, profile = self.band, self.profile
        if profile is not None and profile.scale < QUIET:
            flat = band.level + (flat - band.level) * (profile.scale / QUIET)
        return band.measure(flat, band.level)

    def without_cycle(self, value: float) -> float:
        """Return the last value less its seasonal part, unscaled: still in the data's units."""
        profile, gain = self.profile, self.gain
        if profile is None:
            return value
        return value - (profile.usual - profile.level) * (1.0 if gain is None else 1.0 + gain.slope)

    def flattened_past(self) -> list[float]:
        """Return the past without its cycle, or nothing if its points are not single values."""
        profile, flat = self.profile, []
        if profile is not None and self.past.is_single():
            times, values, _ = self.past.points()
            for time, value in zip(times.tolist(), values.tolist(), strict=True):
                profile.turn_to(time)
                flat.append(profile.flatten(value))
            profile.turn_to(self.now)
        return flat

    def values_a_cycle(self) -> float:
        """Return about how many values come in one cycle, or in one day of a week."""
        return float(self.refits.cells * max(1.0, self.past.density))

    def note_change(self, before: float, after: float, noise: float, error: float) -> None:
        """Go on from a change between flattened levels, which have no `correction` in them.

        `noise` is the long-run deviation of the values, and `error` that of the new level.
        """
        profile = self.profile
        if profile is None:
            return
        earlier, self.gain, self.correction = self.gain, None, 0.0
        distance = after - profile.level
        wander = profile.climbs if distance > 0.0 else profile.sinks
        stands = abs(distance) > max(error, profile.resolution, wander)
        if not stands:
            self.refits.changed = -1
        elif self.refits.changed < 0 or abs(after - before) > abs(before - profile.level):
            self.refits.changed = self.past.total
        unit = max(noise, profile.resolution, 1e-6 * abs(after - before))
        height = float(view(profile.shape).max()) - float(view(profile.shape).min())
        if not (stands and 0.0 < unit < math.inf and height > 0.0):
            return
        gain = self.gain = SeasonalGain()
        gain.pivot, gain.scale, gain.unit = profile.usual, profile.scale, unit
        gain.shift = distance
        # The first guess is that the cycle has changed as its noise would: by the same share.
        share = profile.stretch
        gain.slope, move = share * distance, min(abs(after - before), abs(distance))
        if earlier is not None and 2 * move < abs(distance):  # it goes on from what was learnt
            gain.slope = earlier.slope + share * (after - before)
        doubt = min(MOST_GAIN, move * max(share, profile.scale / height))
        gain.slope_variance = doubt * doubt

    def forget(self, since: float, index: int) -> None:
        """Learn nothing from an episode that began at that time and index, and has just ended."""
        if self.profile is not None:
            self.refits.forget(since if self.by_clock else index, self.now)
            self.begin(self.refits)

    def refit(self) -> float:
        """Make the refit that is due. Return how much higher adjusted values will now be."""
        old, gain, refits = self.profile, self.gain, self.refits
        # A cycle that has been seen to add goes on doing so.
        new = refits.take(old, gain, self.proportional and (old is None or old.stretch > 0.0))
        if refits.too_slow and old is None:
            self.wants_clock = False
            refits = Refits(self.settings, False)
        if new is not None:
            new.turn_to(self.now)
            self.profile, self.gain, self.correction = new, None, 0.0
        self.begin(refits)
        if new is None or old is None or gain is None:
            return 0.0
        return gain.shift * (gain.scale - 1.0) + gain.slope * (old.level - gain.pivot)
