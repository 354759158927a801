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
from streamcp.io.cells.text import Cells, byte_rows, quoted, text_of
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

    def __init__(self, name: str, notify: Notify) -> None:
        self._name = name
        self._notify = notify
        self._decimals = DecimalEvidence()
        self._doubtful_number = self._doubtful_date = ""  # such a cell, as a message names it

    def settle(self, chunks: Iterable[Chunk | None]) -> Iterator[Chunk | None]:
        """Give each chunk a layout that reads it in one way only."""
        held: list[Chunk] = []
        rows, layout = 0, None
        for chunk in chunks:
            if chunk is not None:
                held.append(chunk)
                rows += len(chunk.lines)
                layout = _with_units(chunk, layout or chunk.layout)
                layout = self._with_date_order(chunk, self._with_decimal(chunk, layout))
            overdue = chunk is None and (self._doubtful_date or rows >= _LIVE_HELD_ROWS)
            if layout and (overdue or rows > MAX_HELD_ROWS):
                layout = self._decided(layout)
            if layout and not (self._doubtful_number or self._doubtful_date):
                yield from (replace(ready, layout=layout) for ready in held)
                held, rows = [], 0
            if chunk is None:
                yield None
        if layout:
            layout = self._decided(layout)
            yield from (replace(ready, layout=layout) for ready in held)

    def _with_decimal(self, chunk: Chunk, layout: Layout) -> Layout:
        if layout.decimal is not None or layout.counts:
            return layout
        cells = np.concatenate(chunk.columns[: len(layout.values) - len(layout.tentative)])
        evidence = self._decimals
        has_comma, has_point = np.char.find(cells, b",") >= 0, np.char.find(cells, b".") >= 0
        if layout.form not in ("delimited", "pairs", "pattern"):  # a typed number has an exponent
            has_point &= np.char.find(cells, b"e") < 0
        marked = np.flatnonzero(has_comma | has_point)
        evidence.add(map(text_of, cells[~(has_comma | has_point)][:_ENOUGH_CELLS].tolist()))
        for start in range(0, len(marked), _ENOUGH_CELLS):
            evidence.add(map(text_of, cells[marked[start : start + _ENOUGH_CELLS]].tolist()))
            decimal = evidence.verdict
            # 1.234 is a fraction, unless the file may be from a country of decimal commas.
            delimiter = layout.delimiter
            suspect = delimiter == ";" or (evidence.whole_numbers and delimiter not in (",", ""))
            if decimal is None and "." in (evidence.doubtful or "") and not suspect:
                decimal = None if has_comma.any() else "point"
            if decimal is not None:
                self._doubtful_number = ""
                return replace(layout, decimal=decimal)
        if evidence.doubtful and not self._doubtful_number:
            found = list(map(text_of, cells.tolist())).index(evidence.doubtful)
            self._doubtful_number = self._cell(chunk, *divmod(found, len(chunk.lines)))
        return layout

    def _with_date_order(self, chunk: Chunk, layout: Layout) -> Layout:
        if layout.date_order is not None or layout.time_format != "date" or not layout.time:
            return layout
        cells = chunk.columns[at := len(layout.values)]
        if layout.calendar or (byte_rows(cells.astype("S4")) - np.uint8(ord("0")) < 10).all():
            return layout  # each begins with its year
        days = cells.astype(f"S{_DATE_BYTES - 2}")
        rows = [0, *(np.flatnonzero(days[1:] != days[:-1]) + 1).tolist()]
        if year_may_be_first([text_of(cell) for cell in cells[rows[:_ENOUGH_CELLS]].tolist()]):
            raise InputError(
                f"{self._cell(chunk, at, 0)} is ambiguous: the year could come first or last; "
                "give --date-order ymd, dmy or mdy"
            )
        for row in rows:
            hint = order_hint(text_of(cells[row]))
            if hint == "unclear":
                self._doubtful_date = self._doubtful_date or self._cell(chunk, at, row)
            elif hint is not None:
                self._doubtful_date = ""
                return replace(layout, date_order=hint)
        return layout

    def _decided(self, layout: Layout) -> Layout:
        """No more evidence is coming, or not soon."""
        if self._doubtful_date:
            raise InputError(
                f"{self._doubtful_date} is ambiguous: the day or the month could come first; "
                "give --date-order dmy or --date-order mdy"
            )
        if not (cell := self._doubtful_number):
            return layout
        # Counts that never once fall below 1,000 are rarer than three decimals, and a wrong
        # guess then scales all values alike. Semicolons make room for either mark.
        if layout.delimiter != ";" or self._decimals.whole_numbers:
            raise InputError(
                f"{cell} is ambiguous: the mark could set off decimals or thousands; "
                "give --decimal point or --decimal comma"
            )
        mark: Decimal = "comma" if "," in (self._decimals.doubtful or "") else "point"
        self._notify(
            f"{cell} is ambiguous, and is read with a decimal {mark}; if that mark sets off "
            f"thousands, give --decimal {'point' if mark == 'comma' else 'comma'}"
        )
        self._doubtful_number = ""
        return replace(layout, decimal=mark)

    def _cell(self, chunk: Chunk, at: int, row: int) -> str:
        place = chunk.layout.place(self._name, int(chunk.lines[row]))
        text = quoted(text_of(chunk.columns[at][row]))
        return f"{place}: {text} in column {chunk.layout.fields[at]}"


def _with_units(chunk: Chunk, layout: Layout) -> Layout:
    pairs = zip(layout.units, chunk.columns, strict=False)
    units = tuple(_unit_of(cells) if unit is None else unit for unit, cells in pairs)
    return layout if units == layout.units else replace(layout, units=units)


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
