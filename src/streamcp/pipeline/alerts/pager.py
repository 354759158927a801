"""Services that keep a page open until it is closed: PagerDuty and Opsgenie."""

from __future__ import annotations

import json
import math
import sys
import time
from collections.abc import Sequence

from streamcp.pipeline.alerts.delivery import (
    GROUP_WAIT,
    Audience,
    Parcel,
    Past,
    Record,
    Undelivered,
)
from streamcp.pipeline.alerts.digest import trouble_of
from streamcp.pipeline.alerts.notifier import Notifier, Service
from streamcp.pipeline.web import NoAnswer, Server


def notifier_for(service: Service, timeout: float) -> Notifier:
    """Return the receiver that suits a service."""
    pager = {"NotifyPagerDuty": PagerDuty, "NotifyOpsgenie": Opsgenie}
    kind = pager.get(type(service.plugin).__name__)
    return Notifier(service) if kind is None else kind(service, timeout)


class Pager(Notifier):
    """Each message opens a page, which is closed when nothing that it told of stands any more."""

    audience = Audience.ALERTS

    def __init__(self, service: Service, timeout: float) -> None:
        super().__init__(service)
        self._timeout = timeout
        self._pages: dict[str, list[str]] = {}  # the troubles that each open page told of
        self._opened: dict[str, float] = {}
        self._ends: dict[str, float] = {}  # of the troubles that stand
        self._entered = 0  # the number of the last parcel that `_ends` knows of

    def resume(self, past: Past) -> None:
        """Take up the open pages."""
        self._pages = dict(past.notes)
        self._entered = max((parcel.number for parcel in past.backlog), default=0)
        for record in past.standing:
            self._enter(record)

    def pick(self, waiting: Sequence[Parcel], now: float, hurry: bool) -> list[Parcel]:
        """Note at once what stands, though the message may have to wait."""
        for parcel in waiting:
            if parcel.number > self._entered:
                self._enter(parcel.record)
                self._entered = parcel.number
        return super().pick(waiting, now, hurry)

    def send(self, parcels: Sequence[Parcel]) -> None:
        """Open a page, or update the one that has all these troubles. Good news pages nobody."""
        told = [parcel for parcel in parcels if parcel.record["standing"].get("told", True)]
        bad = [p.record for p in told if not (p.record["recovery"] or p.record.get("expired"))]
        if bad:
            troubles = set(map(_trouble_of, bad))
            known = (page for page, own in self._pages.items() if troubles.issubset(own))
            page = next(known, bad[0]["id"])
            self._open(page, *self._digest.compose(told))
            self._pages[page] = sorted(troubles.union(self._pages.get(page, ())))
            self._opened[page] = time.monotonic()
            self.notes.append((page, self._pages[page]))
        self._digest.note(told, time.monotonic(), sent=bool(bad))

    def upkeep(self, hurry: bool) -> None:
        """Close pages, but not before they have woken someone, nor while their series flaps."""
        now, tick = time.time(), time.monotonic()
        for page, troubles in list(self._pages.items()):
            young = tick < self._opened.get(page, -math.inf) + GROUP_WAIT
            flaps = any(self._digest.flaps(tuple(json.loads(each)), tick) for each in troubles)
            over = all(self._ends.get(each, 0.0) <= now for each in troubles)
            if over and (hurry or not (young or flaps)):
                self._close(page)
                del self._pages[page]
                self._opened.pop(page, None)
                self.notes.append((page, None))

    def _enter(self, record: Record) -> None:
        standing = record["standing"]
        self._ends.pop(_trouble_of(record), None)
        if standing["stands"]:
            self._ends[_trouble_of(record)] = standing["ends"] or math.inf

    def _open(self, page: str, title: str, lines: Sequence[str]) -> None:
        raise NotImplementedError

    def _close(self, page: str) -> None:
        raise NotImplementedError


class PagerDuty(Pager):
    """A page is an incident, known by its dedup key."""

    def _open(self, page: str, title: str, lines: Sequence[str]) -> None:
        self._service.plugin.dedup, self._service.plugin.action = page, "trigger"
        self._service.tell(title, lines)

    def _close(self, page: str) -> None:
        self._service.plugin.dedup, self._service.plugin.action = page, "resolve"
        self._service.tell("Resolved", ["Nothing of this stands any more."], "success")


class Opsgenie(Pager):
    """A page is an alert, known by its alias."""

    def _open(self, page: str, title: str, lines: Sequence[str]) -> None:
        self._service.plugin.alias = page
        self._service.tell(title, lines)

    def _close(self, page: str) -> None:
        """Apprise closes only what this very process has opened, so ask the API itself."""
        plugin = self._service.plugin
        url = sys.modules[type(plugin).__module__].OPSGENIE_API_LOOKUP[plugin.region_name]
        headers = {"Authorization": f"GenieKey {plugin.apikey}", "Content-Type": "application/json"}
        try:
            answer = Server(url, "--notify", self._timeout).exchange(
                f"/{page}/close", "identifierType=alias", b'{"source": "streamcp"}', headers
            )
        except NoAnswer as failure:
            raise Undelivered(str(failure)) from None
        if answer.status >= 300 and answer.status != 404:  # someone may have deleted it
            words = self._service.quote(answer.body.decode(errors="replace"))
            raise Undelivered(f'answered {answer.status} "{words}"')


def _trouble_of(record: Record) -> str:
    return json.dumps(trouble_of(record))
