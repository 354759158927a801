"""What a change has done to the height of the cycle.

An alarm cannot tell whether a stream was shifted or multiplied, and the wrong guess would leave a
cycle in the flattened values that echoes every day. So a Kalman filter regresses them on the usual
value from the change on, until a refit has brought the profile up to date.
"""

import math

from streamcp.online.baseline.profile import Profile

OUTLIER = 3.0  # standard errors; a value further out may be a new change, and teaches nothing


class SeasonalGain:
    """Values lie near `usual + shift * scale + slope * (usual - pivot)`.

    `pivot` and `scale` are the profile's usual value and scale at the change. Variances are in
    `unit`s, the deviation of the flattened values.
    """

    def __init__(self) -> None:
        self.pivot = self.shift = self.slope = 0.0
        self.scale = self.unit = self.shift_variance = 1.0
        self.slope_variance = self.covariance = 0.0

    def at(self, profile: Profile) -> float:
        """Return how much further the change moves a flattened value now than it did at first."""
        moved = self.shift * self.scale + self.slope * (profile.usual - self.pivot)
        return moved / profile.scale - self.shift

    def learn(self, flat: float, profile: Profile) -> None:
        """Take one flattened value."""
        weight = self.scale / profile.scale
        lever = (profile.usual - self.pivot) / profile.scale / self.unit
        shift_gain = weight * self.shift_variance + lever * self.covariance
        slope_gain = weight * self.covariance + lever * self.slope_variance
        variance = 1.0 + weight * shift_gain + lever * slope_gain
        if not 0.0 < variance < 1e300:
            return
        limit = OUTLIER * math.sqrt(variance)
        surprise = (flat - profile.level - self.shift - self.at(profile)) / self.unit
        if not abs(surprise) <= limit:
            return
        self.shift += self.unit * shift_gain * surprise / variance
        self.slope += slope_gain * surprise / variance
        self.shift_variance -= shift_gain * shift_gain / variance
        self.slope_variance -= slope_gain * slope_gain / variance
        self.covariance -= shift_gain * slope_gain / variance
