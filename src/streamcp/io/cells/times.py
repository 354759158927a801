"""A column of times: ranked in bulk to check their order, and made into labels only on demand."""

from __future__ import annotations

import datetime as dt
import decimal
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from streamcp.io.cells.dates import CLOCK, EPOCH, DateOrder, Moment, moment_of, parse_date
from streamcp.io.cells.numerals import parse_number, parse_numbers
from streamcp.io.cells.text import Cells, Mask, byte_rows, is_missing, text_of
from streamcp.online.clock import DAY, Clock, Moments
from streamcp.results import Alarm, Episode
from streamcp.support.durations import EPOCH_UNITS
from streamcp.support.observations import Floats

_Timed = TypeVar("_Timed", Alarm, Episode)

TIME_FORMATS = ("date", *EPOCH_UNITS, "excel", "number", "text")

_EXCEL_EPOCH = dt.datetime(1899, 12, 30)
_STRPTIME_DAY = (dt.datetime(1900, 1, 1) - EPOCH).total_seconds()  # where a pattern has no date
_LAST_SECOND = 2.5e11  # datetime ends with the year 9999


@dataclass(frozen=True, slots=True)
class TimeFormat:
    """How times are spelt. `kind` is one of TIME_FORMATS or a `strptime` pattern."""

    kind: str
    order: DateOrder = "dmy"

    def parse(self, text: str) -> Moment | None:
        """Read one cell. A missing time has the label None; an unreadable one returns None."""
        if is_missing(text):
            return Moment(None, math.nan)
        if self.kind == "date":
            return parse_date(text, self.order)
        if self.kind == "text":
            return Moment(text, math.nan)
        try:
            if "%" in self.kind:
                return moment_of(dt.datetime.strptime(text, self.kind))
            return self._parse_number(text)
        except (ValueError, ArithmeticError):
            return None

    def label(self, cell: bytes | str) -> Any:
        """Return what a cell stands for, or its text if it cannot be read."""
        text = text_of(cell) if isinstance(cell, bytes) else cell.strip()
        moment = self.parse(text)
        return text if moment is None else moment.label

    def relabel(self, result: _Timed) -> _Timed:
        """Read the times in what a detector returned. It was given raw cells, which is cheaper."""
        start = None if result.change_time is None else self.label(result.change_time)
        if isinstance(result, Episode):
            end = None if result.end_time is None else self.label(result.end_time)
            return replace(result, change_time=start, end_time=end)
        return replace(result, change_time=start, time=self.label(result.time))

    def _parse_number(self, text: str) -> Moment | None:
        number = parse_number(text, "point")
        number = parse_number(text, "comma") if number is None else number
        if number is None or not math.isfinite(number):
            return None
        if self.kind == "number":
            return Moment(int(number) if number.is_integer() else number, number)
        if self.kind == "excel":
            milliseconds = round(number * 86_400_000)
            return Moment(_EXCEL_EPOCH + dt.timedelta(milliseconds=milliseconds), number)
        ticks = decimal.Decimal(text if text.isdigit() else repr(number))
        since = dt.timedelta(microseconds=int(ticks * 10**6 / EPOCH_UNITS[self.kind]))
        return Moment((EPOCH + since).replace(tzinfo=dt.UTC), number)

    @property
    def is_clock(self) -> bool:
        """Whether times spelt so can be moments, and not only labels."""
        return self.kind not in ("text", "number")

    def read(self, cells: Cells) -> tuple[Floats, Floats, Mask]:
        """Return numbers that order the cells, their zones' offsets, and which are unreadable.

        A missing time has the rank NaN.
        """
        offsets, bad = np.zeros(len(cells)), np.zeros(len(cells), dtype=bool)
        if self.kind == "text":
            return np.full(len(cells), np.nan), offsets, bad
        if self.kind == "date":
            return self._read_dates(cells)
        if "%" in self.kind:
            return self._read_each(cells)
        ranks, _ = parse_numbers(cells, "point")
        ticks = EPOCH_UNITS.get(self.kind, 1 / 86_400 if self.kind == "excel" else math.inf)
        doubtful = ~((ranks >= 0) & (ranks < 0.9 * _LAST_SECOND * ticks))
        ranks[doubtful], _, bad[doubtful] = self._read_each(cells[doubtful])
        return ranks, offsets, bad

    def seconds(self, ranks: Floats) -> Floats:
        """Turn a clock's ranks into seconds since 1970. A time of day with no date becomes NaN."""
        if self.kind in EPOCH_UNITS:
            return ranks / EPOCH_UNITS[self.kind]
        if self.kind == "excel":
            return np.round(ranks * DAY, 3) + (_EXCEL_EPOCH - EPOCH).total_seconds()
        undated = np.abs(ranks - (0.0 if self.kind == "date" else _STRPTIME_DAY)) < 2 * DAY
        return np.where(undated, math.nan, np.round(ranks, 6))

    def _read_each(self, cells: Cells) -> tuple[Floats, Floats, Mask]:
        moments = [self.parse(text_of(cell)) for cell in cells.tolist()]
        ranks = [math.nan if moment is None else moment.rank for moment in moments]
        offsets = [0.0 if moment is None else moment.offset for moment in moments]
        bad = np.array([moment is None for moment in moments], dtype=bool)
        return np.array(ranks, dtype=float), np.array(offsets, dtype=float), bad

    def _read_dates(self, cells: Cells) -> tuple[Floats, Floats, Mask]:
        """Parse one cell of each run that differs only in its clock, and count on from there."""
        if not len(cells):
            return self._read_each(cells)
        rows = byte_rows(cells)
        seconds = _take_clock(rows, cells[0].decode("latin-1"))
        starts = np.ones(len(cells), dtype=bool)
        starts[1:] = (rows[:, 1:] != rows[:, :-1]).any(axis=0)
        firsts = np.flatnonzero(starts)
        ranks, offsets, bad = self._read_each(cells[firsts])
        lengths = np.diff(firsts, append=len(cells))
        midnights = np.repeat(np.round(ranks - seconds[firsts], 3), lengths)
        return midnights + seconds, np.repeat(offsets, lengths), np.repeat(bad, lengths)


