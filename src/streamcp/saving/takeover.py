"""Going on from an earlier release's store, whose log holds observations that its snapshot lacks.

The log is repeated under today's rules. They may raise an alarm a little earlier than the rules
that wrote it, which would be lost, or later, which would be sent twice. So the outcome is compared
with what was last reported.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from streamcp.online.alarms import Change
from streamcp.online.engine import Engine
from streamcp.online.sizing import Size
from streamcp.online.verdict import Verdict
from streamcp.results import Alarm
from streamcp.saving.container import Snapshot
from streamcp.settings import Settings


class Reported(NamedTuple):
    """The alarm of level that stands for a series: the index that raised it, and its direction."""

    raised: int
    rising: bool


def with_later_settings(snapshot: Snapshot, settings: Settings) -> Snapshot:
    """Give a stream of format 1 those of the command's `settings` that it could not have."""
    later = {"cycles": settings.cycles, "timezone": settings.timezone}
    return {**snapshot, "settings": snapshot["settings"] | later}


def take_over(
    engine: Engine, verdict: Verdict, repeated: Sequence[Alarm], reported: Reported | None
) -> None:
    """Have the next value send a change that stands and was never told, and nothing that was.

    `repeated` are the alarms that the log raised just now. Pass none where the store did not keep
    what was reported, and they count as told.
    """
    excursions, held = engine.excursions, engine.excursions.held()
    if reported is not None:
        verdict.known = reported.raised if reported.rising else -reported.raised
    if held is not None and verdict.pending is not None:
        repeat = engine.clock.now < held.due < math.inf  # no earlier release held those back
        if repeat and not engine.is_safe(held.away):
            held.told, held.due, verdict.pending = held.away, math.inf, None
        return
    last = next((alarm for alarm in reversed(repeated) if alarm.kind == "level"), None)
    if last is None or last.recovery or held is not None or not excursions.open:
        return
    # An older one may have been told, and have become normal since.
    if engine.count - last.index <= max(
        last.index - last.change_index, engine.scan.regime.first_fit
    ):
        excursion = excursions.last()
        low, high = (
            end - last.shift + excursion.told - excursion.home for end in last.shift_interval
        )
        size = Size(excursion.home, excursion.told, low, high)
        verdict.pending = Change(size, last.change_index, last.change_time, last.precedents)
        excursion.told, excursion.due = math.nan, -math.inf
