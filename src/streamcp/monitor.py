"""Alarms on one stream, with its exact estimate and change statistic at every observation."""

from __future__ import annotations

import dataclasses
import itertools
import math
from typing import Any

import numpy as np

from streamcp._tracing import Tracer
from streamcp._watcher import Watcher
from streamcp.online.buffers import view
from streamcp.online.engine import Engine
from streamcp.online.expected import expected
from streamcp.online.regime import Regime
from streamcp.online.running import RunningStatistic
from streamcp.results import Alarm, News, Reading, Status
from streamcp.stats import TestResult, change_test
from streamcp.support.observations import Floats, as_number
from streamcp.tables.rows import Rows
from streamcp.tables.writing import COLUMNS

_STATISTICS = ("estimate", "statistic", "adjusted_statistic")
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

    __slots__ = ("_adjusted", "_described")
    _kind = "Monitor"
    _describes = True
    _described: RunningStatistic | None
    _adjusted: RunningStatistic | None
    _traced = (*COLUMNS, *_STATISTICS)

    @property
    def values(self) -> Floats:
        """A copy of the retained values: the current regime's, less any declared cycle."""
        return _values_of(self._regime())

    def _begin(self) -> None:
        super()._begin()
        self._resumed()

    def update(self, value: Any, time: Any = None) -> Reading:
        """Take one observation. O(sqrt(history) log(history)), amortized.

        None, NaN, pandas' NA and infinities are skipped, but keep their index. `time` is any
        label, and comes back as given. A datetime, a date or a datetime64 is also the clock.
        """
        engine, status = self._engine, None
        number = value if type(value) is float else as_number(value, self.count)
        seconds, instant = engine.clock.read(time), engine.clock.instant
        if not engine.is_plain(time, instant):
            status = self._screen.one(engine, None, time, seconds, instant)
        if status == "late":
            return self._reading(engine.count, time, number, math.nan, status=status)
        reading, news = self._read(math.nan if status else number, time, seconds, instant)
        if news is not None:
            self._announce(news)
        return dataclasses.replace(reading, value=number, status=status) if status else reading

    def _read(
        self, number: float, time: Any, seconds: float, instant: float
    ) -> tuple[Reading, News | None]:
        """Take a screened row, and leave the callbacks to the caller."""
        engine = self._engine
        index, profile = engine.count, engine.baseline.profile
        found = engine.step(number, time, seconds, instant)
        usable = math.isfinite(number)
        low, typical, high = expected(engine, seconds)
        evidence = engine.finding.evidence if found and engine.finding else engine.scan.evidence()
        news = self._episodes.decide() if found else None
        if (alarm := None if news is None else news.alarm) is not None:
            evidence = evidence if evidence >= 1.0 else 1.0
        elif evidence > HELD:
            evidence = HELD
        status = self._episodes.status(now=True)[0] if usable else "missing"
        reading = self._reading(
            index,
            time,
            number,
            math.nan if engine.baseline.waiting else evidence,
            is_new=usable,
            refitted=profile is not engine.baseline.profile,
            alarm=alarm,
            expected=typical,
            expected_range=(low, high),
            status="learning" if status == "usual" and self._is_learning else status,
        )
        return reading, news

    def _reading(
        self,
        index: int,
        time: Any,
        number: float,
        evidence: float,
        *,
        is_new: bool = False,
        refitted: bool = False,
        alarm: Alarm | None = None,
        expected: float = math.nan,
        expected_range: tuple[float, float] = (math.nan, math.nan),
        status: Status,
    ) -> Reading:
        """Bring the statistics up to date. The last retained value may be new to them."""
        engine, regime = self._engine, self._regime()
        own = adjusted = self._described = _followed(self._described, regime, is_new, refitted)
        if engine.given is not None:
            adjusted = _followed(self._adjusted, engine.scan.regime, is_new, refitted)
            self._adjusted = adjusted
        return Reading(
            index=index,
            time=time,
            value=number,
            estimate=own.estimate,
            statistic=own.statistic,
            checkpoint=is_new and regime.n == _last_checkpoint(regime),
            evidence=evidence,
            alarm=alarm,
            expected=expected,
            expected_range=expected_range,
            status=status,
            adjusted_statistic=adjusted.statistic,
        )

    def _take_traced(self, rows: Rows, tracer: Tracer) -> None:
        statistics, moments, bands = np.empty((len(rows), 3)), rows.moments, tracer.bands
        tracer.more = dict(zip(_STATISTICS, statistics.T, strict=True))
        nothing = itertools.repeat(math.nan)
        clocks = (nothing,) * 2 if moments is None else moments.buffers()
        labels = itertools.repeat(None) if rows.labels is None else rows.labels
        for row, given in enumerate(zip(rows.values.data, labels, *clocks, strict=False)):
            reading, news = self._read(*given)
            bands.typical[row], (bands.low[row], bands.high[row]) = (
                reading.expected,
                reading.expected_range,
            )
            bands.learnt[row] = 0 if reading.status == "learning" else math.inf
            statistics[row] = reading.estimate, reading.statistic, reading.adjusted_statistic
            if self._engine.due:
                tracer.note(row, self._standing(now=True), news)
                self._announce(news)
                tracer.carry(row, self._standing(now=False))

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
        # They follow from the retained values, so a batch can leave them out.
        self._described = self._adjusted = None
        return self._engine


def _values_of(regime: Regime) -> Floats:
    retained: Floats = view(regime.values)[: regime.n].copy()
    return retained


def _last_checkpoint(regime: Regime) -> int:
    """Return how many values there were at the last checkpoint.

    Where the scan's own lie far apart the statistic would drift, so it gets one between.
    """
    fitted, n = regime.fitted, regime.n
    between = fitted * 7 // 5
    if n >= between and 2 * regime.due > 3 * fitted > 0:
        return between
    return fitted or n


def _followed(
    running: RunningStatistic | None, regime: Regime, is_new: bool, refitted: bool
) -> RunningStatistic:
    """Return the statistic of a regime, from that before its last value if that `is_new`."""
    fitted = _last_checkpoint(regime)
    # A refit that moves the retained values makes a checkpoint of those before this one.
    if running is None or (is_new and regime.n - fitted <= refitted):
        values = _values_of(regime)
        running = (RunningStatistic if running is None else running.renewed)(values[:fitted])
        for value in values[fitted:].tolist():
            running.push(value)
    elif is_new:
        running.push(regime.values[regime.n - 1])
    return running
