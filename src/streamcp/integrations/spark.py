"""Alarms on a Spark DataFrame, in batch and in Structured Streaming. It needs the `spark` extra."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Unpack

from streamcp.detector import Detector
from streamcp.errors import InputError, MissingExtraError
from streamcp.frames import to_frame
from streamcp.settings import Settings, SettingsArguments
from streamcp.tables.rows import require_columns

try:
    import pandas
    from pyspark.sql import DataFrame, functions, types
except ImportError:
    raise MissingExtraError("streamcp.integrations.spark", "spark") from None

__all__ = ["detect_changes"]

_TYPES = {"b": types.BooleanType(), "i": types.LongType(), "f": types.DoubleType()}
_OWN = "_streamcp_"  # begins the names of the columns that the executors get


def detect_changes(
    frame: DataFrame,
    *,
    key: str | Sequence[str] = (),
    time: str = "time",
    value: str = "value",
    trace: bool = False,
    **settings: Unpack[SettingsArguments],
) -> DataFrame:
    """Run a `Detector` for each key of a long table, and return a table of their alarms.

    It has the columns of the key, and then those of `to_frame`. Each batch is sorted by time. In a
    stream, each key's state is in the query's checkpoint, and takes up any new settings.

    Parameters
    ----------
    frame : DataFrame
        A batch or a stream. Write a stream's result in the mode "append".
    key, time, value : str
        The columns. `key` may name several, or none for one series. The time is a timestamp, a
        date or ISO text. Its day is that of the session's time zone, or of `timezone`.
    trace : bool, default False
        Return a row for each observation instead, as `Detector.trace` does.
    **settings
        As for `Detector`, but `late` is "skip" unless it is given: nobody sees an executor warn.

    Examples
    --------
    With a `SparkSession` as `spark`::

        alarms = detect_changes(spark.table("metrics"), key="host", time="ts", value="latency")
    """
    if not hasattr(frame, "isStreaming"):
        raise InputError(f"frame must be a Spark DataFrame, not {type(frame).__name__}")
    checked = Settings.from_arguments({"late": "skip", **settings}).to_dict()
    keys = [key] if isinstance(key, str) else list(key)
    require_columns([*(("key", k) for k in keys), ("time", time), ("value", value)], frame.columns)
    clock, kind = _clock_of(frame, time)
    if not isinstance(frame.schema[value].dataType, types.NumericType | types.BooleanType):
        raise InputError(f"the column {value!r} does not hold numbers; cast it to double")
    is_zoned = isinstance(kind, types.TimestampType)
    zone = frame.sparkSession.conf.get("spark.sql.session.timeZone") if is_zoned else None
    groups = [f"{_OWN}{at}" for at in range(len(keys))]

    def run(detector: Detector, rows: pandas.DataFrame) -> pandas.DataFrame:
        # Spark keeps no order, so even rows that share their time are sorted.
        rows = rows.sort_values(["time", "value"], ignore_index=True)
        if is_zoned:
            rows["time"] = pandas.to_datetime(rows["time"], unit="us", utc=True).dt.tz_convert(zone)
        if trace:
            found: pandas.DataFrame = detector.trace(rows, time="time", value="value")
        else:
            found = to_frame(detector.update_many(rows, time="time", value="value"))
        own = rows[groups].iloc[[0] * len(found)].reset_index(drop=True)
        return pandas.concat([own, found.drop(columns="key", errors="ignore")], axis=1)

    def in_batch(rows: pandas.DataFrame) -> pandas.DataFrame:
        return run(Detector(**checked), rows)

    def in_stream(_: Any, parts: Iterable[pandas.DataFrame], state: Any) -> Iterator[Any]:
        detector = Detector.from_bytes(state.get[0]) if state.exists else Detector(**checked)
        detector.retune(**checked)
        found = run(detector, pandas.concat(parts))
        state.update((detector.to_bytes(),))
        yield from [found] * (len(found) > 0)

    blank = Detector().trace([]) if trace else to_frame([]).drop(columns="key")
    fields = [(group, frame.schema[k].dataType) for group, k in zip(groups, keys, strict=True)]
    for name, dtype in blank.dtypes.items():
        own = kind if dtype.kind == "M" else _TYPES.get(dtype.kind, types.StringType())
        fields.append((str(name), own))
    names = [*keys, *([time, value, *blank.columns[2:]] if trace else blank.columns)]
    for name in [name for name in names if list(map(str.lower, names)).count(name.lower()) > 1]:
        raise InputError(f"the result has a column {name!r} of its own; rename that of the table")
    schema = types.StructType([types.StructField(*field) for field in fields])
    grouped = frame.select(
        *(_column(name).alias(group) for name, group in zip(keys, groups, strict=True)),
        functions.lit(0).alias(_OWN),
        clock.alias("time"),
        _column(value).cast("double").alias("value"),
    ).groupBy(*groups or [_OWN])
    if frame.isStreaming:
        found = grouped.applyInPandasWithState(
            in_stream, schema, "state binary", "append", "NoTimeout"
        )
    else:
        found = grouped.applyInPandas(in_batch, schema)
    return found.toDF(*names)


def _column(name: str) -> Any:
    return functions.col("`" + name.replace("`", "``") + "`")


def _clock_of(frame: DataFrame, time: str) -> tuple[Any, types.DataType]:
    """Return the times as the executors get them, and their type in the result.

    Spark would hand a timestamp over as local time, in which an hour repeats each autumn.
    """
    kind = frame.schema[time].dataType
    if isinstance(kind, types.DateType | types.TimestampNTZType):
        return _column(time), kind
    if not isinstance(kind, types.TimestampType | types.StringType):
        raise InputError(
            f"the column {time!r} holds {kind.simpleString()}, which is no clock; convert it, as "
            "with timestamp_seconds"
        )
    return functions.unix_micros(_column(time).cast("timestamp")), types.TimestampType()
