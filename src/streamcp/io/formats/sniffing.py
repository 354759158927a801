"""Find the table in the first lines of a file: its delimiter, its header and its first row."""

from __future__ import annotations

import re
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from streamcp.errors import InputError
from streamcp.io.cells.dates import parse_date
from streamcp.io.cells.kinds import Kind, column_kinds, kind_of
from streamcp.io.cells.numerals import looks_numeric
from streamcp.io.cells.text import fold, is_missing
from streamcp.io.formats.delimited import (
    ALIGNED,
    MARKED_KEY,
    ONE_COLUMN,
    SPACES,
    as_banner,
    is_comment,
    split_records,
    with_last_whole,
)
from streamcp.io.layout import Form, Sample, Undecided
from streamcp.io.options import MAX_COLUMNS, ReadOptions

SAMPLE_ROWS = 200
"""Rows from which the layout is judged."""

SAMPLE_CELLS = 40_000
"""A wide table is judged from fewer rows, which hold about so many cells."""

_FEWEST_ROWS = 6
_ACROSS = 8  # times side by side in one row, which show that time runs across

TOTAL = re.compile(r"(?:grand |sub)?totals?:?|sum(?:me)?:?|gesamt:?|average:?|mean:?", re.I)
TOTAL_OF = re.compile(rf"{TOTAL.pattern}|.*\btotals?\b.*", re.I)
"""The label of a row of totals, and the longer ones that count only where a date should be."""

Row = tuple[int, list[str]]

_DELIMITERS = ("\t", ";", "|", ",", SPACES, ALIGNED, ONE_COLUMN)  # of equals, the first wins
_UNIT = re.compile(r"[\[(].*[\])]|units?|[mµun]?s|sec|min|[kmg]i?b(/s)?|%|°?[cf]|utc|-*", re.I)


def sniff_delimited(lines: list[str], options: ReadOptions, name: str) -> Sample:
    """Try each delimiter on the first lines, and keep the one that makes the best table."""
    stated = next((re.fullmatch(r'"?sep=(.)"?\s*', line) for line in lines[:1]), None)
    delimiter = options.delimiter or (stated[1] if stated and stated[1].isascii() else None)
    text = "".join(lines)
    present = [d for d in _DELIMITERS if {ALIGNED: "  ", ONE_COLUMN: ""}.get(d, d) in text]
    tables = []
    for candidate in [delimiter] if delimiter else present:
        records = split_records(lines, candidate, final=True)
        rows = [(at + 1, cells) for at, cells in records if cells and not (stated and at == 0)]
        rows = _with_commands_whole(rows) if candidate == SPACES else rows
        try:
            sample = find_table(rows, "delimited", options, name, candidate)
        except Undecided:
            continue
        if delimiter or sample.width > 1 or candidate == ONE_COLUMN:
            tables.append((sample, rows))
            if _merit(sample) == (True, True, 0, 1):  # no other can do better
                break
    if not tables:
        raise Undecided("has no rows of numbers; check the file, or give --delimiter")
    whole = [t for t in tables if not any(_is_trailer(t[0], other) for other, _ in tables)]
    sample, rows = max(whole, key=lambda table: _merit(table[0]))
    if not sample.named and not options.values:
        _refuse_record_types(sample, rows, name)
    if not sample.named and sample.passed_over and options.header is None:
        line, above = next(row for row in rows if row[0] == sample.passed_over[-1])
        if (
            line == sample.first_line - 1
            and sum(map(bool, above)) > 1
            and len(above) != sample.width
            and sample.delimiter not in (SPACES, ALIGNED)
        ):
            raise InputError(
                f"{name}, line {line}: the header has {len(above)} fields but the rows have "
                f"{sample.width}; quote cells that hold the delimiter, or give --header no"
            )
    return sample


def _is_trailer(sample: Sample, other: Sample) -> bool:
    """Whether a table is just the last lines of a far longer one, such as a count of its rows."""
    return sample.first_line - other.first_line > 10 * len(sample.rows) and _merit(other)[0]


