"""What becomes of rows before a stream takes them: the late, the ignored, those with no clock."""

from __future__ import annotations

import dataclasses
import math
import re
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcp.errors import InputError
from streamcp.online.clock import DAY, Clock, Moments
from streamcp.online.engine import Engine
from streamcp.results import Status, to_jsonable
from streamcp.settings import Late, Settings
from streamcp.support.ignoring import ignored_times
from streamcp.support.labelled import Codes, Mask, is_missing_label, labels_at, rows_by_code
from streamcp.support.observations import Floats
from streamcp.tables.rows import Rows
from streamcp.tables.times import spelling_of

Last = tuple[float, float]
"""A stream's watermark. A state of format 3 with times as text has only its local clock."""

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


def lateness(codes: Codes | None, moments: Moments, lasts: Sequence[Last]) -> Floats:
    """Return how many seconds each row lies behind the newest before it, in the stream of its code.

    It is late unless that is negative, or NaN for lack of a clock. O(rows + streams).
    """
    instants = moments.instants
    order, bounds = (None, [0]) if codes is None else rows_by_code(codes, len(lasts))
    times = instants if order is None else instants[order]
    newest = np.append(-math.inf, times)
    newest[bounds] = -math.inf
    newest = newest[:-1]
    if not (newest <= times).all():
        for part in np.split(newest, bounds[1:-1]):
            np.fmax.accumulate(part, out=part)
    if order is not None:
        newest[order] = newest.copy()
    which = 0 if codes is None else codes
    marks, stamps = np.array(lasts).T
    lags: Floats = np.fmax(newest, marks[which], out=newest)
    lags -= instants
    if np.isfinite(stamps).any():
        lags = np.fmax(lags, stamps[which] - moments.local)
    return lags


def last_of(engine: Engine) -> Last:
    """Return how far a stream has got."""
    instant = engine.watermark.instant
    return instant, engine.clock.stamp if instant == -math.inf else -math.inf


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
        mark, stamp = last_of(engine)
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
            self.say("doubt", rows.doubt)
        if not len(rows):
            return Screened(rows)
        self._look_at_clocks(rows, usual)
        if (moments := rows.moments) is None:
            none = np.zeros(0, np.intp)
            for code, (own, _) in enumerate(streams):
                if own is not usual and (own.ignore or own.holidays):
                    self._without_clock(rows.keys[code], rows.label(0), own, has_peers=False)
            return Screened(rows.at(none), none) if usual.late == "skip" else Screened(rows)
        moments, ignored = _by_settings(moments, rows.codes, [own for own, _ in streams])
        values = rows.values if ignored is None else np.where(ignored, np.nan, rows.values)
        rows, places = dataclasses.replace(rows, values=values, moments=moments), None
        if usual.late == "take" and "back" in self._said:
            return Screened(rows, None, ignored)
        if usual.late == "skip" and not (np.diff(moments.instants) >= 0).all():
            places = _in_order(rows, moments)
        codes = rows.codes if places is None or rows.codes is None else rows.codes[places]
        moments = moments if places is None else moments[places]
        lags = lateness(codes, moments, [last for _, last in streams])
        if (late := lags > 0 if usual.late == "take" else lags >= 0).any():
            at = int(np.where(late, lags, -1).argmax() if usual.late == "skip" else late.argmax())
            row = at if places is None else places.item(at)
            newest = moments.instants.item(at) + lags.item(at)
            self._late(usual.late, rows.key(row), rows.label(row), newest, f"row {row}, ")
        if usual.late == "skip" and not (timely := lags < 0).all():
            places = np.flatnonzero(timely) if places is None else places[timely]
        if places is None:
            return Screened(rows, None, ignored)
        return Screened(rows.at(places), places, None if ignored is None else ignored[places])

    def _look_at_clocks(self, rows: Rows, settings: Settings) -> None:
        if rows.labels is None:
            self._without_clock(rows.key(0), None, settings, has_peers=False)
            return
        if rows.moments is None:  # the first label that is there stands for all
            there = (row for row in range(len(rows)) if rows.label(row) is not None)
            undated = np.array([next(there, 0)])
        else:
            undated = np.flatnonzero(np.isnan(rows.moments.instants))
        for row, label in zip(undated.tolist(), labels_at(rows.labels, undated), strict=True):
            self._without_clock(rows.key(row), label, settings, has_peers=True)

    def _without_clock(self, key: Any, label: Any, settings: Settings, *, has_peers: bool) -> None:
        """Refuse a label if a setting needs a clock. A time that is only missing is let by."""
        missing = is_missing_label(label) or (label is None and has_peers)
        whose = "a row" if key is None else f"a row of {key!r}"
        needs = [name for name in ("ignore", "holidays") if getattr(settings, name) and not missing]
        if settings.late == "raise" or (settings.late == "skip" and not missing):
            needs = [f"late={settings.late!r}"]
        for name in needs:
            found = "no time" if label is None or missing else f"the time {to_jsonable(label)!r}"
            raise InputError(f"{name} needs a clock, and {whose} has {found}; {_CONVERT}")
        if settings.late == "skip":
            self.say("undated", f"{whose} has no time, so late='skip' passes it over")
        elif "label" not in self._said and (spelling := spelling_of(label)):
            self.say(
                "label",
                f"the time {to_jsonable(label)!r} is {spelling}, so it is only a label: days and "
                f"weeks are not learnt from it, and there are more alarms; {_CONVERT}",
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
                "back",
                f"{place}the time{whose} has gone back, to {to_jsonable(label)}, and the rows are "
                "taken as they come; late='skip' sorts them, and passes over those seen before",
            )
        elif late == "skip" and newest > time.time() + DAY:
            self.say(
                "future",
                f"the last time{whose} lies in the future, so its rows are passed over as late; if "
                "that time was wrong, give the next row under late='take'",
            )

    def say(self, topic: str, text: str) -> None:
        """Give a warning, unless there has been one on this topic."""
        if topic not in self._said:
            self._notify(text)
            self._said += (topic,)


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
