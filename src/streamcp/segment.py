"""Every change in a finished series, found with hindsight."""

from __future__ import annotations

import dataclasses
import datetime as dt
import numbers
from typing import Any

import numpy as np

from streamcp.errors import SettingError
from streamcp.hindsight.findings import History
from streamcp.hindsight.history import history_of
from streamcp.online.clock import Clock
from streamcp.results import Change
from streamcp.settings import MAX_HISTORY, Cycles, Direction, Settings
from streamcp.support.labelled import is_table, table_columns
from streamcp.support.observations import Floats, as_series
from streamcp.tables import shapes

MIN_DURATION = 6


def segment(
    values: Any,
    *,
    times: Any = None,
    min_duration: int = MIN_DURATION,
    period: int | str | dt.timedelta | None = None,
    cycles: Cycles = "auto",
    direction: Direction = "both",
    min_shift: float | str = 0,
    timezone: str | None = None,
) -> list[Change]:
    """Return every change in a finished series, in order.

    A step or a ramp is a "level" change, and a sharp bend in a trend is a "trend" change. Outliers,
    serial dependence, cycles and a steady trend are not changes. There is no penalty to tune.
    About O(n log n).

    `before` and `after` are the typical levels of the two regimes, averaged over any cycle. Beside
    a trend, they are the levels at the change itself. At a bend they are slopes.

    Parameters
    ----------
    values
        A list, array or pandas Series. Missing values are skipped, but keep their positions. Of a
        DataFrame each column is a series, and its name is the `key` of its changes.
    times
        A label for each value. By default, the index of a Series or DataFrame.
    min_duration
        Shorter excursions are outliers, however large. A series needs twice as many values to
        have a change. With 1, a single value that is far from its neighbours is a change.
    period
        The length of a known cycle: a number of values, or a duration such as "1d" if the times
        are dates. It takes two cycles to learn.
    cycles
        "auto" finds cycles unaided and allows for them; "off" looks for none.
    direction, min_shift
        Report only changes that go "up" or "down", and only those of this size or more: in the
        data's units, or as a share of the level before, such as "5%".
    timezone
        Whose day times in UTC follow, such as "Europe/Berlin".

    Examples
    --------
    >>> values = np.random.default_rng(0).standard_t(3, 300)
    >>> values[100:220] += 10
    >>> [(change.change_index, change.direction) for change in segment(values)]
    [(100, 'up'), (220, 'down')]
    """
    settings = settings_for(
        min_duration,
        period=period,
        cycles=cycles,
        direction=direction,
        min_shift=min_shift,
        timezone=timezone,
    )
    if is_table(values):
        columns, labels = table_columns(values, times)
    else:
        series, labels = as_series(values, times)
        columns = {None: series}
    seconds = Clock(settings.timezone).read_all(labels)
    changes = [
        dataclasses.replace(finding.change, key=name)
        for name, series in columns.items()
        for finding in look_back(series, labels, seconds, settings).kept(settings)
    ]
    time = labels[0] if labels is not None and len(labels) else None
    shape = shapes.Shape(Change, next(iter(columns), None), time)
    return shapes.found(sorted(changes, key=lambda change: change.change_index), shape)


def settings_for(min_duration: object, **others: Any) -> Settings:
    """Check the settings of `segment`."""
    if (
        not isinstance(min_duration, numbers.Integral)
        or isinstance(min_duration, bool)
        or int(min_duration) < 1
    ):
        raise SettingError(
            f"min_duration must be a whole number of 1 or more, not {min_duration!r}"
        )
    least = min(int(min_duration), MAX_HISTORY // 4)
    return Settings(min_duration=least, history=MAX_HISTORY, **others)


def look_back(series: Floats, labels: Any, seconds: Floats | None, settings: Settings) -> History:
    """Return all that hindsight says of a series. `seconds` is its local clock, if it has one."""
    undated = seconds is None or 2 * np.isfinite(seconds).sum() < len(series)
    if undated and isinstance(settings.period, dt.timedelta):
        raise SettingError(
            f"period={settings.to_dict()['period']} goes by the clock, and this series has no "
            "dates; give its times, or the period as a number of values"
        )
    return history_of(series, labels, None if undated else seconds, settings)
