"""Services that keep a page open until it is closed: PagerDuty, Opsgenie and Jira."""

from __future__ import annotations

import json
import math
import sys
import time
from collections.abc import Sequence

from streamcp.pipeline.alerts.delivery import GROUP_WAIT, Parcel, Past, Undelivered
from streamcp.pipeline.alerts.digest import alert_of
from streamcp.pipeline.alerts.notifier import Notifier, Service
from streamcp.pipeline.alerts.records import Record, stands
from streamcp.pipeline.alerts.wording import inert, what_happened
from streamcp.pipeline.web import Server


def notifier_for(service: Service, timeout: float) -> Notifier:
    """Return the receiver that suits a service."""
    pager = {"NotifyPagerDuty": PagerDuty, "NotifyOpsgenie": Opsgenie, "NotifyJira": Jira}
    kind = pager.get(type(service.plugin).__name__)
    return Notifier(service) if kind is None else kind(service, timeout)


class Pager(Notifier):
    """Each message opens a page, which is closed when nothing that it told of stands any more."""

    def __init__(self, service: Service, timeout: float) -> None:
        super().__init__(service)
        self._timeout = timeout
        self._pages: dict[str, list[str]] = {}  # the alerts that each open page told of
        self._opened: dict[str, float] = {}
        self._latest: dict[str, Record] = {}  # of each alert

    def resume(self, past: Past) -> None:
        """Take up the open pages."""
        self._pages = dict(past.notes)
        self._latest = {_name_of(record): record for record in past.standing()}

    def enter(self, parcels: Sequence[Parcel]) -> None:
        """Note what stands."""
        self._latest |= {_name_of(parcel.record): parcel.record for parcel in parcels}

    def upkeep(self, hurry: bool) -> None:
        """Close pages, but not before they have woken someone, nor while their series flaps."""
        now = time.monotonic()
        for page, names in list(self._pages.items()):
            young = now < self._opened.get(page, -math.inf) + GROUP_WAIT
            flaps = any(self._digest.flaps(tuple(json.loads(each)), now) for each in names)
            last = [self._latest[name] for name in names if name in self._latest]
            if not any(map(stands, last)) and (hurry or not (young or flaps)):
                self._close(page, inert(what_happened(last[-1])) if last else "no longer watched")
                del self._pages[page]
                self._opened.pop(page, None)
                self.notes.append((page, None))
                for name in set(names).difference(*self._pages.values()):
                    self._latest.pop(name, None)

    def _tell(self, parcels: Sequence[Parcel]) -> bool:
        """Open a page, or update the one that has all these alerts, unless one has worsened."""
        bad = [p.record for p in parcels if stands(p.record) or p.record["standing"]["new"]]
        if bad:
            names, worse = set(map(_name_of, bad)), any(r["standing"].get("worsened") for r in bad)
            known = (page for page, own in self._pages.items() if names <= set(own) and not worse)
            page = next(known, bad[0]["id"])
            self._open(page, *self._digest.compose(parcels))
            self._pages[page] = sorted(names.union(self._pages.get(page, ())))
            self._opened[page] = time.monotonic()
            self.notes.append((page, self._pages[page]))
        return bool(bad)

    def _open(self, page: str, title: str, lines: Sequence[str]) -> None:
        raise NotImplementedError

    def _close(self, page: str, words: str) -> None:
        raise NotImplementedError


class PagerDuty(Pager):
    """A page is an incident, known by its dedup key."""

    def _open(self, page: str, title: str, lines: Sequence[str]) -> None:
        self._service.plugin.dedup, self._service.plugin.action = page, "trigger"
        self._service.tell(title, lines)

    def _close(self, page: str, words: str) -> None:
        self._service.plugin.dedup, self._service.plugin.action = page, "resolve"
        self._service.reached = set()
        self._service.tell("Resolved", [words], "success")


class Opsgenie(Pager):
    """A page is an alert, known by its alias."""

    _ADDRESSES = "OPSGENIE_API_LOOKUP"

    def _open(self, page: str, title: str, lines: Sequence[str]) -> None:
        self._service.plugin.alias = page
        self._service.tell(title, lines)

    def _close(self, page: str, words: str) -> None:
        """Apprise closes only what this very process has opened, so ask the API itself."""
        plugin = self._service.plugin
        url = getattr(sys.modules[type(plugin).__module__], self._ADDRESSES)[plugin.region_name]
        headers = {"Authorization": f"GenieKey {plugin.apikey}", "Content-Type": "application/json"}
        body = json.dumps({"source": "streamcp", "note": words}).encode()
        answer = Server(url, "--notify", self._timeout).exchange(
            f"/{page}/close", "identifierType=alias", body, headers
        )
        if answer.status >= 300 and answer.status != 404:  # someone may have deleted it
            words = self._service.quote(answer.body.decode(errors="replace"))
            raise Undelivered(f'answered {answer.status} "{words}"')


class Jira(Opsgenie):
    """Jira Service Management has Opsgenie's API at another address."""

    _ADDRESSES = "JIRA_API_LOOKUP"


def _name_of(record: Record) -> str:
    return json.dumps(alert_of(record))
