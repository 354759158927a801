"""A stream that repeats one value for far longer than it ever has.

Under a cycle the flattened values of a stuck sensor still move, so this looks at them as they came.
"""

RECORD = 3.0  # times the longest earlier run
LEAST_RUN = 12
LEARNING = LEAST_MOVES = 64.0  # fewer runs do not show how long one may be
NORMAL = 0.886  # a normal deviation over the mean distance between neighbours

UNKNOWN = float("nan")


class Flatline:
    """The last value has come `run` times, after a `jump`."""

    def __init__(self, min_duration: int) -> None:
        self.least = max(LEAST_RUN, 2 * min_duration)
        self.value = UNKNOWN
        self.run = self.longest = self.moves = self.spread = self.jump = 0.0

    def add(self, value: float, stuck: bool) -> bool:
        """Take a value, and say whether the stream has just stuck. It may be `stuck` already."""
        if value == self.value:
            self.run += 1.0
            return self.run == max(self.least, RECORD * self.longest) and self.moves >= LEAST_MOVES
        # One that was reported counts for little, but runs that keep coming are the stream's way.
        self.longest = max(self.longest, min(self.run, 2.0 * self.longest) if stuck else self.run)
        if self.moves > 0.0:
            self.jump = 2.0 * min(1e300, abs(0.5 * value - 0.5 * self.value))
            step = self.jump / self.run
            self.spread += (NORMAL * step - self.spread) / min(self.moves, LEAST_MOVES)
        self.value, self.run = value, 1.0
        self.moves += 1.0
        return False

    def is_record(self) -> bool:
        """Say whether the last value has come more often in a row than any before."""
        return self.run > max(self.longest, RECORD)
