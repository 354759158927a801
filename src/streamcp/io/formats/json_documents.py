"""A JSON document as records, each tagged with the labels that tell its series from the others."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from streamcp.errors import InputError
from streamcp.io.cells.text import fold, quoted
from streamcp.io.cells.units import factor
from streamcp.io.formats import go, labelled, otlp, tools, trees
from streamcp.io.formats.paths import is_path
from streamcp.io.formats.records import Tagged, flatten, parse_values, sample_records, value_on
from streamcp.io.formats.runs import RUN, Results, Run, by_date, run_in
from streamcp.io.formats.sniffing import SAMPLE_ROWS
from streamcp.io.formats.trees import Table
from streamcp.io.formats.unnesting import tables_at
from streamcp.io.labels import join_labels, shortened
from streamcp.io.layout import Sample
from streamcp.io.lines.decoding import Decoder
from streamcp.io.options import MAX_CELL, ReadOptions

ASSIGNMENT = re.compile(r"\s*(?:(?:var|let|const) +)?[A-Za-z_$][\w.$]* *= *(?=[\[{]\s*[\"\[{])")
"""What makes a script of a document, as in `window.DATA = {`."""

Content = list[Any]
"""What one file holds: JSON values, or runs."""

_SERIES = "series"
_FAILED = re.compile(
    r"(?:responses\.)?(?:timed_out|terminated_early|_shards\.failed)|isPartial|warnings"
    r"|StatusCode (?:InternalError|Forbidden)"
)
_MORE = re.compile(r"NextToken|nextPageToken|StatusCode PartialData|results\.partial")
_DEPTH_OF_MARKS = 2


def holds_series(line: str) -> bool:
    """Whether one line of JSON is a whole series or more, and not a record."""
    item = value_on(line)
    tables = trees.find_tables(item) if isinstance(item, dict) and not otlp.is_export(item) else []
    return any(len(table.records) > 2 and table.is_timed for table in tables)


def load_content(data: bytes, decoder: Decoder, name: str) -> Content:
    """Return the JSON values in a file, or the runs in the output of Go's benchmarks."""
    text = decoder.to_utf8(data).decode("utf-8-sig", "replace")
    if script := ASSIGNMENT.match(text):
        text = " " * script.end() + text[script.end() :].rstrip().removesuffix(";")
    is_json = script or text[:99].lstrip().startswith(("{", "["))
    if not is_json and go.GO_OUTPUT.search(text):
        items: Content = go.go_runs(text)
    elif (items := parse_values(text, name)) and "Action" in flatten(items[0]):
        items = go.go_runs(go.printed(items)) or items
    if not items:
        raise InputError(f"{name} holds no results; remove it, or make it again")
    if isinstance(first := items[0], dict) and first.get("status") == "error" and "error" in first:
        raise InputError(f"{name} holds an error, not data: {quoted(str(first['error']), 200)}")
    return items


def tabulate(
    contents: dict[str, Content], name: str, options: ReadOptions
) -> tuple[Sample, list[Tagged]]:
    """Return the top of the table in some files, and all its records. The keys name the files."""
    items = [item for content in contents.values() for item in content]
    for item in items:
        tools.tidy_history(item, by_date=options.order != "as-is")
    if any(map(is_path, options.values)):
        documents = [(label, item) for label, content in contents.items() for item in content]
        sample, tagged = _tabulate_trees(tables_at(documents, name, options), name)
        notes = (*sample.notes, *_gaps_admitted(items))
        return replace(sample, value="value", time=RUN * (RUN in sample.names), notes=notes), tagged
    if any(map(otlp.is_export, items)):
        sample, points = otlp.tabulate(items, "json", name, options.values)
        return sample, labelled.tagged(points, sample.labels)
    if runs := _runs_in(contents, name, options):
        sample, tagged = _tabulate_runs(runs, name, options)
        if runs[0].is_of_a_tool or "value" in runs[0].results[0]:  # nothing was left to choose
            return sample, tagged
    elif len(contents) > 1 and len(items) == len(contents) and all(map(_is_record, items)):
        records = [{RUN: label} | item for label, item in zip(contents, items, strict=True)]
        tables = trees.find_tables(records)
        if not tables or any(RUN in table.labels for table in tables):  # each is one observation
            tables = [Table(records, ())]
        sample, tagged = _tabulate_trees(tables, name)
        sample = replace(sample, time=RUN * (RUN in sample.names))
    else:
        tables = _tables_in(items, name, [*options.values, options.time or ""])
        sample, tagged = _tabulate_trees(tables, name)
        sample = replace(sample, notes=(*sample.notes, *_gaps_admitted(items)))
    return replace(sample, documents=items, records=[record for _, record in tagged]), tagged


