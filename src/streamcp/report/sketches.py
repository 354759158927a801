"""Small pictures as inline SVG. They hold no user's text, and need no plotting library."""

from __future__ import annotations

import datetime as dt
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamcp.report.overview import Track
from streamcp.report.panel import visible_range
from streamcp.results import Alarm
from streamcp.stats.pairs import Ints
from streamcp.support.observations import Floats

_WIDTH = 600
_COLUMNS = 300  # a longer series is drawn as the range in each of so many columns
_MOST_MARKS = 200
_CONTEXT = 30  # values, at least, on each side of an alarm in its close-up
_TICKS = [
    m * unit for unit, ms in ((1, (1, 5, 15)), (60, (1, 5, 15)), (3600, (1, 3, 6, 12))) for m in ms
]
_TICKS += [days * 86_400 for days in (1, 2, 4, 7, 14, 28, 91, 182, 365)]


@dataclass(frozen=True, slots=True)
class Axis:
    """A stretch of places: seconds since 1970 if `dated`, and otherwise indices."""

    start: float
    stop: float
    dated: bool

    def x(self, places: Floats | float) -> Floats:
        """Return the horizontal positions of places."""
        shares: Floats = (np.asarray(places) - self.start) / (self.stop - self.start or 1.0)
        return shares * _WIDTH

    def label(self, place: float, precision: float = 60.0) -> str:
        """Write a place, as finely as `precision` in seconds calls for."""
        if not self.dated:
            return f"#{place:,.0f}"
        stamp = dt.datetime(1970, 1, 1) + dt.timedelta(seconds=place)
        clock = "" if precision >= 86_400 else " %H:%M" if precision >= 60 else " %H:%M:%S"
        return stamp.strftime(f"%Y-%m-%d{clock}")

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Return round places as percentages of the width, with their labels."""
        least = max((self.stop - self.start) / most, 1.0)
        power = 10 ** math.floor(math.log10(least))
        sizes = _TICKS if self.dated and least <= _TICKS[-1] else [power * m for m in (1, 2, 5, 10)]
        size = next(size for size in sizes if size >= least)
        places = np.arange(math.ceil(self.start / size), self.stop // size + 1) * size
        labels = [self.label(place, size) for place in places.tolist()]
        if self.dated and size < 91 * 86_400:
            labels = [text[11:] if text[11:].strip("0:") else text[5:10] for text in labels]
        return list(zip((100 * self.x(places) / _WIDTH).tolist(), labels, strict=True))


def scale(axis: Axis, most: int) -> str:
    """Draw the labels of an axis."""
    ticks = (
        f'<span style="left:{at:.1f}%">{text}</span>'
        for at, text in axis.ticks(most)
        if 3 < at < 97
    )
    return f'<div class="scale">{"".join(ticks)}</div>'


def strip(track: Track, axis: Axis) -> str:
    """Draw a series in one row of the timeline, with a mark at each change."""
    start = int(track.places.searchsorted(axis.start))
    places, values = track.places[start:], track.values[start:]
    shown = [alarm for alarm in track.alarms if track.holds(alarm.index)]
    shown = [alarm for alarm in shown if alarm.index >= track.first + start]
    shown = sorted(shown, key=lambda alarm: (not alarm.recovery, alarm.severity))[-_MOST_MARKS:]
    marks = [_mark(alarm, max(0.0, _x_of(alarm.change_index, track, axis)), 30) for alarm in shown]
    levels = [x for alarm in shown if alarm.kind == "level" for x in (alarm.before, alarm.after)]
    low, high = visible_range(values, levels)
    return _svg("strip", 30, [_curve(places, values, axis, low, high, 30), *marks])


def close_up(alarm: Alarm, until: int, dated: bool) -> tuple[str, Axis, tuple[float, float]]:
    """Draw the values around an alarm, whose key is its track, and on to the index `until`.

    Return the picture, its axis and its range of values.
    """
    track: Track = alarm.key
    reach = max(_CONTEXT, 2 * (alarm.index - alarm.change_index), (until - alarm.index) // 4)
    around = slice(
        max(0, alarm.change_index - 2 * reach - track.first), max(1, until + reach - track.first)
    )
    places, values = track.places[around], track.values[around]
    axis = Axis(float(places[0]), float(places[-1]), dated)
    levels = [alarm.before, alarm.after] if alarm.kind in ("level", "burst") else []
    low, high = visible_range(values, levels)
    low, high = min([low, *levels]), max([high, *levels])
    since, raised = (_x_of(index, track, axis) for index in (alarm.change_index, alarm.index))
    parts = []
    if track.band is not None:
        lows, highs = (_y(edge[around], low, high, 150) for edge in track.band())
        parts.append(_area("band", axis.x(places), highs, lows))
    parts.append(f'<rect x="{since:.1f}" width="{max(1, raised - since):.1f}" height="150"/>')
    parts.append(_curve(places, values, axis, low, high, 150))
    if alarm.kind == "level":
        spans = (max(0.0, since - 60), since), (since, min(_WIDTH, raised + 20))
        for y, (left, right) in zip(_y(np.array(levels), low, high, 150), spans, strict=True):
            parts.append(f'<path class="level" d="M{left:.1f} {y:.1f}H{right:.1f}"/>')
    parts.append(_mark(alarm, since, 150))
    return _svg("close", 150, parts), axis, (low, high)


def _x_of(index: int, track: Track, axis: Axis) -> float:
    return float(axis.x(track.place_of(index)))


def _mark(alarm: Alarm, x: float, height: int) -> str:
    """Draw a line at a change. That of a burst is short, since there may be many."""
    colour = "recovery" if alarm.recovery else alarm.direction
    length = height // 3 if alarm.kind == "burst" else height
    return f'<path class="mark {colour} of-{alarm.kind}" d="M{x:.1f} 0V{length}"/>'


def _svg(kind: str, height: int, parts: Sequence[str]) -> str:
    box = f'viewBox="0 0 {_WIDTH} {height}" preserveAspectRatio="none"'
    return f'<svg class="{kind}" {box} aria-hidden="true">{"".join(parts)}</svg>'


def _y(values: Floats, low: float, high: float, height: int) -> Floats:
    share = (
        (values / 2 - low / 2) / (high / 2 - low / 2) if high > low else np.full(len(values), 0.5)
    )
    ys: Floats = 2 + (height - 4) * (1 - share.clip(0, 1))
    return ys


def _curve(places: Floats, values: Floats, axis: Axis, low: float, high: float, height: int) -> str:
    """Draw a line, or for a long series the mean of each column in front of its range."""
    usable = np.isfinite(values)
    xs, ys = axis.x(places[usable]), _y(values[usable], low, high, height)
    behind = ""
    if len(xs) > 2 * _COLUMNS:
        behind, starts = _area("spread", xs, ys, ys), _columns(xs)
        xs, ys = xs[starts], np.add.reduceat(ys, starts) / np.diff(starts, append=len(xs))
    lines = "".join(f"M{_points(xs[run], ys[run])}" for run in _runs(xs))
    return f'{behind}<path class="series" d="{lines}"/>'


def _area(kind: str, xs: Floats, tops: Floats, bottoms: Floats) -> str:
    """Fill the room between two edges, where both are known."""
    known = np.isfinite(tops + bottoms)
    if not known.any():
        return ""
    starts = _columns(xs := xs[known])
    tops = np.minimum.reduceat(tops[known], starts)
    xs, bottoms = xs[starts], np.maximum.reduceat(bottoms[known], starts)
    shapes = "".join(
        f"M{_points(xs[run], tops[run])} {_points(xs[run][::-1], bottoms[run][::-1])}Z"
        for run in _runs(xs)
    )
    return f'<path class="{kind}" d="{shapes}"/>'


def _columns(xs: Floats) -> Ints:
    """Return the position of the first value in each column that has any."""
    return np.flatnonzero(np.diff(xs // (_WIDTH / _COLUMNS), prepend=-math.inf))


def _runs(xs: Floats) -> list[slice]:
    """Break a line where values are absent for long."""
    gaps = np.diff(xs, prepend=-math.inf)
    usual = float(np.quantile(gaps[1:], 0.75)) if len(xs) > 1 else 0.0
    starts = np.flatnonzero(gaps > max(5.0, 5 * usual)).tolist()
    return list(itertools.starmap(slice, itertools.pairwise([*starts, len(xs)])))


def _points(xs: Floats, ys: Floats) -> str:
    return " ".join(f"{x:.1f} {y:.1f}" for x, y in zip(xs.tolist(), ys.tolist(), strict=True))
