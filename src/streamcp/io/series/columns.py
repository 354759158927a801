"""Choose the value, time and key columns, by name or by what they hold."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace

from streamcp.errors import InputError
from streamcp.io.cells.numerals import DecimalEvidence
from streamcp.io.cells.text import fold
from streamcp.io.formats.delimited import SPACES
from streamcp.io.formats.patterns import ACCESS_LOGS, suggestion
from streamcp.io.layout import Layout, Sample, Undecided
from streamcp.io.options import NONE, Notify, ReadOptions
from streamcp.io.series import timing
from streamcp.io.series.coverage import check_coverage
from streamcp.io.series.roles import SERIES_NAME, Columns

_ANNOTATION = re.compile(r"(?:is_?)?(?:label|anomaly|outlier)|flag|ns|nanos")
_OF_A_RUN = re.compile(r"commit\.id|tool")
_MOST_SPARE = 12


def choose_columns(sample: Sample, options: ReadOptions, name: str, notify: Notify) -> Layout:
    """Work out which columns to read, and how their times are spelt."""
    if missing := set(map(fold, options.missing)):
        rows = [["" if fold(cell) in missing else cell for cell in row] for row in sample.rows]
        sample = replace(sample, rows=rows)
    table = Columns(sample, name)
    wanted = [sample.value] if sample.value else options.values
    values = _distinct(table.find(column, "--value") for column in wanted)
    keys = _keys(table, options)
    times, calendar = _times(table, options, {*values, *keys}, bool(values))
    counts = options.reduce == "count" and not values and bool(times)
    tentative: tuple[int, ...] = ()
    coded = False  # a status is left out, and the other series are named as they are beside it
    if counts:
        values = times[:1]
    elif values and sample.documents and not options.values:
        check_coverage(sample, values, name, notify)
    elif not values:
        values = _checked_guess(table, {*keys, *times}, notify)
        if sample.delimiter == SPACES and not sample.named and table.kinds.count("text") > 1:
            notify(
                f"{name} has no header, so its words are taken for columns by their places; "
                + suggestion(" ".join(sample.rows[0]))
            )
        coded = _check_statuses(table, values, keys, notify)
        tentative = _blank_columns(table, {*keys, *times, *values})
    for column in () if counts else values:
        if column in times or column in keys:
            raise InputError(
                f"{name}: column {sample.names[column]} cannot be both the value and the "
                f"{'key' if column in keys else 'time'}; name another"
            )
    time_format = options.time_format or ("date" if calendar else None)
    time_format = time_format or (timing.spelling_of(table, times[0], notify) if times else "text")
    values = (*values, *tentative)
    # Other columns can show the decimal mark where the value's own cells leave it open.
    own, others = DecimalEvidence(), DecimalEvidence()
    own.add(table.cells(values[0]))
    if own.verdict is None and own.doubtful and sample.form == "delimited":
        for column in table.of_kind("number", {values[0], *keys, *times})[:100]:
            others.add(table.cells(column))
    unkeyed = options.keys == (NONE,) and not keys
    return Layout(
        **sample.shape(names=_unique(sample.names, values)),
        value=values[0],
        more_values=values[1:],
        by_column=len(values) > 1 or coded,
        tentative=tentative,
        units=(None,) * len(values),
        counts=counts,
        time=times,
        calendar=calendar,
        key=keys[0] if keys else None,
        more_keys=keys[1:],
        spare=() if unkeyed else _spare_columns(table, {*values, *keys, *times}, options),
        time_format=time_format,
        decimal=options.decimal or others.verdict,
        date_order=options.date_order,
    )


def _distinct(columns: Iterable[int]) -> tuple[int, ...]:
    return tuple(dict.fromkeys(columns))


def _keys(table: Columns, options: ReadOptions) -> tuple[int, ...]:
    """A column that --only names is a key too. A format with labels needs none for those."""
    sample = table.sample
    labelled = sample.tagged or bool(sample.labels)
    wanted = [key for key in options.keys if table.matches(key) or not (labelled or key == NONE)]
    wanted += [label for label, _ in options.only if table.matches(label)]
    return _distinct(table.find(key, "--key") for key in wanted)


def _times(
    table: Columns, options: ReadOptions, taken: set[int], value_known: bool
) -> tuple[tuple[int, ...], bool]:
    """Return the columns of the time, and whether they are a calendar's parts."""
    if options.time == NONE and NONE not in table.sample.names:
        return (), False
    if options.time is not None:
        return timing.with_clock(table, table.find(options.time, "--time")), False
    if not options.time_format and (parts := timing.find_calendar(table, taken)):
        return parts, True
    time = timing.guess_time(table, taken, value_known or options.reduce == "count")
    if time is None and table.sample.time:
        time = table.sample.names.index(table.sample.time)
    return () if time is None else timing.with_clock(table, time), False


