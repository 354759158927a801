"""What is saved of a stream's precedents."""

from __future__ import annotations

import math

import numpy as np

from streamcp.online.baseline.baseline import Baseline
from streamcp.online.buffers import doubles, view
from streamcp.online.calendar import DAYS, Calendar
from streamcp.online.engine import Engine
from streamcp.online.precedents import Precedents
from streamcp.saving.baselines import LATEST
from streamcp.saving.container import Snapshot, floats, require, whole

SLOTS = Precedents(1).slots


def save(precedents: Precedents) -> Snapshot | None:
    """Return the slots that have had values, or None if there are none."""
    if precedents.count == 0:
        return None
    extremes = view(precedents.extremes)
    slots = extremes[: 2 * SLOTS].reshape(SLOTS, 2)
    filled = np.flatnonzero(slots[:, 0] > -math.inf)
    return {
        "count": min(precedents.count, precedents.run),
        "slot": precedents.slot,
        "gaps": np.diff(filled, prepend=0).tolist(),
        "highs": slots[filled, 0],
        "lows": -slots[filled, 1],
        "last": extremes[2 * SLOTS :].copy(),
    }


def load(precedents: Precedents, saved: Snapshot | None, baseline: Baseline) -> None:
    """Invert `save`. Where none were saved, they are drawn from the baseline's past."""
    if (saved := saved or _drawn_from(baseline, precedents.run)) is None:
        return
    require(type(saved["slot"]) is int and abs(saved["slot"]) < LATEST, "precedents")
    precedents.count = max(1, whole(saved["count"], "precedents"))
    precedents.slot, precedents.place = saved["slot"], 2 * (saved["slot"] % SLOTS)
    precedents.extremes = doubles(2 * SLOTS + precedents.run - 1)
    slots = view(precedents.extremes)[: 2 * SLOTS].reshape(SLOTS, 2)
    slots[:] = -math.inf
    filled = np.cumsum(np.array(saved["gaps"], dtype=np.int64))
    slots[filled, 0] = floats(saved["highs"], "precedents")
    slots[filled, 1] = -floats(saved["lows"], "precedents")
    last = floats(saved["last"], "precedents")
    view(precedents.extremes)[2 * SLOTS :] = np.resize(last, precedents.run - 1)


def save_calendar(calendar: Calendar) -> Snapshot | None:
    """Return the values of a daily stream, or None for any other."""
    return None if calendar.values is None else {"day": calendar.day, "values": +calendar.values}


def load_calendar(engine: Engine, saved: Snapshot | None) -> None:
    """Invert `save_calendar`. A stream that was saved with no band gets both from its past."""
    calendar, baseline = engine.calendar, engine.baseline
    if saved is not None:
        calendar.day, calendar.values = int(saved["day"]), floats(saved["values"], "precedents")
        require(len(calendar.values) == DAYS and abs(calendar.day) < LATEST, "precedents")
    elif baseline.band.count == 0 and baseline.by_clock and engine.clock.is_daily():
        for time, value in zip(baseline.past.points()[0], baseline.flattened_past(), strict=False):
            calendar.add(time, value)


def _drawn_from(baseline: Baseline, run: int) -> Snapshot | None:
    """Let each point of the past stand for a whole run of values."""
    if not baseline.by_clock:
        return None
    (times, values, _), precedents = baseline.past.points(), Precedents(1)
    require(bool((np.abs(times) < LATEST).all()), "cycle")
    for time, value in zip(times.tolist(), values.tolist(), strict=True):
        precedents.add(time, value)
    drawn = save(precedents)
    return drawn and drawn | {"count": run, "last": values[-1:]}
