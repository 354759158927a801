"""The settings that Monitor, Detector, Fleet and the command line share."""

from __future__ import annotations

import contextlib
import datetime as dt
import difflib
import math
import numbers
import zoneinfo
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Literal, TypedDict, get_args

import numpy as np

from streamcp.errors import SettingError
from streamcp.support.durations import as_duration, format_duration
from streamcp.support.ignoring import ignored_times
from streamcp.support.pickling import pickle_by_name

Detect = str | Sequence[str]
Direction = Literal["up", "down", "both"]
Cycles = Literal["auto", "off"]
Late = Literal["take", "skip", "raise"]
Times = str | dt.date | Sequence[str | dt.date] | None
SafeRange = tuple[float | None, float | None]

KINDS = ("level", "scale", "trend", "burst")
_SETS = {"both": KINDS[:2], "all": KINDS}

MIN_HISTORY = 32
MAX_HISTORY = 10_000_000
MAX_REPEATS = 14  # the days that are remembered


class SettingsArguments(TypedDict, total=False):
    """The settings as keyword arguments, for type checkers."""

    arl: float
    detect: Detect
    direction: Direction
    min_shift: float | str
    min_duration: int
    period: int | str | dt.timedelta | None
    history: int
    cycles: Cycles
    timezone: str | None
    repeats: int | None
    safe_range: SafeRange | str | None
    late: Late
    ignore: Times
    holidays: str | Sequence[str] | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """Checked settings. `Detector` documents each one."""

    arl: float = 100_000
    detect: Detect = "level"
    direction: Direction = "both"
    min_shift: float | str = 0
    min_duration: int = 6
    period: int | str | dt.timedelta | None = None
    history: int = 4096
    cycles: Cycles = "auto"
    timezone: str | None = None
    repeats: int | None = 3
    safe_range: SafeRange | str | None = None
    late: Late = "take"
    ignore: Any = ()  # these two become tuples of text
    holidays: Any = ()

    def __post_init__(self) -> None:
        for name, check in _CHECKS.items():
            object.__setattr__(self, name, check(name, getattr(self, name)))
        ignored_times(self.ignore, self.holidays)
        if 4 * self.min_duration > self.history:
            raise SettingError(
                f"min_duration={self.min_duration} needs a history of at least "
                f"{4 * self.min_duration}, not {self.history}; raise history or lower min_duration"
            )

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> Settings:
        """Check keyword arguments, and suggest the right name for a misspelt one."""
        known = [field.name for field in fields(cls)]
        for name in arguments:
            if name not in known:
                close = difflib.get_close_matches(name, known, n=1)
                hint = f"did you mean {close[0]}?" if close else f"use {', '.join(known)}"
                raise SettingError(f"there is no setting {name!r}; {hint}")
        return cls(**arguments)

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kinds of change that are watched."""
        return _SETS.get(str(self.detect)) or tuple(str(self.detect).split(","))

    @property
    def shares(self) -> int:
        """How many of them share `arl`. Bursts are outside it."""
        return max(1, len(self.kinds) - ("burst" in self.kinds))

    @property
    def needs_clock(self) -> bool:
        """Whether a row that has none cannot be judged."""
        return bool(self.late != "take" or self.ignore or self.holidays)

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as keyword arguments that JSON can hold."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        if isinstance(self.period, dt.timedelta):
            given["period"] = format_duration(self.period)
        if isinstance(self.safe_range, tuple):
            given["safe_range"] = ":".join(
                "" if end is None else repr(end) for end in self.safe_range
            )
        return given | {name: "; ".join(given[name]) or None for name in ("ignore", "holidays")}

    def replace(self, changes: Mapping[str, Any]) -> Settings:
        """Return these settings with some changed, and check those."""
        return self.from_arguments(self.to_dict() | dict(changes)) if changes else self

    def safe_bounds(self) -> tuple[float, float]:
        """Return the ends of `safe_range`. With none, no number lies between them."""
        return (
            _ends(self.safe_range) if isinstance(self.safe_range, tuple) else (math.inf, -math.inf)
        )

    def least_shift(self, level: float) -> float:
        """Return the smallest shift from `level` that is reported."""
        if isinstance(self.min_shift, str):
            return float(self.min_shift[:-1]) / 100 * abs(level)
        return self.min_shift

    def __str__(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.to_dict().items())


def _number(name: str, given: Any, low: float, high: float, *, whole: bool = False) -> float:
    number = math.nan
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        with contextlib.suppress(OverflowError):
            number = float(given)
    in_range = math.isfinite(number) and low <= number <= high
    if not in_range or (whole and not number.is_integer()):
        kind = "a whole number" if whole else "a finite number"
        span = f"of {low} or more" if high == math.inf else f"from {low} to {high:,.0f}"
        raise SettingError(f"{name} must be {kind} {span}, not {given!r}")
    return int(number) if number.is_integer() and number <= 1e15 else number


def _min_shift(name: str, given: Any) -> float | str:
    if not isinstance(given, str):
        return _number(name, given, 0, math.inf)
    number, sign, rest = given.strip().partition("%")
    with contextlib.suppress(ValueError):
        if sign and not rest and 0 <= float(number) < math.inf:
            return f"{float(number):.15g}%"
    raise SettingError(
        f"{name} must be a number of 0 or more, or a percentage such as '5%', not {given!r}"
    )


def _safe_range(name: str, given: Any) -> SafeRange | None:
    if given is None:
        return None
    parts = [end.strip() or None for end in given.split(":")] if isinstance(given, str) else given
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        low, high = (None if end is None else float(end) for end in parts)
        first, last = _ends((low, high))
        if first <= last and (math.isfinite(first) or math.isfinite(last)):
            return low, high
    raise SettingError(
        f"{name} must be LOW:HIGH or (low, high), with low up to high and at most one of them "
        f"left out, not {given!r}"
    )


def _ends(safe_range: SafeRange) -> tuple[float, float]:
    low, high = safe_range
    return -math.inf if low is None else low, math.inf if high is None else high


def _repeats(name: str, given: Any) -> float | None:
    is_off = given is None or (isinstance(given, str) and given == "off")
    return None if is_off else _number(name, given, 1, MAX_REPEATS, whole=True)


def _period(name: str, given: Any) -> float | dt.timedelta | None:
    if isinstance(given, str | dt.timedelta | np.timedelta64):
        return as_duration(given, name)
    return None if given is None else _number(name, given, 2, MAX_HISTORY, whole=True)


def _timezone(name: str, given: Any) -> Any:
    zone = getattr(given, "key", given)
    try:
        return None if given is None else zoneinfo.ZoneInfo(zone).key
    except (AttributeError, LookupError, OSError, TypeError, ValueError):
        known = zoneinfo.available_timezones()
        close = difflib.get_close_matches(str(zone).title(), known, n=1, cutoff=0.5)
        hint = f"did you mean {close[0]}?" if close else "name one such as Europe/Berlin"
        hint = hint if known else "this machine has no zone database, so install tzdata"
        raise SettingError(f"there is no {name} {zone!r}; {hint}") from None


def _detect(name: str, given: Any) -> str:
    parts = given.split(",") if isinstance(given, str) else given
    listed = isinstance(parts, list | tuple | set | frozenset)
    words = [str(part).strip() for part in parts] if listed else []
    if not words or not set(words) <= {*KINDS, *_SETS}:
        raise SettingError(
            f"{name} must be one of {', '.join([*KINDS, *_SETS])}, or several joined by "
            f"commas, not {given!r}"
        )
    chosen = {kind for word in words for kind in _SETS.get(word, (word,))}
    kinds = tuple(kind for kind in KINDS if kind in chosen)
    return next((word for word, each in _SETS.items() if each == kinds), ",".join(kinds))


def _texts(name: str, given: Any) -> tuple[str, ...]:
    """Take one text or several, in a list or between semicolons. A date counts as its text."""
    several = isinstance(given, Collection) and not isinstance(given, str | bytes)
    items = given if several else () if given is None else [given]
    if not all(isinstance(item, str | dt.date) for item in items):
        raise SettingError(f"{name} must be text or a list of texts, not {given!r}")
    return tuple(part.strip() for item in items for part in str(item).split(";"))


def _choice(name: str, given: Any, among: Any) -> str:
    if not isinstance(given, str) or given not in get_args(among):
        raise SettingError(f"{name} must be one of {', '.join(get_args(among))}, not {given!r}")
    return given


# Each takes a setting's name and what was given, and returns that in its plain form.
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "arl": partial(_number, low=10, high=1e15),
    "min_shift": _min_shift,
    "history": partial(_number, low=MIN_HISTORY, high=MAX_HISTORY, whole=True),
    "min_duration": partial(_number, low=1, high=MAX_HISTORY, whole=True),
    "safe_range": _safe_range,
    "repeats": _repeats,
    "period": _period,
    "timezone": _timezone,
    "cycles": partial(_choice, among=Cycles),
    "detect": _detect,
    "direction": partial(_choice, among=Direction),
    "late": partial(_choice, among=Late),
    "ignore": _texts,
    "holidays": _texts,
}

pickle_by_name(
    Settings, "cycles", "timezone", "repeats", "safe_range", "late", "ignore", "holidays"
)
