"""What detectors return: immutable, readable when printed, and convertible to JSON."""

from __future__ import annotations

import contextlib
import datetime
import hashlib
import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from streamcp.support.pickling import pickle_by_name

Kind = Literal["level", "scale", "trend", "burst"]
State = Literal["firing", "recovered", "accepted"]
Status = Literal[
    "usual",
    "learning",
    "firing",
    "missing",
    "late",
    "ignored",
    "repeat",
    "wandering",
    "min_shift",
    "direction",
    "safe_range",
]


def to_jsonable(item: Any) -> Any:
    """Convert to what strict JSON can hold: NaN and infinities become None, dates ISO text."""
    if isinstance(item, np.datetime64 | np.timedelta64):
        return None if np.isnat(item) else str(item)
    if isinstance(item, np.generic | np.ndarray):
        item = item.tolist()
    if item is None or isinstance(item, str | int):
        return item
    if isinstance(item, float):
        return item if math.isfinite(item) else None
    if isinstance(item, list | tuple):
        return [to_jsonable(part) for part in item]
    if isinstance(item, datetime.date | datetime.time):
        return item.isoformat() if item == item else None  # pandas' NaT is unequal to itself
    if is_dataclass(item):
        return {each.name: to_jsonable(getattr(item, each.name)) for each in fields(item)}
    return str(item)


def format_levels(before: float, after: float) -> tuple[str, str]:
    """Write two levels with four significant digits, or as many more as tell them apart."""
    size, gap = max(abs(before), abs(after)), abs(after - before)
    digits = 4
    if 0 < gap < size < math.inf:
        digits = min(17, max(digits, math.ceil(math.log10(size / gap)) + 2))
    if 1e4 <= size < 1e12:
        digits = max(digits, len(f"{size:.0f}"))
    return f"{before:.{digits}g}", f"{after:.{digits}g}"


def format_share(share: float) -> str:
    """Write a relative shift as a percentage, or as a factor once it is very large."""
    if not math.isfinite(share):
        return "-"
    if abs(share) >= 10:
        return f"{share:+,.0f}x" if 999.5 <= abs(share) < 1e6 else f"{share:+.3g}x"
    return f"{share:+.0%}" if abs(share) >= 0.0995 else f"{100 * share:+.2g}%"


def format_severity(severity: float) -> str:
    """Write a severity, of which only the first digits matter."""
    return f"{severity:.1f}" if severity < 9.95 else f"{severity:.0f}"


def seconds_between(earlier: Any, later: Any) -> float:
    """Return the time from one label to another, or NaN unless both are dates."""
    if isinstance(earlier, np.datetime64) and isinstance(later, np.datetime64):
        return float((later.astype("M8[ms]") - earlier.astype("M8[ms]")) / np.timedelta64(1, "s"))
    if isinstance(earlier, datetime.date) and isinstance(later, datetime.date):
        with contextlib.suppress(TypeError):  # only one of them has a zone
            return (later - earlier).total_seconds()
    return math.nan


def format_place(index: int, time: Any) -> str:
    """Name an observation by its time, if it has one, and its index."""
    return f"index {index}" if time is None else f"{time} (index {index})"


