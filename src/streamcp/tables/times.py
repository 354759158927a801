"""A table's column of times, read the same way whichever library it comes from."""

from __future__ import annotations

import contextlib
import datetime as dt
import re
import zoneinfo
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import InputError
from streamcp.online.clock import Clock, Moments, moments_of
from streamcp.support.durations import epoch_unit
from streamcp.support.labelled import as_codes, is_missing_label

if TYPE_CHECKING:
    from narwhals.stable.v2 import Series

_SPAN = np.timedelta64  # which numpy counts among its integers
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_DATED = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{2,4}")


class Times:
    """Days, or microseconds that are UTC if there is a zone `tz`.

    A stream keeps few of its times, so each becomes a date or a datetime only when it is read.
    """

    def __init__(self, stamps: NDArray[np.datetime64], tz: dt.tzinfo | None) -> None:
        self.stamps, self.tz = stamps, tz

    def __len__(self) -> int:
        return len(self.stamps)

    def __getitem__(self, rows: Any) -> Any:
        return (
            Times(self.stamps[rows], self.tz)
            if isinstance(rows, np.ndarray | slice)
            else self.take([rows])[0]
        )

    def __iter__(self) -> Iterator[Any]:
        return iter(self.take(slice(None)))

    def take(self, rows: list[int] | slice) -> list[Any]:
        """Return some of the times. One that is missing is None."""
        stamps, zone = self.stamps[rows], self.tz
        if zone is None:
            times: list[Any] = stamps.tolist()
            return times
        start = dt.datetime(1970, 1, 1, tzinfo=zone)
        spans = (stamps - np.datetime64(0, "us")).tolist()
        return [None if span is None else zone.fromutc(start + span) for span in spans]

    def moments(self) -> Moments:
        """Return their clocks."""
        instants = Clock(None).read_all(self.stamps)
        assert instants is not None
        self.stamps = np.where(np.isnan(instants), np.datetime64("NaT"), self.stamps)
        return Moments(Clock(self.tz).localize_all(instants) if self.tz else instants, instants)


def read_times(column: Series[Any]) -> tuple[Any, Moments | None]:
    """Return the labels of a column, and their clocks if they are dates, times or ISO text."""
    import narwhals.stable.v2 as nw

    if (kind := column.dtype) == nw.Date or isinstance(kind, nw.Datetime):
        stamps = column.cast(nw.Datetime("ms")) if kind == nw.Date else column
        zone = getattr(kind, "time_zone", None)
        unit = "M8[D]" if kind == nw.Date else "M8[us]"
        times = Times(stamps.to_numpy().astype(unit, copy=False), zone and _zone_of(zone, column))
        return times, times.moments()
    items = column.to_list()
    first = next((item for item in items if isinstance(item, str) and item), "")
    if not _ISO.match(first):
        labels = [None if is_missing_label(item) else item for item in items]
        return labels, moments_of(labels)
    texts, codes = as_codes(items, len(items))
    read = np.empty(len(texts), object)
    for code, text in enumerate(texts):
        try:
            if not (text is None or is_missing_label(text) or text == ""):
                read[code] = (dt.datetime if len(text) > 10 else dt.date).fromisoformat(text)
        except (TypeError, ValueError):
            raise InputError(
                f"column {column.name!r}, row {(codes == code).argmax()}: {text!r} is not a time "
                "in the ISO form of the others; mend it, or make it null"
            ) from None
    moments = moments_of(read)
    return read[codes], moments and moments[codes]


def _zone_of(name: str, column: Series[Any]) -> dt.tzinfo:
    """The libraries name a zone, or write its offset. pandas may hold one of any other make."""
    with contextlib.suppress(ValueError):
        return dt.datetime.strptime(name.removeprefix("UTC") or "Z", "%z").tzinfo or dt.UTC
    with contextlib.suppress(LookupError, OSError, ValueError):
        return zoneinfo.ZoneInfo(name)
    zone: dt.tzinfo = column.to_native().dt.tz
    return zone


def example_of(labels: Any) -> Any:
    """Return a time of the kind that a container holds, if it says so without any in it."""
    if (zone := getattr(labels, "tz", None)) is not None:
        return dt.datetime(1970, 1, 1, tzinfo=zone)
    return dt.date.min if isinstance(labels, Times) and labels.stamps.dtype == "M8[D]" else None


def spelling_of(label: Any) -> str | None:
    """Say how a label that is no clock seems to spell a time, if it does."""
    if isinstance(label, str):
        if _DATED.search(label):
            return "text"
        label = int(label) if label.isdecimal() and len(label) < 20 else None
    if isinstance(label, int | float | np.integer | np.floating) and not isinstance(label, _SPAN):
        return "a number" if 0 < label < 1e19 and epoch_unit(float(label)) else None
    return "a period" if hasattr(label, "to_timestamp") else None
