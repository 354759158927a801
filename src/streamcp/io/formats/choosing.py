"""Tell the formats that are made of lines apart."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator

from streamcp.errors import InputError
from streamcp.io.cells.kinds import kind_of
from streamcp.io.cells.text import fold
from streamcp.io.formats import otlp
from streamcp.io.formats.delimited import cut_delimited, is_comment
from streamcp.io.formats.openmetrics import parse_openmetrics, sniff_openmetrics
from streamcp.io.formats.pairs import STAMP, parse_pairs, sniff_pairs
from streamcp.io.formats.patterns import cut_pattern, sniff_access_log, sniff_pattern
from streamcp.io.formats.points import parse_point, sniff_points
from streamcp.io.formats.records import Tagged, cut_records, parse_line, sniff_json_lines
from streamcp.io.formats.runs import Results, parse_runs, sniff_runs
from streamcp.io.formats.sniffing import sniff_delimited
from streamcp.io.layout import Chunk, Layout, Sample, Undecided
from streamcp.io.lines.blocks import Block
from streamcp.io.options import NONE, ReadOptions


def sniff_lines(
    lines: list[str], options: ReadOptions, name: str, earlier: Layout | None
) -> Sample:
    """Find the table in the first lines. They may continue an input that was read as `earlier`."""
    if options.pattern:
        return sniff_pattern(lines, options.pattern)
    filled = [line.lstrip(" \t\x1e") for line in lines if line.strip() and not is_comment(line)]
    objects = sum(line.startswith("{") for line in filled)
    by_number = any(map(str.isdecimal, (*options.values, *options.keys, options.time or "")))
    was_table = earlier is not None and earlier.form == "delimited"
    as_table = options.delimiter or options.header or by_number or was_table
    if not as_table and (samples := sniff_openmetrics(lines, name, options.values)):
        return samples
    if objects and (2 * objects >= len(filled) or filled[0].startswith("{")):
        records = sniff_json_lines(lines, name)
        if exports := list(filter(otlp.is_export, records.documents)):  # as beside logs and traces
            return otlp.tabulate(exports, "otlp", name, options.values)[0]
        if earlier is None or earlier.tagged:
            return sniff_runs(records.documents, name, options) or records
        return records
    if as_table:
        return sniff_delimited(lines, options, name)
    counting = options.reduce == "count" and not options.values
    if earlier is None and (log := sniff_access_log(filled)):
        return _fields_beside(log, filled, options, name, counting) or log
    if not counting and not any("=" in line for line in filled):
        return sniff_delimited(lines, options, name)
    if points := sniff_points(filled, name, options.values):
        return points
    if (pairs := sniff_pairs(filled, name, counting=counting)) is None:
        return sniff_delimited(lines, options, name)
    with contextlib.suppress(Undecided, InputError):  # a table's cells can hold such fields too
        table = sniff_delimited(lines, options, name)
        if _is_plainly_a_table(table):
            return table
    return pairs


def _fields_beside(
    log: Sample, lines: list[str], options: ReadOptions, name: str, counting: bool
) -> Sample | None:
    """Read an access log for the name=value fields that were added to it, if those are wanted."""
    named = (*options.values, *options.keys, options.time, *(label for label, _ in options.only))
    asked = {fold(column) for column in named if column and column != NONE}
    if (options.values or counting) and asked <= set(log.names):
        return None
    pairs = sniff_pairs(lines, name, counting=counting)
    return pairs if pairs and asked <= set(map(fold, pairs.names)) else None


def _is_plainly_a_table(sample: Sample) -> bool:
    """Whether rows of one width stand under a header, which prose does not do by chance."""
    even = sum(len(row) == sample.width for row in sample.rows) >= 0.9 * len(sample.rows)
    wordy = all(kind_of(name) == "text" and "=" not in name for name in sample.names[1:])
    return sample.named and even and wordy and sample.width > 1


def cut_lines(
    blocks: Iterable[Block | None], layout: Layout, options: ReadOptions
) -> Iterator[Chunk | None]:
    """Cut blocks of lines into the layout's cells."""
    if layout.pattern:
        return cut_pattern(blocks, layout)
    if layout.form == "delimited":
        return cut_delimited(blocks, layout)
    results, stamped = Results(options), STAMP in layout.fields
    parsers: dict[str, Callable[[str], Iterable[Tagged]]] = {
        "jsonl": lambda line: [(None, record) for record in parse_line(line)],
        "runs": lambda line: parse_runs(line, results, layout.labels),
        "pairs": lambda line: [(None, fields)] if (fields := parse_pairs(line, stamped)) else [],
        "points": lambda line: parse_point(line, options.values),
        "openmetrics": lambda line: parse_openmetrics(line, options.values),
        "otlp": lambda line: otlp.parse_otlp(line, options.values, layout.labels),
    }
    of_runs = layout.form == "jsonl" and layout.tagged
    return cut_records(blocks, layout, parsers["runs" if of_runs else layout.form])
