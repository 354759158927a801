"""What one picture shows, reduced to the few thousand points that a screen can hold."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcp.online.clock import DAY, moments_of
from streamcp.results import Change
from streamcp.stats.estimators import typical_level
from streamcp.stats.pairs import Ints
from streamcp.support.observations import Floats

MOST_POINTS = 5_000  # a longer series is drawn as BUCKETS ranges
BUCKETS = 1_000
FIRST_DAY, LAST_DAY = -650_000, 2_850_000  # matplotlib's years 1 to 9999, less room for margins


@dataclass(frozen=True, slots=True, kw_only=True)
class Panel:
    """A series with its changes or alarms, or with a test's process. Missing values are not finite.

    Regime levels are drawn between the `cuts`, unless that is None, or else through `levels`, which
    has one for each value. `expected` is what a cycle led one to expect of each value, and `band`
    has the low and the high ends of the expected range. A trace has no `changes`, but the first and
    last index of each of its `episodes`, and those of its `alarms` and `recoveries`.
    """

    values: Floats
    times: Sequence[Any] | None = None
    title: str = ""
    value_name: str = "value"
    time_name: str | None = None
    changes: Sequence[Change] = ()
    cuts: Sequence[int] | None = None
    levels: Floats | None = None
    process: Floats | None = None
    expected: Floats | None = None
    band: tuple[Floats, Floats] | None = None
    episodes: Sequence[tuple[int, int]] = ()
    alarms: Sequence[int] = ()
    recoveries: Sequence[int] = ()


def regime_levels(values: Floats, cuts: Sequence[int]) -> list[tuple[int, int, float]]:
    """Return each regime's first index, the index at which it ends, and its typical level."""
    levels = []
    for start, end in itertools.pairwise(sorted({0, *cuts, len(values)})):
        regime = values[start:end][np.isfinite(values[start:end])]
        if regime.size:
            level = typical_level(regime, regime.clip(*np.quantile(regime, [0.001, 0.999])))
            levels.append((start, min(end, len(values) - 1), level))
    return levels


def bucket_quantiles(values: Floats, shares: Sequence[float]) -> tuple[Ints, Floats]:
    """Return the middle index of each bucket, and a row of its quantiles for each share."""
    width = math.ceil(len(values) / BUCKETS)
    padded = np.append(values, np.full(-len(values) % width, math.nan))
    ordered = np.sort(padded.reshape(-1, width), axis=1)  # NaN sorts last
    last = np.maximum(0, np.isfinite(ordered).sum(axis=1) - 1)
    buckets = np.arange(len(ordered))
    rows = [ordered[buckets, np.rint(share * last).astype(np.intp)] for share in shares]
    return np.minimum(buckets * width + width // 2, len(values) - 1), np.array(rows)


def visible_range(values: Floats, levels: Sequence[float] | Floats) -> tuple[float, float]:
    """Return limits that show the levels and all values but those that would flatten the rest."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0.0, 1.0
    low, high = np.quantile(finite, [0.02, 0.98], method="nearest").tolist()
    low, high = (
        float(np.fmin.reduce(levels, initial=low)),
        float(np.fmax.reduce(levels, initial=high)),
    )
    room = (1.5 if len(values) <= MOST_POINTS else 0.4) * (high - low) or math.inf
    return max(float(finite.min()), low - room), min(float(finite.max()), high + room)


@dataclass(frozen=True, slots=True)
class Timeline:
    """Where indices lie on the horizontal axis: at their times if those run forward.

    `kind` is "date" (days since 1970, by the clock of the first time), "number" or "index".
    """

    kind: str
    indices: Ints
    places: Floats

    @classmethod
    def of(cls, panel: Panel, marked: Sequence[int]) -> Timeline:
        """Read the times at the `marked` indices and at a sample of the others."""
        n = len(panel.values)
        sample = np.linspace(0, n - 1, min(n, MOST_POINTS)).round().astype(np.intp)
        indices = np.union1d(sample, np.array(marked[:MOST_POINTS], np.intp))
        if panel.times is not None:
            labels = [panel.times[index] for index in indices.tolist()]
            kind, places = _places(labels)
            known = np.isfinite(places)
            forward = bool((np.diff(places[known]) >= 0).all())
            if kind == "date":
                known &= (places > FIRST_DAY) & (places < LAST_DAY)
            if known.mean() > 0.9 and forward and 0 < np.ptp(places[known]) < 1e300:
                return cls(kind, indices[known], places[known])
        return cls("index", indices, indices.astype(float))

    def at(self, indices: Any) -> Any:
        """Return the places of one index or many."""
        return np.interp(indices, self.indices, self.places)


def _places(labels: list[Any]) -> tuple[str, Floats]:
    moments = moments_of(labels)
    if moments is None or np.isnan(moments.local).all():
        return "number", np.array([float(x) if _is_number(x) else math.nan for x in labels])
    offsets = (moments.local - moments.instants)[np.isfinite(moments.local)]
    return "date", (moments.instants + offsets[0]) / DAY


def _is_number(label: Any) -> bool:
    return isinstance(label, numbers.Real) and not isinstance(label, np.timedelta64)
