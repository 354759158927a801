"""Serve a running watch's counts to Prometheus."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

from streamcp.errors import MissingExtraError
from streamcp.io.cells.text import printable
from streamcp.pipeline.alerts.records import SILENCE
from streamcp.pipeline.inputs import Input
from streamcp.pipeline.serving.series_metrics import SeriesCollector
from streamcp.pipeline.serving.server import Reply, Route
from streamcp.pipeline.watch import Watch

if TYPE_CHECKING:
    from prometheus_client import Metric

_Samples = Mapping[tuple[str, ...], float]


def metrics_route(watch: Watch, *, series: bool) -> Route:
    """Return what answers a scrape. With `series`, there are metrics of each series too."""
    try:
        import prometheus_client
    except ImportError:
        raise MissingExtraError("--metrics", "metrics") from None
    registry = prometheus_client.CollectorRegistry(auto_describe=True)  # for ?name[]=
    prometheus_client.ProcessCollector(registry=registry)
    registry.register(_Collector(watch))
    if series:
        registry.register(SeriesCollector(watch.inputs))

    def scrape(query: Mapping[str, list[str]]) -> Reply:
        chosen = registry.restricted_registry(query["name[]"]) if "name[]" in query else registry
        text = prometheus_client.generate_latest(chosen)
        return Reply(text, "text/plain; version=0.0.4; charset=utf-8")

    return scrape


def _family(name: str, about: str, samples: _Samples, *labels: str) -> Metric:
    from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    metric = kind(f"streamcp_{name}", about, labels=labels)
    for texts, count in samples.items():
        metric.add_metric([printable(text) for text in texts], count)
    return metric


class _Collector:
    """Reads the counts when asked, so that the run loop pays nothing for them.

    Of several inputs, each has its own counts, under the label `input`.
    """

    def __init__(self, watch: Watch) -> None:
        self._watch = watch

    def collect(self) -> Iterator[Metric]:
        inputs, outbox = self._watch.inputs, self._watch.outbox
        several = len(inputs) > 1

        def each_input(
            name: str, about: str, read: Callable[[Input], _Samples], *labels: str
        ) -> Metric:
            samples = {
                (*[each.job.title] * several, *texts): count
                for each in inputs
                for texts, count in read(each).items()
            }
            return _family(name, about, samples, *["input"] * several, *labels)

        names: _Samples = {(each.job.title,): 1 for each in inputs}
        yield _family("input_info", "What is being watched.", names, "name")
        blind: _Samples = {(each.job.title,): each.blindness is not None for each in inputs}
        yield _family("input_blind", "1 while nothing of an input is watched.", blind, "name")
        yield each_input("rows_total", "Rows taken.", lambda each: {(): each.tally.rows})
        yield each_input("skipped_rows_total", "Rows that no detector took.", _skipped, "reason")
        about = "Keys that have a detector."
        yield each_input("keys", about, lambda each: {(): len(each.streams.lives)})
        yield each_input("alarms_total", "Alarms raised.", _alarms, "kind", "direction")
        yield each_input("episodes", "Episodes that stand.", _episodes, "kind")
        waiting: _Samples = {(name,): count for name, count in outbox.undelivered.items()}
        yield _family("undelivered_alerts", "Alarms that a receiver lacks.", waiting, "receiver")
        failed: _Samples = {(name,): c.failures.count for name, c in outbox.couriers.items()}
        yield _family("delivery_failures_total", "Tries that failed.", failed, "receiver")
        name, about = "last_row_timestamp_seconds", "When the last row arrived, or 0."
        yield each_input(name, about, lambda each: {(): each.last_row_at})
        name, about = "last_value_timestamp_seconds", "When the last usable value did, or 0."
        yield each_input(name, about, lambda each: {(): each.last_value_at})


def _skipped(each: Input) -> _Samples:
    buckets = each.streams.buckets
    return {
        ("missing",): each.tally.missing,
        ("bad",): each.tally.bad,
        ("extra_key",): each.streams.admission.skipped,
        ("late",): 0 if buckets is None else buckets.late,
    }


def _episodes(each: Input) -> _Samples:
    kinds = Counter(alert.record["kind"] for alert in each.alerts)
    return {(kind,): kinds[kind] for kind in {*each.streams.settings.kinds, *kinds} - {SILENCE}}


def _alarms(each: Input) -> _Samples:
    usual = dict.fromkeys(itertools.product(("level", "scale"), ("up", "down")), 0)
    return {tuple(kind): count for kind, count in (usual | dict(each.alarms)).items()}
