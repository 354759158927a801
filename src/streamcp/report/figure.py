"""Draw panels with matplotlib."""

from __future__ import annotations

import importlib
import io
import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from streamcp.errors import MissingExtraError
from streamcp.io.cells.text import printable
from streamcp.report.panel import (
    BUCKETS,
    MOST_POINTS,
    Panel,
    Timeline,
    bucket_quantiles,
    regime_levels,
    visible_range,
)
from streamcp.results import Alarm, Change
from streamcp.stats.result import CRITICAL_VALUE
from streamcp.support.observations import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
WIDTH, HEIGHT = 10.0, 3.2  # inches, for one series
MOST_MARKED = 2_000  # more changes than this would only colour the whole picture
CROWDED = 40  # past this many changes, their marks are thin and have no numbers
LARGEST = 1e300  # matplotlib's arithmetic overflows on larger values
# Okabe and Ito's colours, which stay apart for colour-blind readers.
SERIES, LEVEL, CHANGE, ALARM = "#7d8794", "#0072b2", "#d55e00", "#e69f00"
BAND, RECOVERY, BURST = "#d5eaf8", "#009e73", "#cc79a7"
# The colour of each vertical mark, its line, and the share of the height at which it begins.
_MARKS: dict[str, tuple[str, Literal["solid", "dashed"], float]] = {
    "change": (CHANGE, "solid", 0.0),
    "trend": (CHANGE, "dashed", 0.0),
    "burst": (BURST, "solid", 0.88),
    "recovery": (RECOVERY, "solid", 0.0),
}


def require_matplotlib() -> None:
    """Raise `MissingExtraError` unless pictures can be drawn."""
    try:
        importlib.import_module("matplotlib")
    except ImportError:
        raise MissingExtraError("drawing a picture", "plot") from None


