"""Tables of pandas, polars and Arrow go in, and tables with steady types come out."""

import datetime as dt
import subprocess
import sys
import warnings

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from metrics_table import NAMES, dicts, metrics, one_by_one

from streamcp import Detector, Fleet, InputError, Monitor, SettingError, segment, to_frame

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LIBRARIES = {
    "pandas": lambda frame: frame,
    "pandas on Arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.from_pandas,
    "Arrow": lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
}
library = pytest.mark.parametrize("convert", LIBRARIES.values(), ids=LIBRARIES)


def records(table):
    """The rows of any table, with None for what is missing."""
    if isinstance(table, pd.DataFrame):
        table = pa.Table.from_pandas(table, preserve_index=False)
    rows = table.to_dicts() if isinstance(table, pl.DataFrame) else table.to_pylist()
    return [{n: c.isoformat() if isinstance(c, dt.date) else c for n, c in r.items()} for r in rows]


@library
@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Berlin"])
def test_the_libraries_agree_on_zones_nulls_categories_and_several_keys(convert, zone):
    frame = metrics(zone=zone).astype({"host": "category"})
    frame["rack"] = pd.array([{"web": 1, "db": 2}.get(host) for host in frame["host"]], "Int64")
    keys = [(host, {"web": 1, "db": 2}.get(host)) for host in frame["host"]]
    expected = one_by_one(reference := Fleet(), frame.assign(host=keys))
    names = NAMES | {"key": ["host", "rack"]}
    alarms = (fleet := Fleet()).update_many(convert(frame), **names)
    assert dicts(alarms) == dicts(expected) and ("cache", None) in {a.key for a in alarms}
    assert [each.to_bytes() for each in fleet.values()] == [
        each.to_bytes() for each in reference.values()
    ]
    trace = Fleet().trace(table := convert(frame), **names)
    assert type(trace) is type(table)
    assert records(trace) == records(Fleet().trace(frame, **names))


@library
def test_iso_text_is_a_clock(convert):
    frame = metrics()
    texts = frame.assign(ts=[stamp.isoformat() for stamp in frame["ts"]])
    fleet = Fleet(late="skip", period="1d")
    assert dicts(fleet.update_many(convert(texts), **NAMES)) == dicts(
        one_by_one(Fleet(period="1d"), frame)
    )
    assert fleet.count == len(frame) and fleet["db"].cycle == dt.timedelta(days=1)
    texts.loc[7, "ts"] = "soon"
    with pytest.raises(InputError, match="column 'ts', row 7: 'soon'"):
        fleet.update_many(convert(texts), **NAMES)


@library
def test_dates_come_back_as_dates(convert):
    days = [dt.date(2025, 1, 1) + dt.timedelta(days=day) for day in range(80)]
    frame = pd.DataFrame({"day": days, "rows": [900] * 60 + [0] * 20})
    [alarm] = (detector := Detector()).update_many(convert(frame), time="day", value="rows")
    assert (alarm.change_time, detector.last_time) == (days[60], days[-1])


@library
@pytest.mark.parametrize("call", ["update_many", "trace"])
@pytest.mark.parametrize("wrong", [{"key": "hots"}, {"key": ["host", "x"]}, {"time": "t"}])
def test_an_unknown_column_names_those_there_are_and_changes_nothing(convert, call, wrong):
    (fleet := Fleet()).update_many(metrics(2), **NAMES)
    before = fleet.to_bytes()
    with pytest.raises(InputError, match="is no column; the table has 'host', 'ts', 'latency'"):
        getattr(fleet, call)(convert(metrics(1)), **NAMES | wrong)
    assert fleet.to_bytes() == before


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"value": "latency"}, "give key="),
        ({"key": "host"}, "give value=; the table has"),
        (NAMES | {"value": "host"}, "named twice"),
        ({"key": "latency", "time": "ts", "value": "host"}, "column 'host': .* not a number"),
        (NAMES | {"key": pd.Series(["a"])}, "take the names of columns"),
        ({}, "if the table is long, give key="),
    ],
)
def test_columns_in_the_wrong_roles_are_refused(names, message):
    with pytest.raises(InputError, match=message):
        Fleet().update_many(metrics(1).dropna(), **names)


def test_a_query_an_index_and_a_wide_table_stand_for_the_same_rows():
    frame = metrics(hosts=("a", "b"))
    expected = dicts(one_by_one(Fleet(), frame))
    wide = frame.pivot(index="ts", columns="host", values="latency")
    database = duckdb.connect(config={"threads": 1}).execute("SET TimeZone = 'Europe/Berlin'")
    for table, names in [
        (database.from_df(frame), NAMES),
        (pl.from_pandas(frame).lazy(), NAMES),
        (pa.RecordBatch.from_pandas(frame), NAMES),
        (frame.set_index(["host", "ts"]), NAMES),
        (frame.set_index("ts"), {"key": "host"}),
        (wide, {}),
        (pl.from_pandas(wide.reset_index()), {"time": "ts"}),
    ]:
        assert dicts(Fleet().update_many(table, **names)) == expected != []


