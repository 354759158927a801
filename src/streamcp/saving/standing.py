"""What stands on a stream, as part of its durable snapshot: the open episodes."""

from __future__ import annotations

import math

import numpy as np

from streamcp.online.changes import Change
from streamcp.online.episodes import Episodes
from streamcp.online.ongoing import KINDS, OpenEpisode
from streamcp.online.sizing import Size
from streamcp.results import Episode
from streamcp.saving.baselines import LATEST
from streamcp.saving.container import Snapshot, floats, gather, require, scatter, whole

_SIZES = (
    "usual peak level since below above hold_until expires expected value noise bound score turned"
)
_COUNTS = "further age lasting least seen strays length votes"
_FIELDS = f"{_SIZES} {_COUNTS} reported misses"


def save(episodes: Episodes) -> Snapshot:
    """Return what stands, and what is held."""
    return {
        "repeats": episodes.ongoing.repeats,
        "known": episodes.known,
        "unsafe": episodes.ongoing.unsafe,
        "open": [_save(each) for each in episodes.ongoing.open],
    }


def load(episodes: Episodes, saved: Snapshot) -> None:
    """Invert `save`."""
    ongoing = episodes.ongoing
    ongoing.repeats, episodes.known = whole(saved["repeats"], "episodes"), int(saved["known"])
    ongoing.unsafe = min(whole(saved["unsafe"], "counts"), ongoing.min_duration)
    for own in saved["open"]:
        each = _load(own, episodes.engine.count)
        require(ongoing.find(each.signal, each.reported > 0) is None, "episodes")
        require(KINDS[each.signal] in episodes.engine.settings.kinds, "episodes")
        ongoing.open.append(each)


def _save(each: OpenEpisode) -> Snapshot:
    saved: Snapshot = {"signal": each.signal, "start": each.start, **gather(each, _FIELDS)}
    if (change := each.change) is not None:
        saved["change"] = {
            "size": np.array(change.size),
            "seen": np.array(change.seen),
            "index": change.index,
            "time": (change.time,),
            "since": change.since,
            "precedents": change.precedents,
        }
    if (episode := each.episode) is not None:
        saved["episode"] = {
            "id": episode.id,
            "rising": episode.direction == "up",
            "index": episode.change_index,
            "time": (episode.change_time,),
            "severity": episode.severity,
        }
    return saved


def _load(saved: Snapshot, count: int) -> OpenEpisode:
    each = OpenEpisode(whole(saved["signal"], "episodes", len(KINDS) - 1), 0.0, 0.0)
    scatter(each, _FIELDS, saved)
    each.start = whole(saved["start"], "episodes", count)
    require(all(0 <= saved[name] < math.inf for name in _COUNTS.split()), "episodes")
    require(each.least >= 1 and 0 < each.misses < 1 and each.reported >= 0, "episodes")
    require(abs(each.since) < LATEST and abs(each.peak - each.usual) > 0, "episodes")
    if (own := saved.get("change")) is not None:
        size, seen = (Size(*floats(own[name], "episodes").tolist()) for name in ("size", "seen"))
        index, precedents = (
            whole(own[name], "episodes", count) for name in ("index", "precedents")
        )
        each.change = Change(size, seen, index, own["time"][0], float(own["since"]), precedents)
        require(abs(each.change.since) < LATEST and abs(size.shift) > 0, "episodes")
    require(own is not None or (each.reported > 0 and each.score < math.inf), "episodes")
    if (own := saved.get("episode")) is not None:
        each.episode = Episode(
            id=str(own["id"]),
            kind=KINDS[each.signal],
            direction="up" if own["rising"] else "down",
            change_index=whole(own["index"], "episodes", count),
            change_time=own["time"][0],
            usual=each.expected,
            level=each.value,
            severity=float(own["severity"]),
        )
    return each
