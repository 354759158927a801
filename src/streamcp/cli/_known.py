"""The --known option of `replay`: whether a few budgets would have paged for known incidents."""

from __future__ import annotations

import csv
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from streamcp.cli import _source
from streamcp.cli._output import Table, print_jsonl
from streamcp.cli._pages import pages
from streamcp.cli._terminal import tell
from streamcp.errors import InputError
from streamcp.fleet.budget import rate_of
from streamcp.grouping import WITHIN
from streamcp.io.cells.dates import seconds_of
from streamcp.io.lines.decoding import text_in
from streamcp.online.clock import WEEK
from streamcp.pipeline.series.streams import Step, marked
from streamcp.pipeline.series.systems import Systems
from streamcp.results import Alarm, Episode
from streamcp.support.durations import format_span

BUDGETS = ("2/d", "1/d", "2/w")


class Known(NamedTuple):
    """An incident as the file has it, and its ends in seconds."""

    text: str
    start: float
    end: float


def read(path: str) -> list[Known]:
    """Read a start and an end from each row. The first may be a header, and more cells a name."""
    try:
        lines = text_in(Path(path).read_bytes()).splitlines()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check --known") from None
    delimiter = max(",;\t", key="".join(lines[:1]).count)
    found = []
    for line, row in enumerate(csv.reader(lines, delimiter=delimiter), 1):
        cells = [cell.strip() for cell in row]
        if not any(cells) or (line == 1 and not any(char.isdigit() for char in cells[0])):
            continue
        if len(cells) < 2:
            raise InputError(f"{path}, line {line}: give a start and an end, with a comma between")
        start, end = map(_source.instant, cells[:2])
        if start is None or end is None:
            cell = cells[start is not None]
            raise InputError(f"{path}, line {line}: {cell!r} is not a time like 2025-03-03T12:00Z")
        if end < start:
            raise InputError(f"{path}, line {line}: it ends before it starts; put the start first")
        found.append(Known(" ".join([cells[0], *cells[2:]]).strip(), start, end))
    if not found:
        raise InputError(f"{path} has no incidents; give a start and an end on each line")
    return found


class Trial:
    """Gives the news of a replay to a few budgets, and holds their pages against the `known`."""

    def __init__(self, known: Sequence[Known], systems: Systems) -> None:
        self._known = known
        budgets = {rate_of(budget): budget for budget in (*BUDGETS, systems.budget)}
        self._runs: list[tuple[Systems, list[Alarm], list[Episode]]] = [
            (systems.under(budgets[rate]), [], []) for rate in sorted(budgets, reverse=True)
        ]
        self._grace = 0.0

    def add(self, step: Step) -> None:
        """Take a step."""
        for systems, alarms, episodes in self._runs:
            for key in step.expired:
                systems.drop(key)
            own = marked(step.found, step.rows, systems)
            alarms += own[0]
            episodes += own[1]
        paces = [news.sample.pace for news in step.found if news.sample and news.alarm]
        self._grace = WITHIN * statistics.median_high(paces) if paces else self._grace

    def print(self, form: str, first: float, last: float) -> None:
        """Print how each budget has done, on rows from the time `first` to the `last`."""
        known = [each for each in self._known if each.start <= last and each.end >= first]
        if outside := len(self._known) - len(known):
            tell(f"--known: {outside:,} of {len(self._known):,} lie outside the input's times")
        results = list(self._results(known, max(last - first, 1.0)))
        if form == "jsonl":
            print_jsonl(results)
            return
        columns = [
            [
                *("missed" if s is None else f"after {format_span(s)}" for s in each["delays"]),
                f"{each['heard']:,} of {each['known']:,}",
                f"{each['other_pages']:,} ({each['other_pages_a_week']:.1f} a week)",
            ]
            for each in results
        ]
        names = [*(each.text for each in known), "heard", "other pages"]
        print()
        header = ["known incident", *(f"at {each['budget']}" for each in results)]
        Table(header).print(zip(names, *columns, strict=True))

    def _results(self, known: Sequence[Known], span: float) -> Iterator[dict[str, Any]]:
        def is_in(alarm: Alarm, each: Known) -> bool:
            time = seconds_of(alarm.time) or 0.0
            return (
                alarm.urgent and not alarm.recovery and each.start <= time <= each.end + self._grace
            )

        for systems, alarms, episodes in self._runs:
            times = ([seconds_of(a.time) or 0.0 for a in alarms if is_in(a, k)] for k in known)
            delays = [min(t) - k.start if t else None for t, k in zip(times, known, strict=True)]
            others = sum(
                not any(is_in(alarm, each) for alarm in page.alarms for each in known)
                for page in pages(alarms, episodes, systems)
            )
            yield {
                "budget": systems.budget,
                "known": len(known),
                "heard": len(known) - delays.count(None),
                "delays": delays,
                "other_pages": others,
                "other_pages_a_week": others * WEEK / span,
            }
