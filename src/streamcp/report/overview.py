"""The series of a page, and their incidents, with the most severe first."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamcp.grouping import Incident, incidents
from streamcp.results import Alarm
from streamcp.support.observations import Floats


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Track:
    """A series from its index `first` on. `places` are seconds since 1970, or else indices.

    `name` is short, and `key` has all its labels. `band` works out its expected range, low and
    high, which takes time. Only a series that is being watched has a `state`.
    """

    name: str
    key: str = ""
    places: Floats
    values: Floats
    first: int = 0
    alarms: Sequence[Alarm] = ()
    unit: str | None = None
    band: Callable[[], tuple[Floats, Floats]] | None = None
    state: str | None = None
    remark: str = ""

    def holds(self, index: int) -> bool:
        """Say whether an observation is among the values."""
        return 0 <= index - self.first < len(self.places)

    def place_of(self, index: int) -> float:
        """Return where an observation lies, or the nearest that is held."""
        return float(self.places[min(max(index - self.first, 0), len(self.places) - 1)])

    @property
    def step(self) -> float:
        """The usual distance between observations."""
        steps = np.diff(self.places[-200:])
        return float(np.median(steps)) if len(steps) else 0.0


def incidents_of(tracks: Sequence[Track]) -> list[Incident]:
    """Return the incidents, the most severe first. The `key` of each alarm is its track."""
    found: list[Incident] = []
    for placed in (True, False):  # a series with no clock, on a page that has one, stays apart
        own = [track for track in tracks if bool(len(track.places)) == placed]
        found += incidents(replace(alarm, key=track) for track in own for alarm in track.alarms)
    return sorted(found, key=lambda incident: -incident.severity)


def in_order(tracks: Sequence[Track], found: Sequence[Incident]) -> list[Track]:
    """Put each track with the first of its incidents, after those whose state needs attention."""
    ordered = dict.fromkeys([*(alarm.key for each in found for alarm in each.worst()), *tracks])
    urgency = {"silent": 0, "changed": 1}
    return sorted(ordered, key=lambda track: urgency.get(track.state or "", 2))


def places_of(seconds: Floats | None) -> Floats | None:
    """Return times that run forward, with the missing and the wild filled in, if any are known."""
    if seconds is None or not (known := np.isfinite(seconds)).any():
        return None
    low, high = np.quantile(seconds[known], [0.02, 0.98])
    known &= (seconds >= 2 * low - high) & (seconds <= 2 * high - low)
    indices = np.arange(len(seconds))
    return np.maximum.accumulate(np.interp(indices, indices[known], seconds[known]))
