"""The series of a page, and their incidents, with the most severe first."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from streamcp.detector import Detector
from streamcp.grouping import Incident, incidents
from streamcp.results import Alarm, Episode
from streamcp.support.observations import Floats

_CONTEXT = 30  # values, at least, after an episode in its picture, and twice as many before
_MOST_POINTS = 400
_BAND_POINTS = 48


@dataclass(frozen=True, slots=True)
class Picture:
    """A series around an episode, up to the index `stop`, thinned so that it never grows large.

    Each of the `points` is an index, a clock, a value, and the low and high ends of the band.
    """

    points: Floats
    stop: int

    @classmethod
    def of(cls, numbers: Floats) -> Picture:
        """Make one of its points, end to end."""
        return cls(points := numbers.reshape(-1, 5), int(points[-1, 0]) + 1 if len(points) else 0)

    @classmethod
    def around(cls, start: int, stop: int) -> Picture:
        """Return an empty one that is to go on from well before an episode."""
        return cls(np.zeros((0, 5)), max(0, start - max(2 * _CONTEXT, (stop - start) // 2)))

    def extended(self, values: Floats, clocks: Floats, detector: Detector) -> Picture:
        """Add the last values that a detector has had, with what it takes for usual at them."""
        if not (count := len(values)):
            return self
        rows, stop = np.arange(count), detector.count
        asked = rows[-1:]  # with no cycle, the band is the same at all of them
        if detector.cycle is not None:
            asked = np.linspace(0, count - 1, min(count, _BAND_POINTS)).astype(int)
        band = np.array(
            [detector._expected(float(clocks[r]), count - 1 - r) for r in asked.tolist()]
        )
        edges = (np.interp(rows, asked, band[:, end]) for end in (0, -1))
        new = np.column_stack([rows + stop - count, clocks, values, *edges])
        points = np.concatenate([self.points, new])
        stride = 1 << ((stop - int(points[0, 0])) // _MOST_POINTS).bit_length()
        return Picture(points[np.diff(points[:, 0] // stride, append=np.inf) > 0], stop)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Track:
    """A series from its index `first` on. `name` is short, and `key` has all its labels.

    `places` are the seconds that a clock in `zone` shows. That is empty if the times name none, and
    None if the places are indices. Each of the `alarms` sums up one of the `episodes`, and some of
    those have `pictures`. `band` works out the expected range, low and high, which takes time. Only
    a series that is being watched has a `state`.
    """

    name: str
    key: str = ""
    places: Floats
    values: Floats
    first: int = 0
    zone: str | None = None
    alarms: Sequence[Alarm] = ()
    episodes: Mapping[str | None, Episode] = field(default_factory=dict)
    pictures: Mapping[str, Picture] = field(default_factory=dict)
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

    def picture_of(self, episode: Episode) -> Picture:
        """Return the values around an episode, as far as they are held."""
        if episode.id in self.pictures:
            return self.pictures[episode.id]
        start, last = episode.change_index, self.first + len(self.places)
        end = last if episode.end_index is None else episode.end_index
        stop = min(last, end + max(_CONTEXT, (end - start) // 4))
        rows = np.arange(max(self.first, Picture.around(start, end).stop), stop) - self.first
        unknown = np.full(len(self.places), np.nan)
        columns = self.places, self.values, *(self.band() if self.band else (unknown, unknown))
        return Picture(np.column_stack([rows + self.first, *(c[rows] for c in columns)]), stop)

    @property
    def step(self) -> float:
        """The usual distance between observations."""
        steps = np.diff(self.places[-200:])
        return float(np.median(steps)) if len(steps) else 0.0


def incidents_of(tracks: Sequence[Track], *, firing: bool | None = None) -> list[Incident]:
    """Return the incidents, the urgent first and then by severity. An alarm's `key` is its track.

    They are of all episodes, or of those that are `firing` or are not.
    """
    found: list[Incident] = []
    for dated in (True, False):  # a series with no clock stays apart from those with one
        own = [
            (replace(alarm, key=track), replace(episode, key=track))
            for track in tracks
            for alarm in (track.alarms if (track.zone is not None) == dated else ())
            if firing in (None, (episode := track.episodes[alarm.episode]).state == "firing")
        ]
        found += incidents([alarm for alarm, _ in own], episodes=[episode for _, episode in own])
    return sorted(found, key=lambda incident: (not incident.urgent, -incident.severity))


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