def draw(panels: Sequence[Panel], figure: Figure | None = None) -> Figure:
    """Draw the panels one above the other, on `figure` or else on a new pyplot figure."""
    require_matplotlib()
    if figure is None:
        figure = importlib.import_module("matplotlib.pyplot").figure()
    heights = [part for p in panels for part in ((1.0,) if p.process is None else (0.9, 0.7))]
    figure.set_size_inches(WIDTH, HEIGHT * sum(heights) + 0.3)
    figure.set_layout_engine("constrained")
    rows = iter(figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0])
    for panel in panels:
        marked = [index for change in panel.changes for index in _span(change)]
        timeline = Timeline.of(panel, [*marked, *panel.alarms, *panel.recoveries])
        lowest = top = next(rows)
        _draw_series(top, panel, timeline)
        _draw_changes(top, panel, timeline)
        _draw_episodes(top, panel, timeline)
        if panel.process is not None:
            lowest = next(rows)
            lowest.sharex(top)
            top.tick_params(labelbottom=False)
            _draw_process(lowest, panel.process, timeline)
        top.set_title(_plain(panel.title, 110), loc="left", fontsize=11, pad=14)
        _label_time(lowest, panel, timeline)
    entries = {}
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="#e8eaed", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.set_xmargin(0.01)
        entries.update(
            {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        )
    if entries:
        figure.legend(
            entries.values(), entries, loc="outside lower right", ncols=9, frameon=False, fontsize=8
        )
    return figure


def render(panels: Sequence[Panel], form: str) -> bytes:
    """Return the picture as a file of one of the `FORMATS`, in matplotlib's default style."""
    require_matplotlib()
    from matplotlib import style
    from matplotlib.figure import Figure

    output = io.BytesIO()
    # Text left as text lets a browser find glyphs that matplotlib's font lacks.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "streamcp", "font.size": 9}
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        undated = {"Date": None} if form == "svg" else None
        draw(panels, Figure()).savefig(output, format=form, dpi=120, metadata=undated)
    return output.getvalue()


def _plain(text: object, most: int) -> str:
    """Make a user's text safe to draw: one line, and no formula between dollar signs."""
    line = printable(str(text))
    return (line if len(line) <= most else line[: most - 3] + "...").replace("$", r"\$")


def _span(change: Change) -> tuple[int, int]:
    start = change.change_index
    return start, change.index if isinstance(change, Alarm) else start


def _draw_series(axes: Axes, panel: Panel, timeline: Timeline) -> None:
    values = np.where(np.isfinite(panel.values), panel.values, math.nan)
    name, expected, line = _plain(panel.value_name, 36), panel.expected, panel.levels
    band = None if panel.band is None else np.array(panel.band)
    if (np.abs(values) > LARGEST).any():
        values, name = values / 1e10, f"{name} / 1e10"
        expected, line, band = (None if x is None else x / 1e10 for x in (expected, line, band))
    levels = [] if panel.cuts is None else regime_levels(values, panel.cuts[:MOST_MARKED])
    drawn = np.flatnonzero([] if line is None else np.isfinite(line))  # matplotlib thins a line
    heights = np.array([level for *_, level in levels]) if line is None else line[drawn]
    low, high = visible_range(values, heights)
    far = high - low or math.inf  # what is off the scale is drawn only this far beyond it
    if len(values) <= MOST_POINTS:
        indices = np.flatnonzero(~np.isnan(values))
        least = most = values[indices]
        dots = "." if len(indices) <= 120 else None
        shown = values[indices].clip(low - far, high + far)
        axes.plot(timeline.at(indices), shown, color=SERIES, linewidth=0.7, marker=dots, ms=3)
    else:
        indices, rows = bucket_quantiles(values, (0, 0.25, 0.75, 1))
        least, most = rows[0], rows[3]
        for (bottom, top), alpha, label in (((0, 3), 0.3, "range"), ((1, 2), 0.9, "middle half")):
            edges = rows[[bottom, top]].clip(low - far, high + far)
            axes.fill_between(
                timeline.at(indices), *edges, color=SERIES, alpha=alpha, linewidth=0.4, label=label
            )
    for beyond, edge, marker in ((most > high, high, "^"), (least < low, low, "v")):
        # A range that mostly runs off the scale shows so by itself.
        if 0 < 5 * beyond.sum() < len(beyond):
            places = timeline.at(indices[beyond])
            axes.plot(
                places, np.full(len(places), edge), marker, color=SERIES, ms=3, label="off scale"
            )
    if band is not None:
        edges = band.clip(low - far, high + far)
        _draw_band(axes, edges, timeline, color=BAND, zorder=0.8, label="expected range")
    if expected is not None and len(values) <= MOST_POINTS:
        places, shown = timeline.at(np.arange(len(values))), expected.clip(low - far, high + far)
        axes.plot(places, shown, color=LEVEL, lw=0.7, alpha=0.7, label="expected")
    elif expected is not None and band is None:
        edges = np.array([expected, expected]).clip(low - far, high + far)
        _draw_band(axes, edges, timeline, color=LEVEL, alpha=0.4, zorder=0.9, label="expected")
    if levels:
        starts, ends, _ = zip(*levels, strict=True)
        spans = timeline.at(starts), timeline.at(ends)
        axes.hlines(heights, *spans, color=LEVEL, linewidth=2, zorder=4, label="regime level")
    elif len(heights):
        axes.plot(timeline.at(drawn), heights, color=LEVEL, lw=2, zorder=4, label="regime level")
    if low < high:
        axes.set_ylim(low - (high - low) * 0.04, high + (high - low) * 0.04)
    axes.set_ylabel(name)


def _draw_band(axes: Axes, band: Floats, timeline: Timeline, **style: Any) -> None:
    """Draw a range behind the series: for a long one, the widest in each bucket."""
    indices, (low, high) = np.arange(band.shape[1]), band
    if len(indices) > BUCKETS:
        indices, (low,) = bucket_quantiles(low, (0,))
        _, (high,) = bucket_quantiles(high, (1,))
    if np.isfinite(low).any():
        axes.fill_between(timeline.at(indices), low, high, lw=0, **style)


def _mark_of(change: Change) -> str:
    if isinstance(change, Alarm) and change.recovery:
        return "recovery"
    return change.kind if change.kind in _MARKS else "change"


def _draw_changes(axes: Axes, panel: Panel, timeline: Timeline) -> None:
    changes = panel.changes[:MOST_MARKED]
    starts = [change.change_index for change in changes] or list(panel.cuts or ())
    if not starts:
        return
    full_height = axes.get_xaxis_transform()
    crowded = len(starts) > CROWDED
    width = 0.4 if crowded else 1.1
    names = [_mark_of(change) for change in changes] or ["change"] * len(starts)
    for name, (colour, dashes, bottom) in _MARKS.items():
        if own := [start for start, each in zip(starts, names, strict=True) if each == name]:
            axes.vlines(
                timeline.at(own), bottom, 1, colour, dashes, label=name, transform=full_height,
                lw=2 if bottom else width,
            )  # fmt: skip
    spans = timeline.at([_span(change) for change in changes if isinstance(change, Alarm)])
    if len(spans):
        _shade(axes, spans, ALARM, 0.3, "delay")
        _draw_alarms(axes, spans[:, 1], ALARM, "alarm")
    if ramps := [(c.change_index, c.change_index + c.ramp) for c in changes if c.ramp]:
        _shade(axes, timeline.at(ramps), CHANGE, 0.12, "ramp")
    if changes and not crowded:
        apart, last = np.ptp(timeline.places) / 60, -math.inf
        for number, place in enumerate(timeline.at(starts).tolist(), 1):
            if abs(place - last) >= apart:
                axes.text(
                    place,
                    1.01,
                    str(number),
                    color=CHANGE,
                    size=8,
                    ha="center",
                    transform=full_height,
                )
                last = place


def _draw_episodes(axes: Axes, panel: Panel, timeline: Timeline) -> None:
    if panel.episodes:
        _shade(axes, timeline.at(panel.episodes[:MOST_MARKED]), CHANGE, 0.15, "episode")
    for rows, colour, name in (
        (panel.alarms, ALARM, "alarm"),
        (panel.recoveries, RECOVERY, "recovery"),
    ):
        if rows:
            _draw_alarms(axes, timeline.at(rows[:MOST_MARKED]), colour, name)


def _shade(axes: Axes, spans: Floats, colour: str, alpha: float, label: str) -> None:
    bars, full_height = [(a, b - a) for a, b in spans.tolist()], axes.get_xaxis_transform()
    axes.broken_barh(
        bars, (0, 1), color=colour, alpha=alpha, lw=0, transform=full_height, label=label
    )


def _draw_alarms(axes: Axes, places: Floats, colour: str, label: str) -> None:
    height = 0.07 if colour == RECOVERY else 0.02  # so that neither hides the other
    axes.plot(
        places, np.full(len(places), height), "D", color=colour, mec="black", mew=0.4, zorder=5,
        ms=2 if len(places) > CROWDED else 4.5, transform=axes.get_xaxis_transform(), label=label,
    )  # fmt: skip


def _draw_process(axes: Axes, process: Floats, timeline: Timeline) -> None:
    indices = np.flatnonzero(np.isfinite(process))
    peak = indices[np.abs(process[indices]).argmax()]
    indices = np.union1d(indices[:: math.ceil(len(indices) / MOST_POINTS)], [peak, indices[-1]])
    axes.plot(timeline.at(indices), process[indices], color="#30363d", linewidth=1)
    axes.axhline(0, color=SERIES, linewidth=0.6)
    for side in (1, -1):
        axes.axhline(side * CRITICAL_VALUE, color=CHANGE, ls="--", lw=1, label="5% critical value")
    axes.plot(timeline.at(peak), process[peak], "o", color=CHANGE, ms=4, label="peak")
    axes.set_ylabel("change-point process")


def _label_time(axes: Axes, panel: Panel, timeline: Timeline) -> None:
    from matplotlib import dates, ticker

    times = panel.times
    axes.set_xlabel("index" if times is None else _plain(panel.time_name or "time", 60))
    if timeline.kind == "date":
        locator = dates.AutoDateLocator()  # type: ignore[no-untyped-call]
        formatter = dates.ConciseDateFormatter(locator)  # type: ignore[no-untyped-call]
        formatter.formats[2] = formatter.zero_formats[2] = "%b %d"
        formatter.offset_formats[2] = "%Y"
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(formatter)
    elif timeline.kind == "number":
        axes.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 10))
    else:

        def label(index: float, _: object) -> str:
            if not 0 <= index < len(panel.values):
                return ""
            return f"{index:,.0f}" if times is None else _plain(times[int(index)], 19)

        axes.xaxis.set_major_locator(
            ticker.MaxNLocator(8 if times is None else 6, steps=[1, 2, 5, 10], integer=True)
        )
        axes.xaxis.set_major_formatter(ticker.FuncFormatter(label))
