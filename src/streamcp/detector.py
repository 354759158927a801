# cython: binding=True
"""Alarms on one stream."""

from __future__ import annotations

from typing import Any

from streamcp._watcher import Watcher
from streamcp.online.engine import Engine
from streamcp.results import Alarm, News
from streamcp.support.observations import as_number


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
        return self._announce(self._episodes.decide()) if _step(self._engine, value, time) else None

    def _news_of(self, value: Any, time: Any) -> News | None:
        """Do the same, and leave the callbacks to the caller."""
        if type(value) is not float:
            value = as_number(value, self._engine.count)
        return self._decide() if _step(self._engine, value, time) else None

    def _take(self, value: float, label: Any, seconds: float) -> Alarm | None:
        """Do the same for a label whose clock has been read."""
        found = self._engine.take(value, label, seconds)
        return self._announce(self._episodes.decide()) if found else None


def _step(engine: Engine, value: float, time: Any) -> bool:
    """Compiled, this knows the engine's type, and so calls it without a look-up."""
    return engine.step(value, time)
