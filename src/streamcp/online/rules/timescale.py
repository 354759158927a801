"""One time scale of the contrasts."""

from streamcp.online.buffers import doubles
from streamcp.online.rules.quantiles import Quantiles

STRIDE = 4  # between the three medians that give the level before a run
LEAST_SAMPLES = 24.0  # before this many, the quantiles set no threshold
EVERY_SAMPLE = 512.0  # after this many, it takes every fourth value only, which is cheaper
HEAD = 4  # saved numbers before the values

INFINITY = float("inf")
UNKNOWN = float("nan")


class TimeScale:
    """The last values at one time scale, and how far they may stray.

    The last `run` of them are compared with the eleven before.
    """

    def __init__(self, run: int) -> None:
        self.run = run
        self.span = run + 2 * STRIDE + 3
        self.values = doubles(1 << (self.span - 1).bit_length())
        self.mask = len(self.values) - 1
        self.above = self.below = INFINITY
        # What `add` found: the last median, the level before the run, and what is to be done.
        self.median = self.level = 0.0
        self.passes_on = self.far = self.teaches = False
        self.count = 0
        self.quantiles = Quantiles()
        self.slower: TimeScale | None = None  # the next one up, once a value has been passed to it

    def add(self, value: float, proportional: bool) -> bool:
        """Take a value. Say whether it is `far` out or `teaches` the quantiles. Most do neither."""
        count = self.count
        self.values[count & self.mask] = value
        self.count = count + 1
        self.passes_on = count >= 2 and count & 1 == 0
        self.median = self._median_at(0)
        if count + 1 < self.span:
            return False
        near, far = self._median_at(self.run), self._median_at(self.run + 2 * STRIDE)
        self.level = _median(near, self._median_at(self.run + STRIDE), far)
        # A bound on the logarithm saves taking it.
        unit = max(0.0, min(value, self.level)) if proportional else 1.0
        self.far = abs(value - self.level) > unit * min(self.above, self.below)
        self.teaches = self.count & 3 == 0 or self.quantiles.samples < EVERY_SAMPLE
        return self.far or self.teaches

    def updates(self) -> bool:
        """Say whether the limits are to be worked out again."""
        samples = self.quantiles.samples
        return samples > LEAST_SAMPLES and (samples < EVERY_SAMPLE or self.count & 63 == 0)

    def value(self, back: int) -> float:
        """Return the value that came `back` before the last."""
        return self.values[(self.count - 1 - back) & self.mask]

    def _median_at(self, back: int) -> float:
        return _median(self.value(back), self.value(back + 1), self.value(back + 2))

    def settled_level(self) -> float:
        """Return the level before the run, or NaN while there is none."""
        return self.level if self.count >= self.span else UNKNOWN

    def nearest(self, sign: float, exceptions: int) -> float:
        """Return the run's lowest value, or highest if `sign` is -1, but for so many."""
        bound = -INFINITY
        passed = 0
        while passed <= exceptions:
            lowest = INFINITY
            for back in range(self.run):
                if bound < sign * self.value(back) < lowest:
                    lowest = sign * self.value(back)
            if lowest == INFINITY:
                break
            for back in range(self.run):
                passed += sign * self.value(back) == lowest
            bound = lowest
        return sign * bound

    def middle(self) -> float:
        """Return the level of the run."""
        return 0.5 * self._median_at(0) + 0.5 * self._median_at(self.run // 2)

    def jitter_before(self) -> float:
        """Return the usual bend before the run."""
        return 0.5 * self.bend(self.run + 1) + 0.5 * self.bend(self.run + 6)

    def bend(self, back: int) -> float:
        """Return the usual second difference of the five values that end there. A ramp has none."""
        a, b, c = self.value(back), self.value(back + 1), self.value(back + 2)
        d, e = self.value(back + 3), self.value(back + 4)
        return _median(abs((a - b) - (b - c)), abs((b - c) - (c - d)), abs((c - d) - (d - e)))

    def move(self, distance: float) -> None:
        """Add `distance` to every value."""
        for i in range(len(self.values)):
            self.values[i] += distance
        self.level += distance

    def to_list(self) -> list[float]:
        """Return the whole state."""
        saved = [self.count, self.level, self.above, self.below]
        for back in range(self.span):
            saved.append(self.value(back) if back < self.count else 0.0)
        return saved + self.quantiles.to_list()

    def load(self, saved: list[float]) -> bool:
        """Invert `to_list`, and say whether the numbers are possible."""
        count, self.level, self.above, self.below = saved[:HEAD]
        if not 0 <= count < 2**62:
            return False
        self.count = int(count)
        for back in range(self.span):
            self.values[(self.count - 1 - back) & self.mask] = saved[HEAD + back]
        return self.quantiles.load(saved[HEAD + self.span :])


def _median(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))
