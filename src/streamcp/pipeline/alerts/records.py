"""What receivers are sent: an alarm, an episode or a silence, as JSON's data.

An alert is the record of an episode or a silence, with its "standing": the `input`'s number, its
name as `source`, its `labels` and `timezone`; the `names` that tell the alert from its series'
others; whether it is `new` to the receivers or has `worsened`; when that was said, `at`; and the
`lease` in seconds for which it may be taken to stand without further word.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import hashlib
import json
import math
from dataclasses import fields
from typing import Any

from streamcp.io.cells.dates import seconds_of
from streamcp.report.episodes import as_alarm
from streamcp.results import Alarm, Episode, to_jsonable

Record = dict[str, Any]

SILENCE = "silence"
"""The `kind` of a record that tells of a series that has stopped."""

URGENT = "streamcp_urgent"
"""Among the `names` of an alert under a budget: "true" or "false"."""


def alarm_id(alarm: Alarm, stream: str = "") -> str:
    """Return 32 hex digits that are the same whenever the same input raises this alarm again.

    They follow from the alarm's key, places, kind and levels, and from `stream`: any text that
    tells apart streams which share a key, such as a topic. The levels count to nine digits, so
    that another machine's rounding does not make a new alarm.
    """
    places = [alarm.index, alarm.time, alarm.change_index, alarm.change_time]
    change = [alarm.kind, alarm.direction, f"{alarm.before:.9g}", f"{alarm.after:.9g}"]
    return digest([stream, alarm.key, *places, *change])


def episode_record(episode: Episode, stream: str) -> Record:
    """Describe an episode. As in an alarm, `id` is the record's own, and `episode` that of all."""
    figures = [f"{episode.usual:.9g}", f"{episode.level:.9g}"]
    figures += [] if episode.urgent else ["not urgent"]
    own = digest([stream, episode.key, episode.id, episode.change_time, episode.state, *figures])
    return episode.to_dict() | {"id": own, "episode": episode.id}


def digest(parts: list[Any]) -> str:
    """Make an id."""
    return hashlib.sha256(json.dumps(to_jsonable(parts)).encode()).hexdigest()[:32]


def stands(record: Record) -> bool:
    """Say whether the episode or the silence of a record goes on."""
    over = record.get("recovery") or record.get("expired")
    return not over and record.get("state", "firing") == "firing"


def distance(usual: float | None, level: float | None) -> float:
    """Return how far a level is from usual, as a record has them."""
    return abs((level or 0.0) - (usual or 0.0))


def episode_of(record: Record) -> tuple[Episode, Alarm]:
    """Return the episode of an alert, and the same as one move."""
    own = {field.name: record[field.name] for field in fields(Episode) if field.name in record}
    own |= {name: _number(own[name]) for name in ("usual", "level")}
    own |= {name: time_of(own.get(name)) for name in ("change_time", "end_time")}
    own |= {"id": record["episode"], "severity": own.get("severity") or 0.0}
    episode = Episode(**own)
    (index, time), (usual, level) = record["raised"], map(_number, record["furthest"])
    return episode, as_alarm(episode, index, time_of(time), (usual, level))


def time_of(label: Any) -> Any:
    """Read back a time. Other labels stay as they are."""
    with contextlib.suppress(TypeError, ValueError):
        if label[4:5] == "-":
            return (dt.date if len(label) == len("2025-01-01") else dt.datetime).fromisoformat(
                label
            )
    return label


def start_of(record: Record) -> float:
    """Return when an alert's episode or silence began, as far as the stream has a clock."""
    began = seconds_of(time_of(record.get("since") or record["change_time"]))
    return float(min(record["standing"]["at"], began or math.inf))


def from_alarm(record: Record) -> Record:
    """Make an alert of an alarm, which is what states up to format 4 hold in its place."""
    if "standing" in record and "names" not in record["standing"]:
        own = {"names": {"streamcp_kind": record["kind"]}, "new": stands(record)}
        record = record | {"standing": record["standing"] | own}
    if "before" not in record:
        return record
    back = bool(record.get("recovery"))
    usual, level = [record["before"], record["after"]][:: -1 if back else 1]
    end = {"end_index": record["change_index"], "end_time": record["change_time"]}
    return record | {
        "episode": record.get("episode") or record["id"],
        "usual": usual,
        "level": record["after"],
        "furthest": [usual, level],
        "raised": [record["index"], record["time"]],
        **({"state": "recovered", **end} if back else {}),
    }


def rfc3339(seconds: float) -> str:
    """Write seconds since 1970 as a time in UTC."""
    return dt.datetime.fromtimestamp(seconds, dt.UTC).isoformat(timespec="milliseconds")


def _number(item: float | None) -> float:
    return math.nan if item is None else item
