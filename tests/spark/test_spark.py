"""A real Spark, in local mode on loopback, gives the alarms of a Fleet."""

import os
import sys

import pandas as pd
import pytest
from metrics_table import NAMES, metrics
from pyspark.sql import SparkSession

from streamcp import Fleet, InputError, SettingError, to_frame
from streamcp.integrations.spark import detect_changes

ZONE = "Europe/Berlin"
FRAME = metrics(days=20, zone=ZONE)


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spark")
    os.environ |= {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    options = {
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.local.dir": str(folder),
        "spark.sql.warehouse.dir": str(folder / "warehouse"),
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.session.timeZone": ZONE,
        "spark.sql.execution.arrow.maxRecordsPerBatch": "50",  # a key's rows come in parts
    }
    session = SparkSession.builder.master("local[2]").config(map=options).getOrCreate()
    yield session
    session.stop()


def saved(frame, path):
    """Write the rows shuffled, as Spark may hold them."""
    frame.sample(frac=1, random_state=0).to_parquet(path, index=False)
    return str(path)


def cells(table, *order):
    """The rows in an order, with each zoned time in UTC and None for what is missing."""
    table = table if isinstance(table, pd.DataFrame) else table.toArrow().to_pandas()
    for name, column in table.items():
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            table[name] = column.dt.tz_convert("UTC")
    rows = table.sort_values(list(order)).astype(object).to_dict("records")
    return [{name: None if pd.isna(cell) else cell for name, cell in row.items()} for row in rows]


def of_a_fleet(frame, fleet):
    return to_frame(fleet.update_many(frame, **NAMES)).rename(columns={"key": "host"})


@pytest.mark.parametrize("times", ["zoned", "naive", "dates", "text"])
def test_a_batch_gives_the_alarms_of_a_fleet(spark, tmp_path, times):
    frame = metrics(days=20, zone=None if times in ("naive", "dates") else ZONE)
    if times == "dates":
        frame["ts"] = (frame["ts"][0] + 24 * (frame["ts"] - frame["ts"][0])).dt.date
    given = frame.assign(ts=frame["ts"].map(pd.Timestamp.isoformat)) if times == "text" else frame
    rows = spark.read.parquet(saved(given, tmp_path / "rows.parquet"))
    found = cells(detect_changes(rows, **NAMES, detect="all"), "host", "index")
    assert found == cells(of_a_fleet(frame, Fleet(detect="all")), "host", "index") != []


def test_a_trace_has_several_keys_with_nulls_and_odd_names(spark, tmp_path):
    frame = FRAME.assign(rack=pd.array([{"db": 2}.get(host) for host in FRAME["host"]], "Int64"))
    frame = frame.rename(columns={"latency": "p.99"})
    names = {"key": ["host", "rack"], "time": "ts", "value": "p.99"}
    rows = spark.read.parquet(saved(frame, tmp_path / "rows.parquet"))
    found = cells(detect_changes(rows, **names, trace=True), "host", "ts")
    assert found == cells(Fleet().trace(frame, **names), "host", "ts")
    lone = detect_changes(rows.where("host = 'db'"), time="ts", value="p.99")
    assert lone.count() == sum(row["alarm"] for row in found if row["host"] == "db") > 0


@pytest.mark.parametrize("trace", [False, True])
def test_a_stream_that_is_stopped_and_started_gives_the_alarms_of_a_fleet(spark, tmp_path, trace):
    (source := tmp_path / "in").mkdir()
    schema, fleet, expected = "host string, ts timestamp, latency double", Fleet(late="skip"), []
    # The first cut lies in the repeated hour and in an episode, and each file overlaps the last.
    cuts, settings = [0, 3 * 145, 3 * 300, len(FRAME)], [{}, {}, {"min_shift": 5}]
    for start, stop, own in zip(cuts, cuts[1:], settings, strict=False):
        saved(part := FRAME[max(0, start - 40) : stop], source / f"{start}.parquet")
        rows = spark.readStream.schema(schema).parquet(str(source))
        writer = detect_changes(rows, **NAMES, trace=trace, **own).writeStream
        writer = writer.option("checkpointLocation", str(tmp_path / "checkpoint"))
        writer.trigger(availableNow=True).start(str(tmp_path / "out")).awaitTermination()
        fleet.retune(**own)
        expected.append(fleet.trace(part, **NAMES) if trace else of_a_fleet(part, fleet))
    order = ("host", "ts", "status") if trace else ("host", "index")
    found = cells(spark.read.parquet(str(tmp_path / "out")), *order)
    assert found == cells(pd.concat(expected), *order)
    assert trace or found == cells(of_a_fleet(FRAME, Fleet()), *order) != []


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (
            {"key": "hots"},
            "key='hots' is no column; the table has 'host', 'ts', 'latency', 'index'",
        ),
        ({"time": "index"}, "holds int, which is no clock"),
        ({"key": [], "value": "host"}, "does not hold numbers"),
        ({"key": "index"}, "'index' of its own; rename"),
        ({"arll": 5}, "did you mean arl"),
    ],
)
def test_a_mistake_is_refused_before_any_job_runs(spark, wrong, message):
    rows = spark.createDataFrame([], "host string, ts timestamp, latency double, index int")
    with pytest.raises((InputError, SettingError), match=message):
        detect_changes(rows, **NAMES | wrong)
