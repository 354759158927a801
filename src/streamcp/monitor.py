"""Alarms on one stream, with its exact estimate and change statistic at every observation."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from streamcp._watcher import Watcher
from streamcp.online.buffers import view
from streamcp.online.engine import Engine
from streamcp.online.expected import expected
from streamcp.online.regime import Regime
from streamcp.online.running import RunningStatistic
from streamcp.results import Reading
from streamcp.stats import TestResult, change_test
from streamcp.support.observations import Floats, as_number

HELD = 0.99  # the evidence of a change that is held back, or is no news


class Monitor(Watcher):
    """Watch a stream: one observation in, one `Reading` out.

    It takes the settings of `Detector` and raises the same alarms. It also keeps the
    Hodges-Lehmann estimate of the current regime, and the studentized change statistic on it.

    Examples
    --------
    >>> monitor = Monitor()
    >>> [monitor.update(value).estimate for value in (1, 2, 4, 100)]
    [1.0, 1.5, 2.5, 26.75]

    References
    ----------
    D. Vogel and M. Wendler, "Studentized U-quantile processes under dependence with applications
    to change-point analysis".
    """

    __slots__ = ("_running",)
    _kind = "Monitor"
    _describes = True

    @property
    def values(self) -> Floats:
        """A copy of the retained values: the current regime's, less any declared cycle."""
        regime = self._regime()
        retained: Floats = view(regime.values)[: regime.n].copy()
        return retained

    def _begin(self) -> None:
        super()._begin()
        self._running: RunningStatistic | None = None

    def update(self, value: Any, time: Any = None) -> Reading:
        """Take one observation. O(sqrt(history) log(history)), amortized.

        None, NaN, pandas' NA and infinities are skipped, but keep their index. `time` is any
        label, and comes back as given. A datetime, a date or a datetime64 is also the clock.
        """
        number = value if type(value) is float else as_number(value, self.count)
        return self._read(number, time, self._engine.clock.read(time))

    def _read(self, number: float, time: Any, seconds: float) -> Reading:
        """Do the same for a label whose clock has been read."""
        engine = self._engine
        index, profile = engine.count, engine.baseline.profile
        found = engine.take(number, time, seconds)
        usable = math.isfinite(number)
        low, typical, high = expected(engine, seconds)
        evidence = engine.finding.evidence if found and engine.finding else engine.scan.evidence()
        news = self._episodes.decide() if found else None
        if (alarm := None if news is None else news.alarm) is not None:
            evidence = evidence if evidence >= 1.0 else 1.0
        elif evidence > HELD:
            evidence = HELD
        regime = self._regime()
        since = regime.n - self._last_checkpoint(regime)
        checkpoint = usable and since == 0
        # A refit that moves the retained values makes a checkpoint of those before this one.
        moved = since == 1 and profile is not engine.baseline.profile
        if checkpoint or moved or self._running is None:
            self._running = self._rebuild()
        elif usable:
            self._running.push(regime.values[regime.n - 1])
        reading = Reading(
            index=index,
            time=time,
            value=number,
            estimate=self._running.estimate,
            statistic=self._running.statistic,
            checkpoint=checkpoint,
            evidence=math.nan if engine.baseline.waiting else evidence,
            alarm=alarm,
            expected=typical,
            expected_range=(low, high),
        )
        if news is not None:
            self._announce(news)
        return reading

    def test(self) -> TestResult:
        """Run the paper's test on the retained values, and change nothing.

        `change_index` is a position in the whole stream. The p-value holds for one look; to watch
        a stream, use the alarms.
        """
        marks = self._engine.marks
        result = change_test(self.values)
        slot = marks.last_slots(self._regime().n)[result.change_index]
        return dataclasses.replace(
            result, change_index=marks.indices[slot], change_time=marks.labels[slot]
        )

    def _regime(self) -> Regime:
        """Return the values that are described: those that the rules watch, or as they came."""
        return self._engine.given or self._engine.scan.regime

    def _resumed(self) -> Engine:
        self._running = None  # it follows from the retained values, so a batch can leave it out
        return self._engine

    def _last_checkpoint(self, regime: Regime) -> int:
        """Return how many values there were at the last checkpoint.

        Where the scan's own lie far apart the statistic would drift, so it gets one between.
        """
        fitted, n = regime.fitted, regime.n
        between = fitted * 7 // 5
        if n >= between and 2 * regime.due > 3 * fitted > 0:
            return between
        return fitted or n

    def _rebuild(self) -> RunningStatistic:
        values = self.values
        fitted = self._last_checkpoint(self._regime())
        start = RunningStatistic if self._running is None else self._running.renewed
        running = start(values[:fitted])
        for value in values[fitted:].tolist():
            running.push(value)
        return running
