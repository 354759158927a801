"""What follows from the engine's constants, for the code outside it that must plan ahead."""

from __future__ import annotations

from streamcp.online import marks
from streamcp.online.regime import FIRST_FIT
from streamcp.online.views import bursts, flatline, slopes
from streamcp.settings import Settings

_LEARNING = {
    "level": FIRST_FIT,
    "scale": int(flatline.LEARNING),
    "trend": slopes.STRIDE * (FIRST_FIT + 1),
    "burst": bursts.LEARNING,
}


def values_needed(settings: Settings) -> int:
    """Return how many values a new stream takes before it can hear a plain change."""
    least = min(map(_LEARNING.__getitem__, settings.kinds)) + settings.min_duration
    return max(least, 4 * settings.min_duration + 2)


def most_labels(settings: Settings) -> int:
    """Return how many of its values' times a stream may keep."""
    return marks.RECENT + settings.history // marks.SPACING