@library
def test_rows_with_no_key_are_one_series_and_a_warning(convert):
    frame = metrics(1).replace({"host": {"db": None}})
    with pytest.warns(UserWarning, match="some rows have no 'host'"):
        (fleet := Fleet()).update_many(convert(frame), **NAMES)
    assert list(fleet) == ["web", None, "cache"] and fleet[None].count == 24


@pytest.mark.parametrize("times", ["index", "epoch", "step"])
def test_a_long_frame_given_as_a_wide_one_gets_a_warning(times):
    frame = metrics(2, hosts=(1, 2, 3), zone=None)
    hours = (frame["ts"] - frame["ts"][0]) // pd.Timedelta("1h")
    numbers = {"epoch": 1_700_000_000 + 3600 * hours, "step": hours}
    frame = frame.set_index("ts") if times == "index" else frame.assign(ts=numbers[times])
    with pytest.warns(UserWarning, match="for a long table give key=") as caught:
        Fleet().update_many(frame)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("time", ["2025-03-01 10:00", "1/3/2025", 1_700_000_000, 1.7e12])
def test_a_time_that_is_taken_for_a_label_gets_one_warning(time):
    for feed in (
        lambda: list(map(Detector().update, [1, 2], [time] * 2)),
        lambda: list(map(Monitor().update, [1, 2], [time] * 2)),
        lambda: list(map(Fleet().update, "ab", [1, 2], [time] * 2)),
        lambda: Detector().update_many([1, 2], [time] * 2),
        lambda: Fleet().update_many(["a", "b"], [1, 2], np.array([time] * 2)),
    ):
        with pytest.warns(UserWarning, match="only a label") as caught:
            feed()
        assert len(caught) == 1
    Detector().update_many([1, 2, 3], ["a1b2c3", 17, "run 2025"])


def test_an_async_callback_is_refused_with_the_way_to_do_it():
    async def send(alarm):
        raise AssertionError

    class Sender:
        async def __call__(self, alarm):
            raise AssertionError

    for make in (lambda: Fleet(on_alarm=send), lambda: Detector(on_episode=Sender())):
        with pytest.raises(SettingError, match=r"asyncio\.create_task"):
            make()


CHANGES = {
    "as it is": lambda frame: frame,
    "no zone": lambda frame: frame.assign(ts=frame["ts"].dt.tz_convert(None).dt.as_unit("ns")),
    "dates": lambda frame: frame.assign(ts=frame["ts"].dt.date),
    "text": lambda frame: frame.assign(ts=[stamp.isoformat() for stamp in frame["ts"]]),
    "whole keys": lambda frame: frame.assign(host=frame["host"].map(len)),
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
@pytest.mark.parametrize("key", ["host", ["host", "kind"]])
def test_a_quiet_run_and_an_alarm_make_one_parquet_dataset(tmp_path, change, key):
    frame, fleet = change(metrics()).assign(kind=7), Fleet()
    parts = [frame[:30], frame[30:30], frame[30:]]
    tables = [to_frame(fleet.update_many(part, **NAMES | {"key": key})) for part in parts]
    assert [len(table) > 0 for table in tables] == [False, False, True]
    for number, table in enumerate(tables):
        assert table.dtypes.to_dict() == tables[-1].dtypes.to_dict()
        table.to_parquet(tmp_path / f"{number}.parquet")
    files = str(tmp_path / "*.parquet")
    read = pd.read_parquet(tmp_path), pl.read_parquet(files), duckdb.read_parquet(files).df()
    assert [list(each["index"]) for each in read] == [list(tables[-1]["index"])] * 3
    assert key == "host" or list(tables[-1]["key_kind"].unique()) == [7]


def test_episodes_changes_and_a_bare_list_keep_their_types_too():
    step = pd.Series([0.0] * 50 + [5] * 20, pd.date_range("2025-01-01", periods=70, freq="min"))
    (detector := Detector()).update_many(step[:40])
    pairs = [(detector.episodes, detector.update_many(step[40:]) and detector.episodes)]
    pairs += [(segment(step[:40]), segment(step)), ([], list(Detector().update_many(step.array)))]
    for none, some in pairs:
        assert not none and some
        assert to_frame(none).dtypes.to_dict() == to_frame(some).dtypes.to_dict()


def test_with_no_table_library_all_but_tables_work():
    code = """if True:
        import datetime, sys
        sys.modules.update(dict.fromkeys(["pandas", "polars", "pyarrow", "narwhals"]))
        from streamcp import Fleet
        fleet, start = Fleet(late="skip", ignore="Sun"), datetime.datetime(2025, 1, 6)
        times = [start + datetime.timedelta(minutes=i) for i in range(70)]
        rows = ["a"] * 70, [0] * 50 + [5] * 20, times
        try:
            fleet.trace(*rows)
        except ImportError as error:
            print(fleet.count, error)
        print(len(fleet.update_many(*rows)), Fleet.from_bytes(fleet.to_bytes()).update_many(*rows))
    """
    refusal, counts = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert refusal.startswith("0 ") and "'pandas' extra" in refusal and counts == "1 []"


def test_a_table_saves_no_pandas_times():
    with warnings.catch_warnings(action="error"):
        (fleet := Fleet()).update_many(metrics(2), **NAMES)
    assert type(Fleet.from_bytes(fleet.to_bytes())["db"].last_time) is dt.datetime
