"""What is usual: a level that follows slow drift, between edges that 98% of values keep to."""

from __future__ import annotations

import math

from streamcp.online.observed import Observed

OUTSIDE = 0.01  # the share of values past each edge
# The level remembers half a day, within these numbers of values, and the spread some times as
# long. Less would follow an incident, and more would lag behind the weather (benchmarks/bands.py).
MEMORY, SHORTEST, LONGEST = 43_200.0, 8.0, 256.0
SPREAD_MEMORY = 4.0
CLIP = 2.0  # spreads; a value further out moves the level as if it were this far
# A value past an edge moves it by at least this share, and by up to a quarter while the band is
# under YOUNG values old. More would take an incident in before the rules have heard it.
STEP, YOUNG = 0.02, 128.0
WIDEST = 64.0  # spreads to an edge. On an idle stream, this keeps the spread above 0.
# Of the mean. Under this, differences count and not ratios. Less makes a fall to nothing stand out
# more (benchmarks/daily.py).
OFFSET = 0.03
HUGE = 1e100


class Band:
    """The `level` of the flattened values, their `spread`, and the edges `below` and `above`.

    The last three, and the last value's `distance`, are in the terms of `measure`. The band is the
    one that the last value was judged by: it learns from that value when the next comes. The
    `usual_` fields are those from before any episode that stands.

    Examples
    --------
    >>> band = Band()
    >>> band.begin([98.0, 100.0, 103.0, 65535.0, 101.0, 99.0, 100.0])
    >>> band.level, [round(margin, 1) for margin in band.margins(band.level)]
    (100.0, [7.5, 8.2])
    """

    def __init__(self) -> None:
        self.count = 0
        self.level = self.spread = self.below = self.above = self.distance = 0.0
        self.usual_spread = self.usual_below = self.usual_above = 0.0
        self.relative, self.offset = True, 0.0

    def set_units(self, proportional: bool, observed: Observed) -> None:
        """Go by ratios while the stream is `proportional`, and then begin again in their unit."""
        if proportional:
            self.offset = OFFSET * observed.mean
        elif self.count == 0 or self.offset == 0.0:
            self.offset = observed.unit
        elif self.relative:
            self.count, self.offset = 0, self.offset + max(0.0, self.level)
        self.relative = proportional

    def begin(self, values: list[float]) -> None:
        """Start from a few values, of which some may be wild."""
        self.count, self.level = len(values), sorted(values)[len(values) // 2]
        sizes = sorted([abs(self.measure(value, self.level)) for value in values])
        self.usual_spread, self.distance = sizes[2 * len(values) // 3], 0.0
        self.usual_below = self.usual_above = 2.0 * CLIP * self.usual_spread
        self.restore()

    def measure(self, value: float, level: float) -> float:
        """Return how far a value is from a level, in units of the `offset`.

        If `relative`, the smaller of the two is added to that unit. Then twice the level is about
        1, half of it is -1, and nothing at all is very far.
        """
        unit = self.offset + (max(0.0, min(value, level)) if self.relative else 0.0)
        distance = (value - level) / unit if unit > 0.0 else 0.0
        return max(-HUGE, min(HUGE, distance)) if distance == distance else 0.0

    def move_for(self, distance: float, level: float) -> float:
        """Invert `measure`: return the move from a level that has such a distance."""
        move = distance * (self.offset + (max(0.0, level) if self.relative else 0.0))
        if distance < 0.0 and self.relative:
            return min(move / (1.0 - distance), distance * self.offset)
        return move

    def margins(self, level: float) -> tuple[float, float]:
        """Return how far the usual edges lie under a level, and over it."""
        return -self.move_for(-self.usual_below, level), self.move_for(self.usual_above, level)

    def learn(self, pace: float, whole: bool, usual: bool) -> None:
        """Follow the last value, with the edges too if `whole`. It may have been `usual`. O(1)."""
        distance, clip = self.distance, CLIP * self.spread
        memory = min(LONGEST, max(SHORTEST, MEMORY / pace)) if pace > 0.0 else LONGEST
        move = self.move_for(max(-clip, min(clip, distance)), self.level)
        level = self.level + move / min(memory, self.count)
        self.level = level if level - level == 0.0 else self.level
        if not whole:
            return
        self.count += 1
        usual = usual and -self.below <= distance <= self.above
        step = max(STEP, 1.0 / memory, 0.25 * YOUNG / (YOUNG + self.count))
        size = min(abs(distance), 2.0 * clip)
        spread = self.spread + (size - self.spread) / min(self.count, SPREAD_MEMORY * memory)
        least = max(self.below, self.above) / WIDEST
        growth = spread / self.spread if spread > least else 1.0
        # The edges move slowly, so they also keep in step with the spread.
        self.below = growth * _tracked(self.below, -distance, step)
        self.above = growth * _tracked(self.above, distance, step)
        self.spread = max(spread, least)
        if usual:
            self.usual_below, self.usual_above = self.below, self.above
            self.usual_spread = self.spread

    def restore(self) -> None:
        """Forget what an episode has taught."""
        self.spread, self.below, self.above = self.usual_spread, self.usual_below, self.usual_above


def _tracked(edge: float, distance: float, step: float) -> float:
    """Move an edge out if a value has passed it, and otherwise in by a hundredth as much.

    The fourth root of their ratio lets it grow from next to nothing, but not by one wild value.
    """
    if distance <= edge:
        return edge * (1.0 - OUTSIDE * step)
    return edge + step * (math.sqrt(math.sqrt(edge * distance) * edge) or distance)
