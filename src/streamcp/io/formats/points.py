"""InfluxDB's line protocol: measurement,tag=a field=1,other=2i time. Each field is a series."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from streamcp.io.cells.kinds import kind_of
from streamcp.io.cells.text import fold
from streamcp.io.formats.records import Tagged, sample_records
from streamcp.io.labels import COLUMN, join_labels
from streamcp.io.layout import Sample, Undecided

_NAME = r"(?:[^\s,=\\]|\\.)++"
_FIELD = rf'({_NAME})=("(?:[^"\\]|\\.)*+"|[^\s,"]++)'
_FIELDS = re.compile(_FIELD)
_POINT = re.compile(
    rf"(?P<series>{_NAME}(?:,{_NAME}={_NAME})*+) +(?P<fields>{_FIELD}(?:,{_FIELD})*+)"
    r"(?: +(?P<time>-?\d+))?\s*"
)
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_MEASUREMENT = "measurement"
_PREAMBLE = ("#", "CREATE DATABASE ")


def sniff_points(lines: list[str], name: str, fields: Sequence[str]) -> Sample | None:
    """Make a table of the lines, if they are points. `fields` are those wanted, or none for all."""
    lines = [line for line in lines if not line.startswith(_PREAMBLE)]
    points = [point for line in lines if (point := _POINT.fullmatch(line))]
    # "INFO wait=4" has the same grammar, but neither tags nor a time.
    sure = [point for point in points if point["time"] or "," in point["series"]]
    if 2 * len(sure) <= len(lines) or kind_of(sure[0]["series"]) != "text":
        return None
    found = [record for point in points for _, record in parse_point(point[0], fields)]
    if not found:
        names = dict.fromkeys(n for p in points for n, _ in _FIELDS.findall(p["fields"]))
        wanted = f"field {fields[0]}" if fields else "field of numbers"
        raise Undecided(f"has no {wanted} among {', '.join(list(names)[:20])}; give --value")
    return replace(sample_records(found, "points", name), tagged=True, value="value")


def parse_point(line: str, wanted: Sequence[str]) -> Iterator[Tagged]:
    """Make a record of each wanted field on a line."""
    if not (point := _POINT.fullmatch(line := line.strip())):
        if line and not line.startswith(_PREAMBLE):
            raise ValueError("this is not a point of the line protocol")
        return
    for field, text in _FIELDS.findall(point["fields"]):
        if wanted and fold(_unescape(field)) not in map(fold, wanted):
            continue
        if text[0] in "tTfF" and wanted:
            text = "true" if text[0] in "tT" else "false"
        elif text[0] in '"tTfF' and not wanted:
            continue
        number = text[:-1] if text[-1] in "iu" else text.strip('"')
        time = {} if point["time"] is None else {"time": point["time"]}
        yield _tag(point["series"], field), {"value": number, **time}


@functools.lru_cache(maxsize=1 << 16)
def _tag(series: str, field: str) -> str:
    ours = (_MEASUREMENT, COLUMN)
    tags = [(f"tag.{n}" if n in ours else n, text) for n, text in sorted(_TAG.findall(series))]
    labels = [(_MEASUREMENT, _TAG.sub("", series)), *tags, (COLUMN, field)]
    return join_labels({_unescape(name): _unescape(text) for name, text in labels})


def _unescape(text: str) -> str:
    return re.sub(r"\\([ ,=])", r"\1", text)
