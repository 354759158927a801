"""Going on from an earlier release's store, whose log holds observations that its snapshot lacks.

The log is repeated under today's rules. They may raise an alarm a little earlier than the rules
that wrote it, which would be lost, or later, which would be sent twice. So the outcome is compared
with what was last reported.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from streamcp.online.changes import Change
from streamcp.online.episodes import Episodes
from streamcp.online.ongoing import LEVEL, OpenEpisode
from streamcp.online.sizing import Size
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
    episodes: Episodes, repeated: Sequence[Alarm], reported: Reported | None, held_repeats: bool
) -> None:
    """Have the next value send a change that stands and was never told, and nothing that was.

    `repeated` are the alarms that the log raised just now. Pass none where the store did not keep
    what was reported, and they count as told. So does a repeat, unless that release `held_repeats`.
    """
    engine, ongoing = episodes.engine, episodes.ongoing
    firing, held = ongoing.find(LEVEL, True), ongoing.find(LEVEL, False)
    if reported is not None:
        episodes.known = reported.raised if reported.rising else -reported.raised
    if held is not None:
        change = held.change
        if not held_repeats and engine.clock.now < held.hold_until < math.inf:
            episodes.known = int(math.copysign(engine.count, change.size.shift))
        if change.index <= abs(episodes.known) and change.size.shift * episodes.known > 0:
            held.hold_until = -math.inf  # it fires with no alarm, so that its end is told
        return
    last = next((alarm for alarm in reversed(repeated) if alarm.kind == "level"), None)
    if last is None or last.recovery or firing is None:
        return
    # An older one may have been told, and have become normal since.
    recent = max(last.index - last.change_index, engine.scan.regime.first_fit)
    if engine.count - last.index <= recent:
        seen = Size(last.before, last.after, *last.shift_interval)
        size = Size.between(firing.level - last.shift, firing.level)
        again = OpenEpisode(LEVEL, size.before, firing.since)
        again.least, again.misses, again.hold_until = firing.least, firing.misses, -math.inf
        again.bound, again.peak, again.level = math.inf, size.after, size.after
        again.change = Change(
            size, seen, last.change_index, last.change_time, firing.since, last.precedents
        )
        ongoing.open.append(again)
