"""What hindsight says of one series: its changes, trends, cycles and suspect last values."""

from __future__ import annotations

import datetime as dt
import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from streamcp.results import Change
from streamcp.settings import Settings
from streamcp.support.observations import Floats


class Finding(NamedTuple):
    """A `change` that ends at the index `until`, and the `size` by which it moved the `level`.

    The size of a bend is what it has come to by the next change, and it ends half-way there.
    """

    change: Change
    until: int
    level: float
    size: float

    @property
    def share(self) -> float:
        """Return the size as a share of the level."""
        return self.size / abs(self.level) if self.level else math.nan

    @property
    def reach(self) -> float:
        """Return half the 95% interval of the size."""
        low, high = self.change.shift_interval
        return (high - low) / 2 * abs(self.size / self.change.shift)

    def is_large(self, settings: Settings) -> bool:
        """Say whether it passes `min_shift`."""
        return abs(self.size) >= settings.least_shift(self.level)

    def followed_by(self, later: Finding) -> Finding:
        """Return two changes of level as one ramp."""
        if not (shift := self.size + later.size):
            return later._replace(size=0.0, level=self.level)
        first = self if (shift > 0) == (self.size > 0) else later
        reach, start = math.hypot(self.reach, later.reach), first.change.change_index
        change = replace(
            first.change,
            before=self.level,
            after=self.level + shift,
            shift=shift,
            shift_interval=(shift - reach, shift + reach),
            ramp=later.change.change_index + later.change.ramp - start,
        )
        return Finding(change, later.until, self.level, shift)


class Trend(NamedTuple):
    """A steady movement from the index `start` to before `end`, at a `slope` for each index."""

    start: int
    end: int
    first: float
    last: float
    slope: float


class Suspect(NamedTuple):
    """The last `length` values, from `start` on: at `value`, far from `level`, but too few."""

    start: int
    length: int
    level: float
    value: float
    reach: float

    def as_change(self, labels: Any) -> Change:
        """Describe them as the change that they may become."""
        shift = self.value - self.level
        return Change(
            change_index=self.start,
            change_time=None if labels is None else labels[self.start],
            kind="level",
            direction="up" if shift > 0 else "down",
            before=self.level,
            after=self.value,
            shift=shift,
            shift_interval=(shift - self.reach, shift + self.reach),
        )


@dataclass(frozen=True, slots=True)
class History:
    """What a series did.

    `levels` has the level at each index, and `expected` the same with the `cycles` put back. Both
    are NaN where a value is missing. The first cycle is the declared one if it `knows_period`.
    A series that moved far with no change or trend has its lowest and highest level in `wander`.
    """

    levels: Floats
    expected: Floats
    findings: list[Finding] = field(default_factory=list)
    trends: list[Trend] = field(default_factory=list)
    cycles: list[dt.timedelta | float] = field(default_factory=list)
    suspect: Suspect | None = None
    last_level: float = math.nan
    knows_period: bool = False
    wander: tuple[float, float] | None = None

    @property
    def was_searched(self) -> bool:
        """Say whether there were values enough for a change."""
        return not math.isnan(self.last_level)

    def kept(self, settings: Settings) -> list[Finding]:
        """Return the findings that pass `direction` and `min_shift`. Small steps add up to one."""
        kept, small = [], None
        for finding in self.findings:
            if finding.is_large(settings) or finding.change.kind != "level":
                small = None
            else:
                finding = small = finding if small is None else small.followed_by(finding)
            if finding.is_large(settings):
                kept.append(finding)
                small = None
        return [each for each in kept if settings.direction in ("both", each.change.direction)]
