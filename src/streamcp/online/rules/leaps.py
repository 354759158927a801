"""The record of a stream's *leaps*: how far from its recent level a whole run of values lay."""


class Leaps:
    """The two largest leaps, from separate episodes.

    Examples
    --------
    >>> leaps = Leaps()
    >>> for start, leap in [(0, 3.0), (1, 4.0), (50, 2.0)]:
    ...     leaps.note(leap, start, 12)
    >>> leaps.largest, leaps.second
    (4.0, 2.0)
    """

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        """Forget both."""
        self.largest = 0.0
        self.second = 0.0
        self.episode_end = -1

    def note(self, leap: float, start: int, episode: int) -> None:
        """Rank a leap that passes the second. One within `episode` of the largest is part of it."""
        separate = start > self.episode_end
        if separate:
            self.second = min(self.largest, leap)
        if leap > self.largest or not separate:
            self.episode_end = start + episode
        self.largest = max(self.largest, leap)

    def merge(self, largest: float, second: float) -> None:
        """Add the two largest leaps of another stretch."""
        self.second = max(self.second, second, min(self.largest, largest))
        self.largest = max(self.largest, largest)


class Record:
    """The leaps of one direction and duration, in this regime and in earlier ones.

    Earlier ones are kept in the data's units and in spreads, and the smaller of the two counts.
    """

    def __init__(self) -> None:
        self.own = Leaps()
        self.earlier = Leaps()
        self.relative = Leaps()

    def pooled(self, spread: float, with_earlier: bool) -> Leaps:
        """Return the leaps that a regime of this `spread` must heed."""
        leaps = Leaps()
        leaps.merge(self.own.largest, self.own.second)
        if with_earlier:
            leaps.merge(
                min(self.earlier.largest, self.relative.largest * spread),
                min(self.earlier.second, self.relative.second * spread),
            )
        return leaps

    def carry_over(self, spread: float, afresh: bool) -> None:
        """Add this regime's leaps to the earlier ones, or put them in their place."""
        if afresh:
            self.earlier.clear()
            self.relative.clear()
        self.earlier.merge(self.own.largest, self.own.second)
        if spread > 0.0:
            self.relative.merge(self.own.largest / spread, self.own.second / spread)


class Side:
    """One direction: its records, and how far from the level a run of each length may lie."""

    def __init__(self, sign: float) -> None:
        self.sign = sign
        self.short_runs = Record()
        self.long_runs = Record()
        self.extreme = 0.0  # the furthest that a single value has been
        self.shortest_limit = 0.0
        self.brief_limit = 0.0
        self.lasting_limit = 0.0
