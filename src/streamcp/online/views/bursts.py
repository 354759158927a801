"""Values far outside what is usual, alone or in trains, by the maxima of earlier blocks."""

from __future__ import annotations

from streamcp.online.buffers import doubles
from streamcp.online.rules.ranks import RankTable

QUIET = BLOCK = 64  # values; a train is over after as many without a far one, at the most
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

INFINITY = float("inf")


class Tail:
    """One side of the moving average: how `far` is far, and how many values lately were."""

    def __init__(self) -> None:
        self.maxima = doubles(2 * BLOCKS)  # of the distance in each block, then of the crowd
        self.far = self.alone = self.most_crowd = INFINITY
        self.crowd = self.block_distance = self.block_crowd = 0.0

    def add(self, distance: float, counts: bool, train: float) -> bool:
        """Take a value's distance on this side. Say whether it joins a `train`, or opens one."""
        far = counts and distance > self.far
        self.crowd += far - self.crowd / BLOCK
        self.block_distance = max(self.block_distance, distance)
        self.block_crowd = max(self.block_crowd, self.crowd)
        return far and (train > 0.0 or distance > self.alone or self.crowd > self.most_crowd)

    def end_block(self, blocks: int, table: RankTable, train: float) -> None:
        """Keep the maxima of the last of so many `blocks`, and now and then set the limits."""
        slot, known = (blocks - 1) % BLOCKS, min(blocks, BLOCKS)
        self.maxima[slot], self.maxima[BLOCKS + slot] = self.block_distance, self.block_crowd
        self.block_distance = self.block_crowd = 0.0
        if blocks < LEAST_BLOCKS or (blocks > BLOCKS // 4 and blocks % LEAST_BLOCKS):
            return
        table.fill(self.maxima, 0, known)
        if not 0.0 < train < BLOCK * BLOCKS:  # a train must not move its own limit, for a while
            self.far = FAR * table.quantile(0.25)
        self.alone = max(FAR * table.quantile(0.5), RECORD * table.quantile(FEW))
        table.fill(self.maxima, BLOCKS, BLOCKS + known)
        self.most_crowd = max(LEAST_CROWD, 2.0 * table.quantile(FEW))


class Bursts:
    """A moving average of the flattened values, which far ones hardly pull, and both its tails."""

    def __init__(self) -> None:
        self.count = 0
        self.centre = self.origin = 0.0  # after the last value, and before it
        self.up, self.down = Tail(), Tail()
        self.table = RankTable()

    def add(self, value: float, counts: bool, train: float) -> bool:
        """Take a value, and say whether it is part of a burst, which it may be if it `counts`.

        `train` is the length of the open one, which is negative if that goes down.
        """
        distance = value - self.centre
        if self.count == 0 or not abs(distance) < INFINITY:
            self.centre, distance = value, 0.0
        pull = min(self.up.far, max(-self.down.far, distance)) if counts else distance
        self.origin = self.centre
        self.centre += GAIN * (distance if pull == distance else GAIN * pull)
        self.count += 1
        rises = self.up.add(distance, counts, train)
        falls = self.down.add(-distance, counts, -train)
        if self.count % BLOCK == 0:
            self.up.end_block(self.count // BLOCK, self.table, train)
            self.down.end_block(self.count // BLOCK, self.table, -train)
        return rises or falls

    def go_on(self, distance: float) -> None:
        """Forget the last far values, and follow one at this `distance` as if it were ordinary."""
        self.centre += GAIN * distance
        self.up.crowd = self.down.crowd = 0.0
