"""Snapshots of earlier formats, each brought up to the next.

Format 1 had a declared cycle that adds, and no other. Format 2 had no band, no precedents and no
held changes but those under `min_shift`.
"""

from __future__ import annotations

import math

import numpy as np

from streamcp.online.baseline.past import TICKS
from streamcp.online.baseline.refits import WARM_UP, Refits
from streamcp.online.excursions import Excursion
from streamcp.online.observed import Observed
from streamcp.online.precedents import Precedents
from streamcp.online.rules.contrasts import LEAST_RUN
from streamcp.online.rules.timescale import TimeScale
from streamcp.saving import snapshots
from streamcp.saving.baselines import gather
from streamcp.saving.container import Snapshot, floats, require, whole
from streamcp.settings import Settings
from streamcp.support.observations import Floats


def current(snapshot: Snapshot, settings: Settings) -> Snapshot:
    """Return the snapshot of one stream in today's format."""
    with np.errstate(all="ignore"):
        if "baseline" not in snapshot:
            snapshot = _from_1(snapshot, settings)
        return snapshot if "clock" in snapshot else _from_2(snapshot, settings)


def _from_1(snapshot: Snapshot, settings: Settings) -> Snapshot:
    """It did not say whether the stream was ever negative, so the values at hand decide."""
    scan, cycle, refits = snapshot["scan"], snapshot["cycle"], Refits(settings, False)
    count, values = whole(scan["count"], "counts"), floats(scan["values"], "values")
    period, due, profile = int(refits.declared), refits.due, None
    places, past = np.empty(0, np.int64), np.empty(0)
    if period:
        length = period * max(7, 2048 // period)
        raw, shape = floats(cycle["raw"], "cycle"), floats(cycle["profile"], "cycle")
        require(len(raw) <= length and len(shape) in (0, period), "cycle")
        places = np.arange(max(0, count - length), count)
        places = places[np.isfinite(raw[places % length])]
        values = past = raw[places % length]
        due = max(WARM_UP * period, len(past) + whole(cycle["due"], "cycle") - count)
        if len(shape):
            recent = np.sort((past - shape[places % period])[-WARM_UP * period :])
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
            "tick_steps": np.diff(places * TICKS, prepend=0).tolist(),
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
    values, past = floats(scan["values"], "values"), floats(old["past"]["values"], "cycle")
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
        held = Excursion(reported, 0.0, moment[0])
        held.away, held.least = float(np.median(values)), settings.min_duration
        excursions.append(held)
    observed = Observed()
    for value in (values if old["profile"] is None else past).tolist():
        observed.add(value)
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
        "observed": {
            "moments": gather(observed, snapshots.MOMENTS),
            "last": observed.last(scan["usable"]),
        },
        "baseline": baseline,
        "precedents": _precedents(old["past"], past, settings) if old["by_clock"] else None,
        "excursions": np.ravel([gather(each, snapshots.EXCURSION) for each in excursions]),
        "verdict": {"last_shift": np.array([last_shift]), "repeats": 0, "known": 0},
    }


def _excursion(row: Floats, now: float, settings: Settings) -> Excursion:
    home, slack, age, _, away, least, *_ = row.tolist()
    excursion = Excursion(home, slack, now)
    excursion.away = excursion.told = excursion.value = away
    excursion.usual, excursion.seen = home, age
    excursion.least = max(least, settings.min_duration)
    return excursion


def _contrasts(memory: Floats, settings: Settings) -> Floats:
    """Leave out each scale's two habits. Some memories held both of its rings whole."""
    blank = TimeScale(max(LEAST_RUN, settings.min_duration))
    span, quantiles = blank.span, len(blank.quantiles.to_list())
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


def _precedents(saved: Snapshot, values: Floats, settings: Settings) -> Snapshot | None:
    """The points of the past stand in for the values, each for a whole run."""
    precedents = Precedents(1)
    ticks = np.cumsum(np.array(saved["tick_steps"], dtype=np.int64))
    times = ticks * (floats(saved["bin"], "cycle")[0] / TICKS)
    require(bool((np.abs(times) < 1e16).all()), "cycle")
    for time, value in zip(times.tolist(), values.tolist(), strict=True):
        precedents.add(time, value)
    seeded = snapshots.save_precedents(precedents)
    return seeded and seeded | {"count": settings.min_duration, "last": values[-1:]}
