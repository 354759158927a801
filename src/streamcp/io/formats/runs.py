"""What benchmark tools write: runs, each with a list of named results. A result is a series."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from streamcp.io.cells.text import fold
from streamcp.io.cells.times import TimeFormat
from streamcp.io.cells.units import factor
from streamcp.io.formats.labelled import Labelled, sample_labelled, tagged
from streamcp.io.formats.paths import SIDE_FIGURE
from streamcp.io.formats.records import (
    Tagged,
    cell_of,
    flatten,
    is_number,
    kind_of_item,
    parse_line,
)
from streamcp.io.formats.tools import Fields, Histories, Tool, measured, restated, tool_of, unit_of
from streamcp.io.labels import COLUMN
from streamcp.io.layout import Form, Pairs, Sample, Undecided
from streamcp.io.options import ReadOptions
from streamcp.support.durations import epoch_unit

RUN = "run"
"""The column that tells which of several files a row is from."""

_NAMING = re.compile(r"name|benchmark|bench|test|case|metric|label|title")
_RESULTS = re.compile(r"bench(?:mark|e)s|results|metrics|measurements")
_FACTS = {
    "date": re.compile(
        r"(?:context\.)?(?:date(?:_?time)?|time(?:stamp)?|ts|\w+_at)|metadata\.start_time"
    ),
    "commit": re.compile(r"(?:\w+\.)?(?:git_)?(?:commit(?:_info)?(?:[._](?:id|sha|hash))?|sha)"),
    "cpu": re.compile(r"(?:\w+\.)?(?:cpu(?:\.brand(?:_raw)?)?|num_cpus|processorname)"),
    "runtime": re.compile(r"machine_info\.python_version|jdkversion|\w+\.runtimeversion"),
}


class Run(NamedTuple):
    """`facts` about a run, such as its date and its processor, and its `results`."""

    facts: Fields
    results: list[Fields]

    @property
    def is_of_a_tool(self) -> bool:
        """Whether one of the tools that are known by their fields wrote it."""
        return any(map(tool_of, self.results))


def run_in(item: Any) -> Run | None:
    """Take a JSON value apart, if it is a list of named results or an object around one."""
    whole = item if isinstance(item, dict) else {"results": item}
    for holder, part in whole.items():
        if not isinstance(part, list) or not part or not all(isinstance(r, dict) for r in part):
            continue
        if not tool_of(first := restated(part[0], whole)) and not _name_field(first):
            continue
        rest = {name: other for name, other in whole.items() if name != holder}
        run = Run(flatten(rest), [restated(result, whole) for result in part])
        if run.is_of_a_tool:
            return run
        names = {str(result.get(_name_field(first))) for result in run.results}
        # An event with numbers of its own and a list of things in it is a record like any other.
        wanted = _RESULTS.fullmatch(fold(holder)) or not _numbers(rest)
        if wanted and len(names) == len(part) and _numbers(first):
            return run
    return None


def sniff_runs(items: Sequence[Any], name: str, options: ReadOptions) -> Sample | None:
    """Make a table of the values in JSON Lines, if most of them are runs."""
    runs, results = list(filter(None, map(run_in, items))), Results(options)
    if 2 * len(runs) <= len(items) or not results.are_in(runs[0]):
        return None
    return results.tabulate(runs, "jsonl", name)[0]


def parse_runs(line: str, results: Results, shared: Pairs) -> Iterator[Tagged]:
    """Make a record of each result on a line."""
    for item in parse_line(line):
        if (run := run_in(item)) is None:
            raise ValueError("there is no list of named results, as on the other lines")
        yield from tagged(results.records(run), shared)


def by_date(runs: list[Run]) -> list[Run] | None:
    """Put runs in the order of their dates, if each has one."""
    ranks = []
    for run in runs:
        text = cell_of(_facts(run).get("date"))
        unit = epoch_unit(float(text)) if text.replace(".", "", 1).isdecimal() else None
        moment = TimeFormat(unit or "date").parse(text)
        if moment is None or moment.label is None:
            return None
        ranks.append(moment.rank)
    return [runs[at] for at in sorted(range(len(runs)), key=ranks.__getitem__)]


class Results:
    """Makes a record of each result's main figure, or of those that `options` name.

    It remembers each series' unit and name from run to run.
    """

    def __init__(self, options: ReadOptions) -> None:
        self._wanted = [fold(value) for value in options.values]
        self._asked = [fold(name) for name in (*options.keys, options.time or "")]
        self._units: dict[str, str] = {}
        self._histories = Histories()

    def tabulate(self, runs: Sequence[Run], form: Form, name: str) -> tuple[Sample, list[Labelled]]:
        """Return the top of the table, and all its records. Dates count if every run has one."""
        dated = "date" in self._asked or all("date" in _facts(run) for run in runs)
        found = [pair for run in runs for pair in self.records(run, dated=dated)]
        if not found:
            figures = ", ".join(list(_numbers(runs[0].results[0]))[:20])
            raise Undecided(f"has no figure {', '.join(self._wanted)} among {figures}; see --value")
        loose = [n for n in _numbers(runs[0].facts) if not re.search(rf"\.|version|^{RUN}$", n)]
        notes = (f"has {', '.join(loose[:6])} beside its results, which only --value watches",)
        several = len({run.facts.get(RUN) for run in runs}) > 1
        sample = sample_labelled(found, form, name)
        return replace(sample, time=RUN if several else "", notes=notes if loose else ()), found

    def records(self, run: Run, *, dated: bool = True) -> Iterator[Labelled]:
        """Yield the records of one run."""
        facts, results = _facts(run, self._asked), measured(run.results)
        if not dated:
            facts.pop("date", None)
        for result, known in zip(results, self._histories.labels(results), strict=True):
            tool, failed = tool_of(result), self._histories.has_failed(result)
            field = "" if known else _name_field(result)
            for figure in self._figures(result, tool):
                labels = known or {field or "name": cell_of(result.get(field))}
                labels = labels | {COLUMN: figure}
                value, unit = None if failed else result[figure], unit_of(figure, result, tool)
                # Tools choose the unit to suit the size. One that does not convert is a new series.
                first = self._units.setdefault(str(labels), unit)
                if unit != first and isinstance(value, int | float) and factor(unit, first):
                    value, unit = value * (factor(unit, first) or 1), first
                yield labels | ({"unit": unit} if unit else {}), facts | {"value": value}

    def _figures(self, result: Fields, tool: Tool | None) -> list[str]:
        if self._wanted:
            names = {name: fold(name) for name in result}
            ends = tuple(f".{w}" for w in self._wanted if w not in names.values())
            return [n for n in result if names[n] in self._wanted or names[n].endswith(ends)]
        if tool is not None or "value" in result:
            return ["value" if tool is None else tool.figure]
        numbers = list(_numbers(result))
        return [name for name in numbers if not SIDE_FIGURE.fullmatch(fold(name))] or numbers

    def are_in(self, run: Run) -> bool:
        """Whether the figures that are asked for belong to the results, and not to the run."""
        return not any(fold(name) in self._wanted for name in run.facts)


def _name_field(result: Fields) -> str:
    return next((n for n, x in result.items() if _NAMING.fullmatch(fold(n)) and x == str(x)), "")


def _numbers(fields: Fields) -> Iterable[str]:
    return [
        name
        for name, item in fields.items()
        if is_number(item)
        and not any(fact.fullmatch(fold(name)) for fact in (_FACTS["commit"], _NAMING))
        and not _is_date(name, item)
    ]


def _is_date(name: str, item: Any) -> bool:
    dated = kind_of_item(item) == "date" or (type(item) in (int, float) and item > 3e8)
    return dated and _FACTS["date"].fullmatch(fold(name)) is not None


def _facts(run: Run, asked: Sequence[str] = ()) -> Fields:
    """Name the facts that all tools have alike, and keep the run's own words and those `asked`."""
    facts: Fields = {}
    for name, item in (*run.facts.items(), *run.results[0].items()):
        if item in (None, "", "unversioned") or isinstance(item, list):
            continue
        fact = next((f for f, pattern in _FACTS.items() if pattern.fullmatch(fold(name))), None)
        if fact == "date" and _is_date(name, item):
            facts.setdefault(fact, item)
        elif fact not in (None, "date") and (name in run.facts or isinstance(item, str)):
            facts.setdefault(fact, f"{item} CPUs" if name.endswith("num_cpus") else item)
        if name in run.facts and (fold(name) in asked or (not fact and _is_word(name, item))):
            facts[name] = item
    return facts


def _is_word(name: str, item: Any) -> bool:
    return name == RUN or ("." not in name and name != "pkg" and kind_of_item(item) == "text")
