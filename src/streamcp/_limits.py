"""What follows from the engine's constants, for the code outside it that must plan ahead."""

from __future__ import annotations

import functools

from streamcp.online import marks
from streamcp.online.episodes import NOTHING
from streamcp.online.regime import FIRST_FIT
from streamcp.online.views import bursts, flatline, slopes
from streamcp.results import Episode
from streamcp.settings import Settings

_LEARNING = {
    "level": FIRST_FIT,
    "scale": int(flatline.LEARNING),
    "trend": slopes.STRIDE * (FIRST_FIT + 1),
    "burst": bursts.LEARNING,
}


@functools.lru_cache(maxsize=32)
def values_needed(settings: Settings) -> int:
    """Return how many values a new stream takes before it can hear a plain change."""
    return min(values_by_kind(settings).values())


def values_by_kind(settings: Settings) -> dict[str, int]:
    """Return the same for each kind that is watched. A burst need not last."""
    lasting = settings.min_duration
    needed = {kind: max(_LEARNING[kind] + lasting, 4 * lasting + 2) for kind in settings.kinds}
    if "burst" in needed:
        needed["burst"] = _LEARNING["burst"]
    return needed


def is_gone(episode: Episode, value: float) -> bool:
    """Say whether a value in an episode is next to nothing, which is never taken for usual."""
    return episode.kind == "level" and abs(value) <= NOTHING * episode.usual


def most_labels(settings: Settings) -> int:
    """Return how many of its values' times a stream may keep."""
    return marks.RECENT + settings.history // marks.SPACING
