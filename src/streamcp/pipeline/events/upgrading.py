"""Take up the alerts of a state up to format 4, which kept each kind's last alarm as a trouble."""

from __future__ import annotations

import json
import time
from typing import Any

from streamcp.online.clock import DAY
from streamcp.pipeline.alerts.records import SILENCE, Record, from_alarm
from streamcp.pipeline.events.alerts import Alert, Alerts
from streamcp.pipeline.job import InputJob
from streamcp.pipeline.series.detectors import NO_KEY
from streamcp.pipeline.state.store import Store


def troubles_in(store: Store) -> list[dict[str, Any]] | None:
    """Return the troubles that have not lapsed, or None if the state has no such table."""
    if not store.has("troubles"):
        return None
    found = (json.loads(text) for _, text in store.records("troubles"))
    return [each for each in found if each["ends"] is None or each["ends"] > time.time()]


def take_up(alerts: Alerts, job: InputJob, store: Store) -> list[Record]:
    """Give each trouble to its series' episode. Return those that were told, as they were then.

    An episode with no trouble has lapsed. In a format that kept none, it has been told.
    """
    troubles, wait = troubles_in(store), job.resolve_after or DAY
    left = {(t["record"]["key"] or NO_KEY, t["record"]["kind"]): t for t in troubles or ()}
    for key in job.streams.lives:
        for episode in job.streams.episodes_of(key):
            alert = alerts.follow(episode)
            if (trouble := left.pop((key, episode.kind), None)) is not None:
                _adopt(alert, trouble, wait)
            elif troubles is None:
                alert.told, alert.names = True, {"streamcp_kind": episode.kind}
            else:
                alert.since = 0.0
            alerts.keep(alert)
    for (_, kind), trouble in left.items():  # only of the level would the detector be sure to know
        alert = Alert(from_alarm(trouble["record"]), 0.0, inherited=kind != "level")
        _adopt(alert, trouble, wait)
        alerts.keep(alert)
    store.drop("troubles")
    return [trouble["record"] for trouble in troubles or () if not trouble["quiet"]]


def _adopt(alert: Alert, trouble: dict[str, Any], wait: float) -> None:
    record, alert.told = trouble["record"], not trouble["quiet"]
    alert.names = {"streamcp_kind": record["kind"]}
    if record["kind"] != SILENCE:
        alert.since, alert.alarm = trouble["ends"] - wait, record | {"sent": alert.told}
        alert.record["raised"] = [record["index"], record["time"]]
        if alert.record["change_index"] == record["change_index"]:
            alert.record["change_time"] = record["change_time"]
        alert.record["severity"] = alert.record.get("severity") or record.get("severity")
