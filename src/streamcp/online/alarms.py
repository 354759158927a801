"""Changes and open episodes as they are reported, in the data's units."""

from __future__ import annotations

import dataclasses
import math

from streamcp.online import changes
from streamcp.online.changes import Change
from streamcp.online.engine import Engine
from streamcp.online.ongoing import BURST, KINDS, SLOPE, OpenEpisode
from streamcp.online.sizing import Size
from streamcp.results import Alarm, Episode, episode_id

DUST = 1e-9  # of the shift: an interval that reaches so near to 0, or past it, ends there


def alarm_of(engine: Engine, signal: int, change: Change, episode: str, recovery: bool) -> Alarm:
    """Return the alarm that the last value raises for a change."""
    size, (index, time) = change.seen, engine.marks.latest()
    low, high = (
        end if end * math.copysign(1, size.shift) > DUST * abs(size.shift) else 0.0
        for end in size[2:]
    )
    repeats = engine.settings.repeats if engine.clock.pace > 0 and not recovery else None
    return Alarm(
        index=index,
        time=time,
        change_index=change.index,
        change_time=change.time,
        kind=KINDS[signal],
        direction="up" if change.size.shift > 0 else "down",
        before=size.before,
        after=size.after,
        shift=size.shift,
        shift_interval=(low, high),
        recovery=recovery,
        precedents=change.precedents,
        holds_next=change.precedents + 1 == repeats and KINDS[signal] != "scale",
        severity=severity_of(engine, signal, size.shift, change.index),
        episode=episode,
    )


def severity_of(engine: Engine, signal: int, shift: float, start: int) -> float:
    """Return a shift in deviations of the stream. A slope counts by how far it has led."""
    return engine.observed.in_deviations(shift * (engine.count - start if signal == SLOPE else 1))


def begun(signal: int, change: Change) -> Episode:
    """Return the episode that a change begins."""
    size = change.seen
    return Episode(
        id=episode_id(KINDS[signal], change.index, size.before, size.after),
        kind=KINDS[signal],
        direction="up" if change.size.shift > 0 else "down",
        change_index=change.index,
        change_time=change.time,
        usual=size.before,
        level=size.after,
    )


def figures_of(engine: Engine, each: OpenEpisode) -> Size:
    """Return what a signal would usually be at the last value, and what it is."""
    if each.signal == BURST:
        return Size.between(each.expected, each.value)
    size = Size.between(each.usual, changes.level_now(engine, each))
    return changes.in_the_data(engine, each.signal, size, engine.scan.regime.patience)


def as_it_stands(engine: Engine, each: OpenEpisode, episode: Episode) -> Episode:
    """Return an open episode with those figures."""
    usual, level, *_ = figures_of(engine, each)
    return dataclasses.replace(episode, kind=KINDS[each.signal], usual=usual, level=level)
