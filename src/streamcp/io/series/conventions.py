"""Settle what single cells leave open: the unit, the decimal mark and the order of a date."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from streamcp.errors import InputError
from streamcp.io.cells.dates import order_hint, year_may_be_first
from streamcp.io.cells.kinds import unit_in
from streamcp.io.cells.numerals import Decimal, DecimalEvidence, looks_numeric
from streamcp.io.cells.text import Cells, quoted, text_of
from streamcp.io.cells.units import column_unit, is_known
from streamcp.io.layout import Chunk, Layout
from streamcp.io.options import Notify

MAX_HELD_ROWS = 2_000_000
"""Rows read ahead for a cell that settles a doubt: 23 days of one a second."""

_LIVE_HELD_ROWS = 20
"""Rows of a live input that wait for the decimal mark to show. A date's order takes days to."""

_ENOUGH_CELLS = 256
_DATE_BYTES = len("31. 12. 2024")


class Conventions:
    """Holds chunks back while a cell in them could be read in two ways."""

    def __init__(self, layout: Layout, name: str, notify: Notify) -> None:
        self._layout = layout
        self._name = name
        self._notify = notify
        self._decimals = DecimalEvidence()
        self._doubtful_number: tuple[int, str, int] | None = None
        self._doubtful_date: tuple[int, str] | None = None

    def settle(self, chunks: Iterable[Chunk | None]) -> Iterator[tuple[Chunk, Layout] | None]:
        """Pair each chunk with a layout that reads it in one way only."""
        held: list[Chunk] = []
        rows = 0
        for chunk in chunks:
            if chunk is not None:
                held.append(chunk)
                rows += len(chunk.lines)
                self._study_units(chunk)
                self._study_numbers(chunk)
                self._study_dates(chunk)
            overdue = chunk is None and (self._doubtful_date or rows >= _LIVE_HELD_ROWS)
            if overdue or rows > MAX_HELD_ROWS:
                self._decide()
            if not (self._doubtful_number or self._doubtful_date):
                yield from ((ready, self._layout) for ready in held)
                held, rows = [], 0
            if chunk is None:
                yield None
        self._decide()
        yield from ((ready, self._layout) for ready in held)

    def _study_units(self, chunk: Chunk) -> None:
        if None in self._layout.units:
            pairs = zip(self._layout.units, chunk.columns, strict=False)
            units = tuple(_unit_of(cells) if unit is None else unit for unit, cells in pairs)
            self._layout = replace(self._layout, units=units)

    def _study_numbers(self, chunk: Chunk) -> None:
        if self._layout.decimal is not None or self._layout.counts:
            return
        sure = len(self._layout.values) - len(self._layout.tentative)
        cells = chunk.columns[0] if sure == 1 else np.concatenate(chunk.columns[:sure])
        evidence = self._decimals
        has_comma = np.char.find(cells, b",") >= 0
        if self._layout.form not in (
            "delimited",
            "pairs",
            "pattern",
        ):  # a typed number has an exponent
            has_point = (np.char.find(cells, b".") >= 0) & (np.char.find(cells, b"e") < 0)
        else:
            has_point = np.char.find(cells, b".") >= 0
        marked = np.flatnonzero(has_comma | has_point)
        evidence.add(map(text_of, cells[~(has_comma | has_point)][:_ENOUGH_CELLS].tolist()))
        for start in range(0, len(marked), _ENOUGH_CELLS):
            evidence.add(map(text_of, cells[marked[start : start + _ENOUGH_CELLS]].tolist()))
            decimal = evidence.verdict
            # 1.234 is a fraction, unless the file may be from a country of decimal commas.
            delimiter = self._layout.delimiter
            suspect = delimiter == ";" or (evidence.whole_numbers and delimiter not in (",", ""))
            if decimal is None and "." in (evidence.doubtful or "") and not suspect:
                decimal = None if has_comma.any() else "point"
            if decimal is not None:
                self._layout = replace(self._layout, decimal=decimal)
                self._doubtful_number = None
                return
        if evidence.doubtful and not self._doubtful_number:
            self._doubtful_number = _locate(chunk, cells, evidence.doubtful, self._layout)

    def _study_dates(self, chunk: Chunk) -> None:
        layout = self._layout
        if layout.date_order is not None or layout.time_format != "date" or not layout.time:
            return
        cells = chunk.columns[len(layout.values)]
        if layout.calendar or (
            cells.itemsize > 3 and all(_is_digit(cells, place) for place in (1, 2, 3))
        ):
            return  # each begins with its year
        days = cells.astype(f"S{_DATE_BYTES - 2}")
        changes = np.flatnonzero(days[1:] != days[:-1]) + 1
        rows = [0, *changes.tolist()] if len(cells) else []
        if year_may_be_first([text_of(cell) for cell in cells[rows[:_ENOUGH_CELLS]].tolist()]):
            raise InputError(
                f"{layout.place(self._name, int(chunk.lines[0]))}: {quoted(text_of(cells[0]))} in "
                f"column {layout.names[layout.time[0]]} is ambiguous: the year could come first "
                "or last; give --date-order ymd, dmy or mdy"
            )
        for row in rows:
            hint = order_hint(text := text_of(cells[row]))
            if hint == "unclear":
                self._doubtful_date = self._doubtful_date or (int(chunk.lines[row]), text)
            elif hint is not None:
                self._layout = replace(layout, date_order=hint)
                self._doubtful_date = None
                return

    def _decide(self) -> None:
        """No more evidence is coming, or not soon."""
        layout = self._layout
        if self._doubtful_date:
            line, text = self._doubtful_date
            raise InputError(
                f"{layout.place(self._name, line)}: {quoted(text)} in column "
                f"{layout.names[layout.time[0]]} is ambiguous: the day or the month could come "
                "first; give --date-order dmy or --date-order mdy"
            )
        if self._doubtful_number:
            line, text, column = self._doubtful_number
            cell = (
                f"{layout.place(self._name, line)}: {quoted(text)} in column {layout.names[column]}"
            )
            # Counts that never once fall below 1,000 are rarer than three decimals, and a wrong
            # guess then scales all values alike. Semicolons make room for either mark.
            if layout.delimiter != ";" or self._decimals.whole_numbers:
                raise InputError(
                    f"{cell} is ambiguous: the mark could set off decimals or thousands; "
                    "give --decimal point or --decimal comma"
                )
            mark: Decimal = "comma" if "," in text else "point"
            self._notify(
                f"{cell} is ambiguous, and is read with a decimal {mark}; if that mark sets off "
                f"thousands, give --decimal {'point' if mark == 'comma' else 'comma'}"
            )
            self._layout = replace(layout, decimal=mark)
            self._doubtful_number = None


