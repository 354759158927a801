"""Give many detectors their rows: key by key where that is quicker, or else in turn."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.detector import Detector
from streamcp.online.engine import Engine, run_in_turn
from streamcp.results import Alarm
from streamcp.support.labelled import Codes
from streamcp.support.observations import Floats

FEWEST_ROWS = 4
"""Rows for each key, on average, below which grouping them costs more than it saves."""


def rows_by_code(codes: NDArray[Any], count: int) -> tuple[Codes, list[int]]:
    """Return the rows in the order of their codes, and the bounds of each of `count` codes."""
    small = (
        codes.astype(np.uint16, copy=False) if count <= 1 << 16 else codes
    )  # these sort by radix
    bounds = np.cumsum(np.bincount(codes, minlength=count)).tolist()
    return np.argsort(small, kind="stable"), [0, *bounds]


def take_by_key(
    keys: Sequence[Hashable],
    codes: Codes,
    detector_of: Callable[[Any], Detector],
    values: Floats,
    labels: Callable[[Codes], Any] | None,
    seconds: Floats | None,
) -> list[Alarm]:
    """Give row `i` to the detector of `keys[codes[i]]`, and return the alarms in the rows' order.

    `labels` returns the time labels of some rows. No callback may be waiting for the alarms.
    """
    order, bounds = rows_by_code(codes, len(keys))
    values, seconds = values[order], None if seconds is None else seconds[order]
    found: dict[int, Alarm] = {}
    for key, (start, stop) in zip(keys, itertools.pairwise(bounds), strict=True):
        if start < stop:
            detector, rows = detector_of(key), order[start:stop]
            first, clocks = detector.count, None if seconds is None else seconds[start:stop]
            for alarm in detector._take_all(values[start:stop], labels and labels(rows), clocks):
                found[int(rows[alarm.index - first])] = dataclasses.replace(alarm, key=key)
    return [found[row] for row in sorted(found)]


def take_in_turn(
    keys: Sequence[Hashable],
    codes: Codes,
    detector_of: Callable[[Any], Detector],
    values: Floats,
    labels: list[Any] | None,
    seconds: Floats | None,
) -> Iterator[tuple[int, Alarm | None]]:
    """Do the same row by row. At each alarm, and at the end, yield how many rows have been taken.

    The caller announces the alarm, which has no key yet. It may change the detectors meanwhile.
    """

    def engine_of(code: int) -> Engine:
        return detector_of(keys[code])._engine

    rows = np.ascontiguousarray(codes, np.intp).data, np.ascontiguousarray(values).data, labels
    clocks = None if seconds is None else np.ascontiguousarray(seconds).data
    taken = 0
    while taken < len(values):
        taken, finding = run_in_turn(engine_of, len(keys), *rows, clocks, taken)
        alarm = None
        if finding is not None:
            detector = detector_of(keys[codes[taken - 1]])
            alarm = detector._verdict.judge(finding, detector._engine)
        if alarm is not None or taken == len(values):
            yield taken, alarm
