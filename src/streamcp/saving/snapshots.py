"""What is saved of a stream, and the checks on it when it comes back.

Only values, the rules' memories, the baseline and what the verdict waits for are saved. What a
checkpoint fits is worked out again, so a later release can fit differently and still read it.
"""

from __future__ import annotations

import math

import numpy as np

from streamcp.online.alarms import Change
from streamcp.online.buffers import doubles, view
from streamcp.online.engine import Engine
from streamcp.online.excursions import Excursion
from streamcp.online.precedents import Precedents
from streamcp.online.regime import Regime
from streamcp.online.scan import Scan
from streamcp.online.sizing import Size
from streamcp.online.verdict import Verdict
from streamcp.saving import baselines
from streamcp.saving.baselines import LATEST, gather, scatter
from streamcp.saving.container import Snapshot, floats, require, whole
from streamcp.support.observations import Floats

EXCURSION: tuple[str, ...] = (
    "home",
    "away",
    "slack",
    "since",
    "told",
    "due",
    "usual",
    "value",
    "least",
    "noise",
)
EXCURSION += ("seen", "strays", "length", "votes", "score")
SLOTS = Precedents(1).slots
_TAIL: tuple[str, ...] = ("far", "alone", "most_crowd", "crowd", "block_distance", "block_crowd")
_TAIL += ("count", "age", "pause", "peak", "usual", "value", "since", "due", "told")
_SLOPES = ("value", "mean", "count", "last_mean", "last_count")
_FLATLINE = ("value", "run", "longest", "moves", "spread", "stuck")
_CLOCK = ("now", "stamp", "pace")
MOMENTS = ("mean", "variance", "unit", "lowest", "highest")


def save(engine: Engine, verdict: Verdict) -> Snapshot:
    """Return a snapshot that shares no memory with the stream."""
    marks, given, observed = engine.marks, engine.given, engine.observed
    index_steps, times = marks.last(engine.retained())
    memories = {rule.name: rule.memory() for rule in engine.scan.rules}
    scan = {
        "count": engine.count,
        "usable": marks.total,
        "wanders": engine.scan.wanders,
        "runs": [engine.mirrored, min(engine.unsafe, engine.settings.min_duration)],
        **_save_regime(engine.scan.regime),
        "marked": engine.marked(),
        "index_steps": index_steps,
        "times": times,
        "carried": {name: memory for name, memory in memories.items() if memory.any()},
    }
    return {
        "scan": scan,
        "given": None if given is None else _save_regime(given),
        "clock": {"index": engine.clock.index + 1, "moment": gather(engine.clock, _CLOCK)},
        "observed": {"moments": gather(observed, MOMENTS), "last": observed.last(marks.total)},
        "baseline": baselines.save(engine.baseline),
        "precedents": save_precedents(engine.precedents),
        "excursions": np.ravel([gather(each, EXCURSION) for each in engine.excursions.open]),
        "verdict": _save_verdict(verdict),
        "views": _save_views(engine, verdict),
    }


def load(engine: Engine, verdict: Verdict, snapshot: Snapshot) -> None:
    """Fill a new engine and its verdict from a snapshot of today's format."""
    saved, clock = snapshot["scan"], engine.clock
    engine.count = whole(saved["count"], "counts")
    engine.marks.total = whole(saved["usable"], "counts", engine.count)
    engine.mirrored, engine.unsafe = (whole(run, "counts") for run in saved["runs"])
    clock.index = whole(snapshot["clock"]["index"], "clock", engine.count) - 1
    scatter(clock, _CLOCK, snapshot["clock"]["moment"])
    require(abs(clock.now) + abs(clock.pace) < LATEST, "clock")
    _load_observed(engine, snapshot["observed"])
    baselines.load(engine.baseline, snapshot["baseline"], clock)
    _load_precedents(engine.precedents, snapshot["precedents"])
    _load_excursions(engine, snapshot["excursions"])
    _load_verdict(verdict, snapshot["verdict"], engine.count)
    if snapshot["given"] is not None:
        engine.given = _load_given(snapshot["given"], engine)
    values, fitted = _load_regime(saved, engine)
    scan = engine.scan = Scan(engine.settings, engine.baseline.profile is not None)
    rules = {rule.name: rule for rule in scan.rules}
    for name, memory in saved["carried"].items():
        require(rules[name].recall(floats(memory, name)), name)
    require(scan.resume(values.data, fitted), "checkpoint")
    scan.wanders = bool(saved["wanders"])
    marked = whole(saved["marked"], "counts", engine.marks.total)
    engine.first_mark = engine.marks.total - marked
    _load_views(engine, verdict, snapshot["views"])
    marks = saved["index_steps"], saved["times"]
    require(engine.marks.load(engine.retained(), *marks, engine.count), "indices")


