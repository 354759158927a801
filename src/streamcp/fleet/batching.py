"""Give many detectors their rows: key by key where that is quicker, or else in turn."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from streamcp._tracing import Tracer
from streamcp._watcher import feed_in_turn
from streamcp.detector import Detector
from streamcp.online.clock import Moments
from streamcp.results import News
from streamcp.support.labelled import Codes, labels_at, rows_by_code
from streamcp.support.observations import Floats

FEWEST_ROWS = 4
"""Rows for each key, on average, below which grouping them costs more than it saves."""


def take_by_key(
    keys: Sequence[Hashable],
    codes: Codes,
    detector_of: Callable[[Any], Detector],
    values: Floats,
    labels: Any,
    moments: Moments | None,
    tracer: Tracer | None = None,
) -> list[News]:
    """Give row `i` to the detector of `keys[codes[i]]`, and return the news in the rows' order.

    No callback may be waiting for the news.
    """
    order, bounds = rows_by_code(codes, len(keys))
    values, moments = values[order], moments and moments[order]
    found: dict[int, News] = {}
    for key, (start, stop) in zip(keys, itertools.pairwise(bounds), strict=True):
        if start < stop:
            rows, clocks = order[start:stop], moments and moments[start:stop]
            if tracer is not None:
                tracer.bands.rows = rows.data
            times = None if labels is None else labels_at(labels, rows)
            own = detector_of(key)._take_all(values[start:stop], times, clocks, tracer)
            found |= {rows.item(at): news.of(key) for at, news in own.items()}
    return [found[row] for row in sorted(found)]


def take_in_turn(
    keys: Sequence[Hashable],
    codes: Codes,
    detector_of: Callable[[Any], Detector],
    values: Floats,
    labels: Any,
    moments: Moments | None,
    tracer: Tracer | None = None,
) -> Iterator[tuple[int, News | None]]:
    """Do the same row by row. At any news, and at the end, yield how many rows have been taken.

    The caller announces the news, which has no key yet. It may change the detectors meanwhile.
    With a `tracer`, a decision that brings no news is yielded too.
    """
    local, instants = (None, None) if moments is None else moments.buffers()
    places, bands = (
        np.ascontiguousarray(codes, np.intp).data,
        None if tracer is None else tracer.bands,
    )
    times = None if labels is None else list(labels)
    rows, taken = (places, np.ascontiguousarray(values).data, times, local, instants), 0
    while taken < len(values):
        taken, news = feed_in_turn(lambda c: detector_of(keys[c]), len(keys), rows, taken, bands)
        if news is not None or tracer is not None or taken == len(values):
            yield taken, news
