"""What --status and --metrics answer at each path."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Sequence
from typing import Any

from streamcp.io.cells.text import printable
from streamcp.pipeline.alerts.records import SILENCE, rfc3339
from streamcp.pipeline.inputs import Input
from streamcp.pipeline.serving.metrics import metrics_route
from streamcp.pipeline.serving.server import Reply, Route
from streamcp.pipeline.serving.states import SeriesState, input_state, series_states
from streamcp.pipeline.serving.status import Status
from streamcp.pipeline.watch import Watch

STUCK_SECONDS = 120.0
"""Without a turn of the run loop, after which the watch is not healthy."""


def status_routes(
    watch: Watch, title: str, warnings: Callable[[], Sequence[str]]
) -> dict[str, Route]:
    """Return the routes of --status."""
    status = Status(title, watch.inputs, warnings)
    return {
        "/": lambda query: Reply(status.html(query)),
        "/healthz": lambda query: _health(watch),
        "/status.json": lambda query: Reply(
            json.dumps(_document(watch, warnings())).encode(), "application/json"
        ),
    }


def metrics_routes(watch: Watch, *, series: bool) -> dict[str, Route]:
    """Return the routes of --metrics."""
    metrics = metrics_route(watch, series=series)
    return {"/": metrics, "/metrics": metrics, "/healthz": lambda query: _health(watch)}


def _problems(watch: Watch) -> list[str]:
    stuck = time.monotonic() - watch.committed_at > STUCK_SECONDS
    blind = [f"{each.job.title}: {why}" for each in watch.inputs if (why := each.blindness)]
    return ["the run loop is stuck"] * stuck + blind


def _health(watch: Watch) -> Reply:
    problems = _problems(watch)
    text = "".join(f"{printable(line)}\n" for line in problems or ["ok"])
    return Reply(
        text.encode(errors="replace"), "text/plain; charset=utf-8", 503 if problems else 200
    )


def _document(watch: Watch, warnings: Sequence[str]) -> dict[str, Any]:
    return {
        "time": rfc3339(time.time()),
        "healthy": not _problems(watch),
        "inputs": [_of_input(each) for each in watch.inputs],
        "undelivered": dict(watch.outbox.undelivered),
        "warnings": [str(warning) for warning in warnings],
    }


def _of_input(each: Input) -> dict[str, Any]:
    systems = each.streams.systems
    return {
        "name": each.job.title,
        "state": input_state(each),
        "problem": each.blindness or each.feed.trouble,
        "labels": dict(each.streams.tuning.labels),
        "budget": systems and {"rate": systems.budget, "learning": bool(systems.on_learning())},
        "rows": each.tally.rows,
        "last_value": rfc3339(each.last_value_at) if each.last_value_at else None,
        "series": [_of_series(each, series) for series in series_states(each)],
    }


def _of_series(each: Input, series: SeriesState) -> dict[str, Any]:
    return {
        "key": series.key or None,
        **each.streams.about(series.key),
        "state": series.state,
        "episodes": [alert.published() for alert in series.alerts if alert.name != SILENCE],
        "alarms": [
            each.alerts.completed(alert.alarm or alert.record | {"sent": alert.told})
            for alert in series.alerts
            if alert.alarm or alert.name == SILENCE
        ],
    }
