"""The commits of a benchmark's history: which rows share one, and what else changed with them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from streamcp.cli._series import Series
from streamcp.hindsight.findings import History
from streamcp.io.batches import Keys
from streamcp.io.cells.text import Ints, fold, runs_of
from streamcp.io.cells.times import Labels
from streamcp.io.formats.runs import RUN
from streamcp.io.series.timing import COMMIT_NAME
from streamcp.results import Change
from streamcp.settings import Settings
from streamcp.support.observations import Floats

FEWEST_COMMITS = 6
"""Commits from which the noise between them can be told."""

_MOSTLY = 0.8  # of the rows after a change, which must have a word for it to be the cause


def is_benchmark(series: Series) -> bool:
    """Say whether a series is known for a benchmark's, by its labels or its commits."""
    names = (*series.about.get("labels", ()), *series.context, series.time_name or "")
    return any(fold(name) == "benchmark" or _names_commits(name) for name in names)


def _names_commits(name: str) -> bool:
    return name == RUN or COMMIT_NAME.fullmatch(fold(name)) is not None


def find(every: Sequence[Series], gate: bool) -> tuple[list[Ints | None], list[str]]:
    """Return where each series' commits begin, if those are its unit of noise, and remarks."""
    found = [_starts(series, gate) for series in every]
    counts = [len(starts) for starts in found if starts is not None]
    remarks = []
    if pooling := sum(count >= FEWEST_COMMITS for count in counts):
        remarks.append(
            f"the rows of one commit or run count as one value, their median, in {pooling:,} series"
            + ("; --last takes whole commits, and at least 3" if gate else "")
        )
    if few := len(counts) - pooling:
        remarks.append(
            f"{few:,} series with several rows a commit have under {FEWEST_COMMITS} commits, so "
            "the noise between commits is unknown, and may pass for a change"
        )
    return [s if s is not None and len(s) >= FEWEST_COMMITS else None for s in found], remarks


def _starts(series: Series, gate: bool) -> Ints | None:
    """Find where commits begin, if most have several rows. A run or a time can stand for one."""
    columns = [words.codes for name, words in series.context.items() if _names_commits(name)]
    found = [np.diff(np.flatnonzero(np.diff(c, prepend=-1, append=-1))) for c in columns]
    if isinstance(series.times, Labels) and (gate or is_benchmark(series)):
        found.append(runs_of(series.times.cells)[1])
    sizes = min((each for each in found if len(each) > 1), key=len, default=np.ones(1, np.intp))
    return np.cumsum(sizes) - sizes if np.median(sizes) > 1 else None


def pooled(values: Floats, starts: Ints, settings: Settings) -> tuple[Floats, Settings]:
    """Put each commit's median in its first row, and none in the rest, so that indices hold.

    The settings that come with them have `min_duration` in commits. One alone is an outlier.
    """
    medians = np.full(len(values), np.nan)
    for start, part in zip(starts.tolist(), np.split(values, starts[1:]), strict=True):
        if len(usable := part[np.isfinite(part)]):
            medians[start] = np.median(usable)
    return medians, dataclasses.replace(settings, min_duration=_least(starts, settings))


def _least(starts: Ints, settings: Settings) -> int:
    return max(2, math.ceil(settings.min_duration / float(np.median(np.diff(starts)))))


def widened(first: int, starts: Ints, settings: Settings) -> int:
    """Move the first row that counts to its commit's, and back until a change has room to show."""
    room = min(len(starts), _least(starts, settings) + 1)
    return int(min(starts[starts.searchsorted(first, "right") - 1], starts[-room]))


def unpooled(history: History, starts: Ints) -> History:
    """Give all of a commit's rows the level of its first."""
    firsts = np.repeat(starts, np.diff(starts, append=len(history.levels)))
    levels, expected = history.levels[firsts], history.expected[firsts]
    return dataclasses.replace(history, levels=levels, expected=expected)


def hints(series: Series, changes: Sequence[Change], history: History) -> Iterator[str]:
    """Name the columns, such as the processor, whose word changes where the level does."""
    cuts = [finding.change.change_index for finding in history.findings]
    for name, words in series.context.items():
        for change in () if _names_commits(name) else changes:
            end = next((cut for cut in cuts if cut > change.change_index), len(series.values))
            if word := _cause(series.values[:end], words[:end], change):
                keys = " ".join(f"--key {key}" for key in (*series.key_names, name))
                yield (
                    f"{series.name} changed where {name} became {word}; to compare like with "
                    f"like, give {keys}"
                )
                break


def _cause(values: Floats, words: Keys, change: Change) -> str | None:
    """Return the word that takes over at a change, unless it had the old level before."""
    before, after = np.split(words.codes, [change.change_index])
    code = np.bincount(after).argmax()
    if np.mean(after == code) < _MOSTLY or np.mean(before[-len(after) :] == code) > 1 - _MOSTLY:
        return None
    if 2 * len(np.unique(before)) > len(before):  # a word for each commit, such as its message
        return None
    earlier = values[: len(before)][before == code]
    if len(earlier := earlier[np.isfinite(earlier)]):
        level = float(np.median(earlier))
        if abs(level - change.before) < abs(level - change.after):
            return None
    return words.names[code]
