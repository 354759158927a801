"""Small pictures as inline SVG. They hold no user's text, and need no plotting library."""

from __future__ import annotations

import datetime as dt
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from streamcp.report.episodes import is_back
from streamcp.report.overview import Picture, Track, places_of
from streamcp.report.panel import visible_range
from streamcp.results import Alarm, Episode
from streamcp.stats.pairs import Ints
from streamcp.support.observations import Floats

_WIDTH = 600
_COLUMNS = 300  # a longer series is drawn as the range in each of so many columns
_MOST_MARKS = 200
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
    """Draw a series in one row of the timeline, with marks at its episodes."""
    start = int(track.places.searchsorted(axis.start))
    places, values = track.places[start:], track.values[start:]
    first = track.first + start
    shown = [a for a in track.alarms if (track.episodes[a.episode].end_index or math.inf) >= first]
    shown = sorted(shown, key=lambda alarm: alarm.severity)[-_MOST_MARKS:]
    marks = [
        _marks(alarm, track.episodes[alarm.episode], lambda at: axis.x(track.place_of(at)), 30)
        for alarm in shown
    ]
    levels = [x for alarm in shown if alarm.kind == "level" for x in (alarm.before, alarm.after)]
    low, high = visible_range(values, levels)
    return _svg("strip", 30, [_curve(places, values, axis, low, high, 30), *marks])


def close_up(
    alarm: Alarm, episode: Episode, picture: Picture, dated: bool
) -> tuple[str, Axis, tuple[float, float]]:
    """Draw an episode, which `alarm` sums up. Return the drawing, its axis and its range."""
    indices, clocks, values, lows, highs = picture.points.T
    places = places_of(clocks) if dated else None
    dated, places = places is not None, indices if places is None else places
    axis = Axis(float(places[0]), float(places[-1]), dated)
    levels = [alarm.before, alarm.after] if alarm.kind in ("level", "burst") else []
    low, high = visible_range(values, levels)
    seen = np.array([low, high, *levels, lows[-1], highs[-1]])
    low, high = float(np.nanmin(seen)), float(np.nanmax(seen))

    def x_of(index: int) -> Floats:
        return axis.x(float(np.interp(index, indices, places)))

    since, raised = x_of(alarm.change_index), x_of(alarm.index)
    parts = [
        _area("band", axis.x(places), _y(highs, low, high, 150), _y(lows, low, high, 150)),
        f'<rect x="{since:.1f}" width="{max(1.0, float(raised - since)):.1f}" height="150"/>',
        _curve(places, values, axis, low, high, 150),
        _marks(alarm, episode, x_of, 150),
    ]
    return _svg("close", 150, parts), axis, (low, high)


def _marks(alarm: Alarm, episode: Episode, x_of: Callable[[int], Floats], height: int) -> str:
    """Draw a line at the start and the end. Those of a burst are short, since there may be many."""
    length = height // 3 if alarm.kind == "burst" else height
    ending = "recovery" if is_back(episode) else "accepted"
    return "".join(
        f'<path class="mark {colour} of-{alarm.kind}" d="M{x_of(at).clip(0):.1f} 0V{length}"/>'
        for colour, at in ((ending, episode.end_index), (alarm.direction, alarm.change_index))
        if at is not None
    )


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
