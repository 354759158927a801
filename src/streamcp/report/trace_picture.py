"""The picture behind `plot_trace`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from streamcp.errors import InputError
from streamcp.report.figure import draw
from streamcp.report.panel import Panel
from streamcp.support.labelled import rows_by_code
from streamcp.tables.rows import as_frame, of_many, of_one, require_columns
from streamcp.tables.writing import COLUMNS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 8


def plot_trace(trace: Any, figure: Figure | None) -> Figure:
    """Draw a panel for each key, with those that raised the most alarms first."""
    frame = as_frame(trace)
    names = frame.columns
    require_columns([("the trace's", name) for name in COLUMNS], names)
    frame = frame.filter(frame["status"] != "late")
    if names.index("expected") < 2 or not len(frame):
        raise InputError("this trace has no rows to draw, or lacks its time and its value")
    *key, time, value = names[: names.index("expected")]
    table = frame.to_native()
    rows = (
        of_many(table, None, None, key, time, value) if key else of_one(table, None, time, value, 0)
    )
    typical, low, high, alarm = (frame[name].to_numpy() for name in (*COLUMNS[:3], "alarm"))
    away = (~frame["episode"].is_null()).to_numpy()
    is_back = alarm & (frame["status"] != "firing").to_numpy()
    codes = np.zeros(len(rows), np.intp) if rows.codes is None else rows.codes
    order, bounds = rows_by_code(codes, len(rows.keys))
    counts, panels = np.bincount(codes, alarm).astype(int), list[Panel]()
    for code in np.argsort(-counts, kind="stable")[:MOST_PANELS].tolist():
        own = order[bounds[code] : bounds[code + 1]]
        if rows.moments is not None:  # they may have been given in any order
            own = own[np.argsort(rows.moments.instants[own], kind="stable")]
        labels, title = rows.at(own).labels, f"{counts[code]:,} alarm{'s' * int(counts[code] != 1)}"
        edges = np.flatnonzero(np.diff(away[own], prepend=False, append=False)).reshape(-1, 2)
        if key:
            more = f" (of {len(counts):,} keys, these have the most)" * (len(counts) > MOST_PANELS)
            title = f"{rows.keys[code]}: {title}{more * (not panels)}"
        panel = Panel(
            values=rows.values[own],
            times=None if labels[0] is None and labels[len(own) - 1] is None else labels,
            title=title,
            value_name=str(value),
            time_name=str(time),
            expected=typical[own].astype(float),
            band=(low[own].astype(float), high[own].astype(float)),
            episodes=[(start, stop - 1) for start, stop in edges.tolist()],
            alarms=np.flatnonzero(alarm[own] & ~is_back[own]).tolist(),
            recoveries=np.flatnonzero(is_back[own]).tolist(),
        )
        panels.append(panel)
    return draw(panels, figure)
