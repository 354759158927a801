"""The summaries of a refit against numpy's own, on tables with holes."""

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


def test_medians_pass_over_empty_cells(table):
    np.testing.assert_allclose(tables.trimmed_means(table.copy()), np.nanmedian(table, axis=1))


def test_a_trimmed_mean_is_that_of_the_middle_third():
    table = np.array([[9e99, 1, np.nan, 2, -9e99, 4, 3], [5, np.nan, 7, *[np.nan] * 4]])
    assert tables.trimmed_means(table, 0.36).tolist() == [2.5, 6]


@pytest.mark.parametrize("share", [0.0, 0.49, 0.86, 1.0])
def test_quantiles_pass_over_empty_cells(table, share):
    found = tables.row_quantiles(table.copy(), share)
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
