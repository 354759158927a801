"""A trace has what a Monitor reads at each row, and says why there was no alarm."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from metrics_table import NAMES, metrics
from strategies import settings_arguments, stretches

from streamcp import Detector, Fleet, InputError, Monitor, change_test, plot_trace
from streamcp.stats.result import CRITICAL_VALUE

OWN = ["expected", "low", "high", "status", "episode", "alarm"]


def read_singly(monitor, values, times):
    rows = []
    for value, time in zip(values, times, strict=True):
        reading = monitor.update(value, time)
        standing = next((episode.id for episode in monitor.episodes), None)
        episode = reading.alarm.episode if reading.alarm else standing
        statistics = reading.estimate, reading.statistic, reading.adjusted_statistic
        told = reading.status, episode, reading.alarm is not None
        rows.append((reading.expected, *reading.expected_range, *told, *statistics))
    return rows


def cells(table, first):
    rows = table.iloc[:, first:].astype(object).itertuples(index=False)
    return [tuple(None if pd.isna(cell) else cell for cell in row) for row in rows]


def minutes(count, step=1):
    return pd.date_range("2025-03-03", periods=count, freq=f"{step}min")


@settings(max_examples=25)
@given(st.lists(stretches(longest=200), min_size=2, max_size=4), settings_arguments, st.data())
def test_every_class_traces_what_a_monitor_reads_in_any_cut(parts, arguments, data):
    values = np.concatenate(parts)
    times, cut = minutes(len(values), 60).to_numpy(), data.draw(st.integers(0, len(values)))
    expected = cells(pd.DataFrame(read_singly(Monitor(**arguments), values, times)), 0)
    (reference := Detector(**arguments)).update_many(values, times)
    heard = Fleet(on_alarm=lambda alarm: None, **arguments)
    for watcher in (Monitor(**arguments), Detector(**arguments), Fleet(**arguments), heard):
        rows, keyed = [], isinstance(watcher, Fleet)
        for part in (slice(cut), slice(cut, None)):
            keys = [["k"] * len(values[part])] * keyed
            rows += cells(watcher.trace(*keys, values[part], times[part]), 2 + keyed)
        assert rows == [row[: 9 if isinstance(watcher, Monitor) else 6] for row in expected]
        if not isinstance(watcher, Monitor) and len(values):
            assert (watcher["k"] if keyed else watcher).to_bytes() == reference.to_bytes()


def test_the_columns_are_named_as_given_and_the_rows_keep_their_order():
    frame = metrics().sample(frac=1, random_state=0)
    trace = Fleet(late="skip").trace(frame.assign(other=1), **NAMES)
    assert list(trace) == ["host", "ts", "latency", *OWN] and trace.index.equals(frame.index)
    for _, own in trace.sort_index().groupby("host"):
        alone = Detector().trace(own, time="ts", value="latency")
        assert cells(own, 1) == cells(alone, 0) and alone["alarm"].any()
    assert list(Fleet().trace(["a"], [1])) == ["key", "time", "value", *OWN]
    assert Detector().trace(pl.Series([1, None]), np.array([0, 1], "M8[s]")).columns == [
        "time",
        "value",
        *OWN,
    ]
    assert list(Monitor().trace([1]))[8:] == ["estimate", "statistic", "adjusted_statistic"]


def test_a_column_that_the_trace_has_itself_is_refused_before_any_row_is_taken():
    fleet, frame = Fleet(), metrics(1).rename(columns={"host": "status"})
    with pytest.raises(InputError, match="'status' of its own; rename"):
        fleet.trace(frame, **NAMES | {"key": "status"})
    assert fleet.count == 0


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        ({}, "firing"),
        ({"min_shift": "60%"}, "min_shift"),
        ({"direction": "down"}, "direction"),
        ({"safe_range": (None, 200)}, "safe_range"),
    ],
)
def test_the_status_says_why_a_step_raised_no_alarm(arguments, status):
    values = np.random.default_rng(0).normal(100, 1, 400) + 50 * (np.arange(400) // 100 == 2)
    values[220] = np.nan
    trace = Detector(**arguments).trace(values)
    runs = trace["status"][trace["status"] != trace["status"].shift(fill_value="")]
    assert list(runs) == ["learning", "usual", status, "missing", status, "usual"]
    assert 200 < runs.index[2] < 210 and 300 < runs.index[-1] < 320
    assert trace["episode"].notna().any() == trace["alarm"].any() == (status == "firing")


def test_a_nightly_job_is_a_repeat_once_it_has_been_seen_three_times():
    times = minutes(288 * 6, 5)
    values = np.random.default_rng(0).normal(100, 1, len(times)) + 50 * (times.hour == 13)
    trace = Detector(cycles="off").trace(values, times)
    at_half_past = trace["status"][(times.hour == 13) & (times.minute == 45)]
    assert list(at_half_past) == ["firing"] * 3 + ["repeat"] * 3


def test_what_a_callback_accepts_stands_no_longer():
    fleet = Fleet(on_alarm=lambda alarm: fleet.accept(alarm.key))
    trace = fleet.trace(["a"] * 80, [0] * 50 + [5] * 30)
    assert (
        list(trace.index[trace["status"] == "firing"]) == list(trace.index[trace["alarm"]]) == [55]
    )


def test_under_a_budget_the_trace_has_the_fleets_own_alarms_and_episodes():
    times, random = minutes(288 * 16, 5), np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(100, 1, (len(times), 6)), times)
    frame.iloc[-100:-98] += 40
    alarms = Fleet(budget="1/d").update_many(frame)
    trace = Fleet(budget="1/d").trace(frame)
    raised = trace[trace["alarm"]]
    assert list(zip(raised["key"], raised["time"], raised["episode"], strict=True)) == [
        (alarm.key, alarm.time, alarm.episode) for alarm in alarms
    ]
    assert "burst" in {alarm.kind for alarm in alarms} and (trace["status"] == "firing").any()
    assert set(trace["status"][-6:]) == {"usual"}


def test_the_adjusted_statistic_is_that_of_the_stream_without_its_cycle():
    times, monitor = minutes(1440 * 8), Monitor()
    wave = 20 * np.sin(np.arange(len(times)) * 2 * np.pi / 1440)
    values = np.random.default_rng(0).normal(100, 2, len(times)) + wave
    early = monitor.trace(values[:60], times[:60])
    assert early["adjusted_statistic"].equals(early["statistic"])
    monitor.update_many(values[60:-1440], times[60:-1440])
    last_day = monitor.trace(values[-1440:], times[-1440:])
    assert monitor.cycle == dt.timedelta(days=1)
    beyond = (last_day[["statistic", "adjusted_statistic"]] > CRITICAL_VALUE).mean()
    assert beyond["statistic"] > 0.5 and beyond["adjusted_statistic"] < 0.1
    flat = np.asarray((regime := monitor._engine.scan.regime).values)[: regime.n]
    exact = change_test(flat).statistic
    assert last_day["adjusted_statistic"].iloc[-1] == pytest.approx(exact, rel=0.1)


def test_a_trace_is_drawn_with_its_band_and_its_episodes():
    frame = pl.from_pandas(metrics().sample(frac=1, random_state=0))
    figure = plot_trace(Fleet(late="skip").trace(pl.concat([frame, frame]), **NAMES), Figure())
    assert sorted(axes.get_title("left")[:3] for axes in figure.axes) == ["cac", "db:", "web"]
    legend = {text.get_text() for text in figure.legends[0].get_texts()}
    assert legend >= {"expected range", "episode", "alarm", "recovery"}
    assert plot_trace(Detector().trace([1, 2, 3]), Figure()).axes[0].get_xlabel() == "index"
    with pytest.raises(InputError, match="no column"):
        plot_trace(frame)
