"""A drift detector for river. docs/river.md describes it."""

from __future__ import annotations

import math
from typing import Literal

from streamcp.detector import Detector
from streamcp.errors import MissingExtraError, SettingError
from streamcp.results import Alarm
from streamcp.settings import Cycles, Detect, Direction, Settings
from streamcp.support.observations import as_number

try:
    from river import base
except ImportError as error:
    raise MissingExtraError("the river drift detector", "river") from error

__all__ = ["HodgesLehmann"]

_DEFAULTS = Settings()


class HodgesLehmann(base.DriftAndWarningDetector):
    """Detect drift with streamcp's `Detector`, in numbers or in a model's 0/1 errors.

    Parameters
    ----------
    arl, detect, min_shift, min_duration, period, history, cycles
        As for `Detector`.
    direction : {"auto", "both", "up", "down"}, default "auto"
        Which changes count as drift. "auto" is "up" while every value has been 0 or 1, so that a
        model is not thrown away for learning, and "both" after any other value.
    warning_level : float, default 0.8
        The share of the evidence for a drift at which `warning_detected` turns true.

    Attributes
    ----------
    alarm : Alarm or None
        Where the latest drift began, and its size.

    Examples
    --------
    >>> detector = HodgesLehmann()
    >>> for index, wrong in enumerate([False] * 500 + [True] * 50):
    ...     detector.update(wrong)
    ...     if detector.drift_detected:
    ...         print(index, detector.alarm.change_index)
    505 500
    """

    cycles: Cycles = _DEFAULTS.cycles  # for a pickle that has none

    def __init__(
        self,
        *,
        arl: float = _DEFAULTS.arl,
        detect: Detect = _DEFAULTS.detect,
        direction: Direction | Literal["auto"] = "auto",
        min_shift: float | str = _DEFAULTS.min_shift,
        min_duration: int = _DEFAULTS.min_duration,
        period: int | None = None,
        history: int = _DEFAULTS.history,
        cycles: Cycles = _DEFAULTS.cycles,
        warning_level: float = 0.8,
    ) -> None:
        super().__init__()
        if direction not in ("auto", "both", "up", "down"):
            raise SettingError(f"direction must be one of auto, both, up, down, not {direction!r}")
        if not isinstance(warning_level, int | float) or not 0 < warning_level <= 1:
            raise SettingError(f"warning_level must be above 0 and up to 1, not {warning_level!r}")
        # river's clone and repr read each parameter from the attribute of its name.
        self.arl = arl
        self.detect = detect
        self.direction = direction
        self.min_shift = min_shift
        self.min_duration = min_duration
        self.period = period
        self.history = history
        self.cycles = cycles
        self.warning_level = warning_level
        self._reset()

    def _reset(self) -> None:
        super()._reset()
        self.alarm: Alarm | None = None
        self._binary = True
        self._detector = Detector(
            arl=self.arl,
            detect=self.detect,
            direction="both" if self.direction == "auto" else self.direction,
            min_shift=self.min_shift,
            min_duration=self.min_duration,
            period=self.period,
            history=self.history,
            cycles=self.cycles,
        )

    def update(self, x: float | None) -> None:
        """Take one value. None, NaN and infinities are skipped. O(log history), amortized."""
        value = as_number(x, self._detector.count)
        alarm = self._detector.update(value)
        if self._binary and value not in (0.0, 1.0) and math.isfinite(value):
            self._binary = False
        # river's wrappers look for a drift only when there is no warning.
        self._drift_detected = alarm is not None and self._counts(alarm.direction)
        self._warning_detected = alarm is None and self._is_near_drift()
        if self._drift_detected:
            self.alarm = alarm

    def _counts(self, direction: str) -> bool:
        if self.direction == "auto":
            return direction == "up" or not self._binary
        return self.direction in ("both", direction)

    def _is_near_drift(self) -> bool:
        return any(map(self._counts, self._detector._nearing(self.warning_level)))
