"""What a change has done to the height of the cycle.

An alarm cannot tell whether a stream was shifted or multiplied, and the wrong guess leaves a cycle
in the flattened values that would echo every day. So they are regressed on the cycle from the
change on, by a Kalman filter, until a lesson has brought the profile up to date.
"""

import math

OUTLIER = 3.0  # standard errors; a value further out counts as this far, and may be a new change


class Tilt:
    """Flattened values lie near `level + slope * (swing - pivot)`.

    `noise` is their long-run variance and the rest is the filter's uncertainty, all in `unit`s.
    """

    def __init__(
        self,
        unit: float,
        pivot: float,
        level: float,
        slope: float,
        noise: float,
        level_variance: float,
        slope_variance: float,
        covariance: float,
    ) -> None:
        self.unit = unit
        self.pivot = pivot
        self.level = level
        self.slope = slope
        self.noise = noise
        self.level_variance = level_variance
        self.slope_variance = slope_variance
        self.covariance = covariance

    def at(self, swing: float) -> float:
        """Return what the tilt adds to a flattened value."""
        return self.slope * (swing - self.pivot)

    def learn(self, value: float, swing: float) -> None:
        """Take one flattened value."""
        lever = (swing - self.pivot) / self.unit
        level_gain = self.level_variance + lever * self.covariance
        slope_gain = self.covariance + lever * self.slope_variance
        variance = self.noise + level_gain + lever * slope_gain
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

    def to_list(self) -> list[float]:
        """Return the arguments that make a copy."""
        doubts = [self.level_variance, self.slope_variance, self.covariance]
        return [self.unit, self.pivot, self.level, self.slope, self.noise, *doubts]
