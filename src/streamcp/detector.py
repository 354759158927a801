# cython: binding=True
"""Alarms on one stream."""

from __future__ import annotations

from typing import Any

from streamcp._screening import Screen
from streamcp._watcher import Watcher
from streamcp.online.engine import Engine
from streamcp.results import Alarm, News
from streamcp.support.observations import as_number

PASSED_OVER = News(None, ())
"""What a late row brings."""

UNKNOWN = float("nan")
_LATE = 2  # beside False and True


class Detector(Watcher):
    """Raise an alarm when a stream changes: a Monitor's alarms without its statistics.

    Parameters
    ----------
    arl : float, default 100_000
        On a stream that does not change, at least this many observations pass between false
        alarms, on average.
    detect : str or list of str, default "level"
        What to watch: "level", "scale", "trend" or "burst", several of them, "both" for the first
        two, or "all". They share `arl`, but for bursts, which are outside it.
    direction : {"both", "up", "down"}, default "both"
        Which changes to report. The end of an unreported move is no alarm.
    min_shift : float or str, default 0
        Level shifts smaller than this are not reported: in the data's units, or a share of the
        level such as "5%". It counts from the last reported level, so small steps add up.
    min_duration : int, default 6
        Shorter moves are outliers, however large.
    period : int, str or timedelta, optional
        Length of a known cycle: in observations, or a duration such as "1d", whose phase then comes
        from the clock. No alarm is raised in the first three cycles.
    history : int, default 4096
        Most values retained.
    cycles : {"auto", "off"}, default "auto"
        Find the stream's cycles and allow for them: days and weeks where the times are a clock,
        and any period where they are not.
    timezone : str, optional
        Whose day the clock follows, such as "Europe/Berlin". Times with no zone are then UTC.
    repeats : int or None, default 3
        With a clock, a move that the stream has made at about this time of day on so many of the
        last 14 days is held back, until it outlasts or outgrows them. None reports every one.
    safe_range : (low, high), optional
        A change that stays inside is not reported, until the stream lies outside. Either end may
        be None.
    late : {"take", "skip", "raise"}, default "take"
        What becomes of a row whose clock is not after the last. "take" warns once if time has gone
        back. "skip" sorts each batch and passes such rows over, so that feeding rows again changes
        nothing. "raise" is an `InputError` that changes no state.
    ignore : str or list of str, optional
        Times whose values count as missing: "2026-12-24", "2026-12-24/2026-12-26" or a weekly
        window such as "Sun 02:00/04:00".
    holidays : str or list of str, optional
        The same for the public holidays of a country or a region, such as "DE" or "US-CA".
    on_alarm : callable, optional
        Called with each `Alarm`, after the state is consistent.
    on_episode : callable, optional
        Called with each `Episode` when it begins, goes twice as far as when last told, and ends.

    Examples
    --------
    >>> import numpy as np
    >>> values = np.random.default_rng(0).normal(size=600)
    >>> values[400:] += 10
    >>> [(alarm.change_index, alarm.index) for alarm in Detector().update_many(values)]
    [(400, 405)]
    """

    __slots__ = ()
    _kind = "Detector"

    def update(self, value: Any, time: Any = None) -> Alarm | None:
        """Take one observation, and return the alarm that it raises, if any. O(1), amortized.

        None, NaN, pandas' NA and infinities are skipped, but keep their index. `time` is any
        label, and comes back as given. A datetime, a date or a datetime64 is also the clock.
        """
        if type(value) is not float:
            value = as_number(value, self._engine.count)
        due = _read(self._screen, self._engine, None, value, time) == 1
        return self._announce(self._episodes.decide()) if due else None

    def _news_of(self, screen: Screen, key: Any, value: Any, time: Any) -> News | None:
        """Do the same for a fleet's `key`, and leave the callbacks to the caller."""
        if type(value) is not float:
            value = as_number(value, self._engine.count)
        outcome = _read(screen, self._engine, key, value, time)
        return None if outcome == 0 else PASSED_OVER if outcome == _LATE else self._decide()

    def _take(
        self, screen: Screen, value: float, label: Any, clock: tuple[float, float]
    ) -> Alarm | None:
        """Do as `update` does, for a label whose local seconds and instant have been read."""
        due = _step(screen, self._engine, None, value, label, clock[0], clock[1]) == 1
        return self._announce(self._episodes.decide()) if due else None


def _read(screen: Screen, engine: Engine, key: Any, value: float, time: Any) -> int:
    """Compiled, these two know the engine's type, and so call it without a look-up."""
    if time is None:
        return _step(screen, engine, key, value, time, UNKNOWN, UNKNOWN)
    seconds = engine.clock.read(time)
    return _step(screen, engine, key, value, time, seconds, engine.clock.instant)


def _step(
    screen: Screen,
    engine: Engine,
    key: Any,
    value: float,
    label: Any,
    seconds: float,
    instant: float,
) -> int:
    """Take a row unless it is late, and otherwise say whether there is something to decide."""
    if not engine.is_plain(label, instant):
        status = screen.one(engine, key, label, seconds, instant)
        if status == "late":
            return _LATE
        value = value if status is None else UNKNOWN
    return engine.step(value, label, seconds, instant)
