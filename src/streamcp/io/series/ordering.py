"""Check that time runs forwards within each series, and say how it fails to."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from streamcp.errors import InputError
from streamcp.io.cells.text import Ints
from streamcp.io.layout import Layout
from streamcp.io.options import Sparingly
from streamcp.io.series.tables import Table
from streamcp.online.clock import DAY
from streamcp.support.durations import EPOCH_UNITS
from streamcp.support.observations import Floats

_NEWEST_FIRST_SHARE = 0.9
"""Share of the steps in time that must go back for an input to count as newest first."""

_STRAY_SHARE = 0.01
"""Up to this share of rows out of place are mistyped times, and stay where they are."""

_FEWEST_STEPS = 3
_FEWEST_IN_RUN = 5
_MOST_KEYS = 1_000_000
_HOUR = 3600.0


class Steps:
    """Compares each time with the one before it in the same series."""

    def __init__(self) -> None:
        self._last: dict[tuple[str, ...], float] = {}
        self._latest = -np.inf
        self.forward = self.backward = 0
        self.all_in_order = True  # whatever their series

    def going_back(self, table: Table) -> Ints:
        """Return the rows whose time is earlier than the one before."""
        if table.ranks is None or not len(rows := np.flatnonzero(~np.isnan(table.ranks))):
            return np.zeros(0, dtype=np.intp)
        self.all_in_order &= not (np.diff(table.ranks[rows], prepend=self._latest) < 0).any()
        self._latest = table.ranks[rows[-1]]
        known, codes = table.series()
        rows = rows[np.argsort(codes[rows], kind="stable")]
        firsts = np.flatnonzero(np.diff(codes[rows], prepend=-1))
        names, ranks = [known[code] for code in codes[rows[firsts]].tolist()], table.ranks[rows]
        previous = np.roll(ranks, 1)
        previous[firsts] = [self._last.get(name, np.nan) for name in names]
        if len(self._last) > _MOST_KEYS:
            self._last.clear()
        self._last.update(zip(names, ranks[np.append(firsts[1:], 0) - 1].tolist(), strict=True))
        back = np.sort(rows[ranks < previous])
        self.forward += int(np.count_nonzero(ranks > previous))
        self.backward += len(back)
        return back

    @property
    def newest_first(self) -> bool:
        """Whether time runs backwards, on the whole."""
        total = self.forward + self.backward
        return self.backward >= max(_FEWEST_STEPS, _NEWEST_FIRST_SHARE * total)


class Disorder:
    """How the times of a whole input are out of order, within each of its `series`.

    With a `slack` in seconds, a row is in place if it is no further behind any series than that.
    """

    def __init__(
        self, ranks: Floats, series: Ints, lines: Ints, layout: Layout, slack: float | None
    ) -> None:
        dated = np.flatnonzero(~np.isnan(ranks))
        rows = dated[np.argsort(series[dated], kind="stable")]
        times, codes = ranks[rows], series[rows]
        back = np.flatnonzero((np.diff(times) < 0) & (np.diff(codes) == 0)) + 1
        set_back = layout.time_format == "date" and _clocks_went_back(times, back)
        self.place = layout.place("", int(lines[rows[back[0]]]))[2:] if len(back) else ""
        self.overlaps = not set_back and _runs_overlap(times, codes, back)
        if slack is None:
            displaced = _displaced(times, codes, 0.0)
        else:
            ticks = EPOCH_UNITS.get(
                layout.time_format, 1 / DAY if layout.time_format == "excel" else 1
            )
            displaced = _displaced(ranks[dated], np.zeros_like(dated), slack * ticks)
        self.is_scrambled = not set_back and displaced > max(1, _STRAY_SHARE * len(rows))


def _displaced(times: Floats, codes: Ints, slack: float) -> int:
    """Count the rows behind an earlier one, or those ahead of a later one if they are fewer."""
    grid = np.unique(times)
    places = codes * len(grid) + grid.searchsorted(times)
    reach = codes * len(grid) + grid.searchsorted(times + slack, "right") - 1
    behind = np.maximum.accumulate(places) > reach
    ahead = np.minimum.accumulate(reach[::-1])[::-1] < places
    return int(min(behind.sum(), ahead.sum()))


def _clocks_went_back(times: Floats, back: Ints) -> bool:
    """Whether each step back is the end of summer time: an hour at most, in the small hours."""
    if not len(back):
        return False
    hours = times[back] % DAY / _HOUR
    on_the_hour = (times[back - 1] - times[back] <= _HOUR) & (hours >= 1) & (hours < 4)
    years = 1 + np.ptp(times) / (365 * DAY)
    return bool(on_the_hour.all() and len(np.unique(times[back] // _HOUR)) <= years)


def _runs_overlap(times: Floats, codes: Ints, back: Ints) -> bool:
    """Whether long runs of rows go over the same times again."""
    starts = np.union1d(back, np.flatnonzero(np.diff(codes, prepend=-1)))
    ends = np.append(starts[1:], len(times))
    overlapping = 0
    later = np.flatnonzero(np.isin(starts, back))[:1000].tolist()
    for run in later if np.median(ends - starts) >= _FEWEST_IN_RUN else ():
        one, other = (times[starts[at] : ends[at]] for at in (run - 1, run))
        low, high = max(one[0], other[0]), min(one[-1], other[-1])
        shared = min(np.sum((part >= low) & (part <= high)) for part in (one, other))
        if shared >= max(
            _FEWEST_IN_RUN, min(len(one), len(other)) / 2, len(times) / len(starts) / 4
        ):
            overlapping += 1
    return 2 * overlapping > len(later)


def agreed_times(times: Floats, few: int, many: int, leap: float) -> Floats:
    """Return the time that rows agree has come, for each of `times` from number `many` on.

    That is the earliest of the last `few`, or of the last `many` if there is a `leap` among those.

    Examples
    --------
    >>> agreed_times(np.array([1.0, 2, 3, 4, 900, 901, 902, 903]), 2, 4, 60).tolist()
    [3.0, 2.0, 3.0, 4.0, 902.0]
    """
    windows = np.lib.stride_tricks.sliding_window_view(times, many)
    agreed: Floats = windows[:, -few:].min(axis=1)
    with np.errstate(invalid="ignore"):
        leaps = np.cumsum(np.isfinite(steps := np.diff(times, prepend=times[0])) & (steps > leap))
    doubted = np.flatnonzero(leaps[many - 1 :] > leaps[: len(agreed)])
    agreed[doubted] = windows[doubted].min(axis=1)
    return agreed


def check_order(
    tables: Iterable[Table | None], name: str, reports: Sparingly | None, *, refuse: bool
) -> Iterator[Table | None]:
    """Pass the tables on, and report times that go back.

    With `refuse`, raise if they come newest first, or shuffled.
    """
    steps = Steps()
    for table in tables:
        if table is not None and (times := table.rows.times) is not None:
            first = not steps.forward and not steps.backward
            back = steps.going_back(table)
            if refuse and steps.newest_first:
                raise InputError(
                    f"{name} has its newest rows first, so time runs backwards; use replay, which "
                    "turns it around, or give --order as-is"
                )
            if refuse and first and _is_shuffled(times.read[0], back):
                raise InputError(
                    f"{name} is not in order of time; use replay, which sorts it, or give "
                    "--order as-is"
                )
            for row in back.tolist():
                if reports is not None and reports.is_due():
                    reports.report(
                        f"{table.layout.place(name, int(table.lines[row]))}: time runs backwards, "
                        f"to {times[row]}; rows are taken in the order given"
                    )
        yield table


def _is_shuffled(ranks: Floats, back: Ints) -> bool:
    """Whether many rows leap far back, and not by the moment that a log's writers differ."""
    if len(back) < max(20, len(ranks) / 4):
        return False
    leaps = np.abs(np.diff(ranks := ranks[~np.isnan(ranks)]))
    return bool(np.median(leaps) > 0.15 * np.ptp(ranks) > 0 and len(np.unique(ranks)) > len(back))