class Result:
    """Base of the result dataclasses."""

    __slots__ = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as a dictionary that is valid JSON."""
        converted: dict[str, Any] = to_jsonable(self)
        return converted


@dataclass(frozen=True, slots=True, kw_only=True)
class Change(Result):
    """A change of regime.

    `change_index` and `change_time` name the first observation of the new regime. `before` and
    `after` are levels, or spreads when `kind` is "scale". `shift` is their difference, and
    `shift_interval` its 95% confidence interval. `relative_shift` is `shift / abs(before)`, and NaN
    where `before` is 0. `ramp` counts the observations over which the level moved, and is 0 for a
    step. A bend with no jump is a "trend", whose `before` and `after` are slopes for each
    observation. `key` names the stream, if there are several.
    """

    change_index: int
    change_time: Any
    kind: Kind
    direction: Literal["up", "down"]
    before: float
    after: float
    shift: float
    shift_interval: tuple[float, float]
    relative_shift: float = field(default=math.nan, compare=False)
    ramp: int = 0
    key: Any = None

    def __post_init__(self) -> None:
        share = self.shift / abs(self.before) if self.before else math.nan
        object.__setattr__(self, "relative_shift", share)

    def __str__(self) -> str:
        return self._finding() if self.key is None else f"{self.key!r}: {self._finding()}"

    def _finding(self) -> str:
        factor, per = slope_unit(self)
        before, after = format_levels(factor * self.before, factor * self.after)
        over = f" over {self.ramp:,} values" if self.ramp else ""
        shift, low, high = (factor * each for each in (self.shift, *self.shift_interval))
        return (
            f"{self.kind} {self.direction} from {before} to {after}{per}{over} "
            f"since {format_place(self.change_index, self.change_time)}, "
            f"shift {shift:+.4g} [{low:+.4g}, {high:+.4g}]"
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Alarm(Change):
    """A change, with the observation that raised it (`index`, `time`).

    `episode` is the `id` of the `Episode` that it belongs to. It is a `recovery` if it ends that.
    `precedents` counts the recent days on which the stream did the like at about this time, and
    `holds_next` says that with this one there are enough to hold the next back. `severity` is the
    size of the change in standard deviations of the stream's whole recent past. It is `urgent`
    unless a budget has found it ordinary.
    """

    index: int
    time: Any
    recovery: bool = False
    precedents: int = 0
    holds_next: bool = False
    severity: float = 0.0
    episode: str | None = None
    urgent: bool = True

    def __str__(self) -> str:
        stream = "" if self.key is None else f" on {self.key!r}"
        text = f"alarm{stream} at {format_place(self.index, self.time)}: {self._finding()}"
        text += f", severity {format_severity(self.severity)}" if self.severity else ""
        return f"{text}, {remark}" if (remark := remark_on(self)) else text


@dataclass(frozen=True, slots=True, kw_only=True)
class Episode(Result):
    """A stretch in which a stream is away from what is usual, from `change_index` on.

    `usual` is what the stream would be now had nothing happened, and `level` what it is. For other
    kinds they are what their alarms give: spreads, slopes, or the furthest value of a burst.
    `severity` is the greatest so far. It is "firing" until it has "recovered", with the value
    `end_index`, or has been "accepted" as the new normal.
    """

    id: str
    key: Any = None
    kind: Kind
    direction: Literal["up", "down"]
    change_index: int
    change_time: Any
    usual: float
    level: float
    relative_shift: float = field(default=math.nan, compare=False)
    severity: float = 0.0
    urgent: bool = True
    state: State = "firing"
    end_index: int | None = None
    end_time: Any = None

    def __post_init__(self) -> None:
        share = (self.level - self.usual) / abs(self.usual) if self.usual else math.nan
        object.__setattr__(self, "relative_shift", share)

    def __str__(self) -> str:
        stream = "" if self.key is None else f" on {self.key!r}"
        usual, level = format_levels(self.usual, self.level)
        start = format_place(self.change_index, self.change_time)
        text = f"episode {self.id}{stream}: {self.kind} {self.direction} since {start}, "
        if self.end_index is None:
            text += f"firing at {level} where {usual} is usual"
        else:
            text += f"{self.state} at {format_place(self.end_index, self.end_time)}"
        text += f", severity {format_severity(self.severity)}"
        return text if self.urgent else f"{text}, not urgent"


def episode_id(origin: str, index: int, usual: float, level: float) -> str:
    """Return an id that is the same whenever the same values begin the same episode."""
    name = f"{origin} {index} {usual:.6g} {level:.6g}"
    return hashlib.blake2b(name.encode(), digest_size=6).hexdigest()


class Excursion(NamedTuple):
    """A stream has jumped from `usual` to `peak`. `start` and `back` are an index and a time.

    Its end is an alarm if it `recovers`, which it does not under `direction`.
    """

    start: tuple[int, Any]
    back: tuple[int, Any]
    usual: float
    peak: float
    severity: float
    state: State
    recovers: bool


class Sample(NamedTuple):
    """What a budget must know of one value: its clock, its index and time, and how far it jumped.

    `daybreak` marks a stream's first value of each day. It has an `excursion` if that is solid,
    and only then a time.
    """

    now: float
    pace: float
    place: tuple[int, Any]
    daybreak: bool
    jump: float
    excursion: Excursion | None


class News(NamedTuple):
    """What one value has brought: perhaps an alarm, and episodes that began, worsened or ended.

    Under a budget it has a `sample` too, or that alone.
    """

    alarm: Alarm | None
    episodes: tuple[Episode, ...]
    sample: Sample | None = None
    key: Any = None

    def of(self, key: Hashable) -> News:
        """Return the same with the key of its stream."""
        alarm = self.alarm and replace(self.alarm, key=key)
        episodes = self.episodes and tuple(replace(each, key=key) for each in self.episodes)
        return News(alarm, episodes, self.sample, key)


def alarms_in(news: Iterable[News]) -> list[Alarm]:
    """Return the alarms that some values have brought."""
    return [each.alarm for each in news if each.alarm is not None]


def slope_unit(change: Change) -> tuple[float, str]:
    """Return a factor for a trend's slopes, and words for their unit: " an hour" with a clock."""
    if change.kind != "trend":
        return 1.0, ""
    if isinstance(change, Alarm) and (rows := change.index - change.change_index) > 0:
        step = seconds_between(change.change_time, change.time) / rows
        if step > 0:
            return (3600 / step, " an hour") if step < 3600 else (86_400 / step, " a day")
    return 1.0, " a row"


