"""The settings that Monitor, Detector, Fleet and the command line share."""

from __future__ import annotations

import contextlib
import difflib
import math
import numbers
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Literal, TypedDict

from streamcp.errors import SettingError

Detect = Literal["level", "scale", "both"]
Direction = Literal["up", "down", "both"]

MIN_HISTORY = 32
MAX_HISTORY = 10_000_000


class SettingsArguments(TypedDict, total=False):
    """The settings as keyword arguments, for type checkers."""

    arl: float
    detect: Detect
    direction: Direction
    min_shift: float
    min_duration: int
    period: int | None
    history: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """Checked settings. `Detector` documents each one."""

    arl: float = 100_000
    detect: Detect = "level"
    direction: Direction = "both"
    min_shift: float = 0
    min_duration: int = 6
    period: int | None = None
    history: int = 4096

    def __post_init__(self) -> None:
        self._check_number("arl", 10, 1e15)
        self._check_number("min_shift", 0, math.inf)
        self._check_number("history", MIN_HISTORY, MAX_HISTORY, whole=True)
        self._check_number("min_duration", 1, MAX_HISTORY, whole=True)
        if self.period is not None:
            self._check_number("period", 2, MAX_HISTORY, whole=True)
        self._check_choice("detect", ("level", "scale", "both"))
        self._check_choice("direction", ("up", "down", "both"))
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

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as keyword arguments."""
        return asdict(self)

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

    def _check_choice(self, name: str, choices: tuple[str, ...]) -> None:
        given = getattr(self, name)
        if not isinstance(given, str) or given not in choices:
            raise SettingError(f"{name} must be one of {', '.join(choices)}, not {given!r}")
