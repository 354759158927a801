"""Alarms that come together, as incidents."""

from __future__ import annotations

import datetime as dt
import math
import numbers
import statistics
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from streamcp.errors import SettingError
from streamcp.online.clock import Clock
from streamcp.results import Alarm, Episode, Result, State, format_move, seconds_between
from streamcp.support.durations import as_duration, format_span
from streamcp.support.pickling import pickle_by_name

WITHIN = 12  # observations: twice the default `min_duration`, as delays differ between series
MOST_NAMED = 2


@dataclass(frozen=True, slots=True, kw_only=True)
class Incident(Result):
    """Alarms that came together, with the recoveries that end them, the most severe first.

    `start` is the time of the first alarm, or its index if it has no time. `end` is that of the
    recovery after which none of them stands, and None until then. `began` and `ended` are the same
    for its first value and the first that was back, which lie so many `rows` apart. It is
    `urgent` if one of its alarms or episodes is.
    """

    start: Any
    end: Any
    alarms: tuple[Alarm, ...]
    began: Any = None
    ended: Any = None
    rows: int | None = None
    state: State = "firing"
    urgent: bool = True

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


pickle_by_name(Incident, "began", "ended", "rows", "state", "urgent")


@dataclass(slots=True)
class _Group:
    alarms: list[Alarm] = field(default_factory=list)
    ends: dict[Hashable, _End | None] = field(default_factory=dict)  # of each of its episodes
    urgent: bool = False  # one of those is


class _End(NamedTuple):
    """When an episode was known to be over, and the first value that was back."""

    known: tuple[int, Any]
    back: tuple[int, Any]
    state: State


def incidents(
    alarms: Iterable[Alarm],
    within: int | str | dt.timedelta | None = None,
    *,
    episodes: Iterable[Episode] = (),
) -> list[Incident]:
    """Group alarms that come together, and return the incidents in the order of time.

    An episode joins an incident if its first alarm comes `within` so long of that one's latest.
    This is a duration such as "15m", or a number of observations; by default 12 of them. Its later
    alarms go with it. An episode that is accepted, or ends under `direction`, has no recovery: pass
    what `on_episode` got as `episodes`, and those end too. O(n log n).

    Examples
    --------
    >>> from streamcp import Fleet
    >>> fleet, load = Fleet(), [1.0] * 50 + [4.0] * 30 + [1.0] * 30
    >>> alarms = fleet.update_many(["load"] * 110, load)
    >>> alarms += fleet.update_many(["free"] * 110, [9 - value for value in load])
    >>> for incident in incidents(alarms):
    ...     print(incident.began, incident.ended, sorted(map(format_move, incident.worst())))
    50 80 ['down 38%', 'up 4x']
    """
    given = list(alarms)
    places, reach = _places(given, within)
    pairs = sorted(zip(places, given, strict=True), key=lambda pair: pair[0])
    groups: list[_Group] = []
    homes: dict[Hashable, _Group] = {}
    bursts: dict[Any, Hashable] = {}  # the last of each key
    latest = -math.inf
    for (place, alarm), name in zip(pairs, _names(alarm for _, alarm in pairs), strict=True):
        if name not in homes:
            if place - latest > reach:
                groups.append(_Group())
            homes[name], latest = groups[-1], place
        homes[name].alarms.append(alarm)
        end = _End((alarm.index, alarm.time), (alarm.change_index, alarm.change_time), "recovered")
        homes[name].ends[name] = end if alarm.recovery else None
        bursts |= {alarm.key: name} if alarm.kind == "burst" else {}
        if alarm.kind == "level" and alarm.recovery and (burst := bursts.pop(alarm.key, None)):
            # A burst within a change of level may have become part of it, and have no recovery.
            homes[burst].ends[burst] = homes[burst].ends[burst] or end
    for episode in episodes:
        group = homes.get(name := (episode.key, episode.id))
        if group and episode.urgent:
            group.urgent = True
        if group and episode.end_index is not None:
            last, known = (episode.end_index, episode.end_time), group.ends[name]
            # A burst that is accepted has stopped all the same.
            state = "recovered" if episode.kind == "burst" else episode.state
            group.ends[name] = _End(known.known if known else last, last, state)
    return [_incident_of(group) for group in groups]


def _names(alarms: Iterable[Alarm]) -> Iterator[Hashable]:
    """Name the episode of each alarm. Those of earlier releases have no id.

    Such an episode runs up to a recovery of its kind, and a step goes on from its burst.
    """
    last: dict[Hashable, Hashable] = {}
    stands: dict[Hashable, bool] = {}
    for number, alarm in enumerate(alarms):
        rises = (alarm.direction == "up") != alarm.recovery
        own, burst = ((alarm.key, k, k == "burst" and rises) for k in (alarm.kind, "burst"))
        name: Hashable = alarm.key, alarm.episode
        if alarm.recovery and name not in stands and own in last:
            name = last[own]
        elif alarm.episode is None:
            earlier = (last.get(place) for place in (own, burst)[: 1 + (alarm.kind == "level")])
            name = last[own] = next((each for each in earlier if stands.get(each)), (number,))
        stands[name] = not alarm.recovery
        yield name


def _incident_of(group: _Group) -> Incident:
    starts = [(alarm.change_index, alarm.change_time) for alarm in group.alarms]
    firing = Incident(
        start=_moment(min, [(group.alarms[0].index, group.alarms[0].time)]),
        end=None,
        alarms=tuple(sorted(group.alarms, key=lambda alarm: -alarm.severity)),
        began=_moment(min, starts),
        urgent=group.urgent or any(alarm.urgent for alarm in group.alarms),
    )
    if len(ends := list(filter(None, group.ends.values()))) < len(group.ends):
        return firing
    return replace(
        firing,
        end=_moment(max, [end.known for end in ends]),
        ended=_moment(max, [end.back for end in ends]),
        rows=max(end.back[0] for end in ends) - min(index for index, _ in starts),
        state="accepted" if any(end.state == "accepted" for end in ends) else "recovered",
    )


def format_lasted(incident: Incident) -> str:
    """Say for how long an incident lasted, from its first value to the first that was back."""
    if incident.state != "recovered":
        return "-" if incident.state == "firing" else "accepted"
    return format_length(incident.began, incident.ended, incident.rows or 0)


def format_length(began: Any, ended: Any, rows: int) -> str:
    """Write the time between two values, or else the `rows` that they lie apart."""
    if (seconds := seconds_between(began, ended)) >= 0:
        return format_span(seconds)
    return f"{rows:,} row{'s' * (rows != 1)}"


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


def _moment(pick: Callable[..., Any], values: Sequence[tuple[int, Any]]) -> Any:
    """Return the time of the first or the last of some values, or its index if it has no time."""
    clock = Clock("UTC")
    places = [clock.read(time) for _, time in values]
    places = [index for index, _ in values] if any(map(math.isnan, places)) else places
    index, time = values[places.index(pick(places))]
    return index if time is None else time