def _is_record(item: Any) -> bool:
    return isinstance(item, dict) and all(len(t.records) <= 2 for t in trees.find_tables(item))


def _runs_in(contents: dict[str, Content], name: str, options: ReadOptions) -> list[Run]:
    """A lone document of no known tool has its own shapes, which the trees find."""
    runs: list[Run] = []
    others = []
    for label, items in contents.items():
        if len(items) == 1 and type(items[0]) is list and items[0] and run_in(items[0][0]):
            items = items[0]
        for item in items:
            run = item if isinstance(item, Run) else run_in(item)
            if run is None and len(contents) == 1 and not runs:
                return []
            if run is None:
                others.append(label)
            else:
                runs.append(run._replace(facts=run.facts | ({RUN: label} if label else {})))
    if not runs or not Results(options).are_in(runs[0]):
        return []
    if not runs[0].is_of_a_tool and (len(contents) == 1 or others):
        return []
    if others and options.on_bad_row == "stop":
        raise InputError(
            f"{name}: {others[0] or 'a run'} holds no results of benchmarks, as the others do; "
            "remove it, or give --on-bad-row skip"
        )
    return runs


def _tabulate_runs(runs: list[Run], name: str, options: ReadOptions) -> tuple[Sample, list[Tagged]]:
    runs = (options.order != "as-is" and by_date(runs)) or runs
    renamed = go.under_last_names(runs)
    sample, found = Results(options).tabulate(runs, "json", name)
    records = labelled.tagged(found, sample.labels)
    if len({tag for tag, _ in records}) == len(records):
        count = f"{len(records):,} benchmark" + "s" * (len(records) > 1)
        raise InputError(
            f"{name} holds {count} of one run, and a history takes many runs; name a file for "
            "each run, or their folder"
        )
    return replace(sample, notes=(*sample.notes, *renamed)), records


def _gaps_admitted(items: Content) -> list[str]:
    """Quote the marks by which an export says that it is incomplete."""
    pages = [list(_marks(item, "", _DEPTH_OF_MARKS)) for item in items if isinstance(item, dict)]
    found = {path: None for marks in pages for path in marks if _FAILED.fullmatch(path)}
    if all(any(map(_MORE.fullmatch, marks)) for marks in pages):  # the last page is not here
        found |= {path: None for marks in pages[-1:] for path in marks if _MORE.fullmatch(path)}
    said = ", ".join(list(found)[:3])
    return [f"says that it is incomplete ({said}), so values may be absent or too low"] * bool(said)


def _marks(node: Any, path: str, depth: int) -> Iterator[str]:
    """Name the fields near the top that are set. A status is spelt with its text."""
    for name, part in node.items() if isinstance(node, dict) else ():
        if part:
            yield f"{name} {part}" if name == "StatusCode" else path + name
        for inner in (part[:SAMPLE_ROWS] if isinstance(part, list) else [part]) if depth else ():
            yield from _marks(inner, f"{path}{name}.", depth - 1)


def _tables_in(items: Content, name: str, paths: Sequence[str]) -> list[Table]:
    """`paths` are the columns that were named."""
    document = items[0] if len(items) == 1 else items
    tables = _named_table(document, paths) or trees.find_tables(document)
    if (
        not tables
        and isinstance(document, dict)
        and [] in dict(trees.columns_by_path(document)).values()
    ):
        raise InputError(f"{name} has only empty arrays; check the query that made it")
    return tables or [Table(items, ())]


