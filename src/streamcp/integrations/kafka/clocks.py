"""The clock of a message, from the text in which its time is stored."""

from __future__ import annotations

import json
import math
import re

from streamcp.io.cells.dates import parse_date
from streamcp.online.clock import Clock
from streamcp.saving import labels

_FIRST_EPOCH = 1e9  # seconds, in 2001; a number is an epoch if it lies within five times this
# Not the digits of a date, such as 2024031008, which begin with 19 or 20 and are even in number.
_EPOCH_TEXT = re.compile(r"(?!(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:\d\d){1,4}$)\d{10,19}(?:\.\d+)?")


def seconds_of(text: str, clock: Clock) -> tuple[float, float]:
    """Return the local seconds and the instant of a date, or of an epoch in s, ms, us or ns.

    Of any other label both are NaN.
    """
    label = int(text) if text.isdigit() else labels.decode(json.loads(text))
    if isinstance(label, str) and _EPOCH_TEXT.fullmatch(label):
        label = float(label)
    instant, ahead = math.nan, 0.0
    if isinstance(label, str):
        if moment := parse_date(label, "ymd") if label[:4].isdigit() else None:
            instant, ahead = moment.rank, 0.0 if clock.zone else moment.offset
    elif isinstance(label, int | float):
        for ticks in (1e3, 1.0, 1e6, 1e9):
            if _FIRST_EPOCH <= label / ticks < 5 * _FIRST_EPOCH:
                instant = label / ticks
                break
    else:
        return clock.read(label), clock.instant
    local = clock.localize(instant + ahead)
    return local, instant if local == local else math.nan
