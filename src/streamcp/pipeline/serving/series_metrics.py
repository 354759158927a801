"""Metrics of each series, from which Grafana can draw its expected range."""

from __future__ import annotations

import functools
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


class SeriesCollector:
    """Gives each series the labels that its alert has, so that the two can be joined."""

    def __init__(self, inputs: Sequence[Input]) -> None:
        self._ranges: dict[Input, dict[str, tuple[float, ...]]] = {each: {} for each in inputs}
        for each in inputs:
            each.listeners.append(Listener(step=functools.partial(self._note, each)))

    def _note(self, each: Input, step: Step) -> None:
        """Only the run loop may touch a detector, so it notes the expected ranges."""
        for key in step.expired:
            self._ranges[each].pop(key, None)
        for key in step.keys:
            self._ranges[each][key] = each.streams.detectors[key]._expected()

    def collect(self) -> Iterator[Metric]:
        """Yield the metrics. A range that is not known yet is left out."""
        from prometheus_client import Metric

        families = [Metric(f"streamcp_series_{n}", text, "gauge") for n, text in _ABOUT.items()]
        for each, ranges in self._ranges.items():
            for series in series_states(each):
                own = each.streams.about(series.key).get("labels", {})
                labels = prometheus_labels({"streamcp_input": series.input}, own)
                severities = (alert.record.get("severity") or 0.0 for alert in series.alerts)
                numbers = STATES[::-1].index(series.state), max(severities, default=0.0)
                known = (*numbers, *ranges.get(series.key, ()))
                for family, number in zip(families, known, strict=False):
                    if not math.isnan(number):
                        family.add_sample(family.name, labels, number)
        yield from families
