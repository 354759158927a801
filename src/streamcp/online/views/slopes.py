"""The slope of a stream as a stream of its own: the differences between means of short blocks."""

import dataclasses

from streamcp.settings import Settings

# Values in a block. More hear a faint slope in noise sooner, and a plain one later.
STRIDE = 8

UNKNOWN = float("nan")


class Slopes:
    """The open block, and the mean and the length of the one before.

    Examples
    --------
    >>> slopes = Slopes()
    >>> [slopes.take() for value in range(0, 72, 3) if slopes.add(value, True) or slopes.is_full()]
    [nan, 3.0, 3.0]
    """

    def __init__(self) -> None:
        self.value = self.mean = self.count = self.last_count = 0.0
        self.last_mean = UNKNOWN

    def add(self, value: float, counts: bool) -> None:
        """Take a value. One that is not finite, or that `counts` not, stands for the last."""
        value = self.value = value if counts and value - value == 0.0 else self.value
        self.count += 1.0
        self.mean += value / self.count - self.mean / self.count

    def is_full(self) -> bool:
        """Say whether the block can be taken. It may be left to grow a little."""
        return self.count >= STRIDE

    def take(self) -> float:
        """Close the block, and return the slope for each value that leads up to it."""
        slope = (self.mean - self.last_mean) / (0.5 * (self.count + self.last_count))
        self.last_mean, self.last_count = self.mean, self.count
        self.mean = self.count = 0.0
        return slope


def for_slopes(settings: Settings) -> Settings:
    """Return the settings under which a trend is a change of level, with its share of `arl`."""
    arl = min(1e15, max(10, settings.arl * settings.shares / STRIDE))
    plain = Settings(arl=arl, cycles="off", history=max(32, settings.history // STRIDE))
    return dataclasses.replace(plain, repeats=settings.repeats)
