"""Each quick way of working something out gives what the plain way does."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
import streams
from hypothesis import given
from hypothesis import strategies as st

from streamcp import Detector
from streamcp.io.cells.text import as_cells, runs_of
from streamcp.io.series.tables import factorize
from streamcp.online.baseline.past import Past
from streamcp.online.clock import Clock
from streamcp.saving import arrays
from streamcp.stats import sweeps

TEXTS = st.lists(st.text("ab", max_size=20) | st.sampled_from(["host-number-1", "host-number-2"]))


@given(TEXTS)
def test_runs_of_cells_spell_them_again(texts):
    firsts, lengths = runs_of(cells := as_cells(texts))
    assert np.repeat(firsts, lengths).tolist() == cells.tolist()
    assert (firsts[1:] != firsts[:-1]).all()


@pytest.mark.parametrize("distinct", [3, 5000])
def test_keys_are_numbered_in_the_order_in_which_they_come(distinct):
    texts = [f"server-{n}" for n in np.random.default_rng(0).integers(0, distinct, 20_000)]
    keys = factorize(as_cells(texts))
    assert keys.names == list(dict.fromkeys(texts))
    assert keys.by_row() == texts


@given(st.lists(st.datetimes(dt.datetime(2, 1, 1), dt.datetime(9998, 1, 1))), st.booleans())
def test_a_clock_reads_each_time_whatever_came_before(times, mixed):
    clock = Clock(None)
    for time in times:
        for moment in (time, time.replace(hour=0), time.replace(year=2000)):
            micros = (moment - dt.datetime(1970, 1, 1)) // dt.timedelta.resolution
            assert clock.read(moment) == float(micros) / 1e6
            assert not mixed or clock.read(pd.Timestamp("1970-01-02")) == 86_400


def test_coarsening_joins_the_points_of_each_pair_of_bins():
    past = Past(1.0, 100)
    for time, value in [(0, 1), (1, 3), (3, 7), (4, 10), (5, 20), (8, 5)]:
        past.add(time, value)
    past.close()
    past.coarsen()
    assert [part.tolist() for part in past.points()[:2]] == [[0.5, 3, 4.5, 8], [2, 7, 15, 5]]


@given(
    st.lists(st.floats(), min_size=1)
    | st.lists(st.integers(-(10**9), 10**9).map(lambda whole: whole / 1000), min_size=1)
)
def test_a_shrunk_array_comes_back_to_the_last_bit(numbers):
    values = np.array(numbers)
    data, form = arrays.shrink(values)
    assert arrays.expand(data, len(values), form).tobytes() == values.tobytes()


@pytest.mark.parametrize("name", ["normal", "Poisson(3)", "AR(0.8)"])
def test_no_window_passes_its_threshold_unseen(name):
    rng = np.random.default_rng(0)
    values = streams.STREAMS[name](rng, 6000) + np.repeat(rng.normal(0, 1.5, 60), 100)
    detector = Detector(arl=300, cycles="off")
    alarms = 0
    for value in values.tolist():
        alarms += detector.update(value) is not None
        scan = detector._engine.scan
        assert scan.regime.n == scan.regime.fitted or not scan.evidence() >= 1
    assert alarms > 5


@pytest.mark.skipif(not sweeps.COMPILED, reason="interpreted, numpy sorts instead")
@given(st.lists(st.floats(-1, 2), max_size=200), st.sampled_from([1.0, 1e-320, np.inf]))
def test_buckets_sort_any_values_that_they_take(numbers, high):
    found = sweeps.in_order(np.array(numbers, dtype=float), 0.0, high)
    assert len(numbers) > 64 if found is None else found.tolist() == sorted(numbers)
