"""OpenTelemetry's metrics in JSON. Each gauge or sum has a series for each set of attributes."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from streamcp.io.cells.text import fold
from streamcp.io.formats.labelled import Labelled, sample_labelled, tagged
from streamcp.io.formats.records import Tagged, cell_of, parse_line
from streamcp.io.layout import Form, Pairs, Sample, Undecided

MARK = "resourceMetrics"
"""The field at the top of each export."""

_METRIC = "metric"
_NO_RECORDED_VALUE = 1  # a bit of a point's flags


def is_export(item: Any) -> bool:
    """Whether a JSON value is in this format."""
    return isinstance(item, dict) and isinstance(item.get(MARK), list)


def tabulate(
    items: Sequence[Any], form: Form, name: str, wanted: Sequence[str]
) -> tuple[Sample, list[Labelled]]:
    """Return the top of a table of the `wanted` metrics, or of all, and all their points."""
    kinds = {
        cell_of(metric.get("name")): bool(metric.keys() & {"gauge", "sum"})
        for item in items
        for _, metric in _metrics(item)
    }
    if not (found := [point for item in items for point in _points(item, wanted)]):
        among = f" {', '.join(wanted)} among" if wanted else ", only"
        listed = ", ".join(list(kinds)[:20]) or "empty exports"
        raise Undecided(f"has no gauge or sum{among} {listed}; histograms are not watched")
    others = [metric for metric, is_read in kinds.items() if not is_read and not wanted]
    notes = [f"has histograms or summaries, which are not watched: {', '.join(others[:20])}"]
    return replace(sample_labelled(found, form, name), notes=tuple(notes if others else ())), found


def parse_otlp(line: str, wanted: Sequence[str], shared: Pairs) -> list[Tagged]:
    """Make a record of each data point on a line."""
    return tagged((point for item in parse_line(line) for point in _points(item, wanted)), shared)


def _points(item: Any, wanted: Sequence[str]) -> Iterator[Labelled]:
    """Yield the data points of one export."""
    names = set(map(fold, wanted))
    for resource, metric in _metrics(item):
        name, unit = cell_of(metric.get("name")), cell_of(metric.get("unit"))
        data = metric.get("gauge") or metric.get("sum")
        for point in _objects(data, "dataPoints") if not names or fold(name) in names else ():
            attributes = sorted((resource | _attributes(point)).items())
            labels = {_METRIC: name} | {
                f"attribute.{key}" if key in (_METRIC, "unit") else key: text
                for key, text in attributes
            }
            labels |= {"unit": unit} if unit not in ("", "1") else {}
            value = point.get("asDouble", point.get("asInt"))
            absent = type(flags := point.get("flags")) is int and flags & _NO_RECORDED_VALUE
            yield labels, {"value": None if absent else value, "time": point.get("timeUnixNano")}


def _metrics(item: Any) -> Iterator[tuple[dict[str, str], dict[str, Any]]]:
    """Yield each metric after the attributes of its resource and the name of its scope."""
    for resource in _objects(item, MARK):
        attributes = _attributes(resource.get("resource"))
        # An upgrade of the library that measures makes no new series.
        attributes = {n: text for n, text in attributes.items() if not n.startswith("telemetry.")}
        for scope in _objects(resource, "scopeMetrics"):
            about = scope.get("scope")
            name = cell_of(about.get("name")) if isinstance(about, dict) else ""
            labels = attributes | ({"otel.scope.name": name} if name else {})
            yield from ((labels, metric) for metric in _objects(scope, "metrics"))


def _attributes(node: Any) -> dict[str, str]:
    """An attribute's value stands under the name of its type, as in {"stringValue": "a"}."""
    found = {}
    for pair in _objects(node, "attributes"):
        for value in typed.values() if isinstance(typed := pair.get("value"), dict) else ():
            if text := value if isinstance(value, str) else json.dumps(value):
                found[cell_of(pair.get("key")) or "attribute"] = text
    return found


def _objects(node: Any, field: str) -> list[dict[str, Any]]:
    items = node.get(field) if isinstance(node, dict) else None
    return [item for item in items if isinstance(item, dict)] if isinstance(items, list) else []
