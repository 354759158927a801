"""The durable part of a snapshot: what the stream has been, whatever rules watch it.

Every field has a name, and every later release must read it.
"""

from __future__ import annotations

import numpy as np

from streamcp.online.buffers import view
from streamcp.online.engine import Engine
from streamcp.online.regime import Regime
from streamcp.saving import baselines, precedents
from streamcp.saving.baselines import LATEST
from streamcp.saving.container import Snapshot, floats, gather, require, scatter, whole
from streamcp.support.observations import Floats

_CLOCK = "now stamp pace step"
_MOMENTS = "mean variance unit reach wild lowest highest"
_BLOCK = "value mean count last_mean last_count"


def save(engine: Engine) -> Snapshot:
    """Return the durable part of a stream."""
    marks, given, observed, views = engine.marks, engine.given, engine.observed, engine.views
    index_steps, times = marks.last(engine.retained())
    saved = {
        "count": engine.count,
        "usable": marks.total,
        "clock": {"count": engine.clock.index + 1, **gather(engine.clock, _CLOCK)},
        "watermark": {"instant": engine.watermark.instant, "time": (engine.watermark.time,)},
        "values": _values_of(engine.scan.regime),
        "given": given and {"fitted": given.fitted, "values": _values_of(given)},
        "marks": {"marked": engine.marked(), "index_steps": index_steps, "times": times},
        "observed": {**gather(observed, _MOMENTS), "last": observed.last(marks.total)},
        "baseline": baselines.save(engine.baseline),
        "precedents": precedents.save(engine.precedents),
        "spikes": views and views.spikes and precedents.save(views.spikes),
        "calendar": precedents.save_calendar(engine.calendar),
        "last_shift": engine.last_shift,
        "slopes": None,
    }
    if views is not None and engine.trend is not None:
        block = gather(views.slopes, _BLOCK)
        saved["slopes"] = {"block": block, **save(engine.trend)}
    return saved


def load(engine: Engine, saved: Snapshot) -> None:
    """Fill a new engine with all but the retained values, which its rules take, and their marks."""
    clock, views = engine.clock, engine.views
    engine.count = whole(saved["count"], "counts")
    engine.marks.total = whole(saved["usable"], "counts", engine.count)
    clock.index = whole(saved["clock"]["count"], "clock", engine.count) - 1
    scatter(clock, _CLOCK, saved["clock"])
    require(abs(clock.now) + abs(clock.pace) + abs(clock.step) < LATEST, "clock")
    baselines.load(engine.baseline, saved["baseline"], clock)
    _load_observed(engine, saved)
    precedents.load(engine.precedents, saved["precedents"], engine.baseline)
    precedents.load_calendar(engine, saved["calendar"])
    scatter(engine, "last_shift", saved)
    if saved["given"] is not None:
        engine.given = _load_given(saved["given"], engine)
    if views is not None and views.spikes is not None:
        precedents.load(views.spikes, saved["spikes"], engine.baseline)
    if saved["slopes"] and views and engine.trend is not None:
        scatter(views.slopes, _BLOCK, saved["slopes"]["block"])
        load(engine.trend, saved["slopes"])


def load_marks(engine: Engine, saved: Snapshot) -> None:
    """Give the retained values their indices and labels, once they are in place."""
    marks, own = engine.marks, saved["marks"]
    engine.first_mark = marks.total - whole(own["marked"], "counts", marks.total)
    loaded = marks.load(engine.retained(), own["index_steps"], own["times"], engine.count)
    require(loaded, "indices")
    if (watermark := saved.get("watermark")) is not None:
        scatter(engine.watermark, "instant", watermark)
        require(engine.watermark.instant < LATEST, "clock")
        engine.watermark.time = watermark["time"][0]
    elif engine.retained():  # earlier formats knew only the time of the last usable value
        engine.clock.read(time := marks.latest()[1])
        engine.watermark.advance(engine.clock.instant, time, -1)
    if saved["slopes"] and engine.trend is not None:
        load_marks(engine.trend, saved["slopes"])


def retained(saved: Snapshot, engine: Engine) -> Floats:
    """Return the checked values of a regime."""
    values = floats(saved["values"], "values")
    require(len(values) <= min(engine.marks.total, engine.settings.history), "counts")
    require(np.isfinite(values).all(), "values")
    return values


def _values_of(regime: Regime) -> Floats:
    values: Floats = view(regime.values)[: regime.n].copy()
    return values


def _load_given(saved: Snapshot, engine: Engine) -> Regime:
    values, given = retained(saved, engine), Regime(engine.settings, 0)
    given.load(values.data, whole(saved["fitted"], "counts", len(values)))
    given.plan(0.0)
    require(len(values) < given.due, "checkpoint")
    given.n = len(values)
    return given


def _load_observed(engine: Engine, saved: Snapshot) -> None:
    """Formats 1 and 2 had no record of the values as they came, so the nearest thing stands in."""
    observed, baseline = engine.observed, engine.baseline
    if saved["observed"] is None:
        plain = retained(saved, engine) if baseline.profile is None else baseline.past.points()[1]
        for value in plain.tolist():
            observed.add(value)
        last = observed.last(engine.marks.total)
    else:
        scatter(observed, _MOMENTS, saved["observed"])
        last = floats(saved["observed"]["last"], "values")
    observed.count = engine.marks.total
    require(observed.variance == 0 or (observed.variance > 0 and observed.unit > 0), "values")
    require(len(last) <= min(observed.count, len(observed.values)), "values")
    view(observed.values)[(observed.count + np.arange(-len(last), 0)) % len(observed.values)] = last
