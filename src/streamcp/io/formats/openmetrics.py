"""The text of OpenMetrics and Prometheus: name{label="a"} value time. A label set is a series."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from streamcp.io.cells.text import fold
from streamcp.io.formats.records import Tagged, sample_records
from streamcp.io.formats.sniffing import SAMPLE_ROWS
from streamcp.io.labels import METRIC_NAME, QUOTED, split_selector
from streamcp.io.layout import Absent, Sample

_SAMPLE = re.compile(
    rf'\s*+(?P<series>(?:[A-Za-z_:][\w:]*+|(?=\{{"))(?: *+\{{(?:[^"{{}}]|{QUOTED})*+\}})?)'
    r"\s++(?P<value>[-+]?(?:[\d.][\d.eE+-]*+|Inf|NaN))(?:\s++(?P<time>-?[\d.e+]++))?(?: # .*)?\s*"
)


def sniff_openmetrics(lines: list[str], name: str, wanted: Sequence[str]) -> Sample | None:
    """Make a table of the lines, if they are samples. `wanted` are metrics, or none for all."""
    if not any('"}' in line or '",}' in line or line.startswith("# TYPE ") for line in lines):
        return None
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    samples = list(filter(None, map(_SAMPLE.fullmatch, lines)))
    if 2 * len(samples) <= len(lines):
        return None
    if not (found := [record for s in samples for _, record in parse_openmetrics(s[0], wanted)]):
        names = dict.fromkeys(split_selector(sample["series"])[METRIC_NAME] for sample in samples)
        raise Absent(f"has no metric {', '.join(wanted)} among {', '.join(list(names)[:20])}")
    return replace(
        sample_records(found[:SAMPLE_ROWS], "openmetrics", name), tagged=True, value="value"
    )


def parse_openmetrics(line: str, wanted: Sequence[str]) -> Iterator[Tagged]:
    """Yield a wanted sample. A metric that ends in _created holds the time at which one began."""
    if sample := _SAMPLE.fullmatch(line):
        name = split_selector(sample["series"])[METRIC_NAME]
        if fold(name) in map(fold, wanted) if wanted else not name.endswith("_created"):
            time = {"time": sample["time"]} if sample["time"] else {}
            yield sample["series"], {"value": sample["value"]} | time
    elif line.strip() and not line.startswith("#"):
        raise ValueError('this is not a sample such as name{label="a"} 1.5')
