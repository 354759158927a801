"""Keep Alertmanager in step with what stands: an alert for each episode and each silence.

Parcels only edit a ledger of alerts, which the state keeps. What is posted follows from the ledger
and Alertmanager's own clock, so a repeat, a restart or a wrong clock here can do no harm.
"""

from __future__ import annotations

import contextlib
import json
import math
import re
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

from streamcp.errors import SettingError
from streamcp.pipeline.alerts.delivery import GROUP_WAIT, Parcel, Past, Receiver, Undelivered
from streamcp.pipeline.alerts.labels import prometheus_labels
from streamcp.pipeline.alerts.records import SILENCE, Record, rfc3339, stands, start_of
from streamcp.pipeline.alerts.webhook import post
from streamcp.pipeline.alerts.wording import details, headline, inert, shortened
from streamcp.pipeline.web import Access, NoAnswer, Server
from streamcp.results import format_severity
from streamcp.support.durations import as_duration

RESEND_SECONDS = 15.0
"""Alertmanager forgets its alerts when it restarts, so its clients must repeat them."""

RESOLVED_SECONDS = 900.0
"""How long a resolved alert is repeated, which is as long as Prometheus does it."""

_LEAST_LEASE = 900.0  # an alert has no end of its own, so each repeat extends it by its lease
_MARGIN = 5.0  # seconds beyond Alertmanager's own wait
_DEFAULT_WAITS = {"group_wait": 30.0, "group_interval": 300.0}
_MOST_AT_ONCE = 500
_LONGEST_SUMMARY = 500

_Phase = Literal["firing", "ending", "cut", "resolved"]


@dataclass(slots=True)
class _Alert:
    """It stands until it is `over`, and has `worsened` with the records of these ids.

    By Alertmanager's clock it has fired without a break since `fired`, and was `resolved`. It is
    `heard` once it has fired for long enough that someone must have been notified.
    """

    annotations: dict[str, str]
    starts: float
    lease: float = 0.0
    worsened: list[str] = field(default_factory=list)
    over: bool = False
    sent: bool = False
    heard: bool = False
    fired: float | None = None
    resolved: float | None = None