def _checked_guess(table: Columns, taken: set[int], notify: Notify) -> tuple[int, ...]:
    values: tuple[int, ...] = ()
    try:
        return (values := _guess_values(table, taken))
    finally:  # where there is no guess, a document's paths say more than its columns
        if table.sample.documents:
            chosen = (*values, *_blank_columns(table, taken))
            check_coverage(table.sample, chosen, table.source, notify)


def _guess_values(table: Columns, taken: set[int]) -> tuple[int, ...]:
    """Take every column of numbers that measures something."""
    sample, found = table.sample, table.of_kind("number", taken)
    called_value = [i for i, name in enumerate(table.names) if name.strip("_") == "value"]
    called_value = [i for i in called_value if i not in taken and table.kinds[i] != "text"]
    others = [i for i in found if i not in called_value]
    for aside in (table.is_counter, table.is_identifier, table.is_flag):
        others = [i for i in others if not aside(i)] or ([] if called_value else others)
    if called_value:
        others = [i for i in others if not _ANNOTATION.fullmatch(table.names[i])]
    found = sorted(called_value + others)
    if len(found) > 1 and not sample.named:
        _refuse_false_columns(table, found)
    if len(found) > 1 and len(sample.rows) < 3 and not called_value and not sample.named:
        raise Undecided(f"has several columns of numbers: {table.listing(found)}; give --value")
    free = [i for i in range(len(table.names)) if i not in taken]
    if found or len(free) == 1:
        return tuple(found or free)
    raise Undecided(
        f"has no column of numbers among {table.listing(range(len(table.names)))}; "
        "name one with --value, or give --delimiter"
    )


def _check_statuses(
    table: Columns, values: tuple[int, ...], keys: tuple[int, ...], notify: Notify
) -> bool:
    """Say how to count a status, and whether there is one. With nothing else to watch, stop."""
    names, advice = table.sample.names, "give --every 1m --reduce count --key"
    if table.sample.pattern in ACCESS_LOGS:
        raise InputError(
            f"{table.source} is an access log; to count its requests by status, {advice} status, "
            f"or for its traffic --every 1m --reduce sum --value bytes. It has {', '.join(names)}"
        )
    statuses = list(filter(table.is_status, table.of_kind("number", keys)))
    for column in statuses:
        problem = f"{table.source}: {names[column]} holds codes, not a level"
        if values == (column,):
            otherwise = f"if it is a level after all, --value {names[column]}"
            raise InputError(f"{problem}; to count each, {advice} {names[column]}; {otherwise}")
        if column not in values:
            notify(f"{problem}, and is not watched; to count each, {advice} {names[column]}")
    return bool(statuses)


def _refuse_false_columns(table: Columns, found: list[int]) -> None:
    """With no header, columns of numbers may be one number in parts, or one series in a row."""
    sample = table.sample
    problem = f"has several columns of numbers: {table.listing(found)}; choose them with --value"
    if len(sample.rows) == 1:
        raise Undecided(f"{problem}, or put each observation on a line of its own")
    whole, rest = table.cells(found[0]), table.cells(found[1])
    halves = found == [found[0], found[0] + 1] and all(map(str.isdecimal, rest))
    if sample.delimiter == "," and halves and not any("." in cell for cell in whole):
        raise InputError(
            f"{table.source} {problem}, or give --delimiter none if the comma is part of the number"
        )


