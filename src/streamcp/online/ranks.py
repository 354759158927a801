"""Mid-rank scores against a reference sample."""

from streamcp.online.buffers import Doubles, doubles, view

# The reference is thinned to this many values. Any fixed increasing score keeps the false-alarm
# rate, so more would buy only a sliver of power, for a longer search at every observation.
KNOTS = 255
# Thinning with a fixed stride would lock onto a cycle; this step wanders through every phase.
GOLDEN = 0.6180339887498949


class RankTable:
    """A sorted, thinned reference that maps a value to its mid-rank, in (-1/2, 1/2)."""

    def __init__(self, values: Doubles, start: int, stop: int) -> None:
        self._thin(values, start, stop)
        self._score_ties()

    def _thin(self, values: Doubles, start: int, stop: int) -> None:
        count = stop - start
        size = min(count, KNOTS)
        self.size = size
        self.knots = doubles(size)
        self.tied_scores = doubles(size)
        for i in range(size):
            offset = i
            if count > size:
                jitter = i * GOLDEN
                whole = int(jitter)
                offset = int((i + jitter - whole) * count / size)
            self.knots[i] = values[start + offset]
        view(self.knots).sort()

    def _score_ties(self) -> None:
        size = self.size
        self.unit = 1.0 / (size + 1)
        tied_pairs = 0
        first = 0
        for i in range(1, size + 1):
            if i == size or self.knots[i] != self.knots[first]:
                self.tied_scores[first] = 0.5 * (first + i - size) * self.unit
                tied_pairs += (i - first) * (i - first - 1)
                first = i
        self.tie_share = tied_pairs / max(1.0, size * (size - 1.0))

    def score(self, value: float) -> float:
        """Return the centred mid-rank of `value`. O(log KNOTS)."""
        below = 0
        span = self.size
        while span > 1:
            half = span >> 1
            below += half * (self.knots[below + half - 1] < value)
            span -= half
        if self.knots[below] == value:
            return self.tied_scores[below]
        below += self.knots[below] < value
        return (below - 0.5 * self.size) * self.unit

    def quantile(self, share: float) -> float:
        """Return the reference value with about `share` of the reference below it."""
        position = int(share * self.size)
        return self.knots[max(0, min(self.size - 1, position))]