def is_stuck(change: Change) -> bool:
    """Say whether a stream that used to vary has lost all its spread."""
    back = isinstance(change, Alarm) and change.recovery
    return change.kind == "scale" and change.after == 0 and not back


def format_move(change: Change) -> str:
    """Say in a few words what a stream did: "up 12x", "down 40%", "bursts up to 500", "stuck"."""
    factor, per = slope_unit(change)
    before, after = format_levels(factor * change.before, factor * change.after)
    if change.kind == "burst":
        over = isinstance(change, Alarm) and change.recovery
        return "bursts over" if over else f"bursts {change.direction} to {after}"
    if is_stuck(change):
        return "stuck"
    if change.kind == "trend":
        return f"slope {change.direction} from {before} to {after}{per}"
    what = "spread " * (change.kind == "scale") + change.direction
    if not (change.before > 0 and change.after > 0):
        return f"{what} to {after}"
    if change.after >= 2 * change.before:
        ratio = change.after / change.before
        if ratio >= 1000:  # it rose from next to nothing, so the ratio is an accident
            return f"{what} to {after}"
        return f"{what} {ratio:.0f}x" if ratio >= 9.5 else f"{what} {ratio:.2g}x"
    return f"{what} {format_share(change.relative_shift)[1:]}"


def remark_on(alarm: Alarm) -> str:
    """Say that an alarm is a recovery, is stuck, is not urgent, or is the last of its repeats."""
    if alarm.recovery:
        return "a recovery"
    remarks = ["stuck"] * is_stuck(alarm) + ["not urgent"] * (not alarm.urgent)
    if alarm.holds_next:
        if days := alarm.precedents:
            remarks.append(f"as on {days} recent day{'s' * (days != 1)}")
        remarks.append("repeats at this time of day will be held back")
    return "; ".join(remarks)


@dataclass(frozen=True, slots=True, kw_only=True)
class Reading(Result):
    """What a Monitor knows after one observation. Numbers not yet known are NaN.

    `estimate` is the exact Hodges-Lehmann estimate of the retained values, and `statistic` the
    studentized change statistic on them, recomputed in full when `checkpoint` is true. An
    `evidence` of 1 or more raises the alarm. `expected` is what the stream usually is at this
    moment, and `expected_range` where 98% of its values then lie. `status` says why there was no
    alarm. `adjusted_statistic` is `statistic` of the values without any cycle that was found.
    """

    index: int
    time: Any
    value: float
    estimate: float
    statistic: float
    checkpoint: bool
    evidence: float
    alarm: Alarm | None
    expected: float = math.nan
    expected_range: tuple[float, float] = (math.nan, math.nan)
    status: Status = "usual"
    adjusted_statistic: float = math.nan

    def __str__(self) -> str:
        text = (
            f"{format_place(self.index, self.time)}: value {self.value:.6g}, "
            f"estimate {self.estimate:.6g}, statistic {self.statistic:.3f}, "
            f"evidence {self.evidence:.2f}"
        )
        return text if self.alarm is None else f"{text}; {self.alarm}"


pickle_by_name(Change, "relative_shift", "ramp", "key")
_LATER = ("relative_shift", "ramp", "recovery", "precedents", "holds_next", "severity")
pickle_by_name(Episode)
pickle_by_name(Alarm, *_LATER, "episode", "urgent", last="key")
pickle_by_name(Reading, "expected", "expected_range", "status", "adjusted_statistic")