def _tabulate_trees(tables: list[Table], name: str) -> tuple[Sample, list[Tagged]]:
    spare = [table.labels for table in tables]
    tables = [replace(t, labels=trees.sure_labels(t.labels)) for t in tables]
    tables = _told_apart([_in_one_unit(table, name) for table in tables], spare)
    shared = {
        label: text
        for label, text in tables[0].labels.items()
        if all(table.labels.get(label) == text for table in tables)
    }
    tags = [labelled.tag_of(table.labels, shared.items()) for table in tables]
    tagged = len(set(tags)) > 1
    records = [
        (tag or f"{_SERIES}=1" if tagged else None, record)
        for tag, table in zip(tags, tables, strict=True)
        for record in table.records
    ]
    # Each shape of record must show in the sample, and each with a run of its own times.
    fullest = sorted(tables, key=_filled, reverse=True)
    shapes = {tuple(flatten(t.records[0])): t.records for t in fullest[::-1] if t.records}
    each = max(5, SAMPLE_ROWS // max(1, len(shapes)))
    top = itertools.chain.from_iterable(rows[:each] for rows in reversed(shapes.values()))
    sample = sample_records(_with_later_fields(list(top), records), "json", name)
    labels = tuple((shortened(label), shortened(text)) for label, text in shared.items())
    long = [n for t in tables for n, text in t.labels.items() if len(text) > len(shortened(text))]
    notes = [f"has a label, {quoted(n)}, that is cut to {MAX_CELL} bytes" for n in long[:1]]
    return replace(sample, tagged=tagged, labels=labels, notes=tuple(notes)), records


def _with_later_fields(top: list[Any], records: list[Tagged]) -> list[Any]:
    """Add to the sample the first record that has each further field."""
    known = {field for record in top if isinstance(record, dict) for field in record}
    for _, record in records:
        if isinstance(record, dict) and not known.issuperset(record) and len(known) < SAMPLE_ROWS:
            known.update(record)
            top.append(record)
    return top


def _filled(table: Table) -> int:
    return sum(None not in flatten(record).values() for record in table.records[:SAMPLE_ROWS:10])


def _named_table(document: Any, paths: Sequence[str]) -> list[Table]:
    """Take the arrays as long as the one that a dotted path names, as one table."""
    wanted = {fold(path) for path in paths if "." in path}
    if not wanted or not isinstance(document, dict):
        return []
    arrays = dict(trees.columns_by_path(document))
    lengths = [len(array) for path, array in arrays.items() if fold(path) in wanted]
    columns: dict[str, Sequence[Any]] = {p: a for p, a in arrays.items() if [len(a)] == lengths[:1]}
    return [Table(trees.zip_columns(columns), ())] if len(columns) > 1 else []


def _in_one_unit(table: Table, name: str) -> Table:
    """Where a named series has a unit in each record, bring its values to the first."""
    first = table.records[0] if table.records and isinstance(table.records[0], dict) else {}
    fields = {fold(field): field for field in first}
    field = fields.get("unit")
    if not table.labels or not isinstance(target := first.get(field), str):
        return table
    records = list(table.records)
    for at, record in enumerate(records):
        unit = record.get(field, target) if isinstance(record, dict) else target
        if unit == target:
            continue
        size, value = factor(str(unit), target), record.get(fields.get("value"))
        if size is None or not isinstance(value, int | float):
            raise InputError(
                f"{name}: the series {join_labels(table.labels)} changes its unit from {target} "
                f"to {unit}, and they do not convert; give each unit a series of its own"
            )
        records[at] = record | {fields["value"]: value * size, field: target}
    return Table(records, table.path, table.labels | ({} if target == "None" else {"unit": target}))


def _told_apart(tables: list[Table], spare: list[dict[str, str]]) -> list[Table]:
    """Label tables by their paths, then by their `spare` labels, and number those still alike.

    Tables alike whose records differ in their times are pages of one series, and stay alike.
    """
    paths = [table.path for table in tables]
    if len(set(paths)) > 1:
        common = set(paths[0]).intersection(*paths)
        names = [".".join(part for part in path if part not in common) for path in paths]
        tables = [
            replace(table, labels=({_SERIES: name} if name else {}) | table.labels)
            for table, name in zip(tables, names, strict=True)
        ]
    if len(tables) > 1 and not any(table.labels for table in tables):
        tables = [replace(table, labels=trees.constant_labels(table)) for table in tables]
    alike: dict[str, list[int]] = {}
    for at, table in enumerate(tables):
        alike.setdefault(join_labels(table.labels), []).append(at)
    for group in alike.values():
        if len(group) > 1 and not _are_pages([tables[at] for at in group]):
            unique = (
                n for n in spare[group[0]] if len({spare[at].get(n) for at in group}) == len(group)
            )
            label = next(unique, "#")
            for number, at in enumerate(group, 1):
                more = {label: str(spare[at].get(label, number))}
                tables[at] = replace(tables[at], labels=tables[at].labels | more)
    return tables


def _are_pages(tables: list[Table]) -> bool:
    fields = [table.time_field for table in tables]
    if None in fields:
        return False
    times = Counter(
        str(flatten(record).get(field or ""))
        for table, field in zip(tables, fields, strict=True)
        for record in table.records
    )
    return times.total() - len(times) < min(len(tables), 0.1 * times.total())
