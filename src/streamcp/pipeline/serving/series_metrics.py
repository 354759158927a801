"""Metrics of each series, from which Grafana can draw its expected range."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from streamcp.pipeline.alerts.labels import prometheus_labels
from streamcp.pipeline.inputs import Input, Listener
from streamcp.pipeline.series.streams import Step
from streamcp.pipeline.serving.states import STATES, series_states

if TYPE_CHECKING:
    from prometheus_client import Metric

_ABOUT = {
    "state": "0 watching, 1 learning, 2 changed, 3 silent.",
    "severity": "Of the most severe episode that stands, or 0.",
    "expected_low": "The low end of where nearly all values lie, at the last one.",
    "expected": "What is usual at the last value.",
    "expected_high": "The high end of where nearly all values lie, at the last one.",
}


class _Ranges:
    """Each series' expected range. Only the run loop may touch a detector, so it notes them."""

    def __init__(self, each: Input) -> None:
        each.listeners.append(Listener(step=self._add))
        self.input = each
        self.of: dict[str, tuple[float, float, float]] = {}

    def _add(self, step: Step) -> None:
        for key in step.expired:
            self.of.pop(key, None)
        for key in step.keys:
            self.of[key] = self.input.streams.detectors[key]._expected()


class SeriesCollector:
    """Gives each series the labels that its alert has, so that the two can be joined."""

    def __init__(self, inputs: Sequence[Input]) -> None:
        self._ranges = [_Ranges(each) for each in inputs]

    def describe(self) -> Iterator[Metric]:
        """The registry needs the names to answer /metrics?name[]=..."""
        return self.collect()

    def collect(self) -> Iterator[Metric]:
        """Yield the metrics. A range that is not known yet is left out."""
        from prometheus_client import Metric

        families = [Metric(f"streamcp_series_{n}", text, "gauge") for n, text in _ABOUT.items()]
        for ranges in self._ranges:
            for series in series_states(ranges.input):
                own = ranges.input.streams.about(series.key).get("labels", {})
                labels = prometheus_labels({"streamcp_input": series.input}, own)
                severities = (each.record.get("severity") or 0.0 for each in series.alerts)
                numbers = STATES[::-1].index(series.state), max(severities, default=0.0)
                known = (*numbers, *ranges.of.get(series.key, ()))
                for family, number in zip(families, known, strict=False):
                    if not math.isnan(number):
                        family.add_sample(family.name, labels, number)
        yield from families
