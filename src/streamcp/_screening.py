"""What becomes of rows before a stream takes them: the late, the ignored, those with no clock."""

from __future__ import annotations

import re
import sys
import time
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from streamcp.errors import InputError
from streamcp.online.clock import DAY, Clock, Moments
from streamcp.online.engine import Engine
from streamcp.online.watermark import lags_of
from streamcp.results import Status, to_jsonable
from streamcp.settings import Late, Settings
from streamcp.support.ignoring import ignored_times
from streamcp.support.labelled import Codes, Mask, is_missing_label, rows_by_code
from streamcp.support.observations import Floats
from streamcp.tables.rows import Rows
from streamcp.tables.times import spelling_of

Last = tuple[float, float]
"""How far a stream has got, as `Engine.last` says."""

_PACKAGE = re.compile(r"streamcp(?:\.|$)")
_CONVERT = "pass datetimes, dates or datetime64s as the times"


class Screened(NamedTuple):
    """The `rows` to take, in order. They stood at `places` if some were moved or passed over."""

    rows: Rows
    places: Codes | None = None
    ignored: Mask | None = None


def warn(text: str) -> None:
    """Warn at the line of the caller's own code."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and _PACKAGE.match(frame.f_globals.get("__name__", "")):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)


def lateness(codes: Codes | None, moments: Moments, lasts: Sequence[Last]) -> Floats | None:
    """Return how far each row is behind its stream, as `lags_of` does. With no clock it is NaN."""
    places = None if codes is None else np.ascontiguousarray(codes, np.intp).data
    lags = lags_of(places, *moments.buffers(), lasts)
    return None if lags is None else np.asarray(lags)


class Screen:
    """Applies `late`, `ignore` and `holidays`, and tells of each kind of trouble once."""

    __slots__ = ("_notify", "_said")

    def __init__(self, notify: Callable[[str], object] = warn) -> None:
        self._notify = notify
        self._said: tuple[str, ...] = ()

    def one(
        self, engine: Engine, key: Any, label: Any, seconds: float, instant: float
    ) -> Status | None:
        """Say that a row is "late" or "ignored", unless it is to be taken as it is."""
        settings = engine.settings
        if instant != instant:
            self._without_clock(key, label, settings, has_peers=False)
            return None if settings.late == "take" else "late"
        mark, stamp = engine.last()
        lag = max(mark - instant, stamp - seconds)
        if lag > 0 or (lag == 0 and settings.late != "take"):
            self._late(settings.late, key, label, instant + lag)
            if settings.late == "skip":
                return "late"
        ignores = engine.ignores and ignored_times(settings.ignore, settings.holidays)
        return "ignored" if ignores and ignores.cover(seconds, instant) else None

    def many(
        self, rows: Rows, usual: Settings, streams: Sequence[tuple[Settings, Last]]
    ) -> Screened:
        """Screen a batch for the `streams` of its codes. Nothing has changed if this raises."""
        if rows.doubt is not None:
            self.say(rows.doubt)
        if not len(rows):
            return Screened(rows)
        if rows.moments is None:
            return self._without_clocks(
                rows, {usual, *(own for own, _ in streams if own is not usual)}
            )
        moments, ignored = _by_settings(rows.moments, rows.codes, [own for own, _ in streams])
        if ignored is not None:
            rows = replace(rows, values=np.where(ignored, np.nan, rows.values), moments=moments)
        places, codes, late = None, rows.codes, usual.late
        if late == "skip" and not (np.diff(moments.instants) >= 0).all():
            places = _in_order(rows, moments)
            moments, codes = moments[places], None if codes is None else codes[places]
        if (lags := lateness(codes, moments, [last for _, last in streams])) is not None:
            places = np.arange(len(rows)) if places is None else places
            for row in places[np.isnan(lags)].tolist():
                self._without_clock(rows.key(row), rows.label(row), usual, has_peers=True)
            if (behind := lags > 0 if late == "take" else lags >= 0).any():
                newest = np.where(behind, moments.instants + lags, -np.inf)
                row = places.item(at := (newest if late == "skip" else behind).argmax())
                self._late(late, rows.key(row), rows.label(row), newest[at], f"row {row}, ")
            places = places[lags < 0] if late == "skip" else None
        if places is None:
            return Screened(rows, None, ignored)
        return Screened(rows.at(places), places, None if ignored is None else ignored[places])

    def _without_clocks(self, rows: Rows, settings: Collection[Settings]) -> Screened:
        """Where no row has a clock, the first label that is there stands for all."""
        timed = rows.labels is not None
        row = next((row for row in range(len(rows) * timed) if rows.label(row) is not None), 0)
        for own in settings:
            self._without_clock(rows.key(row), rows.label(row), own, has_peers=timed)
        if all(own.late != "skip" for own in settings):
            return Screened(rows)
        return Screened(rows.at(none := np.zeros(0, np.intp)), none)

    def _without_clock(self, key: Any, label: Any, settings: Settings, *, has_peers: bool) -> None:
        """Refuse a label if a setting needs a clock. A time that is only missing is let by."""
        if label is None and not settings.needs_clock:
            return
        missing = is_missing_label(label) or (label is None and has_peers)
        whose = "a row" if key is None else f"a row of {key!r}"
        needs = [name for name in ("ignore", "holidays") if getattr(settings, name) and not missing]
        if settings.late == "raise" or (settings.late == "skip" and not missing):
            needs = [f"late={settings.late!r}"]
        for name in needs:
            found = "no time" if label is None or missing else f"the time {to_jsonable(label)!r}"
            raise InputError(f"{name} needs a clock, and {whose} has {found}; {_CONVERT}")
        if settings.late == "skip":
            self.say(f"{whose} has no time, so late='skip' passes it over", "undated")
        elif "label" not in self._said and (spelling := spelling_of(label)):
            self.say(
                f"the time {to_jsonable(label)!r} is {spelling}, so it is only a label: days and "
                f"weeks are not learnt from it, and there are more alarms; {_CONVERT}",
                "label",
            )

    def _late(self, late: Late, key: Any, label: Any, newest: float, place: str = "") -> None:
        whose = "" if key is None else f" of {key!r}"
        if late == "raise":
            raise InputError(
                f"{place}the time {to_jsonable(label)}{whose} is not after the one before it; give "
                "each row once and in the order of time, or use late='skip'"
            )
        if late == "take" and "back" not in self._said:
            self.say(
                f"{place}the time{whose} has gone back, to {to_jsonable(label)}, and the rows are "
                "taken as they come; late='skip' sorts them, and passes over those seen before",
                "back",
            )
        elif late == "skip" and newest > time.time() + DAY:
            self.say(
                f"the last time{whose} lies in the future, so its rows are passed over as late; if "
                "that time was wrong, give the next row under late='take'",
                "future",
            )

    def say(self, text: str, topic: str = "") -> None:
        """Give a warning, unless it has been given, or another on the same `topic`."""
        if (topic or text) not in self._said:
            self._notify(text)
            self._said += (topic or text,)


def _by_settings(
    moments: Moments, codes: Codes | None, settings: Sequence[Settings]
) -> tuple[Moments, Mask | None]:
    """Move each row's clock to the time zone of its stream, and find the rows that are ignored."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    for code, own in enumerate(settings):
        if own.timezone or own.ignore or own.holidays:
            groups.setdefault((own.timezone, own.ignore, own.holidays), []).append(code)
    if not groups:
        return moments, None
    local, instants = moments.local.copy(), moments.instants
    ignored = np.zeros(len(local), bool)
    for (zone, ignore, holidays), members in groups.items():
        whole = codes is None or len(members) == len(settings)
        rows = slice(None) if whole or codes is None else np.isin(codes, members)
        if zone is not None:
            local[rows] = Clock(zone).localize_all(instants[rows])
        ignored[rows] = ignored_times(ignore, holidays).cover(local[rows], instants[rows])
    return Moments(local, instants), ignored


def _in_order(rows: Rows, moments: Moments) -> Codes:
    """Sort by time and then by key, so that it does not matter how the rows were shuffled."""
    if rows.codes is None:
        return np.argsort(moments.instants, kind="stable")
    try:
        by_name = sorted(range(len(rows.keys)), key=rows.keys.__getitem__)
    except TypeError:  # keys of several types
        by_name = sorted(range(len(rows.keys)), key=lambda code: repr(rows.keys[code]))
    order = rows_by_code(np.argsort(by_name)[rows.codes], len(by_name))[0]
    return order[np.argsort(moments.instants[order], kind="stable")]
