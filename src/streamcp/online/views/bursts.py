"""Values far outside what is usual, alone or in trains, by the maxima of earlier blocks."""

from __future__ import annotations

from streamcp.online.buffers import doubles
from streamcp.online.rules.ranks import RankTable

BLOCK = 64  # values; a train is over after as many without a far one, at the most
BLOCKS = 128  # that are remembered
LEAST_BLOCKS = 8
LEARNING = LEAST_BLOCKS * BLOCK  # values before the first burst can be told
# A value is far at FAR times the lower quartile of the maxima. Alone, it must pass FAR times their
# median, and RECORD times all but the largest few. They trade short incidents heard against pages
# (benchmarks/servers.py).
FAR = 3.0
RECORD = 1.15
FEW = 0.97
LEAST_CROWD = 3.5  # far values within about a block, and twice as many as earlier crowds had
GAIN = 0.4  # of the moving average
PAUSE = 12.0  # times the mean gap within a train, which end it

INFINITY = float("inf")


class Tail:
    """One side of the moving average, and the train of far values that is open there, if any.

    A train has had `count` far values in `age` values, and none in the last `pause`. Its `peak` is
    its furthest distance, where the stream was at `value` in place of `usual`. It is `told`, or
    else held until the time `due`.
    """

    def __init__(self, rising: bool) -> None:
        self.rising = rising
        self.maxima = doubles(2 * BLOCKS)  # of the distance in each block, then of the crowd
        self.far = self.alone = self.most_crowd = INFINITY
        self.crowd = self.block_distance = self.block_crowd = 0.0
        self.count = self.age = self.pause = self.peak = self.usual = self.value = 0.0
        self.since = self.due = 0.0
        self.told = False

    def add(self, distance: float) -> bool:
        """Take a value's distance on this side. Say whether it opens a train, or is a new peak."""
        far = distance > self.far
        self.crowd += far - self.crowd / BLOCK
        self.block_distance = max(self.block_distance, distance)
        self.block_crowd = max(self.block_crowd, self.crowd)
        if self.count == 0.0 and not (
            far and (distance > self.alone or self.crowd > self.most_crowd)
        ):
            return False
        self.age += 1.0
        self.count += far
        self.pause = 0.0 if far else self.pause + 1.0
        if distance <= self.peak:
            return False
        self.peak = distance
        return True

    def is_over(self) -> bool:
        """Say whether the open train has stopped."""
        gaps = self.age - self.pause + 5.0  # the first value alone says nothing of them
        return self.count > 0.0 and (self.pause >= BLOCK or self.pause * self.count >= PAUSE * gaps)

    def is_due(self, peaked: bool, now: float) -> bool:
        """Say whether a train has stopped, or is yet to be told and has grown or lasted."""
        lasted = self.pause == 0.0 and now >= self.due
        return self.count > 0.0 and (self.is_over() or (not self.told and (peaked or lasted)))

    def close(self) -> None:
        """End the train."""
        self.count = self.age = self.pause = self.peak = self.crowd = 0.0
        self.told = False

    def end_block(self, blocks: int, table: RankTable) -> None:
        """Keep the maxima of the last of so many `blocks`, and now and then set the limits."""
        slot, known = (blocks - 1) % BLOCKS, min(blocks, BLOCKS)
        self.maxima[slot], self.maxima[BLOCKS + slot] = self.block_distance, self.block_crowd
        self.block_distance = self.block_crowd = 0.0
        if blocks < LEAST_BLOCKS or (blocks > BLOCKS // 4 and blocks % LEAST_BLOCKS):
            return
        table.fill(self.maxima, 0, known)
        if not 0.0 < self.age < BLOCK * BLOCKS:  # a train must not move its own limit, for a while
            self.far = FAR * table.quantile(0.25)
        self.alone = max(FAR * table.quantile(0.5), RECORD * table.quantile(FEW))
        table.fill(self.maxima, BLOCKS, BLOCKS + known)
        self.most_crowd = max(LEAST_CROWD, 2.0 * table.quantile(FEW))


class Bursts:
    """A moving average of the flattened values, which far ones hardly pull, and both its tails."""

    def __init__(self) -> None:
        self.count = 0
        self.centre = 0.0
        self.is_far = False  # the last value belongs to a train that has been told
        self.up, self.down = Tail(True), Tail(False)
        self.table = RankTable()

    def add(self, value: float, counts: bool) -> Tail | None:
        """Take a value, which may be far if it `counts`. Return a tail that has a new peak."""
        distance = value - self.centre
        if self.count == 0 or not abs(distance) < INFINITY:
            self.centre, distance = value, 0.0
        pull = min(self.up.far, max(-self.down.far, distance))
        self.centre += GAIN * (distance if pull == distance else GAIN * pull)
        self.count += 1
        rises, falls = self.up.add(distance * counts), self.down.add(-distance * counts)
        self.is_far = pull != distance and (self.up.told or self.down.told)
        if self.count % BLOCK == 0:
            self.up.end_block(self.count // BLOCK, self.table)
            self.down.end_block(self.count // BLOCK, self.table)
        return self.up if rises else self.down if falls else None

    def dismiss(self, tail: Tail) -> None:
        """Take the values of a train for ordinary ones after all."""
        self.centre += GAIN * (tail.peak if tail.rising else -tail.peak)
        tail.close()
