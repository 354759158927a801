"""Reasons why a series with no alarm may not have been watched at all."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from streamcp.io.batches import Rows
from streamcp.io.cells.text import listed
from streamcp.results import Alarm
from streamcp.support.durations import epoch_unit
from streamcp.support.observations import Floats

# Instruments write nines where they have no reading.
_SENTINELS = frozenset(
    sign * float("9" * whole + "." + "9" * decimals)
    for sign in (1, -1)
    for whole in range(2, 9)
    for decimals in range(4)
    if whole + decimals > 2
)
_FEWEST_RISES = 20
_FEWEST_TICKS = 10  # of a counter that mostly stands still, and never falls
_MOST_NAMED = 3


@dataclass(slots=True)
class _Summary:
    rows: int = 0
    usable: int = 0
    earlier: int = 0  # of those, how many came before a restart and were not seen
    rises: int = 0
    falls: int = 0
    last: float = math.nan
    low: float = math.inf  # of the values that are no sentinel
    high: float = -math.inf
    sentinel: float | None = None

    @property
    def ticks(self) -> bool:
        """Whether it goes up by whole numbers, now and then, as a count of rare events does."""
        whole = float(self.low).is_integer() and float(self.high).is_integer()
        return whole and not self.falls and self.rises >= _FEWEST_TICKS

    def add(self, values: Floats) -> None:
        self.rows += len(values)
        if not len(values := values[np.isfinite(values)]):
            return
        low, high = float(values.min()), float(values.max())
        self.usable += len(values)
        self.rises += int(np.count_nonzero(values[1:] > values[:-1]) + (values[0] > self.last))
        self.falls += int(np.count_nonzero(values[1:] < values[:-1]) + (values[0] < self.last))
        self.last = float(values[-1])
        for end in _SENTINELS.intersection((low, high)):
            self.sentinel = end
            values = values[values != end]
            low, high = values.min(initial=math.inf), values.max(initial=-math.inf)
        self.low, self.high = min(self.low, low), max(self.high, high)


def yet_to_begin(needed: Mapping[str, int], values: int) -> str:
    """Name the kinds that are not yet watched after so many values, with what each needs."""
    waiting = sorted((count, kind) for kind, count in needed.items() if count > values)
    return " or ".join(f"{kind} alarms (which need {count})" for count, kind in waiting)


class Doubts:
    """Follows each series' values. It needs so many for each kind of alarm as `needed` says."""

    def __init__(self, needed: Mapping[str, int]) -> None:
        self._kinds, self._needed = needed, min(needed.values())
        self._series: dict[str, _Summary] = {}
        self._waiting: list[Rows] = []
        self._waiting_rows = 0

    def add(self, rows: Rows) -> None:
        """Take more rows. They are gathered until each key has enough to be worth a look."""
        if len(rows):
            self._waiting.append(Rows(rows.values, None, rows.keys))
            self._waiting_rows += len(rows) + 100
        if self._waiting_rows > min(1 << 20, 10_000 + 800 * len(self._series)):
            self._digest()

    def resume(self, key: str, rows: int, skipped: int) -> None:
        """Set a series' counts to those of its whole life, which began before a restart."""
        self._digest()
        series = self._series.setdefault(key, _Summary())
        series.earlier += rows - skipped - series.usable
        series.rows, series.usable = rows, rows - skipped

    def forget(self, keys: list[str]) -> None:
        """Drop series that have ended."""
        if keys:
            self._digest()
        for key in keys:
            self._series.pop(key, None)

    def notes(self, name_of: Callable[[str], str], *, final: bool = True) -> dict[str, str]:
        """Return a message for each kind of doubt. Unless `final`, short series may yet grow."""
        self._digest()
        notes: dict[str, str] = {}
        others: dict[str, list[str]] = defaultdict(list)
        for key, series in self._series.items():
            doubt = self._doubt(series) if final or series.rows >= 3 * self._needed else None
            if not doubt and final and (waiting := yet_to_begin(self._kinds, series.usable)):
                doubt = "young", f"has {series.usable} values, too few for {waiting}"
            if doubt and doubt[0] in notes:
                others[doubt[0]].append(name_of(key))
            elif doubt:
                notes[doubt[0]] = f"{name_of(key)} {doubt[1]}"
        for kind, names in others.items():
            notes[kind] += f" (likewise {listed(names, _MOST_NAMED, '; ')})"
        return notes

    def is_a_tick(self, alarm: Alarm) -> bool:
        """Say whether an alarm is one of a counter's many small rises, and so no change."""
        self._digest()
        series = self._series.get(alarm.key or "")
        if series is None or not series.ticks or alarm.kind != "level":
            return False
        return 0 < alarm.shift < (series.high - series.low) / 3

    def _digest(self) -> None:
        if self._waiting:
            rows, self._waiting, self._waiting_rows = Rows.joined(self._waiting), [], 0
            for key, where in rows.groups().items():
                self._series.setdefault(key, _Summary()).add(rows.values[where])

    def _doubt(self, series: _Summary) -> tuple[str, str] | None:
        rows, usable, mark = series.rows, series.usable, series.sentinel
        if 2 * usable < rows:
            short = f", and needs {self._needed} values" if usable < self._needed else ""
            return "skipped", f"was mostly skipped: {usable:,} of {rows:,} rows had a value{short}"
        if usable < self._needed:
            return (
                "short",
                f"is too short to be watched: it needs {self._needed} rows, and has {usable}",
            )
        seen = usable - series.earlier
        if not series.rises and not series.falls and seen >= self._needed:
            return "constant", f"is constant, at {series.last:.12g}"
        span = series.high - series.low
        if mark is not None and span >= 0 and not series.low - span <= mark <= series.high + span:
            return (
                "sentinel",
                f"holds {mark:.12g}; if that means no value, give --missing {mark:.12g}",
            )
        if series.rises >= max(_FEWEST_RISES, seen / 5, 20 * series.falls) or series.ticks:
            unit = epoch_unit(series.low)
            if unit and unit == epoch_unit(series.high) and series.high < 1.2 * series.low:
                return (
                    "time",
                    "looks like a timestamp or a counter; see --value, --time and --reduce rate",
                )
            return (
                "counter",
                "only rises, like a counter; use --every with --reduce rate, or PromQL's rate()",
            )
        return None
