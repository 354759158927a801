"""How far a stream ordinarily strays at one time scale, in quantiles that follow it.

Each quantile takes a small step up when a sample passes it and a smaller one down when not
(Robbins and Monro), so an incident moves it by how long it lasts and never by how large it is.
"""

import math
from math import isfinite

# Both factors are times the normal quantile of the rule's tail. A change must pass the 90% quantile
# of the contrasts by the first, which trades incidents heard against unlabelled alarms
# (benchmarks/incidents.py), and the 98% quantile of single deviations by the second.
CONTRAST_FACTOR = 1.05
TAIL_FACTOR = 0.32
# The second grows by this power of how much longer the tail is than a normal one, whose 98% and 85%
# quantiles have about this ratio. Set by the skewed rows of benchmarks/alarms.py and cycles.py.
TAIL_POWER = 0.3
NORMAL_TAIL = 2.2
FIRST_SAMPLES = 16.0  # these only find the usual size
YOUTH = 10.0  # the limits are doubled at this many samples, and less so later
MEMORY = 8000.0  # samples; fewer follow a stream's noise more closely, and jitter more

INFINITY = float("inf")


class Tail:
    """One side's 85% and 98% quantiles, in usual sizes. They start a little above a normal's."""

    def __init__(self) -> None:
        self.near = 1.6
        self.far = 3.6

    def note(self, deviation: float, pace: float) -> None:
        """Follow one more deviation."""
        self.near = follow(self.near, deviation, 0.15, 4.0 * pace)
        self.far = follow(self.far, deviation, 0.02, 10.0 * pace)

    def reach(self, z: float) -> float:
        """Return how far out the tail is spent."""
        length = max(1.0, min(1e9, self.far / self.near / NORMAL_TAIL))
        return self.far * TAIL_FACTOR * z * math.pow(length, TAIL_POWER * z)


class Quantiles:
    """The `usual` size of a deviation, which is their median, and quantiles in units of it."""

    def __init__(self) -> None:
        self.samples = 0.0
        self.usual = 0.0
        self.contrast = 2.4
        self.up = Tail()
        self.down = Tail()

    def note(self, deviation: float, contrast: float) -> None:
        """Follow a value's deviation, which is not 0, and the contrast of the run that it ends."""
        self.samples += 1.0
        if self.usual == 0.0:
            self.usual = abs(deviation)
        if self.samples > FIRST_SAMPLES:
            pace = 1.0 / min(self.samples + 2.0 * FIRST_SAMPLES, MEMORY)
            self.contrast = follow(self.contrast, abs(contrast) / self.usual, 0.1, 4.0 * pace)
            self.up.note(deviation / self.usual, pace)
            self.down.note(-deviation / self.usual, pace)
        self.usual = follow(
            self.usual, abs(deviation), 0.5, 4.0 / min(self.samples + 4.0, 0.5 * MEMORY)
        )

    def body_limit(self, z: float) -> float:
        """Return a change that stands well clear of the ordinary contrasts."""
        return CONTRAST_FACTOR * z * self.contrast * self.usual * (1.0 + YOUTH / self.samples)

    def tail_limit(self, tail: Tail, z: float) -> float:
        """Return a change that lies beyond one `tail` of the deviations."""
        return tail.reach(z) * self.usual * (1.0 + YOUTH / self.samples)

    def to_list(self) -> list[float]:
        """Return the whole state."""
        tails = [self.up.near, self.up.far, self.down.near, self.down.far]
        return [self.samples, self.usual, self.contrast, *tails]

    def load(self, saved: list[float]) -> bool:
        """Invert `to_list`, and say whether the numbers are possible."""
        self.samples, self.usual, self.contrast = saved[:3]
        self.up.near, self.up.far, self.down.near, self.down.far = saved[3:]
        return min(saved) >= 0 and all(saved[2:]) and all(map(isfinite, saved))


def follow(quantile: float, sample: float, share: float, step: float) -> float:
    """Move a positive quantile, which `share` of the samples should pass, by one sample."""
    passed = sample > quantile
    moved = quantile * (1.0 + step * (passed - share))
    return moved if 0.0 < moved < INFINITY else quantile
