"""The views that a stream's settings ask for, side by side."""

from __future__ import annotations

from streamcp.online.baseline.baseline import Baseline
from streamcp.online.marks import RECENT
from streamcp.online.observed import Observed
from streamcp.online.ongoing import BURST, STUCK, Ongoing
from streamcp.online.precedents import Precedents
from streamcp.online.views.bursts import Bursts
from streamcp.online.views.flatline import Flatline
from streamcp.online.views.slopes import Slopes
from streamcp.settings import Settings

# A burst on a smooth stream may be far for its noise, and still small beside its whole range.
LEAST_SEVERITY = 1.5


class Views:
    """Each is None unless its kind is watched. `spikes` are the precedents of single values."""

    def __init__(self, settings: Settings) -> None:
        kinds = settings.kinds
        self.flatline = Flatline(settings.min_duration) if "scale" in kinds else None
        self.slopes = Slopes() if "trend" in kinds else None
        self.bursts = Bursts() if "burst" in kinds else None
        self.spikes = Precedents(1) if "burst" in kinds else None
        # How far back one of their changes can be placed, beyond the regime.
        self.reach = min(RECENT, settings.history) if self.slopes or self.bursts else 0
        # What the last value did: it stuck, it was far, or it was further than its train so far.
        self.sticks = self.is_far = self.peaks = False

    def add(
        self, value: float, flat: float, baseline: Baseline, ongoing: Ongoing, past: Observed
    ) -> bool:
        """Take a value as it came, and as the rules saw it. Say whether it stuck, or peaks."""
        if (flatline := self.flatline) is not None:
            stuck = ongoing.find(STUCK, True) is not None
            self.sticks = flatline.add(value, stuck)
            if stuck:
                ongoing.follow(STUCK, flatline.spread * (flatline.run == 1.0), None, False)
        if (bursts := self.bursts) is None:
            return self.sticks
        each, counts, train, whole = None, True, 0.0, flat + baseline.correction
        if ongoing.open:
            counts = not ongoing.is_homeward(whole, bursts.centre + baseline.correction)
            if (each := ongoing.either(BURST)) is not None:
                train = (each.seen + 1.0) * (1.0 if each.peak > each.usual else -1.0)
        self.is_far, distance = bursts.add(flat, counts, train), flat - bursts.origin
        if self.is_far and not (ongoing.unsafe == 1 and ongoing.is_unsafe(value)):
            scale = 1.0 if baseline.profile is None else baseline.profile.scale
            self.is_far = past.in_deviations(distance * scale) >= LEAST_SEVERITY
            if not self.is_far:
                bursts.go_on(distance)
        self.peaks = self.is_far
        if each is not None:
            ongoing.follow(BURST, whole, baseline.profile, self.is_far)
            self.peaks &= (whole - each.peak) * train > 0.0 or (
                distance * train < 0.0 and not each.turned
            )
        return self.sticks or self.peaks
