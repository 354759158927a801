"""The series that have stopped, failed to run or begun, among the rows that count in a gate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from streamcp.cli._commits import is_benchmark
from streamcp.cli._series import Series
from streamcp.io.cells.text import Ints
from streamcp.io.cells.times import Labels

_RECENT = 3  # strides by which a series' next row is expected


class Absence(NamedTuple):
    """What happened to one series, in a word or two and in a sentence."""

    kind: Literal["stopped", "failed to run", "new"]
    remark: str


def absences(every: Sequence[Series], firsts: Sequence[int]) -> list[Absence]:
    """Compare each series' times with those of all. `firsts` are the first rows that count."""
    times = [series.times for series in every if isinstance(series.times, Labels)]
    if len(times) < len(every):
        return []
    places = _places(every, times)
    # A benchmark's row with no value is a failure. Any other is as good as absent.
    present = [
        np.flatnonzero((own >= 0) & (is_benchmark(series) | np.isfinite(series.values)))
        for series, own in zip(every, places, strict=True)
    ]
    spans = {at: np.unique(places[at][rows]) for at, rows in enumerate(present) if len(rows)}
    start = min((span[0] for span in spans.values()), default=0)
    end = max((span[-1] for span in spans.values()), default=0)
    strides = {at: np.diff(span)[-_RECENT:].max(initial=1) for at, span in spans.items()}
    stopped = {at for at, span in spans.items() if end - span[-1] >= strides[at]}
    counted = (places[at][firsts[at] :] for at in spans if at not in stopped)
    window = min((own.min() for own in counted if len(own)), default=end)
    found = []
    for at, span in spans.items():
        series, rows, first = every[at], present[at], firsts[at]
        failed = rows[
            (rows >= first) & np.isnan(series.values[rows]) & (places[at][rows] >= window)
        ]
        if len(failed):
            more = f", and in {len(failed) - 1:,} before" * (len(failed) > 1)
            said = f"{series.name} failed or gave no value in {times[at][int(failed[-1])]}{more}"
            found.append(Absence("failed to run", said))
        if at in stopped and span[-1] + strides[at] >= window:
            said = f"{series.name} has stopped: its last row is {times[at][int(rows[-1])]}"
            found.append(Absence("stopped", said))
        if rows[0] >= first and span[0] >= max(window, start + strides[at]):
            said = f"{series.name} is new: its first row is {times[at][int(rows[0])]}"
            found.append(Absence("new", said))
    return sorted(found, key=lambda absence: absence.kind == "new")


def _places(every: Sequence[Series], times: Sequence[Labels]) -> list[Ints]:
    """Number the times of all series in one order. A row with no time gets -1.

    Labels go in the order of the input, or if it has one series after another, of the longest.
    """
    cuts = np.cumsum([len(own) for own in times])[:-1]
    if times[0].spelling.kind != "text":
        ranks = np.concatenate([own.read[0] for own in times])
        return np.split(np.where(np.isnan(ranks), -1, np.unique(ranks).searchsorted(ranks)), cuts)
    cells = np.concatenate([own.cells for own in times])
    rows = np.concatenate([series.rows for series in every])
    if all(np.ptp(series.rows) < len(series.rows) for series in every if len(series.rows) > 1):
        lengths = np.concatenate([np.full(len(own), len(own)) for own in times])
        if len(set(cells.tolist())) < len(cells):
            rows = rows - lengths * len(rows)
    order = np.argsort(rows)
    _, seen, codes = np.unique(cells[order], return_index=True, return_inverse=True)
    return np.split(seen.argsort().argsort()[codes][order.argsort()], cuts)
