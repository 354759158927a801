"""The detector of each key. A saved one sleeps in the state until it is needed."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np
from numpy.typing import NDArray

from streamcp.detector import Detector
from streamcp.fleet.batching import FEWEST_ROWS, take_by_key, take_in_turn
from streamcp.io import Rows
from streamcp.io.cells.text import Cells, Ints, runs_of
from streamcp.online.clock import Clock, Moments
from streamcp.pipeline.series.parallel import starmap
from streamcp.results import News
from streamcp.settings import Settings
from streamcp.support.observations import Floats

NO_KEY = ""
"""Stands for the one stream of an input without keys. A real key is never empty."""

_SHARED_ROWS = 100_000  # in all, from which starting processes pays
_SHARED_ROWS_A_KEY = 1_000  # from which a detector's rows outweigh sending it there and back

Progress = Callable[[int], AbstractContextManager[Callable[[int], object]]]
"""Takes a number of series, and yields a function to call with how many are done."""


class Detectors:
    """Makes a detector at a key's first row, unless there is a way to wake it among `asleep`.

    Each has the `settings_of` its key, and all share a `timezone`.

    Many rows of many keys are shared out among `jobs` processes, and their `progress` is shown.
    The detectors are back in `awake` when `take` returns. They are `sampled` for a budget.
    """

    def __init__(self, settings_of: Callable[[str], Settings], timezone: str | None) -> None:
        self.awake: dict[str, Detector] = {}
        self.asleep: dict[str, Callable[[], Detector]] = {}
        self.jobs = 1
        self.sampled = False
        self.progress: Progress = lambda total: contextlib.nullcontext(lambda done: None)
        self._settings_of = settings_of
        self._clock = Clock(timezone)

    def __getitem__(self, key: str) -> Detector:
        if (detector := self.awake.get(key)) is None:
            wake = self.asleep.get(key)
            detector = Detector(**self._settings_of(key).to_dict()) if wake is None else wake()
            self.awake[key] = detector
            detector._sample(self.sampled)
            self.asleep.pop(key, None)
        return detector

    def get(self, key: str) -> Detector | None:
        """Return a key's detector, if it has had rows."""
        return self[key] if key in self.asleep else self.awake.get(key)

    def drop(self, key: str) -> None:
        """Forget a key."""
        self.awake.pop(key, None)
        self.asleep.pop(key, None)

    def seconds(self, rows: Rows) -> Floats | None:
        """Return the clock of each row, if the rows have one."""
        return None if rows.times is None else rows.times.seconds(self._clock)

    def moments(self, rows: Rows) -> Moments | None:
        """Return the same with the instants."""
        return None if rows.times is None else rows.times.moments(self._clock)

    def take(self, rows: Rows) -> list[News]:
        """Return what some rows bring, in their order. Its times are as they were written."""
        if not len(rows):
            return []
        if (keys := rows.keys) is None:
            return list(feed(self[NO_KEY], rows)[1].values())
        if len(rows) >= max(_SHARED_ROWS, _SHARED_ROWS_A_KEY * len(keys.names)):
            return self._share_out(keys.groups(), Rows(rows.values, rows.times, None))
        texts = None if rows.times is None else _decoded(rows.times.cells)
        given = keys.names, keys.codes, self.__getitem__, rows.values, texts, self.moments(rows)
        if len(rows) >= FEWEST_ROWS * len(keys.names):
            return take_by_key(*given)
        turns = take_in_turn(*given)
        return [news.of(keys.names[keys.codes[row - 1]]) for row, news in turns if news]

    def _share_out(self, groups: dict[str, Ints], rows: Rows) -> list[News]:
        tasks = [(self[key], rows[own]) for key, own in groups.items()]
        found: dict[int, News] = {}
        with self.progress(len(tasks)) as show:
            results = zip(starmap(feed, tasks, self.jobs), groups.items(), strict=True)
            for done, ((detector, own), (key, places)) in enumerate(results, 1):
                self.awake[key] = detector
                found |= {places.item(at): news.of(key) for at, news in own.items()}
                show(done)
        return [found[row] for row in sorted(found)]


def feed(detector: Detector, rows: Rows) -> tuple[Detector, dict[int, News]]:
    """Give one detector all of some rows. Return it, and the news by their positions."""
    values, times = np.ascontiguousarray(rows.values), rows.times
    if times is None:
        return detector, detector._take_all(values, None, None)
    return detector, detector._take_all(values, _Texts(times.cells), times.moments(detector._clock))


def _decoded(cells: Cells) -> NDArray[np.object_]:
    """Rows that share a time share its text."""
    firsts, lengths = runs_of(cells)
    texts = [cell.decode(errors="replace") for cell in firsts.tolist()]
    return np.repeat(np.array(texts, dtype=object), lengths)


class _Texts:
    """Text is the quickest label to save. A detector keeps few, so only those are decoded."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells

    def __getitem__(self, row: int) -> str:
        cell: bytes = self._cells.item(row)
        return cell.decode(errors="replace")