def _save_views(engine: Engine, verdict: Verdict) -> Snapshot:
    saved: Snapshot = {}
    if (views := engine.views) is None:
        return saved
    if views.flatline is not None:
        saved["flatline"] = gather(views.flatline, _FLATLINE)
    if (bursts := views.bursts) is not None and views.spikes is not None:
        tails = [np.append(gather(tail, _TAIL), tail.maxima) for tail in (bursts.up, bursts.down)]
        saved["bursts"] = {
            "count": bursts.count,
            "centre": np.array([bursts.centre]),
            "tails": np.concatenate(tails),
            "precedents": save_precedents(views.spikes),
        }
    if engine.trend is not None and verdict.of_slopes is not None:
        block = gather(views.slopes, _SLOPES)
        saved["trend"] = {"block": block, **save(engine.trend, verdict.of_slopes)}
    return saved


def _load_views(engine: Engine, verdict: Verdict, saved: Snapshot) -> None:
    if (views := engine.views) is None:
        return
    if "flatline" in saved:
        scatter(views.flatline, _FLATLINE, saved["flatline"])
    if "bursts" in saved and (bursts := views.bursts) is not None and views.spikes is not None:
        scatter(bursts, ("centre",), saved["bursts"]["centre"])
        bursts.count = whole(saved["bursts"]["count"], "bursts")
        rows = floats(saved["bursts"]["tails"], "bursts").reshape(2, -1)
        for tail, row in zip((bursts.up, bursts.down), rows, strict=True):
            scatter(tail, _TAIL, row[: len(_TAIL)])
            view(tail.maxima)[:] = row[len(_TAIL) :]
        _load_precedents(views.spikes, saved["bursts"]["precedents"])
    if "trend" in saved and engine.trend is not None and verdict.of_slopes is not None:
        scatter(views.slopes, _SLOPES, saved["trend"]["block"])
        load(engine.trend, verdict.of_slopes, saved["trend"])


def _save_regime(regime: Regime) -> Snapshot:
    return {"fitted": regime.fitted, "values": view(regime.values)[: regime.n].copy()}


def _load_regime(saved: Snapshot, engine: Engine) -> tuple[Floats, int]:
    values = floats(saved["values"], "values")
    require(len(values) <= min(engine.marks.total, engine.settings.history), "counts")
    require(np.isfinite(values).all(), "values")
    return values, whole(saved["fitted"], "counts", len(values))


def _load_given(saved: Snapshot, engine: Engine) -> Regime:
    values, fitted = _load_regime(saved, engine)
    given = Regime(engine.settings, 0)
    given.load(values.data, fitted)
    given.plan(0.0)
    require(len(values) < given.due, "checkpoint")
    given.n = len(values)
    return given


def _load_observed(engine: Engine, saved: Snapshot) -> None:
    observed, last = engine.observed, floats(saved["last"], "values")
    observed.count = engine.marks.total
    scatter(observed, MOMENTS, saved["moments"])
    require(observed.variance == 0 or (observed.variance > 0 and observed.unit > 0), "values")
    require(len(last) <= min(observed.count, len(observed.values)), "values")
    view(observed.values)[(observed.count + np.arange(-len(last), 0)) % len(observed.values)] = last


def save_precedents(precedents: Precedents) -> Snapshot | None:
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


def _load_precedents(precedents: Precedents, saved: Snapshot | None) -> None:
    if saved is None:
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


def _load_excursions(engine: Engine, saved: object) -> None:
    for row in floats(saved, "excursions").reshape(-1, len(EXCURSION)):
        excursion = Excursion(0.0, 0.0, 0.0)
        scatter(excursion, EXCURSION, row)
        counts = row[EXCURSION.index("seen") :]
        require(((counts >= 0) & (counts < LATEST)).all() and excursion.least >= 1, "excursions")
        require(excursion.votes <= excursion.length and abs(excursion.since) < LATEST, "excursions")
        engine.excursions.open.append(excursion)


def _save_verdict(verdict: Verdict) -> Snapshot:
    saved: Snapshot = {"last_shift": np.array([verdict.last_shift]), "repeats": verdict.repeats}
    saved["known"] = verdict.known
    if (change := verdict.pending) is not None:
        counts = [change.index, change.precedents]
        saved["pending"] = {"size": np.array(change.size), "counts": counts, "time": (change.time,)}
    return saved


def _load_verdict(verdict: Verdict, saved: Snapshot, count: int) -> None:
    (verdict.last_shift,) = floats(saved["last_shift"], "verdict").tolist()
    verdict.repeats, verdict.known = whole(saved["repeats"], "verdict"), int(saved["known"])
    if (pending := saved.get("pending")) is not None:
        index, precedents = (whole(number, "verdict", count) for number in pending["counts"])
        size = Size(*floats(pending["size"], "verdict").tolist())
        verdict.pending = Change(size, index, pending["time"][0], precedents)
