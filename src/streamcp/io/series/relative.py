"""Each series over a control, or over the median of its peers, at the same time."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamcp.errors import InputError, SettingError
from streamcp.io.batches import Batch, Keys, Rows
from streamcp.io.cells.text import Ints, fold
from streamcp.io.cells.units import worse_way
from streamcp.io.labels import COLUMN
from streamcp.io.layout import Layout
from streamcp.io.options import Notify
from streamcp.io.series.buckets import Buckets
from streamcp.io.series.reducing import Reducer
from streamcp.io.series.tables import factorize
from streamcp.support.observations import Floats

PEERS = "peers"

_FEWEST_PEERS = 3  # of fewer, one that changes moves the median
_MOST_CELLS = 100_000_000


def relative(rows: Rows, layout: Layout, name: str, notify: Notify) -> tuple[Rows, Ints]:
    """Divide by what `layout.relative_to` names. Return the rows of the others, and their places.

    A value is missing where its divisor is, or is 0. Of several at one time the median is used.
    """
    groups = {} if rows.keys is None else rows.keys.groups()
    if len(groups) < 2:
        raise InputError(f"--relative-to compares series, and {name} has just one; see --key")
    moments = _moments(rows, groups)
    values = np.where(np.isfinite(rows.values), rows.values, np.nan)
    if len(groups) * (count := int(moments.max()) + 2) > _MOST_CELLS:
        raise InputError(f"{name} has too many series and times to compare; see --every, --only")
    levels = {key: _medians(values[own], moments[own], count) for key, own in groups.items()}
    by_peers = layout.relative_to == PEERS
    divisors = _of_peers(levels, layout, notify) if by_peers else _of_control(levels, layout, name)
    ratios, kept = np.full(len(rows), np.nan), np.zeros(len(rows), dtype=bool)
    with np.errstate(all="ignore"):
        for key, divisor in divisors.items():
            own = groups[key]
            ratios[own], kept[own] = values[own] / divisor[moments[own]], True
    ratios[~np.isfinite(ratios)] = np.nan
    if np.isnan(ratios).all():
        raise InputError(
            f"--relative-to {layout.relative_to}: no series in {name} has a value at a time when "
            "that has one other than 0; see --time, or bring the times together with --every"
        )
    places = np.flatnonzero(kept)
    return Rows(ratios, rows.times, rows.keys, rows.context)[places], places


class RelativeBuckets(Buckets):
    """Gives out all buckets at the end of the input, divided as its layout says."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._held: list[Rows] = []
        self._layout: Layout | None = None

    def take(self, batch: Batch) -> Iterator[Rows]:
        """Take rows, and yield nothing yet."""
        self._layout = batch.layout
        self._held += super().take(batch)
        yield from ()

    def flush(self) -> Iterator[Rows]:
        """Yield all."""
        self._held += super().flush()
        if self._held and self._layout is not None:
            yield relative(Rows.joined(self._held), self._layout, self._name, self._notify)[0]


def _moments(rows: Rows, groups: dict[str, Ints]) -> Ints:
    """Number the times, with -1 for a missing one. With none, rows go together by their indices."""
    if rows.times is None:
        moments = np.zeros(len(rows), dtype=np.intp)
        for own in groups.values():
            moments[own] = np.arange(len(own))
        return moments
    if np.isnan(ranks := rows.times.read[0]).all():
        return factorize(rows.times.cells).codes
    return np.where(np.isnan(ranks), -1, np.unique(ranks, return_inverse=True)[1])


def _medians(values: Floats, moments: Ints, count: int) -> Floats:
    """Return the median at each of `count` moments, or NaN."""
    found, levels, _ = Reducer("median").reduce(moments, values, values, None)
    medians = np.full(count, np.nan)
    medians[found[found >= 0]] = levels[found >= 0]
    return medians


def _of_control(levels: dict[str, Floats], layout: Layout, name: str) -> dict[str, Floats]:
    """Among several controls, a series has the one whose other labels are its own."""
    label, _, text = layout.relative_to.partition("=")
    labels = {key: {fold(n): t for n, t in layout.labels_of(key).items()} for key in levels}
    rest = {key: {**own, fold(label): ""} for key, own in labels.items()}
    controls = [key for key in levels if labels[key].get(fold(label)) == text]
    if len(controls) in (0, len(levels)):
        known = ", ".join(f"{n}={t}" for n, t in layout.labels_of(next(iter(levels))).items())
        raise SettingError(
            f"--relative-to {layout.relative_to} fits {'every' if controls else 'no'} series; "
            f"those in {name} have labels like {known}"
        )
    matching = {frozenset(rest[key].items()): key for key in controls}
    divisors = {}
    for key in (key for key in levels if labels[key].get(fold(label)) != text):
        control = controls[0] if len(controls) == 1 else matching.get(frozenset(rest[key].items()))
        if control is None:
            raise InputError(
                f"--relative-to {layout.relative_to} fits {len(controls):,} series, and none has "
                f"the other labels of {key}; choose series with --only"
            )
        # A slow machine raises times and lowers throughputs, so it is their product that holds.
        opposed = {worse_way(layout.unit_of(each)) for each in (key, control)} == {"up", "down"}
        with np.errstate(all="ignore"):
            divisors[key] = (
                1 / np.where(levels[control], levels[control], np.nan)
                if opposed
                else levels[control]
            )
    return divisors


def _of_peers(levels: dict[str, Floats], layout: Layout, notify: Notify) -> dict[str, Floats]:
    """Peers measure the same thing: where series have keys, the same column, and the same way."""
    keyed = layout.tagged or layout.key is not None
    kinds = Keys.of(
        f"{keyed and layout.labels_of(key).get(COLUMN)} {worse_way(layout.unit_of(key))}"
        for key in levels
    )
    keys = list(levels)
    divisors: dict[str, Floats] = {}
    few: list[str] = []
    for members in kinds.groups().values():
        own = [keys[at] for at in members]
        few += own if len(own) <= _FEWEST_PEERS else []
        divisors.update(zip(own, _peer_levels(np.array([levels[key] for key in own])), strict=True))
    if few:
        notify(
            f"{few[0]} has under {_FEWEST_PEERS} peers, so a change in one shows in the others too"
        )
    return divisors


def _peer_levels(levels: Floats) -> Floats:
    """Return for each row the median of the others, once each is brought to a common size.

    Otherwise the median of unlike series would be the same one of them at all times.
    """
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):  # of times with none
        shares = levels / np.nanmedian(levels, axis=0)
        sizes = np.nanmedian(np.where(np.isfinite(shares), shares, np.nan), axis=1, keepdims=True)
        sizes = np.where(sizes > 0, sizes, 1.0)
        return _median_of_others(levels / sizes) * _median_of_others(sizes)


def _median_of_others(table: Floats) -> Floats:
    """Return for each cell the median of the other finite ones in its column. O(n log n).

    Examples
    --------
    >>> _median_of_others(np.array([[1.0], [2], [6], [np.nan]]))[:3, 0]
    array([4. , 3.5, 1.5])
    """
    order = np.argsort(table, axis=0)
    ordered, ranks = np.take_along_axis(table, order, 0), np.argsort(order, axis=0)
    others = np.isfinite(table).sum(axis=0) - 1
    low, high = (
        np.take_along_axis(ordered, np.clip(at + (at >= ranks), 0, len(table) - 1), 0)
        for at in ((others - 1) // 2, others // 2)
    )
    return np.where(others > 0, (low + high) / 2, np.nan)
