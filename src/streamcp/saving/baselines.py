"""What is saved of a baseline."""

from __future__ import annotations

import math

import numpy as np

from streamcp.online.baseline.baseline import Baseline
from streamcp.online.baseline.gain import SeasonalGain
from streamcp.online.baseline.past import Past
from streamcp.online.baseline.profile import Profile
from streamcp.online.baseline.refits import Refits
from streamcp.online.buffers import view
from streamcp.online.clock import Clock
from streamcp.saving.container import Snapshot, floats, gather, require, scatter, whole
from streamcp.support.observations import Floats

LATEST = 1e16  # past any position or clock
_GAIN = "pivot scale unit shift slope shift_variance slope_variance covariance"
_OPEN_BIN = "width start offsets mean density spread unit"
_SIZES = "level stretch resolution below above sinks climbs"
_BAND = "level spread below above usual_spread usual_below usual_above distance offset"
_PLAN = ("due", "cells", "wait")


def save(baseline: Baseline) -> Snapshot:
    """Return a snapshot that shares no memory with the baseline."""
    refits, profile = baseline.refits, baseline.profile
    return {
        "wants_clock": baseline.wants_clock,
        "correction": baseline.correction,
        "proportional": baseline.proportional,
        "by_clock": refits.by_clock,
        "plan": {name: getattr(refits, name) for name in _PLAN},
        "changed": None if refits.changed < 0 else refits.changed,
        **gather(refits, "period recovered"),
        "past": _save_past(baseline.past),
        "band": {"count": baseline.band.count, **gather(baseline.band, _BAND)},
        "gain": None if baseline.gain is None else gather(baseline.gain, _GAIN),
        "profile": None if profile is None else save_profile(profile),
    }


def load(baseline: Baseline, saved: Snapshot, clock: Clock) -> None:
    """Fill a new baseline from a snapshot, at the moment of a clock."""
    baseline.proportional = bool(saved["proportional"])
    baseline.wants_clock &= bool(saved["wants_clock"])
    refits = Refits(baseline.settings, bool(saved["by_clock"]))
    baseline.now = clock.now if refits.by_clock else clock.index
    refits.due, refits.cells, refits.wait = (whole(saved["plan"][name], "cycle") for name in _PLAN)
    refits.changed = -1 if saved["changed"] is None else whole(saved["changed"], "cycle")
    refits.period, refits.recovered = float(saved["period"]), float(saved["recovered"])
    _load_past(refits.past, saved["past"])
    require(0 <= refits.period < LATEST and refits.due >= 2, "cycle")
    require(refits.changed <= refits.past.total, "cycle")
    if saved["profile"] is not None:
        baseline.profile = load_profile(saved["profile"])
        baseline.profile.turn_to(baseline.now)
    if saved["gain"] is not None:
        baseline.gain = SeasonalGain()
        scatter(baseline.gain, _GAIN, saved["gain"])
        baseline.correction = float(saved["correction"])
        require(baseline.gain.unit > 0, "cycle")
    if (band := saved["band"]) is not None:
        scatter(baseline.band, _BAND, band)
        require(all(math.isfinite(band[name]) for name in _BAND.split()), "band")
        require(min(band[name] for name in _BAND.split()[1:-2]) >= 0, "band")
        baseline.band.count = whole(band["count"], "band")
    baseline.band.relative = baseline.proportional
    baseline.begin(refits)


def _save_past(past: Past) -> Snapshot:
    ticks, values, spreads = past.stored()
    return {
        "total": past.total,
        "tick_steps": np.diff(ticks, prepend=0).tolist(),
        "values": values,
        "spreads": _doubles(spreads),
        "count": past.count,
        "bin": gather(past, _OPEN_BIN),
        "group": view(past.group)[: past.count % len(past.group)].copy(),
    }


def _load_past(past: Past, saved: Snapshot) -> None:
    values, total = floats(saved["values"], "cycle"), whole(saved["total"], "cycle")
    ticks = np.cumsum(np.array(saved["tick_steps"], dtype=np.int64))
    require(min(total, past.capacity) <= len(ticks) == len(values) <= total, "cycle")
    spreads = _sizes(saved["spreads"], len(values)).clip(0, 1e38)
    kept = slice(-past.capacity, None)
    past.replace(ticks[kept], values[kept], spreads[kept], total)
    past.count, width = whole(saved["count"], "cycle"), past.width
    scatter(past, _OPEN_BIN, saved["bin"])
    require(past.width / width in (1, 2, 4, 8) and 0 <= past.unit < math.inf, "cycle")
    require(abs(past.start) + abs(past.offsets) < LATEST and not np.isnan(values).any(), "cycle")
    view(past.group)[: past.count % len(past.group)] = floats(saved["group"], "cycle")


def save_profile(profile: Profile) -> Snapshot:
    """Return a snapshot of one turn of a cycle."""
    return {
        **gather(profile, f"period origin {_SIZES}"),
        "shape": view(profile.shape).copy(),
        "slacks": _doubles(view(profile.slacks)),
    }


def load_profile(saved: Snapshot) -> Profile:
    """Invert `save_profile`."""
    shape, period, origin = floats(saved["shape"], "cycle"), saved["period"], saved["origin"]
    require(len(shape) > 0 and np.isfinite(shape).all(), "cycle")
    require(1e-9 < period < LATEST and abs(origin) < LATEST, "cycle")
    profile = Profile(period, origin, shape.data, _sizes(saved["slacks"], len(shape)).data)
    scatter(profile, _SIZES, saved)
    require(math.isfinite(profile.level) and 0 <= profile.stretch < math.inf, "cycle")
    require(1 + profile.stretch * float(shape.min()) > 0, "cycle")
    return profile


def _doubles(sizes: np.ndarray) -> Floats | None:
    """Return a copy as a snapshot holds it, or None for all zeros."""
    return sizes.astype(np.float64) if sizes.any() else None


def _sizes(saved: object, count: int) -> Floats:
    sizes = np.zeros(count) if saved is None else floats(saved, "cycle")
    require(len(sizes) == count and not (sizes < 0).any(), "cycle")
    return sizes
