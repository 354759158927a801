"""The views that a stream's settings ask for, side by side."""

from __future__ import annotations

from streamcp.online.marks import RECENT
from streamcp.online.precedents import Precedents
from streamcp.online.views.bursts import Bursts, Tail
from streamcp.online.views.flatline import Flatline
from streamcp.online.views.slopes import Slopes
from streamcp.settings import Settings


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
        # What the last value did: it stuck or came loose, or was the peak of a train.
        self.flips = False
        self.peak: Tail | None = None

    def add(self, value: float, adjusted: float, rest: float, seconds: float, counts: bool) -> None:
        """Take a value as it came, as the rules saw it, and less its cycle (NaN if vague).

        It may be far if it `counts`.
        """
        self.flips = self.flatline is not None and self.flatline.add(value)
        if self.bursts is not None and self.spikes is not None:
            self.peak = self.bursts.add(adjusted, counts)
            if seconds == seconds:
                self.spikes.add(seconds, value)
        if self.slopes is not None:
            self.slopes.add(rest, self.bursts is None or not self.bursts.is_far)

    def due_tail(self, now: float) -> Tail | None:
        """Return a tail whose train the verdict must look at."""
        if self.bursts is None:
            return None
        up, down = self.bursts.up, self.bursts.down
        if up.is_due(up is self.peak, now):
            return up
        return down if down.is_due(down is self.peak, now) else None

    def is_stuck(self) -> bool:
        """Say whether the stream has been called stuck, and has not moved since."""
        return self.flatline is not None and self.flatline.stuck

    def is_bursting(self) -> bool:
        """Say whether a train of far values is open."""
        return self.bursts is not None and self.bursts.up.count + self.bursts.down.count > 0.0

    def explains_a_pull(self) -> bool:
        """Say whether a burst or a repeated value may be what has pulled the level a little."""
        return self.is_bursting() or (self.flatline is not None and self.flatline.is_record())
