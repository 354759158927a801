"""What is saved of a baseline, and how a cycle of format 1 becomes one."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from streamcp.observations import Floats
from streamcp.online.baseline.baseline import Baseline
from streamcp.online.baseline.gain import SeasonalGain
from streamcp.online.baseline.past import Past
from streamcp.online.baseline.profile import Profile
from streamcp.online.baseline.refits import WARM_UP, Refits
from streamcp.online.buffers import view
from streamcp.saving.container import Snapshot, floats, require, whole

_MOMENT = ("now", "stamp", "pace", "gained", "fade", "fading")
_TILT = ("home", "calm", "usual", "value", "unit", "pivot", "level", "slope")
_TILT_DOUBTS = ("level_variance", "slope_variance", "covariance")
_OPEN_BIN = ("width", "start", "offsets", "mean", "density")
_SIZES = ("period", "origin", "level", "stretch", "resolution")
_LATEST = 1e16  # past any position or clock


def save(baseline: Baseline) -> Snapshot:
    """Return a snapshot that shares no memory with the baseline."""
    refits, profile = baseline.refits, baseline.profile
    return {
        "too_slow": baseline.too_slow,
        "proportional": baseline.proportional,
        "by_clock": refits.by_clock,
        "index": baseline.index + 1,
        "moment": _gather(baseline, _MOMENT),
        "plan": [refits.due, refits.cells, refits.wait, refits.changed + 1],
        "period": refits.period,
        "past": _save_past(baseline.past),
        "tilt": None if baseline.gain is None else _gather(baseline.gain, _TILT + _TILT_DOUBTS),
        "profile": None if profile is None else _save_profile(profile),
    }


def load(baseline: Baseline, saved: Snapshot, count: int) -> None:
    """Fill a new baseline from a snapshot taken after `count` observations."""
    baseline.too_slow, baseline.proportional = bool(saved["too_slow"]), bool(saved["proportional"])
    baseline.wants_clock &= not baseline.too_slow
    baseline.index = whole(saved["index"], "cycle", count) - 1
    _scatter(baseline, _MOMENT, saved["moment"])
    require(abs(baseline.now) + abs(baseline.pace) < _LATEST and 0 <= baseline.fading <= 1, "clock")
    refits = Refits(baseline.settings, bool(saved["by_clock"]))
    plan = [whole(number, "cycle") for number in saved["plan"]]
    refits.due, refits.cells, refits.wait, changed = plan
    refits.changed, refits.period = changed - 1, float(saved["period"])
    _load_past(refits.past, saved["past"])
    require(0 <= refits.period < _LATEST and refits.due >= 2, "cycle")
    require(refits.changed <= refits.past.total, "cycle")
    if saved["profile"] is not None:
        baseline.profile = _load_profile(saved["profile"])
        baseline.profile.turn_to(baseline.now)
    if saved["tilt"] is not None:
        baseline.gain = SeasonalGain()
        _scatter(baseline.gain, _TILT + _TILT_DOUBTS, saved["tilt"])
        require(baseline.gain.unit > 0, "cycle")
    baseline.begin(refits)


def load_format_1(baseline: Baseline, cycle: Snapshot, values: Floats, count: int) -> None:
    """Take up a declared cycle as format 1 kept it: a ring of raw values, and a profile that adds.

    That format did not say whether the stream was ever negative, so the values at hand decide.
    """
    refits = baseline.refits
    baseline.index = count - 1
    if refits.declared:
        period = int(refits.declared)
        length = period * max(7, 2048 // period)
        raw, shape = floats(cycle["raw"], "cycle"), floats(cycle["profile"], "cycle")
        require(len(raw) <= length and len(shape) in (0, period), "cycle")
        indices = np.arange(max(0, count - length), count)
        values = raw[indices % length]
        usable = np.isfinite(values)
        indices, values = indices[usable], values[usable]
        refits.past.replace(refits.past.to_ticks(indices), values)
        refits.period, refits.cells = refits.declared, period
        refits.due = max(WARM_UP * period, len(values) + whole(cycle["due"], "cycle") - count)
        if len(shape):
            with np.errstate(all="ignore"):
                recent = np.sort((values - shape[indices % period])[-WARM_UP * period :])
            level = float(np.nan_to_num(recent[len(recent) // 2])) if len(recent) else 0.0
            sizes = np.array([period, 0.0, level, 0.0, 4 * float(cycle["quantum"])])
            baseline.profile = _load_profile({"sizes": sizes, "shape": shape, "blur": None})
    baseline.proportional = bool((values >= 0).all())
    baseline.begin(refits)


def _save_past(past: Past) -> Snapshot:
    return {
        "total": past.total,
        "tick_steps": np.diff(past.in_order(past.ticks), prepend=0).tolist(),
        "values": past.in_order(past.values),
        "count": past.count,
        "bin": _gather(past, _OPEN_BIN),
        "group": view(past.group)[: past.count % len(past.group)].copy(),
    }


def _load_past(past: Past, saved: Snapshot) -> None:
    values, total = floats(saved["values"], "cycle"), whole(saved["total"], "cycle")
    ticks = np.cumsum(np.array(saved["tick_steps"], dtype=np.int64))
    require(len(ticks) == len(values) == min(total, past.capacity), "cycle")
    past.replace(_as_ring(ticks, total), _as_ring(values, total))
    past.total, past.count = total, whole(saved["count"], "cycle")
    width = past.width
    _scatter(past, _OPEN_BIN, saved["bin"])
    require(past.width / width in (1, 2, 4, 8), "cycle")
    require(abs(past.start) + abs(past.offsets) < _LATEST and not np.isnan(values).any(), "cycle")
    view(past.group)[: past.count % len(past.group)] = floats(saved["group"], "cycle")


def _as_ring(points: Any, total: int) -> Any:
    """Return the last of `total` points in the places that they had in their ring."""
    return points if total == len(points) else np.roll(points, total)


def _save_profile(profile: Profile) -> Snapshot:
    blur = view(profile.blur)
    return {
        "sizes": _gather(profile, _SIZES),
        "shape": view(profile.shape).copy(),
        "blur": blur.copy() if blur.any() else None,
    }


def _load_profile(saved: Snapshot) -> Profile:
    sizes, shape = floats(saved["sizes"], "cycle"), floats(saved["shape"], "cycle")
    blur = np.zeros(len(shape)) if saved["blur"] is None else floats(saved["blur"], "cycle")
    period, origin, level, stretch, resolution = sizes.tolist()
    require(len(shape) == len(blur) > 0 and np.isfinite(shape).all(), "cycle")
    require(1e-9 < period < _LATEST and abs(origin) < _LATEST and math.isfinite(level), "cycle")
    require(0 <= stretch < math.inf and 1 + stretch * float(shape.min()) > 0, "cycle")
    return Profile(period, origin, level, stretch, resolution, shape.data, blur.data)


def _gather(holder: object, names: tuple[str, ...]) -> Floats:
    return np.array([getattr(holder, name) for name in names], dtype=np.float64)


def _scatter(holder: object, names: tuple[str, ...], saved: object) -> None:
    for name, number in zip(names, floats(saved, "cycle").tolist(), strict=True):
        setattr(holder, name, number)