def _take_clock(rows: np.ndarray[Any, np.dtype[np.uint8]], example: str) -> Floats:
    """Blank out each valid clock that stands where the example's does, and return its seconds."""
    seconds = np.zeros(rows.shape[1])
    clock = CLOCK.search(example)
    if clock is None or clock["half"] or len(clock["hour"]) != 2:
        return seconds
    start = clock.start()
    fields = [(start, 24, 3600), (start + 3, 60, 60), (start + 6, 60, 1)]
    fields = fields if clock["second"] else fields[:2]
    valid = (rows[start + 2] == ord(":")) & ~((rows | 0x20) == ord("m"))[start:].any(axis=0)
    if start:
        valid &= rows[start - 1] == ord(example[start - 1])
    if clock["second"]:
        valid &= rows[start + 5] == ord(":")
    for place, limit, unit in fields:
        tens, ones = rows[place : place + 2] - np.uint8(ord("0"))
        number = tens * np.uint8(10) + ones
        valid &= (tens < 10) & (ones < 10) & (number < limit)
        seconds += number * float(unit)
    seconds *= valid
    for place, _, _ in fields:
        rows[place : place + 2] |= valid * np.uint8(0xFF)
    if clock["second"] and len(rows) > start + 9:
        valid &= (rows[start + 8] == ord(".")) | (rows[start + 8] == ord(","))
        for decimals, row in enumerate(rows[start + 9 : start + 18], 1):
            digit = row - np.uint8(ord("0"))
            valid &= digit < 10
            seconds += digit * valid * 10.0**-decimals
            row |= valid * np.uint8(0xFF)
    return seconds


class Labels(Sequence[Any]):
    """The times of a batch of rows. Detectors read few of them, so each is parsed when read."""

    def __init__(
        self, cells: Cells, spelling: TimeFormat, read: tuple[Floats, Floats] | None = None
    ) -> None:
        self._read = read
        self.cells = cells
        self.spelling = spelling

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, where: Any) -> Any:
        found = self.cells[where]
        if isinstance(found, np.ndarray):
            read = self._read and (self._read[0][where], self._read[1][where])
            return Labels(found, self.spelling, read)
        return self.spelling.label(found)

    @classmethod
    def joined(cls, parts: Sequence[Labels]) -> Labels:
        """Put columns of times end to end."""
        read = zip(*(part.read for part in parts), strict=True)
        ranks, offsets = (np.concatenate(arrays) for arrays in read)
        cells = np.concatenate([part.cells for part in parts])
        return cls(cells, parts[-1].spelling, (ranks, offsets))

    @property
    def read(self) -> tuple[Floats, Floats]:
        """The ranks of the times, and the offsets of their zones."""
        self._read = self._read or self.spelling.read(self.cells)[:2]
        return self._read

    def seconds(self, clock: Clock) -> Floats | None:
        """Return the local seconds that `clock` shows at these times; None for mere labels."""
        return moments.local if (moments := self.moments(clock)) else None

    def moments(self, clock: Clock) -> Moments | None:
        """Return the same with their instants."""
        if not self.spelling.is_clock:
            return None
        ranks, offsets = self.read
        instants = self.spelling.seconds(ranks)
        local = clock.localize_all(instants if clock.zone else instants + offsets)
        return Moments(local, np.where(np.isnan(local), np.nan, instants))
