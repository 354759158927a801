"""Carry a stream over to other settings, with all that still holds under them."""

from __future__ import annotations

from streamcp.online.engine import Engine
from streamcp.online.marks import Marks
from streamcp.online.verdict import Verdict
from streamcp.saving import snapshots
from streamcp.saving.container import Snapshot
from streamcp.settings import Settings


def keeps_cycle(old: Settings, new: Settings) -> bool:
    """Whether a cycle that was learnt under one set of settings holds under the other."""
    same_search = old.cycles == new.cycles or new.period is not None
    return (old.period, old.timezone) == (new.period, new.timezone) and same_search


def retuned(snapshot: Snapshot, new: Settings) -> Snapshot:
    """Return a Detector's snapshot as it could be under `new`. Its count always goes on."""
    old = Settings(**snapshot["settings"])
    snapshot = {**snapshot, "settings": new.to_dict()}
    scan = snapshot["scan"] = dict(snapshot["scan"])
    blank = Engine(new, False)
    kept = min(len(scan["values"]), new.history)
    names = {rule.name for rule in blank.scan.rules}
    fresh = snapshots.save(blank, Verdict("trend" in new.kinds))
    if not keeps_cycle(old, new):
        if snapshot["baseline"]["profile"] is not None:  # the values are without the old cycle
            kept, names = 0, set()
            scan["wanders"] = False
            snapshot["verdict"], snapshot["excursions"] = fresh["verdict"], fresh["excursions"]
        fresh["baseline"]["proportional"] = snapshot["baseline"]["proportional"]
        snapshot["baseline"] = fresh["baseline"]
    views = snapshot["views"] if kept and old.history == new.history else {}
    snapshot["views"] = fresh["views"] | {
        name: views[name] for name in views.keys() & fresh["views"]
    }
    if old.timezone != new.timezone:
        snapshot["precedents"] = None
    if old.min_duration != new.min_duration:  # its scales are multiples of that
        names.discard(blank.scan.contrasts.name)
    scan["carried"] = {name: memory for name, memory in scan["carried"].items() if name in names}
    resized = (old.history, old.min_duration) != (new.history, new.min_duration)
    if resized or kept < len(scan["values"]) or old.kinds != new.kinds:
        _keep_last(scan, kept, new, blank.scan.regime.first_fit)
    return snapshot


def _keep_last(scan: Snapshot, count: int, settings: Settings, first_fit: int) -> None:
    """Cut the retained values down to `count`, and make this moment a checkpoint."""
    marks = Marks(settings.history, False)
    marks.total = scan["usable"]
    steps = list(scan["index_steps"])
    gone = len(steps) - len(marks.last_slots(count))
    scan["index_steps"] = [sum(steps[: gone + 1]), *steps[gone + 1 :]] if count else []
    scan["marked"] = count
    scan["times"] = scan["times"][gone:]
    scan["values"] = scan["values"][len(scan["values"]) - count :]
    scan["fitted"] = count if count >= first_fit else 0
