"""Alarms on one stream."""

from __future__ import annotations

from typing import Any

from streamcp.observations import as_number
from streamcp.results import Alarm
from streamcp.watcher import Watcher


class Detector(Watcher):
    """Raise an alarm when a stream changes: a Monitor's alarms without its statistics.

    Parameters
    ----------
    arl : float, default 100_000
        On a stream that does not change, at least this many observations pass between false
        alarms, on average.
    detect : {"level", "scale", "both"}, default "level"
        What to watch. With "both" the two share `arl`.
    direction : {"both", "up", "down"}, default "both"
        Which changes to report. An unreported change still starts a new regime.
    min_shift : float, default 0
        Level shifts smaller than this, in the data's units, are not reported.
    min_duration : int, default 6
        Shorter excursions are outliers, however large.
    period : int, optional
        Length of a known cycle, in observations. No alarm is raised in the first three cycles.
    history : int, default 4096
        Most values retained.
    on_alarm : callable, optional
        Called with each `Alarm`, after the state is consistent.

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
        label, and comes back as given.
        """
        if type(value) is not float:
            value = as_number(value, self._scan.count)
        if self._cycle is not None:
            _, alarm = self._step_in_cycle(self._cycle, value, time)
        elif finding := self._scan.step(value, time):
            alarm = self._verdict.judge(finding, self._scan, None)
        else:
            return None
        return None if alarm is None else self._announce(alarm)
