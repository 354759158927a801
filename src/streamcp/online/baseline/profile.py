"""One turn of a stream's cycle, and how it is taken out of a value."""

import math

from streamcp.online.buffers import Readable


class Profile:
    """The usual value at each phase, and the `scale` of the noise around it.

    The usual value is `level` plus a `shape` of mean zero that joins its knots. They are evenly
    spaced over `period`, from the time `origin` on. The scale is 1 at an average moment, and grows
    by `stretch` for each unit of the shape. As the stream wanders, single values stray `below` the
    usual one or `above` it by so many scales, and for hours on end it `sinks` or `climbs` so far.

    Some moments are *vague*: the stream is unsteady, or has a sharp edge, or is idle. From such a
    knot to the next, a value within its entry in `slacks` says nothing. At others that is 0. A
    change smaller than `resolution` may be an error of the profile.
    """

    def __init__(self, period: float, origin: float, shape: Readable, slacks: Readable) -> None:
        self.period = period
        self.origin = origin
        self.shape = shape
        self.slacks = slacks
        self.level = self.stretch = self.resolution = self.sinks = self.climbs = 0.0
        self.below = self.above = 0.0
        self.knots = len(shape)
        self.spacing = period / self.knots
        # What `turn_to` found.
        self.usual = self.slack = 0.0
        self.scale = 1.0

    def turn_to(self, time: float) -> None:
        """Look up the usual value, the scale and the slack at `time`."""
        place = (time - self.origin) / self.spacing
        place -= math.floor(place / self.knots) * self.knots
        knot = int(place) if 0.0 <= place < self.knots else 0
        following = knot + 1 if knot + 1 < self.knots else 0
        share = place - knot if 0.0 <= place < self.knots else 0.0
        seasonal = self.shape[knot] + share * (self.shape[following] - self.shape[knot])
        self.usual = self.level + seasonal
        self.scale = 1.0 + self.stretch * seasonal
        self.slack = self.slacks[knot]

    def flatten(self, value: float) -> float:
        """Return what `value` would be at an average moment of the cycle."""
        return self.level + (value - self.usual) / self.scale

    def unflatten(self, value: float) -> float:
        """Invert `flatten`."""
        return self.usual + (value - self.level) * self.scale
