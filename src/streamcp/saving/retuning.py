"""Carry a stream over to other settings, with all that still holds under them."""

from __future__ import annotations

from streamcp.online.engine import Engine
from streamcp.online.episodes import Episodes
from streamcp.online.marks import Marks
from streamcp.online.ongoing import KINDS, SLOPE
from streamcp.saving import snapshots
from streamcp.saving.container import Snapshot
from streamcp.settings import Settings


def keeps_cycle(old: Settings, new: Settings) -> bool:
    """Whether a cycle that was learnt under one set of settings holds under the other."""
    same_search = old.cycles == new.cycles or new.period is not None
    return (old.period, old.timezone) == (new.period, new.timezone) and same_search


def retuned(snapshot: Snapshot, new: Settings, describes: bool = False) -> Snapshot:
    """Return a stream's snapshot as it could be under `new`. Its count always goes on."""
    old = Settings(**snapshot["settings"])
    durable, derived = dict(snapshot["durable"]), dict(snapshot["derived"])
    blank = Engine(new, False)
    kept = min(len(durable["values"]), new.history)
    names = {rule.name for rule in blank.scan.rules}
    fresh = snapshots.save(Episodes(blank))["durable"]
    if not keeps_cycle(old, new):
        if durable["baseline"]["profile"] is not None:  # the values are without the old cycle
            kept, names, derived["wanders"] = 0, set(), False
            durable["last_shift"], durable["episodes"] = 0.0, fresh["episodes"]
            durable["given"] = None
        fresh["baseline"]["proportional"] = durable["baseline"]["proportional"]
        durable["baseline"], durable["calendar"] = fresh["baseline"], None
    if not (kept and old.history == new.history):
        durable["slopes"] = derived["flatline"] = derived["bursts"] = None
    kinds = set(new.kinds) - (set() if durable["slopes"] else {KINDS[SLOPE]})
    watched = [each for each in durable["episodes"]["open"] if KINDS[each["signal"]] in kinds]
    durable["episodes"] = durable["episodes"] | {"open": watched}
    if old.timezone != new.timezone:
        durable["precedents"] = durable["spikes"] = None
    if old.min_duration != new.min_duration:  # its scales are multiples of that
        names.discard(blank.scan.contrasts.name)
    derived["memories"] = {name: own for name, own in derived["memories"].items() if name in names}
    resized = (old.history, old.min_duration) != (new.history, new.min_duration)
    if resized or kept < len(durable["values"]) or old.kinds != new.kinds:
        _keep_last(durable, kept, new, describes)
        derived["fitted"] = kept if kept >= blank.scan.regime.first_fit else 0
    return snapshot | {"settings": new.to_dict(), "durable": durable, "derived": derived}


def _keep_last(durable: Snapshot, count: int, settings: Settings, describes: bool) -> None:
    """Cut the retained values down to `count`, and a Monitor's own to its history."""
    durable["values"] = durable["values"][len(durable["values"]) - count :]
    if durable["given"] is not None:
        given = durable["given"]["values"][-settings.history :]
        durable["given"], count = {"fitted": len(given), "values": given}, max(count, len(given))
    marks = Marks(settings.history, describes)
    marks.total = durable["usable"]
    steps = list(durable["marks"]["index_steps"])
    gone = len(steps) - len(marks.last_slots(count))
    durable["marks"] = {
        "marked": count,
        "index_steps": [sum(steps[: gone + 1]), *steps[gone + 1 :]] if count else [],
        "times": durable["marks"]["times"][gone:],
    }
