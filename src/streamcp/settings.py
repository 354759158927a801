"""The settings that Monitor, Detector, Fleet and the command line share."""

from __future__ import annotations

import contextlib
import datetime as dt
import difflib
import math
import numbers
import zoneinfo
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypedDict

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
        self._check_number("arl", 10, 1e15)
        self._check_min_shift()
        self._check_number("history", MIN_HISTORY, MAX_HISTORY, whole=True)
        self._check_number("min_duration", 1, MAX_HISTORY, whole=True)
        self._check_safe_range()
        if isinstance(self.repeats, str) and self.repeats == "off":
            object.__setattr__(self, "repeats", None)
        if self.repeats is not None:
            self._check_number("repeats", 1, MAX_REPEATS, whole=True)
        self._check_period()
        self._check_timezone()
        self._check_choice("cycles", ("auto", "off"))
        self._check_detect()
        self._check_choice("direction", ("up", "down", "both"))
        self._check_choice("late", ("take", "skip", "raise"))
        self._check_texts("ignore")
        self._check_texts("holidays")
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
        if not isinstance(self.safe_range, tuple):
            return math.inf, -math.inf
        low, high = self.safe_range
        return -math.inf if low is None else low, math.inf if high is None else high

    def least_shift(self, level: float) -> float:
        """Return the smallest shift from `level` that is reported."""
        if isinstance(self.min_shift, str):
            return float(self.min_shift[:-1]) / 100 * abs(level)
        return self.min_shift

    def __str__(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.to_dict().items())

    def _check_number(self, name: str, low: float, high: float, *, whole: bool = False) -> None:
        given = getattr(self, name)
        number = math.nan
        if isinstance(given, numbers.Real) and not isinstance(given, bool):
            with contextlib.suppress(OverflowError):
                number = float(given)
        in_range = math.isfinite(number) and low <= number <= high
        if not in_range or (whole and not number.is_integer()):
            kind = "a whole number" if whole else "a finite number"
            span = f"of {low} or more" if high == math.inf else f"from {low} to {high:,.0f}"
            raise SettingError(f"{name} must be {kind} {span}, not {given!r}")
        plain = int(number) if number.is_integer() and number <= 1e15 else number
        object.__setattr__(self, name, plain)

    def _check_min_shift(self) -> None:
        if not isinstance(self.min_shift, str):
            self._check_number("min_shift", 0, math.inf)
            return
        number, sign, rest = self.min_shift.strip().partition("%")
        share = math.nan
        with contextlib.suppress(ValueError):
            share = float(number)
        if not (sign and not rest and 0 <= share < math.inf):
            raise SettingError(
                "min_shift must be a number of 0 or more, or a percentage such as '5%', "
                f"not {self.min_shift!r}"
            )
        object.__setattr__(self, "min_shift", f"{share:.15g}%")

    def _check_detect(self) -> None:
        given = self.detect
        parts = given.split(",") if isinstance(given, str) else given
        listed = isinstance(parts, list | tuple | set | frozenset)
        names = [str(part).strip() for part in parts] if listed else []
        if not names or not set(names) <= {*KINDS, *_SETS}:
            raise SettingError(
                f"detect must be one of {', '.join([*KINDS, *_SETS])}, or several joined by "
                f"commas, not {given!r}"
            )
        chosen = {kind for name in names for kind in _SETS.get(name, (name,))}
        kinds = tuple(kind for kind in KINDS if kind in chosen)
        name = next((name for name, each in _SETS.items() if each == kinds), ",".join(kinds))
        object.__setattr__(self, "detect", name)

    def _check_safe_range(self) -> None:
        if (given := self.safe_range) is None:
            return
        try:
            parts = (
                [end.strip() or None for end in given.split(":")]
                if isinstance(given, str)
                else given
            )
            low, high = (None if end is None else float(end) for end in parts)
            object.__setattr__(self, "safe_range", (low, high))
            first, last = self.safe_bounds()
        except (TypeError, ValueError, OverflowError):
            first = last = math.nan
        if not (first <= last and (math.isfinite(first) or math.isfinite(last))):
            raise SettingError(
                "safe_range must be LOW:HIGH or (low, high), with low up to high and at most one "
                f"of them left out, not {given!r}"
            )

    def _check_period(self) -> None:
        if isinstance(self.period, str | dt.timedelta | np.timedelta64):
            object.__setattr__(self, "period", as_duration(self.period, "period"))
        elif self.period is not None:
            self._check_number("period", 2, MAX_HISTORY, whole=True)

    def _check_timezone(self) -> None:
        if self.timezone is None:
            return
        name = getattr(self.timezone, "key", self.timezone)
        try:
            zoneinfo.ZoneInfo(name)
        except (LookupError, OSError, TypeError, ValueError):
            known = zoneinfo.available_timezones()
            close = difflib.get_close_matches(str(name).title(), known, n=1, cutoff=0.5)
            hint = f"did you mean {close[0]}?" if close else "name one such as Europe/Berlin"
            hint = hint if known else "this machine has no zone database, so install tzdata"
            raise SettingError(f"there is no timezone {name!r}; {hint}") from None
        object.__setattr__(self, "timezone", name)

    def _check_texts(self, name: str) -> None:
        """Take one text or several, in a list or between semicolons. A date counts as its text."""
        given = getattr(self, name)
        several = isinstance(given, Collection) and not isinstance(given, str | bytes)
        items = given if several else () if given is None else [given]
        if not all(isinstance(item, str | dt.date) for item in items):
            raise SettingError(f"{name} must be text or a list of texts, not {given!r}")
        texts = tuple(part.strip() for item in items for part in str(item).split(";"))
        object.__setattr__(self, name, texts)

    def _check_choice(self, name: str, choices: tuple[str, ...]) -> None:
        given = getattr(self, name)
        if not isinstance(given, str) or given not in choices:
            raise SettingError(f"{name} must be one of {', '.join(choices)}, not {given!r}")


pickle_by_name(
    Settings, "cycles", "timezone", "repeats", "safe_range", "late", "ignore", "holidays"
)
