"""Take the cycle out of each value, and keep what the next refit needs."""

from __future__ import annotations

import math

from streamcp.online.baseline.gain import SeasonalGain
from streamcp.online.baseline.profile import Profile
from streamcp.online.baseline.refits import Refits
from streamcp.online.buffers import view
from streamcp.online.clock import DAY
from streamcp.settings import Settings

# A time this little before the open bin is late, or summer time has ended: its bin is closed.
LATE = 2 * 3600.0
LEAP = 40 * DAY  # a time this far from the last is not believed until another follows it
FADE_CYCLES = 0.1  # a new profile is faded in with this time constant, so that it makes no step


class Baseline:
    """The profile in use, and the moment in the cycle at which the stream stands.

    With no profile, values pass as they are. `waiting` says that a declared cycle is yet to be
    learnt, so that nothing can be reported.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.active = settings.cycles == "auto" or settings.period is not None
        self.wants_clock = self.active and not isinstance(settings.period, int)
        self.profile: Profile | None = None
        self.gain: SeasonalGain | None = None
        self.too_slow = False  # its clock has been given up for positions
        self.proportional = True
        self.now = 0.0  # the moment of the last value,
        self.index = -1  # its index,
        self.stamp = math.nan  # the last time given,
        self.pace = 0.0  # and the seconds from one index to the next
        self.gained = 0.0  # what the gain took from the last value
        self.fade = 0.0
        self.fading = 0.0
        self.begin(Refits(settings, False))

    def begin(self, refits: Refits) -> None:
        """Follow these refits."""
        self.refits = refits
        self.past = refits.past
        self.by_clock = refits.by_clock
        self.due = refits.due if self.active and (refits.searches or refits.declared) else 2**62
        self.waiting = self.profile is None and refits.declared > 0

    def adjust(self, value: float, seconds: float, index: int) -> float:
        """Return a finite value without the cycle. `seconds` is its clock, or NaN."""
        self.proportional &= value >= 0.0
        if not self.active:
            return value
        if seconds == seconds and self.wants_clock and not self.by_clock and self.profile is None:
            self.begin(Refits(self.settings, True))
        if not self.by_clock:
            self.now = index
            self.past.add(index, value)
            if self.past.width == 1.0:
                self.past.close()
        elif self._tick(seconds, index):
            self.past.add(seconds, value)
        self.index = index
        profile = self.profile
        if profile is None:
            return value
        profile.turn_to(self.now)
        flat = profile.flatten(value)
        gain = self.gain
        self.gained = 0.0
        # The gain would explain the end of an incident away, so it keeps out of that.
        if gain is not None and not gain.is_undone(value, profile):
            self.gained = gain.at(profile.swing / profile.scale)
            if profile.slack == 0.0:
                gain.learn(flat, profile.swing / profile.scale)
        flat -= self.gained
        self.fade *= self.fading
        flat += self.fade
        return flat if flat - flat == 0.0 else value

    def _tick(self, seconds: float, index: int) -> bool:
        """Move on to the moment of a value, and say whether its time is fit to learn from.

        A time that is missing or wild is guessed, from the pace of those before it.
        """
        step = seconds - self.stamp
        follows = 0.0 < step <= LEAP
        if follows:
            self.pace = step / (index - self.index) if self.stamp == self.now else self.pace
        believed = follows or abs(seconds - self.now) <= LEAP or self.stamp != self.stamp
        self.now = seconds if believed else self.now + self.pace * (index - self.index)
        if seconds == seconds:
            self.stamp = seconds
        late = self.past.count > 0 and self.past.start - LATE <= seconds < self.past.start
        return believed and not step < 0.0 and not late

    def multiplies(self) -> bool:
        """Say whether the cycle scales the stream more than it adds, as is assumed at first."""
        return self.profile is None or self.profile.stretch * self.profile.level > 0.5

    def values_a_cycle(self) -> float:
        """Return about how many values come in one cycle, or in one day of a week."""
        refits = self.refits
        return float(refits.cells * max(1.0, self.past.density))

    def correction(self) -> float:
        """Return what must be added to an adjusted value to undo all but the profile, just now."""
        return self.gained - self.fade

    def note_change(
        self, before: float, after: float, calm: float, noise: float, stands: bool
    ) -> None:
        """Go on from a change between flattened levels. Adjusted values lose their `correction`.

        `calm` and `noise` are the long-run deviations before it and since.
        """
        profile = self.profile
        if profile is None:
            return
        earlier = self.gain
        self.fade = self.gained = 0.0
        self.gain = None
        self.refits.note_change(stands)
        self.due = self.refits.due
        unit = max(calm, noise, profile.resolution, 1e-6 * abs(after - before))
        height = float(view(profile.shape).max()) - float(view(profile.shape).min())
        if stands and 0.0 < unit < math.inf and height > 0.0:
            # The cycle may have changed by the same share as the value, or by as much.
            shift = abs(after - before) * profile.scale
            usual = profile.unflatten(before) if self.proportional else 0.0
            doubt = min(3.0, shift / (min(usual, height) if usual > 0.0 else height))
            gain = self.gain = SeasonalGain()
            gain.home = before if earlier is None else earlier.home
            gain.calm = max(calm, profile.resolution) if earlier is None else earlier.calm
            gain.usual, gain.value = profile.unflatten(gain.home), profile.unflatten(after)
            gain.unit, gain.pivot, gain.level = unit, profile.swing / profile.scale, after
            gain.slope = 0.0 if earlier is None else earlier.slope
            gain.slope_variance = doubt * doubt

    def learn(self, last: float, smooth: bool) -> float:
        """Take the refit that is due. `last` is about the latest adjusted value.

        On a `smooth` stream the new profile is faded in. On another, that would only add noise.
        Return by how much adjusted values will be higher from now on.
        """
        old, refits = self.profile, self.refits
        new = refits.take(old, self.proportional, self.multiplies())
        if refits.too_slow and old is None:
            self.wants_clock, self.too_slow = False, True
            refits = Refits(self.settings, False)
        distance = 0.0
        if new is not None:
            new.turn_to(self.now)
            if old is not None:
                distance = 0.0 if self.gain is None else self.gain.at(0.0)
                fade = last + distance - new.flatten(old.unflatten(last + self.correction()))
                sharp = old.slack > 0.0 or new.slack > 0.0
                self.fade = fade if smooth and math.isfinite(fade) and not sharp else 0.0
            self.fading = 1.0 - 1.0 / (2.0 + FADE_CYCLES * self.values_a_cycle())
            self.profile = new
            self.gain = None
            self.gained = 0.0
        self.begin(refits)
        return distance
