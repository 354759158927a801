"""Snapshots of earlier formats, each brought up to the next.

Format 1 had a declared cycle that adds, and no other. Format 2 had no band, no precedents and no
held changes but those under `min_shift`. Format 3 kept its numbers in lists, and in one part.

These convert plain data. They import nothing of the engine, and state the old formats' constants
themselves, so that any class can change or go.
"""

from __future__ import annotations

import math

import numpy as np

from streamcp.saving.container import Snapshot, floats, require, whole
from streamcp.saving.format_3 import FLATLINE, episodes_of, named
from streamcp.settings import Settings
from streamcp.support.observations import Floats

_TICKS = 64  # in one bin of the past
_WARM_UP = 3  # cycles before the first fit of a declared one
_FIRST_SEARCH = 1536  # values before that for any other


def current(snapshot: Snapshot, settings: Settings) -> Snapshot:
    """Return the snapshot of one stream in today's format."""
    if "durable" in snapshot:
        return snapshot
    with np.errstate(all="ignore"):
        if "baseline" not in snapshot:
            snapshot = _from_1(snapshot, settings)
        snapshot = snapshot if "clock" in snapshot else _from_2(snapshot, settings)
        new = _from_3(snapshot)
        new["durable"]["episodes"] = episodes_of(snapshot, settings)
        return new