def _refuse_record_types(sample: Sample, rows: list[Row], name: str) -> None:
    """In files such as a smart meter's NEM12, a code begins each line and says what it holds."""
    codes = {row[0] for row in sample.rows if len(row) == sample.width}
    if len(codes) == 1 and (code := codes.pop()).isdecimal() and sample.width > 2:
        kinds = {cells[0] for _, cells in rows if len(cells) != sample.width} - {code}
        if kinds and all(kind.isdecimal() and len(kind) == len(code) for kind in kinds):
            raise InputError(
                f"{name} holds records of several kinds, which begin with "
                f"{', '.join(sorted({code, *kinds})[:9])}; write its readings as one table, with a "
                "header and a row for each time"
            )


def _with_commands_whole(rows: list[Row]) -> list[Row]:
    """Under a header that ends in Command, as those of ps and pidstat do, it takes the rest."""
    for at, (_, cells) in enumerate(rows[:12]):
        if len(cells) > 2 and cells[-1].lower() in ("command", "cmd", "args"):
            count = len(cells) - (cells[0] == "#")
            return rows[: at + 1] + [(n, with_last_whole(row, count)) for n, row in rows[at + 1 :]]
    return rows


def _merit(sample: Sample) -> tuple[bool, bool, float, float]:
    kinds = [[kind_of(cell) for cell in row] for row in sample.rows]
    fitting = [row for row in kinds if len(row) == sample.width and {"number", "missing"} & {*row}]
    share = len(fitting) / len(kinds)
    texts = statistics.median(row.count("text") for row in kinds)
    return share >= 0.5, sample.named, -texts, share