class Alertmanager(Receiver):
    """Sends to the Alertmanager at a URL. `links` has a generatorURL for the name of each input."""

    takes_alerts = True

    def __init__(
        self, given: str, timeout: float, links: Mapping[str, str], access: Access | None = None
    ) -> None:
        super().__init__()
        self._server = Server(given, "--alertmanager", timeout, "ALERTMANAGER", access)
        self._links = links
        self._ledger: dict[str, _Alert] = {}  # by their labels, as JSON
        self._posted: dict[str, _Phase] = {}
        self._hold: float | None = None
        self._epoch = 0.0  # Alertmanager's clock, less our monotonic one
        self._repeated_at = time.monotonic()
        self._hurry = False
        self._standing: Callable[[], list[Record]] = list

    def resume(self, past: Past) -> None:
        """End each alert that no longer stands under its labels, and begin those that do."""
        for name, note in past.notes.items():
            note.pop("ends", None)  # up to format 4
            self._ledger[name] = _Alert(**note)
        self._standing = past.standing
        for record in past.unnoted:
            alert = self._enter(record)
            alert.sent = alert.heard = True
        self.enter(past.backlog)
        standing = {_name_of(record): record for record in past.standing()}
        for name, alert in self._ledger.items():
            if name not in standing and not alert.over:
                alert.over = alert.heard = True
        for record in standing.values():
            self._enter(record)
        for name in self._ledger:
            self._note(name)

    def enter(self, parcels: Sequence[Parcel]) -> None:
        """Edit the ledger."""
        for parcel in parcels:
            self._enter(parcel.record)

    def pick(self, waiting: Sequence[Parcel], now: float, hurry: bool) -> list[Parcel]:
        """Take all."""
        self._hurry = hurry
        return list(waiting)

    def send(self, parcels: Sequence[Parcel]) -> None:
        """Post what the parcels have changed."""
        self.upkeep(self._hurry)

    def upkeep(self, hurry: bool) -> None:
        """Post the alerts that Alertmanager does not have as they are, and now and then all."""
        if not hurry and time.monotonic() >= self._repeated_at + RESEND_SECONDS:
            self._posted, self._repeated_at = {}, time.monotonic()
            for record in self._standing():
                if (alert := self._ledger.get(_name_of(record))) and not alert.over:
                    alert.annotations = _annotations(record)
        try:
            if self._hold is None and self._ledger:
                self._hold = self._ask_for_waits()
            phases = ((name, self._phase(alert, hurry)) for name, alert in self._ledger.items())
            due = [(name, phase) for name, phase in phases if self._posted.get(name) != phase]
            for start in range(0, len(due), _MOST_AT_ONCE):
                self._publish(dict(due[start : start + _MOST_AT_ONCE]))
        except (Undelivered, NoAnswer) as failure:  # it may have restarted, and forgotten all
            self._hold, self._posted = None, {}
            for name, alert in self._ledger.items():
                if not alert.heard and alert.fired is not None:
                    alert.fired = None
                    self._note(name)
            raise Undelivered(str(failure), wait=getattr(failure, "wait", 0)) from None

    def _enter(self, record: Record) -> _Alert:
        name, standing = _name_of(record), record["standing"]
        earlier = alert = self._ledger.get(name)
        fires, worse = stands(record) or standing["new"], standing.get("worsened")
        if alert is None or (alert.resolved is not None and fires):
            # Alertmanager would merge an alert with one that it overlaps.
            starts = max(start_of(record), (earlier and earlier.resolved) or 0.0)
            alert = self._ledger[name] = _Alert({}, starts, heard=not fires)
        elif (alert.over and fires) or worse:  # news, which must be heard too
            alert.heard, alert.fired = False, None
            if worse and alert.sent and record["id"] not in alert.worsened:
                alert.worsened.append(record["id"])
        alert.annotations, alert.over = _annotations(record), not stands(record)
        alert.lease = standing.get("lease", 0.0)
        self._posted.pop(name, None)
        self._note(name)
        return alert

    def _note(self, name: str) -> None:
        alert = self._ledger.get(name)
        self.notes.append((name, None if alert is None else asdict(alert)))

    def _now(self) -> float:
        """Read Alertmanager's clock, erring on the early side: an end must not be in its future."""
        return self._epoch + time.monotonic()

    def _heard_at(self, alert: _Alert) -> float:
        if alert.heard:
            return -math.inf
        return (self._now() if alert.fired is None else alert.fired) + (self._hold or GROUP_WAIT)

    def _phase(self, alert: _Alert, hurry: bool) -> _Phase:
        if alert.resolved is None and not alert.over:
            return "firing"
        if self._heard_at(alert) <= self._now():
            return "resolved"
        return "cut" if hurry else "ending"

    def _publish(self, phases: Mapping[str, _Phase]) -> None:
        # Nobody will be here to resolve these. Only a resolved alert takes an earlier end.
        if cut := [n for n, phase in phases.items() if phase == "cut" and self._ledger[n].sent]:
            self._post([body for name in cut for body in self._bodies(name, "resolved")])
        self._post([body for name, phase in phases.items() for body in self._bodies(name, phase)])
        now = self._now()
        for name, phase in phases.items():
            alert, self._posted[name] = self._ledger[name], phase
            before = replace(alert)
            alert.sent = True
            alert.heard = self._heard_at(alert) <= now
            if phase != "resolved" and alert.fired is None:
                alert.fired = now
            if phase in ("cut", "resolved"):
                alert.resolved = alert.resolved or max(now, self._heard_at(alert))
            if alert.resolved is not None and now > alert.resolved + RESOLVED_SECONDS:
                del self._ledger[name], self._posted[name]
            if name not in self._ledger or alert != before:
                self._note(name)

    def _bodies(self, name: str, phase: _Phase) -> list[dict[str, Any]]:
        """Only new labels notify anyone, so each worsening fires beside the alert until its end."""
        alert, now, labels = self._ledger[name], self._now(), json.loads(name)
        ends = min(now, alert.resolved or now) - 1
        if phase != "resolved":
            lease = max(alert.lease, _LEAST_LEASE) * (phase == "firing")
            ends = max(self._heard_at(alert), now + lease)
        link = self._links.get(labels.get("streamcp_input"))
        body = {
            "annotations": alert.annotations,
            "startsAt": rfc3339(max(0.0, min(alert.starts, now - 1, ends - 1e-3))),
            "endsAt": rfc3339(ends),
            **({"generatorURL": link} if link else {}),
        }
        stages = [{"streamcp_worsened": str(n + 1)} for n in range(len(alert.worsened))]
        return [{"labels": labels | stage, **body} for stage in ({}, *stages)]

    def _post(self, alerts: list[dict[str, Any]]) -> None:
        post(self._server, alerts, "/api/v2/alerts")
        if self._set_clock() < -_MARGIN:  # its clock went back, so it has not taken our ends
            raise Undelivered("its clock has jumped")

    def _set_clock(self) -> float:
        """Follow the Date of the last answer, and return by how much that was off."""
        earlier, self._epoch = self._epoch, time.time() + self._server.ahead[0] - time.monotonic()
        return self._epoch - earlier + (self._server.ahead[1] - self._server.ahead[0])

    def _ask_for_waits(self) -> float:
        """Return how long an alert must fire to be notified, in a new group or in an old one."""
        answer = self._server.exchange("/api/v2/status", most=1 << 24)
        self._set_clock()
        with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
            return _longest_wait(json.loads(answer.body)["config"]["original"]) + _MARGIN
        return GROUP_WAIT


def _longest_wait(config: str) -> float:
    """Read the routes' waits out of Alertmanager's configuration, as it prints that."""
    waits = dict(_DEFAULT_WAITS)
    for indent, name, text in re.findall(r"(?m)^([ -]*)(group_wait|group_interval): (\S+)", config):
        place = name if len(indent) == 2 else f"{name} {len(waits)}"  # the root's are inherited
        waits[place] = 0.0
        with contextlib.suppress(SettingError):
            waits[place] = as_duration(text, name).total_seconds()
    return max(waits.values())


def _annotations(record: Record) -> dict[str, str]:
    summary = shortened(inert(headline(record, record["standing"]["source"])), _LONGEST_SUMMARY)
    words = {"summary": summary, "description": "\n".join(map(inert, details(record)))}
    if record["kind"] == SILENCE:
        return words
    severity = format_severity(record.get("severity") or 0.0)
    return words | {"severity": severity, "episode": record["episode"]}


def _name_of(record: Record) -> str:
    """Return the labels of a record's alert, which are its identity, as JSON."""
    labels = {
        "alertname": "StreamcpSilence" if record["kind"] == SILENCE else "StreamcpChange",
        "streamcp_input": record["standing"]["source"],
        **record["standing"]["names"],
    }
    return json.dumps(prometheus_labels(labels, record.get("labels", {})), sort_keys=True)
