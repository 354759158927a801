"""From a change that is to be reported to its alarm, in the data's units."""

from __future__ import annotations

from typing import Any, NamedTuple

from streamcp.online.engine import Engine
from streamcp.online.sizing import Size
from streamcp.results import Alarm, Kind


class Change(NamedTuple):
    """A change as the rules see it, without the cycle. It began with the observation `index`."""

    size: Size
    index: int  # type: ignore[assignment]
    time: Any
    precedents: int = 0


def is_watched(engine: Engine, shift: float) -> bool:
    """Say whether changes in this direction are reported."""
    return engine.settings.direction in ("both", "up" if shift > 0 else "down")


def alarm_of(engine: Engine, change: Change, kind: Kind, recovery: bool = False) -> Alarm | None:
    """Return the alarm that the last value raises for a change, if its direction is watched."""
    if not is_watched(engine, change.size.shift):
        return None
    size = change.size
    if kind == "level":
        size = engine.in_the_data(size, engine.count - change.index)
    index, time = engine.marks.at(engine.marks.total - 1)
    return Alarm(
        index=index,
        time=time,
        change_index=change.index,
        change_time=change.time,
        kind=kind,
        direction="up" if change.size.shift > 0 else "down",
        before=size.before,
        after=size.after,
        shift=size.shift,
        shift_interval=(size.low, size.high),
        recovery=recovery,
        precedents=change.precedents,
        holds_next=change.precedents + 1 == engine.settings.repeats and not recovery,
        severity=engine.observed.in_deviations(size.shift),
    )