def _from_1(snapshot: Snapshot, settings: Settings) -> Snapshot:
    """It did not say whether the stream was ever negative, so the values at hand decide."""
    scan, cycle = snapshot["scan"], snapshot["cycle"]
    count, values = whole(scan["count"], "counts"), floats(scan["values"], "values")
    period = settings.period if isinstance(settings.period, int) else 0
    due, profile = _FIRST_SEARCH, None
    places, past = np.empty(0, np.int64), np.empty(0)
    if period:
        length = period * max(7, 2048 // period)
        raw, shape = floats(cycle["raw"], "cycle"), floats(cycle["profile"], "cycle")
        require(len(raw) <= length and len(shape) in (0, period), "cycle")
        places = np.arange(max(0, count - length), count)
        places = places[np.isfinite(raw[places % length])]
        values = past = raw[places % length]
        due = max(_WARM_UP * period, len(past) + whole(cycle["due"], "cycle") - count)
        if len(shape):
            recent = np.sort((past - shape[places % period])[-_WARM_UP * period :])
            level = float(np.nan_to_num(recent[len(recent) // 2])) if len(recent) else 0.0
            sizes = np.array([period, 0.0, level, 0.0, 4 * float(cycle["quantum"])])
            profile = {"sizes": sizes, "shape": shape, "blur": None}
    baseline = {
        "too_slow": False,
        "proportional": bool((values >= 0).all()),
        "by_clock": False,
        "index": count,
        "moment": np.array([0.0, math.nan, 0.0]),
        "plan": [due, period, 0, 0],
        "period": float(period),
        "past": {
            "total": len(past),
            "tick_steps": np.diff(places * _TICKS, prepend=0).tolist(),
            "values": past,
            "count": 0,
            "bin": np.array([1.0, 0.0, 0.0, 0.0, 1.0]),
            "group": np.empty(0),
        },
        "tilt": None,
        "profile": profile,
    }
    verdict = np.append(floats(scan["last_shift"], "last shift"), [math.nan, math.nan])
    scan = {**scan, "wanders": False, "blurred": 0}
    return {"scan": scan, "given": None, "verdict": verdict, "baseline": baseline}


def _from_2(snapshot: Snapshot, settings: Settings) -> Snapshot:
    old, scan = snapshot["baseline"], dict(snapshot["scan"])
    values = floats(scan["values"], "values")
    moment = floats(old["moment"], "clock")[:3] if old["by_clock"] else np.array([0, math.nan, 0])
    carried = scan["carried"] = dict(scan["carried"])
    returns = floats(carried.pop("returns", np.empty(0)), "returns")
    excursions = [_excursion(row, moment[0], settings) for row in returns.reshape(-1, 10)]
    if "contrasts" in carried:
        carried["contrasts"] = _contrasts(floats(carried["contrasts"], "contrasts"), settings)
    scan["marked"] = 0
    scan["runs"] = [scan["blurred"], 0]
    last_shift, reported, _ = floats(snapshot["verdict"], "verdict").tolist()
    if math.isfinite(reported) and len(values):  # changes under min_shift have been adding up
        away = float(np.median(values))
        held = [reported, away, 0, moment[0], math.nan, math.inf, 0, 0, settings.min_duration]
        excursions.append(held + [0] * 6)
    baseline = {
        **old,
        "wants_clock": not old["too_slow"],
        "past": old["past"] | {"spreads": None, "bin": np.append(old["past"]["bin"], [0.0, 0.0])},
        "gain": None if old["tilt"] is None else _gain(old["tilt"], old["profile"]["sizes"]),
        "profile": None if old["profile"] is None else _profile(old["profile"]),
    }
    settled = old["tilt"] is None and old["plan"][3] == 0
    if old["by_clock"] and old["profile"] is not None and settled:  # the band is fitted at once
        baseline["plan"] = [max(2, whole(old["past"]["total"], "cycle")), *old["plan"][1:]]
    return {
        "scan": scan,
        "views": {},
        "given": snapshot["given"],
        "clock": {"index": old["index"], "moment": moment},
        "observed": None,
        "baseline": baseline,
        "precedents": None,
        "excursions": np.array(excursions, dtype=float).ravel(),
        "verdict": {"last_shift": np.array([last_shift]), "repeats": 0, "known": 0},
    }


def _excursion(row: Floats, now: float, settings: Settings) -> list[float]:
    home, slack, age, _, away, least, *_ = row.tolist()
    least = max(least, settings.min_duration)
    return [home, away, slack, now, away, math.inf, home, away, least, 0, age, 0, 0, 0, 0]


def _contrasts(memory: Floats, settings: Settings) -> Floats:
    """Leave out each scale's two habits. Some memories held both of its rings whole."""
    span, quantiles = max(6, settings.min_duration) + 11, 7
    ring = 1 << (span - 1).bit_length()
    short = abs(memory[0]) == 2
    rows = []
    for row in memory[3:].reshape(-1, 6 + (span if short else 2 * ring) + quantiles):
        last = np.arange(span) if short else (int(row[0]) - 1 - np.arange(span)) % ring
        rows += [row[:4], row[6 + last], row[-quantiles:]]
    return np.concatenate([[memory[0] > 0, memory[2]], *rows])


def _profile(old: Snapshot) -> Snapshot:
    sizes = floats(old["sizes"], "cycle")
    return {
        "phase": sizes[:2],
        "sizes": np.append(sizes[2:], [math.nan, math.nan, 0.0, 0.0]),
        "shape": old["shape"],
        "slacks": old["blur"],
    }


def _gain(tilt: Floats, sizes: Floats) -> Floats:
    """That format had a line through the flattened values, against the seasonal part over scale."""
    *_, unit, pivot, flat, slope, flat_variance, slope_variance, _ = floats(tilt, "cycle")
    _, _, level, stretch, _ = floats(sizes, "cycle")
    scale = 1 / (1 - stretch * pivot)
    slope += stretch * (flat - slope * pivot - level)
    variances = [flat_variance, slope_variance, 0.0]
    return np.array([level + pivot * scale, scale, unit, flat - level, slope, *variances])


def _from_3(old: Snapshot) -> Snapshot:
    scan, views, observed = old["scan"], old["views"], old["observed"]
    bursts, trend = views.get("bursts"), views.get("trend")
    slopes = trend and _from_3(trend)
    block = trend and named("value mean count last_mean last_count", trend["block"])
    moments = observed and named("mean variance unit lowest highest", observed["moments"])
    clock = named("now stamp pace", old["clock"]["moment"])
    durable = {
        **{name: scan[name] for name in ("count", "usable", "values")},
        "clock": {"count": old["clock"]["index"], "step": clock["pace"], **clock},
        "given": old["given"],
        "marks": {name: scan[name] for name in ("marked", "index_steps", "times")},
        "observed": observed and {**moments, "reach": 0.0, "wild": 0.0, "last": observed["last"]},
        "baseline": _named_baseline(old["baseline"]),
        "precedents": old["precedents"],
        "spikes": bursts and bursts["precedents"],
        "calendar": None,
        "last_shift": floats(old["verdict"]["last_shift"], "verdict").item(),
        "slopes": slopes and {"block": block, **slopes["durable"]},
    }
    flatline = None
    if "flatline" in views:
        flatline = named(FLATLINE, views["flatline"]) | {"jump": math.inf}
    derived = {
        "version": 1,
        "fitted": scan["fitted"],
        "wanders": scan["wanders"],
        "mirrored": scan["runs"][0],
        "memories": scan["carried"],
        "flatline": flatline,
        "bursts": None,
        "slopes": slopes and slopes["derived"],
    }
    return {"durable": durable, "derived": derived}


def _named_baseline(old: Snapshot) -> Snapshot:
    due, cells, wait, changed = old["plan"]
    past, gain, profile = old["past"], old["gain"], old["profile"]
    if gain is not None:
        gain = named("pivot scale unit shift slope shift_variance slope_variance covariance", gain)
    if profile is not None:
        sizes = named("level stretch resolution below above sinks climbs", profile["sizes"])
        shape = floats(profile["shape"], "cycle")
        if not 1 + sizes["stretch"] * shape.min() > 0:  # its usual value could fall under zero
            shape = np.maximum(shape, -sizes["level"])
        phase = named("period origin", profile["phase"])
        profile = {**phase, **sizes, "shape": shape, "slacks": profile["slacks"]}
    return {
        **{name: old[name] for name in ("wants_clock", "proportional", "by_clock", "period")},
        "recovered": -math.inf,
        "correction": 0.0,
        "plan": {"due": due, "cells": cells, "wait": wait},
        "changed": changed - 1 if changed else None,
        "past": past | {"bin": named("width start offsets mean density spread unit", past["bin"])},
        "band": None,
        "gain": gain,
        "profile": profile,
    }
