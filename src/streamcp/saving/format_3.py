"""What stood in a snapshot of format 3, as open episodes.

That format had nested excursions of level and of slope, a train on each side of the bursts, and a
flag for a stuck sensor. It kept no first index, so that is worked out from the clock.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from streamcp.saving.container import Snapshot, floats
from streamcp.settings import Settings

FLATLINE = "value run longest moves spread stuck"
TAIL = "far alone most_crowd crowd block_distance block_crowd"
TAIL += " count age pause peak usual value since due told"
_EXCURSION = "home away slack since told due usual value least noise seen strays length votes score"
_LEVEL, _STUCK, _BURST, _SLOPE = 0, 2, 3, 4
_STRIDE = 8  # values in a slope
_DAY = 86_400.0


def named(names: str, numbers: object) -> Snapshot:
    """Give a list of numbers their `names`, which are set apart by spaces."""
    return dict(zip(names.split(), floats(numbers, names.split()[0]).tolist(), strict=True))


def episodes_of(old: Snapshot, settings: Settings) -> Snapshot:
    """Return the part of today's snapshot that `saving.standing` loads."""
    views, found = old["views"], _of_levels(old, old, _LEVEL, settings)
    if trend := views.get("trend"):
        found += _of_levels(old, trend, _SLOPE, settings)
    if "flatline" in views and (flat := named(FLATLINE, views["flatline"]))["stuck"]:
        found += [_firing(old, _STUCK, flat["spread"], 0.0, flat["run"])]
    if bursts := views.get("bursts"):
        rows = floats(bursts["tails"], "bursts").reshape(2, -1)[:, : len(TAIL.split())]
        told = [
            (way, t) for way, r in zip((1, -1), rows, strict=True) if (t := named(TAIL, r))["told"]
        ]
        centre = floats(bursts["centre"], "bursts").item()
        for way, tail in told[:1]:
            own = _firing(old, _BURST, centre, centre + way * tail["peak"], tail["age"])
            own |= {"expected": tail["usual"], "value": tail["value"], "age": tail["pause"]}
            own |= {"seen": tail["age"], "strays": tail["age"] - tail["count"], "lasting": 64.0}
            found += [own | {"misses": 0.002, "bound": 13.0, "expires": -math.inf}]
    return {
        **{name: old["verdict"][name] for name in ("repeats", "known")},
        "unsafe": old["scan"]["runs"][1],
        "open": [each for each in found if each["peak"] != each["usual"]],
    }


def _of_levels(old: Snapshot, own: Snapshot, signal: int, settings: Settings) -> list[Snapshot]:
    """Of the excursions that were told, the outermost goes on. So does the one that was held."""
    rows = floats(own["excursions"], "excursions").reshape(-1, len(_EXCURSION.split()))
    excursions = [named(_EXCURSION, row) for row in rows]
    told = [each for each in excursions if not math.isnan(each["told"])]
    now, _, pace = floats(old["clock"]["moment"], "clock").tolist()
    stride, found = _STRIDE if signal == _SLOPE else 1, []
    for each in told[:1] + [each for each in excursions[-1:] if math.isnan(each["told"])]:
        age = (now - each["since"]) / pace + 1 if pace > 0 else stride * len(own["scan"]["values"])
        new = _firing(old, signal, each["home"], each["away"], age)
        new |= {name: each[name] for name in _EXCURSION.split()[7:]}
        new |= {"expected": each["usual"], "below": each["slack"], "above": each["slack"]}
        new |= {"bound": 12.0, "expires": now + 7 * _DAY * (pace > 0)}
        new["lasting"] = (100.0 if pace > 0 else max(100.0, settings.history)) / stride
        if math.isnan(each["told"]):
            new = _held(new, each, own["verdict"])
            # That format kept mere wandering for ever, where a fall would be taken for its end.
            if each["due"] == math.inf and not (settings.min_shift or settings.safe_range):
                new |= {"expires": each["since"] + _DAY, "lasting": 0.0}
        found.append(new)
    return found


def _held(new: Snapshot, each: Snapshot, verdict: Snapshot) -> Snapshot:
    shift, start = each["away"] - each["home"], new.pop("episode")
    size = np.array([each["home"], each["away"], shift, shift])
    change = {"size": size, "index": start["index"], "time": start["time"], "precedents": 0}
    if pending := verdict.get("pending"):
        index, precedents = pending["counts"]
        change = {**pending, "index": index, "precedents": precedents}
    change |= {"seen": change["size"], "since": each["since"]}
    due = -1e15 if each["due"] == -math.inf else each["due"]  # so that it is sized again
    return new | {"change": change, "reported": 0.0, "hold_until": due, "expires": math.inf}


def _firing(old: Snapshot, signal: int, usual: float, level: float, age: float) -> Snapshot:
    """Return an episode that has fired for so many values."""
    scan = old["scan"]
    now, _, pace = floats(old["clock"]["moment"], "clock").tolist()
    index = scan["count"] - round(min(scan["count"], max(1, age)))
    marks = dict(zip(itertools.accumulate(scan["index_steps"]), scan["times"], strict=True))
    zeros = "further age lasting noise bound seen strays length votes score turned"
    return {
        **dict.fromkeys(zeros.split(), 0.0),
        **dict.fromkeys(("below", "above", "hold_until"), math.inf),
        **{"signal": signal, "start": index, "since": now - pace * (scan["count"] - index - 1)},
        **{"usual": usual, "expected": usual, "peak": level, "level": level, "value": level},
        **{"reported": abs(level - usual), "least": 1.0, "misses": 0.05, "expires": math.inf},
        "episode": {
            "id": f"{signal:02x}{index:010x}",
            "rising": level > usual,
            "index": index,
            "time": (marks.get(index),),
            "severity": 0.0,
        },
    }
