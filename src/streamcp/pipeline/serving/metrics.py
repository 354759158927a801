"""Serve a running watch's counts to Prometheus."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from streamcp.errors import MissingExtraError, SettingError
from streamcp.io.cells.text import printable
from streamcp.pipeline.watch import Watch

if TYPE_CHECKING:
    from prometheus_client import Metric

LOOPBACK = "127.0.0.1"


def parse_address(text: str, flag: str = "--metrics") -> tuple[str, int]:
    """Read [HOST:]PORT. With no host it is loopback, which other machines cannot reach."""
    match = re.fullmatch(r"(?:\[(.+)\]:|([^:]*):)?(\d{1,5})", text, re.ASCII)
    if match is None or int(match[3]) > 65_535:
        raise SettingError(f"{flag} takes a port, or a host and a port as in 0.0.0.0:9464: {text}")
    return match[1] or match[2] or LOOPBACK, int(match[3])


@contextlib.contextmanager
def serve_metrics(watch: Watch, source: str, host: str, port: int) -> Iterator[int]:
    """Serve from another thread, and give the port, which the system picks if `port` is 0."""
    try:
        import prometheus_client
    except ImportError:
        raise MissingExtraError("--metrics", "metrics") from None
    registry = prometheus_client.CollectorRegistry()
    prometheus_client.ProcessCollector(registry=registry)
    registry.register(_Collector(watch, source))
    try:
        server, _ = prometheus_client.start_http_server(port, host, registry)
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or "that is not a host name"
        raise SettingError(
            f"cannot serve metrics on {host}:{port}: {reason}; give --metrics another address"
        ) from None
    try:
        yield server.server_port
    finally:
        server.shutdown()
        server.server_close()


class _Collector:
    """Reads the counts when asked, so that the run loop pays nothing for them."""

    def __init__(self, watch: Watch, source: str) -> None:
        self._watch = watch
        self._source = source

    def describe(self) -> Iterator[Metric]:
        """The registry needs the names to answer /metrics?name[]=..."""
        return self.collect()

    def collect(self) -> Iterator[Metric]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        def family(name: str, about: str, samples: _Samples, *labels: str) -> Metric:
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            metric = kind(f"streamcp_{name}", about, labels=labels)
            for texts, count in samples.items():
                metric.add_metric([printable(text) for text in texts], count)
            return metric

        watch, tally, outbox = self._watch, self._watch.tally, self._watch.outbox
        yield family("input_info", "What is being watched.", {(self._source,): 1}, "name")
        yield family("rows_total", "Rows taken.", {(): tally.rows})
        skipped: _Samples = {("missing",): tally.missing, ("bad",): tally.bad}
        skipped["extra_key",] = watch.streams.admission.skipped
        skipped["late",] = 0 if watch.streams.buckets is None else watch.streams.buckets.late
        yield family("skipped_rows_total", "Rows that no detector took.", skipped, "reason")
        yield family("keys", "Keys that have a detector.", {(): len(watch.streams.lives)})
        kinds = itertools.product(("level", "scale"), ("up", "down"))
        alarms: _Samples = {kind: watch.alarms[kind] for kind in kinds}
        yield family("alarms_total", "Alarms raised.", alarms, "kind", "direction")
        waiting: _Samples = {(name,): count for name, count in outbox.undelivered.items()}
        yield family("undelivered_alerts", "Alarms that a receiver lacks.", waiting, "receiver")
        failed: _Samples = {(name,): each.failures for name, each in outbox.couriers.items()}
        yield family("delivery_failures_total", "Tries that failed.", failed, "receiver")
        last: _Samples = {(): watch.last_row_at}
        yield family("last_row_timestamp_seconds", "When the last row arrived, or 0.", last)
        last = {(): watch.last_value_at}
        yield family("last_value_timestamp_seconds", "When the last usable value did, or 0.", last)


_Samples = dict[tuple[str, ...], float]
