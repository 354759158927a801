"""One turn of a stream's cycle, and how it is taken out of a value."""

import math

from streamcp.online.buffers import Readable


class Profile:
    """The usual value at each phase: `level`, plus a `shape` of mean zero that joins its knots.

    The knots are evenly spaced over `period`, from the time `origin` on. A cycle that multiplies
    has more noise where it is high: the noise grows by `stretch` for each unit of the shape.
    Between a knot and the next, the stream may lie `blur` from the line, because a sharp edge falls
    there. A change smaller than `resolution` may be an error of the profile.
    """

    def __init__(
        self,
        period: float,
        origin: float,
        level: float,
        stretch: float,
        resolution: float,
        shape: Readable,
        blur: Readable,
    ) -> None:
        self.period = period
        self.origin = origin
        self.level = level
        self.stretch = stretch
        self.resolution = resolution
        self.shape = shape
        self.blur = blur
        self.knots = len(shape)
        self.spacing = period / self.knots
        # What `turn_to` found.
        self.swing = 0.0
        self.scale = 1.0
        self.slack = 0.0

    def turn_to(self, time: float) -> None:
        """Look up the shape, the scale of the noise and the blur at `time`."""
        place = (time - self.origin) / self.spacing
        place -= math.floor(place / self.knots) * self.knots
        knot = int(place) if 0.0 <= place < self.knots else 0
        following = knot + 1 if knot + 1 < self.knots else 0
        share = place - knot if 0.0 <= place < self.knots else 0.0
        self.swing = self.shape[knot] + share * (self.shape[following] - self.shape[knot])
        self.scale = 1.0 + self.stretch * self.swing
        self.slack = self.blur[knot] / self.scale

    def flatten(self, value: float) -> float:
        """Return what `value` would be at an average moment of the cycle."""
        return self.level + (value - self.level - self.swing) / self.scale

    def unflatten(self, value: float) -> float:
        """Invert `flatten`."""
        return self.level + self.swing + (value - self.level) * self.scale