def _blank_columns(table: Columns, taken: Collection[int]) -> tuple[int, ...]:
    """A named column that is empty at the top may be a series that begins later."""
    sample = table.sample
    blank = table.of_kind("missing", taken)
    return tuple(i for i in blank if sample.names[i] != str(i + 1) and i < sample.width)


def _spare_columns(table: Columns, taken: Collection[int], options: ReadOptions) -> tuple[int, ...]:
    """Return the columns that could name series: words and codes that repeat, the words first."""
    if options.reduce == "count":
        return ()
    of_a_run = [i for i in table.of_kind("text", taken) if _OF_A_RUN.fullmatch(table.names[i])]
    if table.sample.tagged and not table.sample.value:
        return tuple(of_a_run)
    codes = [i for i in table.of_kind("number", taken) if table.is_identifier(i)]
    spare = []
    for column in table.of_kind("text", taken) + codes:
        cells = table.cells(column)
        repeats = len(set(cells)) <= max(20, len(cells) / 2) and max(map(len, cells)) <= 200
        if column < table.sample.width and (repeats or SERIES_NAME.fullmatch(table.names[column])):
            spare.append(column)
    return _distinct((*of_a_run, *spare))[:_MOST_SPARE]


def _unique(names: tuple[str, ...], values: tuple[int, ...]) -> tuple[str, ...]:
    """Tell apart columns of values that share a name, since it becomes their key."""
    counts = Counter(names[column] for column in values)
    twins = {column for column in values if counts[names[column]] > 1}
    return tuple(f"{name} ({i + 1})" if i in twins else name for i, name in enumerate(names))


def continue_columns(
    sample: Sample, earlier: Layout, options: ReadOptions, name: str, notify: Notify
) -> Layout:
    """Choose, in an input that continues another, the columns that were read there."""
    if (sample.names, sample.form, sample.tagged) == (earlier.names, earlier.form, earlier.tagged):
        return replace(
            earlier,
            **sample.shape(banners=earlier.banners, other_headers=earlier.other_headers),
            time_format=options.time_format or _respelt(sample, earlier, name),
        )
    present = set(map(fold, sample.names))
    values = [earlier.names[column] for column in earlier.values]
    units = dict(zip(map(fold, values), earlier.units or [""] * len(values), strict=True))
    kept = [value for value in values if fold(value) in present] or list(options.values) or values
    if not (options.values or earlier.counts or earlier.tagged):
        known = set(map(fold, earlier.names))
        numbers = (sample.names[column] for column in Columns(sample, name).of_kind("number", ()))
        for new in [column for column in numbers if fold(column) not in known][:_MOST_SPARE]:
            notify(f"{name} has a new column, {new}, which is not watched")
    for value in values if earlier.by_column else ():
        if value not in kept:
            notify(f"{name} no longer has the column {value}, so that series is not watched")
    time = earlier.names[earlier.time[0]] if earlier.time else NONE
    options = replace(
        options,
        value=() if earlier.counts else kept,
        time=options.time or (None if earlier.calendar else time),
        key=[earlier.names[column] for column in earlier.keys] or NONE,
        decimal=earlier.decimal,
        date_order=earlier.date_order,
    )
    layout = choose_columns(sample, options, name, notify)
    carried = tuple(units.get(fold(layout.names[column])) for column in layout.values)
    return replace(layout, by_column=earlier.by_column, units=carried)


def _respelt(sample: Sample, earlier: Layout, name: str) -> str:
    if not earlier.time or earlier.calendar:
        return earlier.time_format
    return timing.spelling_of(Columns(sample, name), earlier.time[0], lambda _: None)
