"""Find the columns that tell the time, and how they spell it."""

from __future__ import annotations

import re
from collections.abc import Collection

from streamcp.errors import InputError
from streamcp.io.cells.dates import is_compact_date, parse_date
from streamcp.io.cells.kinds import kind_of
from streamcp.io.options import NONE, Notify
from streamcp.io.series.roles import HINT_OF_TIME, Columns

_TIME_NAME = re.compile(
    r"(?:\w+\.)*[@_]*(?:time ?_?stamps?|date ?_?time|times?|date|ts|t|ds|year|epoch|datum|zeit"
    r"|unix(?:_?time)?)(?:[ _]\(?(?:s|ms|us|ns|sec|seconds|utc)\)?|\.\w+)?"
)
COMMIT_NAME = re.compile(r"(?:git[ _.]?)?(?:commit|sha1?|rev|revision)(?:[ _.]?(?:id|hash|sha))?")
_CALENDAR = (
    "year|yr|yyyy|jahr",
    "month|mon|mo|mm|monat",
    "day|dy|dd|tag",
    "hour|hr|hh",
    "minute|mn",
)
_START = re.compile(r"start|begin|(?<![a-z])(?:from|von)(?![a-z])")
_END = re.compile(r"end|stop|finish|until|(?<![a-z])(?:to|bis)(?![a-z])")
_YEAR = re.compile(r"(?<!\w)(?:19|20)\d\d(?!\w)")
_EXCEL_DAYS = (20_000, 60_000)  # 1954 to 2064


def guess_time(table: Columns, taken: Collection[int], value_known: bool) -> int | None:
    """Return the column of times, if there is one."""
    free = [i for i in range(len(table.names)) if i not in taken]
    named = [i for i in free if _TIME_NAME.fullmatch(table.names[i])]
    dates = table.of_kind("date", taken) or table.of_kind("clock", taken)
    if "date" in table.names and table.kinds[table.names.index("date")] in ("date", "number"):
        # A run's own date comes before that of its commit, which may be old or run again.
        dates, named = (
            [i for i in c if not table.names[i].startswith("commit.")] for c in (dates, named)
        )
    if dates:
        return _choose_date(table, [i for i in dates if i in named] or dates)
    numeric = table.of_kind("number", taken)
    nulls = table.sample.form == "json" and table.of_kind("missing", taken)  # values yet to come
    if value_known or len(numeric) > 1 or nulls:
        plain = [i for i in numeric if not table.has_unit(i)]
        epochs = [i for i in plain if table.epoch_unit(i)]
        found = [i for i in plain if i in named and (i in epochs or table.is_ordered(i))]
        found.sort(key=lambda i: (i not in epochs, table.counts_rows(i)))
        epochs = [i for i in epochs if table.is_ordered(i) and _may_be_epoch(table, i)]
        found += sorted(epochs, key=lambda i: (not any(table.steps(i)), len({*table.steps(i)})))
        found += [i for i in plain if table.names[i] == "year"]
        found = found or _commits(table, free) or [i for i in plain[:1] if table.counts_rows(i)]
        if found:
            return found[0]
    dated = [i for i in table.of_kind("text", taken) if all(map(_YEAR.search, table.cells(i)))]
    texts = [i for i in named + dated if table.kinds[i] == "text"]
    return next(iter(texts + _commits(table, free)), None)


def _commits(table: Columns, free: list[int]) -> list[int]:
    return [i for i in free if COMMIT_NAME.fullmatch(table.names[i]) and table.kinds[i] == "text"]


def _choose_date(table: Columns, dates: list[int]) -> int:
    """Prefer dates with a clock, and then those that move. A period goes by its start."""
    dates = [i for i in dates if ":" in "".join(table.cells(i))] or dates
    dates = [i for i in dates if len(set(table.cells(i))) > 1] or dates
    starts = [i for i in dates if _START.search(table.names[i])]
    if len(dates) == 2 and len(starts) == 1 and any(_END.search(table.names[i]) for i in dates):
        return starts[0]
    if any(table.cells(i) != table.cells(dates[0]) for i in dates[1:]):
        raise InputError(
            f"{table.source} has several columns of times: {table.listing(dates)}; "
            f"choose one with --time, or give --time {NONE}"
        )
    return dates[0]


def _may_be_epoch(table: Columns, column: int) -> bool:
    """A falling count of bytes must not pass for the times of a newest-first file."""
    name = table.names[column]
    if name.isdecimal() or name == "index" or HINT_OF_TIME.search(name):
        return True
    return name != "value" and sum(table.steps(column)) >= 0


def with_clock(table: Columns, column: int) -> tuple[int, ...]:
    """Join a column of dates to the column of times of day beside it."""
    for date, clock in ((column, column + 1), (column, column - 1), (column - 1, column)):
        if min(date, clock) >= 0 and max(date, clock) < len(table.kinds):
            pair = (table.kinds[date], table.kinds[clock]) == ("date", "clock")
            # A workbook's dates are midnights.
            if pair and ":" not in "".join(table.cells(date)).replace(" 00:00:00", ""):
                return date, clock
    return (column,)


def find_calendar(table: Columns, taken: Collection[int]) -> tuple[int, ...]:
    """Return the columns of year, month and as many finer parts as follow, if there is no date."""
    parts: list[int] = []
    for pattern in () if table.of_kind("date", taken) else _CALENDAR:
        found = (i for i, name in enumerate(table.names) if re.fullmatch(pattern, name))
        if (column := next((i for i in found if i not in taken), None)) is None:
            break
        parts.append(column)
    first = [table.cells(column)[0] for column in parts if table.cells(column)]
    valid = len(first) > 1 and parse_date("-".join([*first[:3], "1"][:3]), "ymd")
    return tuple(parts) if valid else ()


def spelling_of(table: Columns, column: int, notify: Notify) -> str:
    """Return the format of a column of times."""
    name, folded = table.sample.names[column], table.names[column]
    if table.kinds[column] == "text" or (
        table.kinds[column] == "number" and table.has_unit(column)
    ):
        if not COMMIT_NAME.fullmatch(folded) and name != table.sample.time:
            notify(
                f"{table.source}: column {name} is not in a known date format, so it is shown as "
                "it is and its order is not checked; give --time-format to have it read"
            )
        return "text"
    if table.kinds[column] != "number":
        return "date"
    cells = [cell for cell in table.cells(column) if kind_of(cell) == "number"]
    if all(map(is_compact_date, cells)):
        return "date"
    if unit := table.epoch_unit(column):
        return unit
    numbers = table.numbers(column)
    if _EXCEL_DAYS[0] < min(numbers) <= max(numbers) < _EXCEL_DAYS[1]:
        if "dat" in folded:
            return "excel"
        if _TIME_NAME.fullmatch(folded):
            notify(
                f"{table.source}: column {name} is shown as numbers; if they are a "
                "spreadsheet's serial dates, give --time-format excel"
            )
    return "number"
