"""The derived part of a snapshot: what the rules keep, under a version of its own.

A part of another version is not read. The rules then learn again from the durable part.
What a checkpoint fits is never saved, since it follows from the retained values.
"""

from __future__ import annotations

from streamcp.online.buffers import view
from streamcp.online.engine import Engine
from streamcp.online.scan import Scan
from streamcp.online.views.bursts import Bursts, Peaks
from streamcp.online.views.views import Views
from streamcp.saving.container import Snapshot, floats, gather, require, scatter, whole
from streamcp.saving.durable import retained
from streamcp.support.observations import Floats

VERSION = 1  # raise it when a rule's memory changes its meaning, or checkpoints move

_FLATLINE = "value run longest moves spread jump"


def save(engine: Engine) -> Snapshot:
    """Return the derived part of a stream."""
    scan, views = engine.scan, engine.views
    memories = {rule.name: rule.memory() for rule in scan.rules}
    return {
        "version": VERSION,
        "fitted": scan.regime.fitted,
        "wanders": scan.wanders,
        "mirrored": engine.mirrored,
        "memories": {name: memory for name, memory in memories.items() if memory.any()},
        "flatline": views and views.flatline and gather(views.flatline, _FLATLINE),
        "bursts": views and views.bursts and _save_bursts(views.bursts),
        "slopes": engine.trend and save(engine.trend),
    }


def load(engine: Engine, saved: Snapshot | None, durable: Snapshot) -> None:
    """Give the rules the retained values and their memories. The rest of `durable` is in place."""
    values = retained(durable, engine)
    engine.scan = Scan(engine.settings, engine.baseline.profile is not None)
    if saved is None or saved["version"] != VERSION:
        saved = {}
        _rebuild_scan(engine, values)
    else:
        _load_scan(engine, saved, values)
    lacks_peaks = engine.views and engine.views.bursts and not saved.get("bursts")
    if durable["baseline"]["band"] is None or lacks_peaks:
        engine.relearn(values.tolist())
    if engine.views is not None:
        _load_views(engine.views, saved)
    if engine.trend is not None and durable["slopes"]:
        load(engine.trend, saved.get("slopes"), durable["slopes"])


def _load_scan(engine: Engine, saved: Snapshot, values: Floats) -> None:
    scan = engine.scan
    for rule in scan.rules:
        if (memory := saved["memories"].get(rule.name)) is not None:
            require(rule.recall(floats(memory, rule.name)), rule.name)
    require(scan.resume(values.data, whole(saved["fitted"], "counts", len(values))), "checkpoint")
    scan.wanders, engine.mirrored = bool(saved["wanders"]), whole(saved["mirrored"], "counts")


def _rebuild_scan(engine: Engine, values: Floats) -> None:
    """Let the rules see the retained values again, and find nothing in them."""
    scan = engine.scan
    scan.regime.proportional = engine.baseline.proportional
    if scan.cyclic:
        scan.contrasts.allow_for(engine.baseline.values_a_cycle())
    for value in values.tolist():
        scan.step(value, True)


def _load_views(views: Views, saved: Snapshot) -> None:
    if views.flatline is not None and saved.get("flatline"):
        scatter(views.flatline, _FLATLINE, saved["flatline"])
    if (bursts := views.bursts) is None or not (own := saved.get("bursts")):
        return
    bursts.count = whole(own["count"], "bursts")
    bursts.up.crowd, bursts.down.crowd = map(float, own["crowds"])
    for peaks, part in zip(_peaks_of(bursts), own["peaks"], strict=True):
        peaks.last = whole(part["last"], "bursts", len(peaks.sizes) - 1)
        view(peaks.sizes)[:], view(peaks.counts)[:] = part["sizes"], part["counts"]


def _save_bursts(bursts: Bursts) -> Snapshot:
    peaks = [
        {"last": each.last, "sizes": +view(each.sizes), "counts": +view(each.counts)}
        for each in _peaks_of(bursts)
    ]
    return {"count": bursts.count, "crowds": [bursts.up.crowd, bursts.down.crowd], "peaks": peaks}


def _peaks_of(bursts: Bursts) -> list[Peaks]:
    return [bursts.up.peaks, bursts.up.crowds, bursts.down.peaks, bursts.down.crowds]
