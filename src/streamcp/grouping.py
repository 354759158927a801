"""Alarms that come together, as incidents."""

from __future__ import annotations

import datetime as dt
import math
import numbers
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from streamcp.errors import SettingError
from streamcp.online.clock import Clock
from streamcp.results import Alarm, Result, format_move
from streamcp.support.durations import as_duration

WITHIN = 12  # observations: twice the default `min_duration`, as delays differ between series
MOST_NAMED = 2


@dataclass(frozen=True, slots=True, kw_only=True)
class Incident(Result):
    """Alarms that came together, with the recoveries that end them, the most severe first.

    `start` is the time of the first alarm, or its index if it has no time. `end` is that of the
    recovery after which none of them stands, and None until then.
    """

    start: Any
    end: Any
    alarms: tuple[Alarm, ...]

    @property
    def severity(self) -> float:
        """The sum over its series of each one's most severe alarm. Recoveries count for nothing."""
        return math.fsum(alarm.severity for alarm in self.worst() if not alarm.recovery)

    def worst(self) -> list[Alarm]:
        """Return the most severe alarm of each series, in that order. Recoveries come last."""
        firsts: dict[Any, Alarm] = {}
        for alarm in sorted(self.alarms, key=lambda alarm: alarm.recovery):
            firsts.setdefault(alarm.key, alarm)
        return list(firsts.values())

    def summary(self, among: int | None = None, name: Callable[[Any], str] = str) -> str:
        """Say what moved, as in "9 of 38 series: disk_wait up 12x, load up 4x, and 7 more"."""
        worst = self.worst()
        alone = worst[0].key is None or among == 1
        moves = [
            ("" if alone else f"{name(alarm.key)} ")
            + format_move(alarm)
            + " (a recovery)" * alarm.recovery
            for alarm in worst[:MOST_NAMED]
        ]
        if len(worst) > MOST_NAMED:
            moves.append(f"and {len(worst) - MOST_NAMED:,} more")
        if alone:
            return ", ".join(moves)
        share = f"{len(worst):,}" if among is None else f"{len(worst):,} of {among:,}"
        return f"{share} series: {', '.join(moves)}"

    def __str__(self) -> str:
        return f"{self.start}, {self.summary()}" + (
            "" if self.end is None else f"; over at {self.end}"
        )


@dataclass(slots=True)
class _Group:
    alarms: list[Alarm] = field(default_factory=list)
    standing: int = 0
    last: Alarm | None = None  # that ended one of them


def incidents(
    alarms: Iterable[Alarm], within: int | str | dt.timedelta | None = None
) -> list[Incident]:
    """Group alarms that come together, and return the incidents in the order of time.

    An alarm joins an incident if it comes `within` so long of that one's latest alarm. This is a
    duration such as "15m", or a number of observations; by default 12 of them. A recovery joins
    the incident that it ends. O(n log n).

    Examples
    --------
    >>> from streamcp import Fleet
    >>> fleet, load = Fleet(), [1.0] * 50 + [4.0] * 30 + [1.0] * 30
    >>> alarms = fleet.update_many(["load"] * 110, load)
    >>> alarms += fleet.update_many(["free"] * 110, [9 - value for value in load])
    >>> for incident in incidents(alarms):
    ...     print(incident.start, incident.end, sorted(map(format_move, incident.worst())))
    55 85 ['down 38%', 'up 4x']
    """
    given = list(alarms)
    places, reach = _places(given, within)
    groups: list[_Group] = []
    standing: dict[Any, list[tuple[Alarm, _Group]]] = defaultdict(list)
    homes: dict[tuple[Any, str], _Group] = {}  # of each series' last alarm of each kind
    latest = -math.inf
    for place, alarm in sorted(zip(places, given, strict=True), key=lambda pair: pair[0]):
        if ended := _ended_by(alarm, standing[alarm.key]):
            ended[0][1].alarms.append(alarm)
            for _, group in ended:
                group.standing, group.last = group.standing - 1, alarm
            continue
        if alarm.recovery and (home := homes.get((alarm.key, alarm.kind))):
            home.alarms.append(alarm)  # an earlier recovery has ended it, though not wholly
            home.last = alarm
            continue
        if place - latest > reach:
            groups.append(_Group())
        latest, group = place, groups[-1]
        group.alarms.append(alarm)
        if alarm.recovery:  # of something that came before these alarms
            group.last = alarm
        else:
            group.standing += 1
            homes[alarm.key, alarm.kind] = group
            standing[alarm.key].append((alarm, group))
    return [
        Incident(
            start=_moment(group.alarms[0]),
            end=None if group.standing or group.last is None else _moment(group.last),
            alarms=tuple(sorted(group.alarms, key=lambda alarm: -alarm.severity)),
        )
        for group in groups
    ]


def _ended_by(alarm: Alarm, standing: list[tuple[Alarm, _Group]]) -> list[tuple[Alarm, _Group]]:
    """Take from a series' `standing` alarms those that a recovery undoes, and return them."""
    own = [place for place, (each, _) in enumerate(standing) if each.kind == alarm.kind]
    if alarm.kind == "burst":  # those up and those down come and go apart
        own = [place for place in own if standing[place][0].direction != alarm.direction]
    if not (alarm.recovery and own):
        return []
    totals = {start: _total(standing[start:], alarm.kind) for start in own}
    first = 0 if alarm.kind == "burst" else min(own, key=lambda at: abs(alarm.shift + totals[at]))
    ended = [
        pair
        for place, pair in enumerate(standing)
        if (place >= first and place in totals)
        # The first values of a step are a burst, which has no recovery of its own.
        or (alarm.kind == "level" and pair[0].kind == "burst")
    ]
    standing[:] = [pair for pair in standing if not any(pair is each for each in ended)]
    return sorted(ended, key=lambda pair: pair[0].kind != alarm.kind)


def _total(standing: Sequence[tuple[Alarm, _Group]], kind: str) -> float:
    return sum(alarm.shift for alarm, _ in standing if alarm.kind == kind)


def _places(alarms: Sequence[Alarm], within: Any) -> tuple[list[float], float]:
    """Return where each alarm lies and the reach of `within`: by the clock if they all have one."""
    clock = Clock("UTC")
    seconds = [clock.read(alarm.time) for alarm in alarms]
    timed = not any(map(math.isnan, seconds))
    if within is not None and (isinstance(within, bool) or not isinstance(within, numbers.Real)):
        duration = as_duration(within, "within")
        if not timed:
            raise SettingError(
                f"within={within!r} needs alarms whose times are a clock; give a number of "
                "observations instead"
            )
        return seconds, duration.total_seconds()
    count = WITHIN if within is None else float(within)
    if not count >= 0:
        raise SettingError(f"within must be a duration or a number of 0 or more, not {within!r}")
    # Series may have begun at different times, and their indices then do not compare.
    paces = [
        (now - clock.read(alarm.change_time)) / (alarm.index - alarm.change_index)
        for alarm, now in zip(alarms, seconds, strict=True)
        if timed and alarm.index > alarm.change_index
    ]
    if paces := [pace for pace in paces if pace > 0]:
        return seconds, count * statistics.median(paces)
    return [float(alarm.index) for alarm in alarms], count


def _moment(alarm: Alarm) -> Any:
    return alarm.index if alarm.time is None else alarm.time
