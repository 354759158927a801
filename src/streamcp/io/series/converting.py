"""From cells to observations, and what becomes of rows that cannot be read."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from streamcp.errors import InputError
from streamcp.io.batches import Keys, Rows
from streamcp.io.cells.dates import parse_date
from streamcp.io.cells.kinds import kind_of, unit_in
from streamcp.io.cells.numerals import looks_numeric, parse_number, parse_numbers
from streamcp.io.cells.text import UNSTORED, Cells, Ints, Mask, as_cells, fold, quoted, text_of
from streamcp.io.cells.times import Labels
from streamcp.io.cells.units import factor
from streamcp.io.formats.delimited import is_decoration
from streamcp.io.formats.sniffing import TOTAL, TOTAL_OF
from streamcp.io.layout import Chunk, Layout
from streamcp.io.options import Notify, ReadOptions, Sparingly
from streamcp.io.series.blindness import Blindness
from streamcp.io.series.omissions import Omissions
from streamcp.io.series.tables import Table, factorize
from streamcp.support.observations import Floats


class Converter:
    """Reads chunks of the input `name`. At a bad row it stops, unless told to skip."""

    def __init__(self, name: str, options: ReadOptions, notify: Notify, *, live: bool) -> None:
        self._name = name
        self._notify = notify
        self._skip = options.on_bad_row == "skip"
        self._missing = set(map(fold, options.missing))
        self._live = live
        self._needs_times = options.budget is not None
        self._bad_rows = Sparingly(notify)
        self._blindness = Blindness(name, notify, live=live)
        self._omissions = Omissions(name, options, notify, live=live)

    def end(self) -> None:
        """Note that the input has ended."""
        self._blindness.end()
        self._omissions.end()

    def convert(self, chunk: Chunk) -> Iterator[Table]:
        """Yield the chunk as a table. To stop, yield what precedes the bad row, and then raise."""
        layout, count, width = chunk.layout, len(chunk.lines), len(chunk.layout.values)
        values, bad_values = self._values(chunk)
        suspect = np.array(bad_values.any(axis=1) | np.isnan(values).all(axis=1))
        times, bad_times = None, np.zeros(count, dtype=bool)
        if layout.time:
            stamps = _join_time(chunk.columns[width : width + len(layout.time)], layout)
            ranks, offsets, bad_times = layout.spelling.read(stamps)
            times = Labels(stamps, layout.spelling, (ranks, offsets))
            if layout.time_format != "text":
                suspect |= np.isnan(ranks)
            if self._needs_times and layout.spelling.is_clock:
                bad_times = bad_times | (np.isnan(ranks) & np.isfinite(values).any(axis=1))
        others = chunk.columns[width + len(layout.time) :]
        cells = dict(zip((*layout.keys, *layout.spare), others, strict=True))
        keep = np.full(count, not layout.keys)
        for column in layout.keys:
            keep |= ~_is_blank(cells[column])
        if not self._live and times is None and not layout.keys:
            suspect[-1:] = True  # with no time to give it away, a row of totals looks like data

        problems = list(chunk.problems)
        for row in np.flatnonzero(suspect | ~keep).tolist():
            line = int(chunk.lines[row])
            undated = times is None or np.isnan(ranks[row])
            if (undated or bad_values[row].all()) and self._is_not_data(chunk, row):
                keep[row] = False
            elif bad_values[row].any() and _is_other_header(chunk.row(row), layout):
                chunk.next_table = line
                break
            elif bad_values[row].any():
                at = int(bad_values[row].argmax())
                problems.append((line, _not_a_number(text_of(chunk.columns[at][row]), layout, at)))
            elif bad_times[row]:
                cell = f"{quoted(text_of(stamps[row]))} in column {layout.names[layout.time[0]]}"
                fault = "is not a time like the others (see --time-format)"
                fault = "is no time, which --budget needs" if self._needs_times else fault
                problems.append((line, f"{cell} {fault}"))
            elif not keep[row]:
                problems.append(
                    (line, f"the key in column {layout.names[layout.keys[0]]} is empty")
                )
        values[bad_times] = np.nan
        problems.sort()

        kept = slice(None) if keep.all() else np.flatnonzero(keep)
        rows = Rows(values, times, Keys.of(chunk.tags) if layout.tagged else None)[kept]
        rows.context.update({column: factorize(texts[kept]) for column, texts in cells.items()})
        lines, bad_lines = chunk.lines[kept], [line for line, _ in problems]
        if chunk.problems and not layout.keys and not layout.tagged:
            rows, lines = _with_gaps(rows, lines, sorted(line for line, _ in chunk.problems))
        order = None if rows.times is None else rows.times.read[0]
        table = Table(rows, lines, order, bad_lines, layout, chunk.start, chunk.end)
        yield from self._up_to_problems(table, problems, chunk)
        sure = layout.values[: 0 if layout.counts else width - len(layout.tentative)]
        usable = {column: np.isfinite(values[:, at]) | ~keep for at, column in enumerate(sure)}
        if layout.time and layout.time_format != "text":
            usable[layout.time[0]] = np.isfinite(ranks) | ~keep
        self._blindness.add(chunk, usable)

    def _up_to_problems(
        self, table: Table, problems: list[tuple[int, str]], chunk: Chunk
    ) -> Iterator[Table]:
        harm, next_table = self._omissions.add(chunk, table.bad_lines), chunk.next_table
        for line, problem in problems:
            if next_table is not None and line >= next_table:
                break
            message = f"{table.layout.place(self._name, line)}: {problem}"
            if not self._skip:
                yield table.before(line)
                advice = "use --on-bad-row skip to pass over it" if harm is None else harm[1]
                raise InputError(f"{message}; {advice}")
            if self._bad_rows.is_due():
                but = f", but {harm[1]}" if harm and self._omissions.is_news(harm[0]) else ""
                self._bad_rows.report(f"{message}; skipped{but}")
        if next_table is not None:
            yield table.before(next_table)
            raise InputError(
                f"{table.layout.place(self._name, next_table)}: another table begins, with another "
                "header; several tables in one file cannot be read, so give each a file of its own"
            )
        if harm is not None:
            self._omissions.tell_once(harm[0], f"{self._name}: {harm[1]}")
        yield table

    def _values(self, chunk: Chunk) -> tuple[Floats, Mask]:
        """Return the values side by side, and which cells are not numbers."""
        layout, shape = chunk.layout, (len(chunk.lines), len(chunk.layout.values))
        values, bad = np.ones(shape, order="F"), np.zeros(shape, dtype=bool, order="F")
        decimal = layout.decimal or "point"
        marks = [n for text in self._missing if (n := parse_number(text, decimal)) is not None]
        units = [unit or "" for unit in layout.units] or [""] * shape[1]
        for unit in () if layout.counts else set(units):
            places = [at for at, other in enumerate(units) if other == unit]
            cells = np.concatenate([chunk.columns[at] for at in places])
            numbers, wrong = parse_numbers(cells, decimal, unit)
            if self._missing:
                numbers[np.isin(numbers, marks)] = np.nan
                wrong[wrong] = [
                    fold(text_of(c)) not in self._missing for c in cells[wrong].tolist()
                ]
            values.T[places], bad.T[places] = (a.reshape(len(places), -1) for a in (numbers, wrong))
        bad[:, shape[1] - len(layout.tentative) :] = False
        return values, bad

    def _is_not_data(self, chunk: Chunk, row: int) -> bool:
        if (layout := chunk.layout).form not in ("delimited", "xlsx"):
            return False
        cells = chunk.row(row)
        label = next(filter(None, cells), "")
        total = TOTAL_OF if layout.spelling.is_clock else TOTAL
        is_total = total.fullmatch(label) and len(cells) > 1
        if is_total and (layout.time or (row and label not in chunk.row(row - 1))):
            place = layout.place(self._name, int(chunk.lines[row]))
            self._notify(f"{place}: the {quoted(label)} row is passed over")
            return True
        return is_decoration(cells, layout)


def _is_other_header(cells: Sequence[str], layout: Layout) -> bool:
    """Whether a row is all words, some of which are names in the header."""
    wordy = all(kind_of(cell) in ("text", "missing") for cell in cells)
    return layout.named and wordy and len(cells) > 1 and not set(cells).isdisjoint(layout.names)


def _is_blank(cells: Cells) -> Mask:
    """Only a cell that begins with a space, or outside ASCII, needs a closer look."""
    first = np.ascontiguousarray(cells).view(np.uint8)[:: cells.itemsize]
    blank: Mask = (first <= ord(" ")) | (first > 0x7F)
    blank[blank] = [not text_of(cell) for cell in cells[blank].tolist()]
    return blank


def _join_time(parts: list[Cells], layout: Layout) -> Cells:
    if layout.calendar:
        rows = zip(*(map(text_of, part.tolist()) for part in parts), strict=True)
        return as_cells(map(_calendar_date, rows))
    if len(parts) == 1 or not len(parts[0]):
        return parts[0]
    dates = np.char.replace(parts[0], b" 00:00:00", b"")
    return np.char.add(np.char.add(dates, b" "), parts[1])


def _calendar_date(parts: tuple[str, ...]) -> str:
    """Write a year, a month and any finer parts as ISO does."""
    if not any(parts):
        return ""
    year, month, *finer = (part.removesuffix(".0").zfill(2) for part in parts)
    date = "-".join([year, _month_number(month), *finer[:1]])
    return date if len(finer) < 2 else f"{date} {finer[1]}:{(finer[2:] or ['00'])[0]}:00"


@functools.lru_cache(maxsize=64)
def _month_number(month: str) -> str:
    moment = None if month.isdecimal() else parse_date(f"1 {month} 2000", "dmy")
    return month if moment is None else f"{moment.label:%m}"


def _not_a_number(text: str, layout: Layout, at: int) -> str:
    column, unit = layout.names[layout.values[at]], layout.units[at] if layout.units else ""
    if text == UNSTORED:
        return (
            f"the formulas in column {column} have no stored values (open the workbook in a "
            "spreadsheet, and save it)"
        )
    problem = f"{quoted(text)} in column {column}"
    found = unit_in(text) or ("" if looks_numeric(text) else None)
    if found is not None and (factor(found, unit or "") is None):
        theirs = f"are in {unit}" if unit else "have no unit"
        return f"{problem} is not a number like the others, which {theirs}: it does not convert"
    problem += " is not a number"
    if found is not None:
        problem += f" with a decimal {layout.decimal or 'point'} like the others (see --decimal)"
    return problem


def _with_gaps(rows: Rows, lines: Ints, uncut: list[int]) -> tuple[Rows, Ints]:
    """Give each line that could not be cut a row with no value, like its neighbour in the rest."""
    places, times = np.searchsorted(lines, uncut), rows.times
    if times is not None:
        times = Labels(np.insert(times.cells, places, b""), times.spelling)
    like = np.insert(np.arange(len(rows)), places, np.maximum(places - 1, 0))
    words = {c: w[like] if len(rows) else Keys([""], like) for c, w in rows.context.items()}
    values = np.insert(rows.values, places, np.nan, axis=0)
    return Rows(values, times, None, words), np.insert(lines, places, uncut)
