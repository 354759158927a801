"""What a change has done to the height of the cycle.

An alarm cannot tell whether a stream was shifted or multiplied, and the wrong guess leaves a cycle
in the flattened values that would echo every day. So they are regressed on the cycle from the
change on, by a Kalman filter, until a refit has brought the profile up to date.
"""

import math

from streamcp.online.baseline.profile import Profile

OUTLIER = 3.0  # standard errors; a value further out counts as this far, and may be a new change
NEAR = 0.3  # of the least gap that the change leaves: so near, a value is as usual
CLEAR = 4.0  # deviations; a smaller gap cannot be told from noise


class SeasonalGain:
    """Flattened values lie near `level + slope * (swing - pivot)`.

    At the change, where the swing was `pivot`, the stream went from the usual value `usual` to
    `value`, and from the flattened level `home`, whose long-run deviation was `calm`. Variances are
    in `unit`s, which allow for the new level's deviation too.
    """

    def __init__(self) -> None:
        self.home = self.calm = self.usual = self.value = 0.0
        self.unit = self.level_variance = 1.0
        self.pivot = self.level = self.slope = 0.0
        self.slope_variance = self.covariance = 0.0

    def is_undone(self, value: float, profile: Profile) -> bool:
        """Say whether a value is as usual, where no reading of the change would put it there.

        The change may have shifted the cycle, multiplied it or flattened it.
        """
        usual = profile.unflatten(self.home)
        gap = min(abs(self.value - self.usual), abs(self.value - usual))
        if self.usual > 0.0 and 0.0 <= usual < self.usual:
            gap = min(gap, abs(self.value - self.usual) * usual / self.usual)
        return abs(value - usual) <= NEAR * gap and gap > CLEAR * self.calm * profile.scale

    def at(self, swing: float) -> float:
        """Return what the gain adds to a flattened value."""
        return self.slope * (swing - self.pivot)

    def learn(self, value: float, swing: float) -> None:
        """Take one flattened value."""
        lever = (swing - self.pivot) / self.unit
        level_gain = self.level_variance + lever * self.covariance
        slope_gain = self.covariance + lever * self.slope_variance
        variance = 1.0 + level_gain + lever * slope_gain
        if not 0.0 < variance < 1e300:
            return
        limit = OUTLIER * math.sqrt(variance)
        surprise = (value - self.level - self.at(swing)) / self.unit
        if not abs(surprise) <= limit:
            surprise = limit if surprise > 0.0 else -limit
        self.level += self.unit * level_gain * surprise / variance
        self.slope += slope_gain * surprise / variance
        self.level_variance -= level_gain * level_gain / variance
        self.slope_variance -= slope_gain * slope_gain / variance
        self.covariance -= level_gain * slope_gain / variance
