"""The compiled passes of a refit against the same in plain numpy, on tables with holes."""

import numpy as np
import pandas as pd
import pytest

from streamcp import Detector
from streamcp.cycles import tables
from streamcp.cycles.folding import shape_at

pytestmark = pytest.mark.filterwarnings("ignore:All-NaN")


@pytest.fixture(params=range(12))
def table(request):
    rng = np.random.default_rng(request.param)
    cells = rng.normal(size=rng.integers(1, 12, 2)).round(1)
    return np.where(rng.random(cells.shape) < request.param / 12, np.nan, cells)


def test_the_level_joins_running_medians(table):
    half, block, level = 2, table.shape[1], np.empty(table.size)
    tables.draw_level(np.sort(table).data, half, level.data)
    medians = pd.Series(np.nanmedian(table, axis=1)).rolling(2 * half + 1, 1, center=True).median()
    medians = medians.dropna()
    if medians.empty:
        assert np.isnan(level).all()
    else:
        joined = np.interp(np.arange(table.size), (medians.index + 0.5) * block - 0.5, medians)
        assert level == pytest.approx(joined)


def test_gaps_are_bridged_round_the_cycle(table):
    filled = table.copy()
    tables.fill_gaps(filled.data)
    for row, found in zip(table, filled, strict=True):
        known, cells = np.flatnonzero(row == row), np.arange(len(row))
        line = np.interp(cells, known, row[known], period=len(row)) if len(known) else 0 * cells
        assert found == pytest.approx(line)


@pytest.mark.parametrize("share", [0.0, 0.5, 0.85, 1.0])
def test_quantiles_pass_over_empty_cells(table, share):
    found = np.empty(len(table))
    tables.quantiles(np.sort(table).data, share, found.data)
    np.testing.assert_array_equal(found, np.nanquantile(table, share, axis=1, method="nearest"))


def test_a_shape_repeats_before_and_after_its_origin():
    shape, times = np.array([1.0, 4.0, -5.0]), np.linspace(-20, 20, 101)
    assert shape_at(shape, 6.0, times) == pytest.approx(
        np.interp(times, [0, 2, 4], shape, period=6)
    )


def test_a_period_off_the_calendar_still_takes_over_from_a_daily_profile():
    hours = np.arange(70 * 96) / 4
    cycle = np.sin(2 * np.pi * hours / np.where(hours < 20 * 24, 24, 6.5))
    values = 5 * cycle + np.random.default_rng(0).normal(size=len(hours))
    series = pd.Series(values, pd.date_range("2025-01-06", periods=len(hours), freq="15min"))
    detector = Detector()
    detector.update_many(series[: 20 * 96])
    assert detector.cycle == pd.Timedelta("1D")
    detector.update_many(series[20 * 96 :])
    assert detector.cycle == pytest.approx(pd.Timedelta("6.5h"), abs=pd.Timedelta("2min"))
