"""The id by which a receiver recognises an alarm that it has seen before."""

from __future__ import annotations

import hashlib
import json

from streamcp.results import Alarm, to_jsonable


def alarm_id(alarm: Alarm, stream: str = "") -> str:
    """Return 32 hex digits that are the same whenever the same input raises this alarm again.

    They follow from the alarm's key, places, kind and levels, and from `stream`: any text that
    tells apart streams which share a key, such as a topic. The levels count to nine digits, so
    that another machine's rounding does not make a new alarm.
    """
    places = [alarm.index, alarm.time, alarm.change_index, alarm.change_time]
    change = [alarm.kind, alarm.direction, f"{alarm.before:.9g}", f"{alarm.after:.9g}"]
    text = json.dumps(to_jsonable([stream, alarm.key, *places, *change]))
    return hashlib.sha256(text.encode()).hexdigest()[:32]
