"""What becomes of the values in one bucket."""

from __future__ import annotations

import math
import re

import numpy as np

from streamcp.errors import SettingError
from streamcp.io.cells.text import Ints
from streamcp.support.observations import Floats

REDUCTIONS = ("count", "sum", "mean", "median", "max", "min", "rate")
"""These, and a percentile such as p95 or p99.9."""

_SHARES = {"min": 0.0, "median": 0.5, "max": 1.0}


class Reducer:
    """One of the reductions. `empty` is the value of a bucket with no rows."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.empty = 0.0 if name in ("count", "sum") else math.nan
        self._share = _SHARES.get(name)
        if re.fullmatch(r"p(?:\d\d?(?:\.\d+)?|100)", name, re.ASCII):
            self._share = float(name[1:]) / 100
        elif name not in REDUCTIONS:
            raise SettingError(
                f"--reduce takes {', '.join(REDUCTIONS)}, or a percentile such as p95 or p99.9, "
                f"not {name!r}"
            )

    def reduce(
        self, buckets: Ints, seconds: Floats, values: Floats, counter: list[float] | None
    ) -> tuple[Ints, Floats, list[float] | None]:
        """Return the buckets of one series that have a value, and those values.

        `counter` is the time and value of the reading before these, for a rate. The last is
        returned in its place.

        Examples
        --------
        >>> readings = np.array([0.0, 30, 60, 90]), np.array([100.0, 160, 30, 90])
        >>> Reducer("rate").reduce(np.array([0, 0, 1, 1]), *readings, None)
        (array([0, 1]), array([2. , 1.5]), [90.0, 90.0])
        """
        usable = np.flatnonzero(np.isfinite(values))
        within = seconds if self.name == "rate" else values
        order = usable[np.lexsort((within[usable], buckets[usable]))]
        buckets, seconds, values = buckets[order], seconds[order], values[order]
        if not len(order):
            return buckets, values, counter
        found, starts, sizes = np.unique(buckets, return_index=True, return_counts=True)
        if self._share is not None:  # between two values, as numpy.quantile does
            place = (sizes - 1) * self._share
            low, high = (values[starts + end(place).astype(np.intp)] for end in (np.floor, np.ceil))
            return found, low + (high - low) * (place % 1), None
        if self.name == "rate":
            before, reading = counter or (seconds[0], values[0])
            rises = np.diff(values, prepend=reading)
            rises = np.where(rises < 0, values, rises)  # after a reset it has counted from 0
            spans = np.add.reduceat(np.diff(seconds, prepend=before), starts)
            rates = np.add.reduceat(rises, starts) / np.where(spans > 0, spans, math.nan)
            return found, rates, [float(seconds[-1]), float(values[-1])]
        totals = sizes.astype(float) if self.name == "count" else np.add.reduceat(values, starts)
        return found, totals / sizes if self.name == "mean" else totals, None