def _is_digit(cells: Cells, place: int) -> bool:
    """Whether every cell has a digit at `place`."""
    return bool((cells.view(np.uint8)[place :: cells.itemsize] - np.uint8(ord("0")) < 10).all())


def _locate(chunk: Chunk, cells: Cells, text: str, layout: Layout) -> tuple[int, str, int]:
    found = next(at for at, cell in enumerate(cells) if text_of(cell) == text)
    at, row = divmod(found, len(chunk.lines))
    return int(chunk.lines[row]), text, layout.values[at]


def _unit_of(cells: Cells) -> str | None:
    """Return the first unit in a column that mostly has one, and "" for plain numbers.

    A zero says nothing if it has no unit, and is often written in the smallest if it has one.
    """
    top = cells[:_ENOUGH_CELLS].tobytes()
    if not top.translate(None, b"0123456789.,- \0") and top.translate(None, b"0.,- \0"):
        return ""
    texts = list(map(text_of, cells[cells != b""][:_ENOUGH_CELLS].tolist()))
    telling = [text for text in texts if re.search("[1-9]", text)] or texts
    units = [unit for text in telling if (unit := unit_in(text))]
    units = [unit for unit in units if is_known(unit) or units.count(unit) > len(telling) / 2]
    plain = sum(looks_numeric(text) for text in telling if text.strip("0.,"))
    if units and len(units) >= plain:
        return column_unit(units[0])
    return "" if plain else None