def check_width(count: int, name: str) -> int:
    """Refuse a table with too many columns, and return how many of its rows make a sample."""
    if count > MAX_COLUMNS:
        raise InputError(
            f"{name} has {count:,} columns, more than the limit of {MAX_COLUMNS:,}; write it with "
            "a row for each observation, and a column that names the series"
        )
    return max(_FEWEST_ROWS, SAMPLE_CELLS // max(1, count))


def find_table(
    rows: list[Row], form: Form, options: ReadOptions, name: str, delimiter: str = ""
) -> Sample:
    """Tell title rows, header and data apart. Each row comes with its line number."""
    rows = [(line, cells) for line, cells in rows if any(cells)]
    widths = sorted(len(cells) for _, cells in rows)
    rows = rows[: check_width(widths[len(widths) // 2] if rows else 0, name)]
    plain = [row for row in rows if not _is_remark(row[1])]
    for line, cells in () if options.values else plain[:12]:
        if across := _times_across(cells):
            raise InputError(
                f"{name}, {'row' if form == 'xlsx' else 'line'} {line}: times run across the "
                f"columns ({across}); transpose the table, so that each time has a row"
            )
    data = [cells for _, cells in plain if any(kind_of(cell) == "number" for cell in cells)]
    data = data or [cells for _, cells in plain if any(kind_of(cell) == "date" for cell in cells)]
    data = data or [cells for _, cells in plain if len(cells) == 1 and is_missing(cells[0])]
    if not data:
        raise Undecided("has no rows of numbers")
    width = Counter(map(len, reversed(data))).most_common(1)[0][0]
    kinds = column_kinds([cells for cells in data if len(cells) == width], width)
    start = next((line for line, cells in plain if _is_data(cells, kinds)), None)
    if start is None:
        raise Undecided("has no rows of numbers")
    shape = _Shape(kinds, delimiter, indexed=_counts_up([cells[0] for cells in data[-5:]]))
    header = _find_header(rows, start, shape, options)
    names: Sequence[str] = [""] * width
    if header is not None:
        names = _names(header[1], shape) or header[1]
        below = (row for row in plain if row[0] > header[0] and not _is_subtitle(row[1], kinds))
        start = next(below, (header[0] + 1,))[0]
    notes: tuple[str, ...] = ()
    rest = [row for row in plain if row[0] >= start]
    if header is not None and rest and _is_totals(rest[0][1], rest[1:], kinds):
        notes = (f"has totals under its header, in line {rest[0][0]}, which are left out",)
        plain.remove(rest[0])
        start += 1
    body = [cells for line, cells in plain if line >= start]
    if not body:
        raise Undecided("has no rows of numbers")
    names = [*names, *[""] * (width - len(names))]
    top = start if header is None else header[0]
    above = [row for row in plain if row[0] < top]
    return Sample(
        form=form,
        names=tuple(name or str(number) for number, name in enumerate(names, 1)),
        rows=body,
        first_line=start,
        named=header is not None,
        delimiter=delimiter,
        width=width,
        notes=notes,
        passed_over=tuple(row[0] for row in plain if row[0] < start and row is not header),
        banners=tuple(
            as_banner(cells) for line, cells in above if top - line <= 2 and _is_wordy(cells)
        ),
        other_headers=tuple(
            " ".join(upper)
            for (line, upper), (next_line, lower) in pairwise(above)
            if next_line == line + 1
            and len(upper) > 2
            and _is_wordy(upper)
            and not _is_wordy(lower)
        )[:4],
    )


def _is_wordy(cells: list[str]) -> bool:
    return "number" not in map(kind_of, cells)


def _times_across(cells: list[str]) -> str | None:
    """Describe the years or dates that fill most of a row in order, if there are such."""
    times = [c for c in cells if kind_of(c) == "date" or re.fullmatch(r"(?:1[89]|20)\d\d", c)]
    if len(times) < max(_ACROSS, len(cells) / 2):
        return None
    for order in ("dmy", "mdy"):
        moments = [parse_date(time if len(time) > 4 else f"{time}-01", order) for time in times]
        ranks = [moment.rank for moment in moments if moment is not None]
        if len(set(ranks)) == len(times) and sorted(ranks) in (ranks, ranks[::-1]):
            return f"{times[0]} to {times[-1]}"
    return None


def borrow_names(sample: Sample, names: tuple[str, ...]) -> Sample:
    """Give a table that has no header the names of the input that it continues."""
    fits = not sample.named and len(sample.names) == len(names)
    return replace(sample, names=names, named=True) if fits else sample


class _Shape(NamedTuple):
    """What the data rows are like. They are `indexed` if their first column counts them."""

    kinds: list[Kind]
    delimiter: str
    indexed: bool


def _counts_up(cells: list[str]) -> bool:
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 20]
    return len(numbers) == len(cells) > 2 and all(b - a == 1 for a, b in pairwise(numbers))


def _is_remark(cells: list[str]) -> bool:
    """Whether a row is a comment, and not data that begins with #general or //host/path."""
    hashtag = MARKED_KEY.fullmatch(cells[0]) and any(map(looks_numeric, cells[1:]))
    return is_comment(cells[0]) and not hashtag


def _is_data(cells: list[str], kinds: list[Kind]) -> bool:
    if len(cells) < len(kinds) or any(cells[len(kinds) :]):
        return False
    named = list(filter(None, cells))
    if not cells[0] and named and cells[-len(named) :] == list(map(str, range(len(named)))):
        return False  # pandas names its columns so by default
    pairs = [(kind, kind_of(cell)) for kind, cell in zip(kinds, cells, strict=False)]
    if "date" in kinds:
        if ("date", "date") in pairs:
            return ("number", "date") not in pairs
        # A first row whose time is mistyped or missing is still a row.
        time = cells[kinds.index("date")]
        numbers = {found for kind, found in pairs if kind == "number"}
        return numbers == {"number"} and (is_missing(time) or sum(map(str.isdigit, time)) > 4)
    numeric = [found for kind, found in pairs if kind in ("number", "missing")]
    # Percentiles make names that look like numbers, beside names that do not.
    words = pairs.count(("number", "text"))
    plain = [c for c, pair in zip(cells, pairs, strict=False) if pair == ("number", "number")]
    if words > 1 or (words and all(cell.endswith("%") for cell in plain)):
        return False
    return "number" in numeric or (bool(numeric) and set(numeric) == {"missing"} and all(cells))


def _is_subtitle(cells: list[str], kinds: list[Kind]) -> bool:
    """Whether a row under the header is more of the header."""
    if _is_units(cells):
        return True
    # Names, types or widths: each cell has a letter, and the time's has no room for a date.
    time = cells[kinds.index("date")] if "date" in kinds[: len(cells)] else ""
    lettered = all(re.fullmatch(r"\d{1,3}[a-z]|\D*", cell) for cell in cells)
    return "date" in kinds and lettered and (bool(time) or not re.search(r"\d", "".join(cells)))


def _is_totals(cells: list[str], others: list[Row], kinds: list[Kind]) -> bool:
    """Whether a row has a word such as Total that no other has, and no date where they do."""
    if "date" in map(kind_of, cells):
        return False
    words = set(filter((TOTAL_OF if "date" in kinds else TOTAL).fullmatch, cells))
    return bool(words and others) and all(words.isdisjoint(row) for _, row in others)


def _is_units(cells: list[str]) -> bool:
    if all(is_missing(cell) for cell in cells):
        return set(cells) == {"", "-"}
    units = [_UNIT.fullmatch(cell) is not None for cell in cells if cell]
    words = all(kind_of(cell) in ("text", "missing") for cell in cells)
    return words and (all(units) or (len(cells) > 1 and any(units)))


def _names(cells: list[str], shape: _Shape) -> list[str] | None:
    """Return the column names if `cells` could be the header."""
    kinds, delimiter, indexed = shape
    if is_comment(cells[0]):
        if cells[:2] in (["#", "TYPE"], ["#", "HELP"], ["#", "UNIT"]):  # OpenMetrics' own comments
            return None
        first = cells[0].lstrip("#/ ")
        cells = [first, *cells[1:]] if first or delimiter not in (SPACES, ALIGNED) else cells[1:]
    split_time = delimiter == SPACES and "clock" in kinds[1:]
    # R and pandas leave their row numbers unnamed. Under commas, a decimal comma is likelier.
    if indexed and delimiter != "," and len(cells) == len(kinds) - 1 - split_time:
        cells = ["", *cells]
    if split_time and len(cells) == len(kinds) - 1:
        at = kinds.index("clock", 1)  # one name stands over a date and its time of day
        cells = [*cells[:at], f"{cells[at - 1]} (clock)", *cells[at:]]
    needed = max((i + 1 for i, kind in enumerate(kinds) if kind != "missing"), default=1)
    if len(cells) < needed or (delimiter == SPACES and len(cells) != len(kinds)):
        return None
    numeric = [cell for cell, kind in zip(cells, kinds, strict=False) if kind == "number"]
    return cells if any(numeric or cells) else None


def _find_header(rows: list[Row], start: int, shape: _Shape, options: ReadOptions) -> Row | None:
    kinds = shape.kinds
    if options.header == "no":
        return None
    fitting = [(row, names) for row in rows if (names := _names(row[1], shape))]
    if options.values and not options.values[0].isdigit():
        for row, names in fitting:
            if fold(options.values[0]) in map(fold, names):
                return row
    above = [(row, names) for row, names in fitting if row[0] < start]
    if options.header == "yes" and not above:
        return next((row for row in rows if row[0] == start), None)
    # Details such as "Rows,120" can pass for data, until a header follows them.
    if len(kinds) > 1:
        for row, names in fitting[:12]:
            wordy = all(kind_of(cell) == "text" for cell in names) and not is_comment(row[1][0])
            fresh = not above or (row[0] - 1 not in dict(rows) and names != above[-1][1])
            if row[0] > start and wordy and fresh and row is not rows[-1]:
                return row

    def merit(candidate: tuple[Row, list[str]]) -> tuple[bool, bool, bool, int, int]:
        (line, cells), names = candidate
        words = not any(kind_of(name) in ("number", "date") for name in names)
        filled = len(set(filter(None, names)))
        nearest = line if len(kinds) > 1 or line + 1 not in dict(rows) else start
        return not is_comment(cells[0]), words, not _is_units(cells), filled, nearest

    return max(above, key=merit)[0] if above else None
