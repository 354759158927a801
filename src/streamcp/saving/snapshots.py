"""What is saved of a scan and a cycle, and the checks on it when it comes back.

Only values and what earlier regimes taught are saved. The fitted model is worked out again, so a
later release can fit differently and still read the state.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from streamcp.observations import Floats
from streamcp.online.buffers import view
from streamcp.online.cycle import Cycle
from streamcp.online.scan import Scan
from streamcp.online.verdict import Verdict
from streamcp.saving.container import Snapshot, require

MOST_COUNT = 2**62


def save_scan(scan: Scan, verdict: Verdict) -> Snapshot:
    """Return a snapshot that shares no memory with the scan."""
    marks = scan.marks
    slots = marks.last_slots(scan.n)
    carried = dict(sorted((rule.name, rule.memory()) for rule in scan.rules))
    return {
        "count": scan.count,
        "usable": marks.total,
        "fitted": scan.fitted,
        "last_shift": np.array([verdict.last_shift]),
        "values": view(scan.values)[: scan.n].copy(),
        "index_steps": np.diff(view(marks.indices)[slots], prepend=0).tolist(),
        "times": tuple(map(marks.labels.__getitem__, slots)),
        "carried": {name: memory for name, memory in carried.items() if memory.any()},
    }


def load_scan(scan: Scan, verdict: Verdict, snapshot: Snapshot, history: int) -> None:
    """Fill a new scan from a snapshot."""
    values, fitted = _floats(snapshot["values"], "values"), snapshot["fitted"]
    count, usable = snapshot["count"], snapshot["usable"]
    require(all(type(number) is int for number in (fitted, usable, count)), "counts")
    require(0 <= fitted <= len(values) <= min(usable, history), "counts")
    require(usable <= count < MOST_COUNT and np.isfinite(values).all(), "values")
    scan.count, scan.marks.total = count, usable
    (verdict.last_shift,) = _floats(snapshot["last_shift"], "last shift").tolist()
    indices = itertools.accumulate(snapshot["index_steps"])
    slots = scan.marks.last_slots(len(values))
    for slot, index, time in zip(slots, indices, snapshot["times"], strict=True):
        require(type(index) is int and 0 <= index < count, "indices")
        scan.marks.store(slot, index, time)
    rules = {rule.name: rule for rule in scan.rules}
    for name, saved in snapshot["carried"].items():
        require(len(_floats(saved, name)) == len(rules[name].memory()), name)
        require(rules[name].recall(saved), name)
    require(scan.resume(values.data, fitted), "checkpoint")


def save_cycle(cycle: Cycle) -> Snapshot:
    """Return a snapshot that shares no memory with the cycle."""
    return {
        "raw": cycle.raw.copy(),
        "profile": cycle.profile.copy(),
        "quantum": cycle.quantum,
        "breaks": list(cycle.breaks),
        "due": cycle.due,
    }


def load_cycle(cycle: Cycle, snapshot: Snapshot, count: int) -> None:
    """Fill a new cycle from a snapshot taken after `count` observations."""
    cycle.raw = _floats(snapshot["raw"], "cycle")
    cycle.profile = _floats(snapshot["profile"], "cycle")
    cycle.quantum, cycle.due = float(snapshot["quantum"]), snapshot["due"]
    cycle.breaks = list(snapshot["breaks"])
    require(len(cycle.raw) <= cycle.length and len(cycle.profile) in (0, cycle.period), "cycle")
    require(np.isfinite(cycle.profile).all(), "cycle")
    require(0 < cycle.quantum < math.inf or not cycle.ready, "cycle")
    require(type(cycle.due) is int and cycle.due % cycle.period == 0, "cycle")
    require(count < cycle.due <= count + cycle.length, "cycle")
    require(all(type(index) is int and 0 <= index < count for index in cycle.breaks), "cycle")


def _floats(item: Any, what: str) -> Floats:
    require(isinstance(item, np.ndarray) and item.ndim == 1, what)
    return np.array(item, dtype=np.float64)
