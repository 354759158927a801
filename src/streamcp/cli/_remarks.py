"""What `segment` says beside its changes: cycles, trends, and what it could not check."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

from streamcp.cli._cycles import name_cycle
from streamcp.cli._output import place
from streamcp.cli._series import Series
from streamcp.cli._terminal import counted
from streamcp.hindsight.findings import History, Trend
from streamcp.io.cells.dates import seconds_of
from streamcp.results import format_levels, format_share
from streamcp.support.durations import format_span

MOST_REMARKS = 10  # of one kind


def on_cycles(found: Sequence[tuple[Series, History]], declared: bool) -> Iterator[str]:
    """Say which cycles were allowed for."""

    def among(count: int) -> str:
        return f" in {count:,} series" if len(found) > 1 else ""

    names = Counter(name_cycle(c) for _, history in found for c in history.cycles[declared:])
    for name, count in names.most_common(MOST_REMARKS):
        yield f"found {name}{among(count)}, and allowed for it"
    if declared and (unlearnt := sum(not history.knows_period for _, history in found)):
        yield f"--period was not allowed for{among(unlearnt)}: it takes two cycles to learn"


def on_trends(found: Sequence[tuple[Series, History]], firsts: Sequence[int]) -> list[str]:
    """Describe the steady trends that reach each series' first index that counts, and wandering."""
    trends = [
        _trend(series, trend)
        for (series, history), first in zip(found, firsts, strict=True)
        for trend in history.trends
        if trend.end > first
    ]
    wandering = [_wander(series, *history.wander) for series, history in found if history.wander]
    return _at_most(trends, "trend") + _at_most(wandering, "wandering one")


def on_suspects(found: Sequence[tuple[Series, History]]) -> list[str]:
    """Describe the last values that are far out."""
    remarks = []
    for series, history in found:
        if (suspect := history.suspect) is not None:
            level, value = format_levels(suspect.level, suspect.value)
            last = "value is" if suspect.length == 1 else f"{suspect.length} values are"
            remarks.append(
                f"suspect: the last {last} at {value} in {series.name}, far from {level}, "
                "but too few to be a change"
            )
    return _at_most(remarks, "suspect")


def _trend(series: Series, trend: Trend) -> str:
    first, last = format_levels(trend.first, trend.last)
    ends = [None if series.times is None else series.times[i] for i in (trend.start, trend.end - 1)]
    pace = f"{trend.slope:+.3g} a row"
    began, ended = map(seconds_of, ends)
    if began is not None and ended is not None and ended > began:
        daily = trend.slope * (trend.end - 1 - trend.start) / (ended - began) * 86_400
        pace += f" ({daily:+.3g} a day, for {format_span(ended - began)})"
    return (
        f"a steady trend in {series.name}: it {'rises' if trend.slope > 0 else 'falls'} with a "
        f"slope of {pace}, from {first} at {place(trend.start, ends[0])} "
        f"to {last} at {place(trend.end - 1, ends[1])}"
    )


def _wander(series: Series, low: float, high: float) -> str:
    lowest, highest = format_levels(low, high)
    by = f" ({format_share(high / low - 1)})" if low > 0 else ""
    return (
        f"{series.name} wanders between {lowest} and {highest}{by}, "
        "with no step, ramp or trend that stands out from that"
    )


def _at_most(remarks: list[str], noun: str) -> list[str]:
    more = len(remarks) - MOST_REMARKS
    return remarks[:MOST_REMARKS] + [f"and {counted(more, f'more {noun}')}"] * (more > 0)
