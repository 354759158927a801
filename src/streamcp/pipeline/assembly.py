"""Put a job together: its state, its receivers, its inputs and what it serves."""

from __future__ import annotations

import contextlib
import os
import socket
import urllib.parse
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from streamcp.io import Bookmark, Notify, following
from streamcp.pipeline.alerts.alertmanager import Alertmanager
from streamcp.pipeline.alerts.delivery import Receiver
from streamcp.pipeline.alerts.notifier import services_in
from streamcp.pipeline.alerts.outbox import Outbox
from streamcp.pipeline.alerts.pager import notifier_for
from streamcp.pipeline.alerts.webhook import Webhook
from streamcp.pipeline.inputs import Feed, Input
from streamcp.pipeline.job import File, InputJob, Job, Query
from streamcp.pipeline.serving.routes import metrics_routes, status_routes
from streamcp.pipeline.serving.server import serve
from streamcp.pipeline.state.sections import sections_for
from streamcp.pipeline.state.store import Store
from streamcp.pipeline.watch import Watch
from streamcp.pipeline.web import Server

OpenQuery = Callable[[Query, Notify, Bookmark | None, Collection[str], int], Feed]
"""Makes the feed of a query from a bookmark, given its known series and its `coverage`."""

_FIRST_WITH_A_LEDGER = 4  # of the state's formats


@dataclass(frozen=True, slots=True)
class Messages:
    """Where warnings and other news go, and what returns the last warnings, newest first."""

    warn: Notify
    inform: Notify
    warnings: Callable[[], list[str]]


def assemble(
    job: Job, store: Store, open_query: OpenQuery, messages: Messages, stack: contextlib.ExitStack
) -> Watch:
    """Return a watch that is ready to run. Closing `stack` closes its receivers and its servers."""

    def feed_of(each: Input, bookmark: Bookmark | None) -> Feed:
        origin = each.job.origin
        if isinstance(origin, Query):
            unseen = () if each.backfill is None else each.backfill.unseen
            known = [key for key in each.streams.lives if key not in unseen]
            return open_query(
                origin, each.notify, bookmark, known, each.store.fact("coverage") or 0
            )
        old_names = () if each.journal is None else each.journal.old_names
        return following.Feed(
            origin.path,
            each.job.options,
            each.notify,
            follow=origin.follow,
            bookmark=bookmark,
            old_names=old_names,
        )

    is_old = store.version < _FIRST_WITH_A_LEDGER
    links: dict[str, str] = {}
    receivers = _receivers(job, links, messages.warn)
    outbox = Outbox(store, job.alarms, receivers, messages.warn, episodes=job.episodes)
    stack.callback(outbox.close)
    inputs: list[Input] = []
    servers: dict[str, list[Input]] = {}
    journalled = store.path is not None or job.can_reload
    for own, section in zip(job.inputs, sections_for(job, store, messages.warn), strict=True):
        warn = named(messages.warn, own.title) if len(job.inputs) > 1 else messages.warn
        inputs.append(each := Input(own, section, outbox, warn, journalled=journalled))
        if isinstance(own.origin, Query):
            each.peers = servers.setdefault(own.origin.url, [])
            each.peers.append(each)
        each.feed = feed_of(each, None if each.journal is None else each.journal.bookmark)
    watch = Watch(inputs, store, outbox, feed_of)
    page = _serve(job, watch, messages, stack)
    links |= {each.title: link for each in job.inputs if (link := _link(each, page))}
    first = next((each for each in inputs if each.store.number == 0), inputs[0])
    old_query = first.journal and first.journal.old_recipe.get("query")
    source = old_query or first.job.default_title
    unnoted = first.told_before if is_old else []
    outbox.resume(lambda: [r for each in inputs for r in each.alerts.standing()], unnoted, source)
    return watch


def named(notify: Notify, title: str) -> Notify:
    """Put an input's name before each message that does not begin with it."""
    return lambda text: notify(text if text.startswith(f"{title}: ") else f"{title}: {text}")


def _receivers(job: Job, links: dict[str, str], warn: Notify) -> dict[str, Receiver]:
    """Make the receivers, each under the name by which the state knows it."""
    made: dict[str, Receiver] = {}
    timeout = job.webhook_timeout
    for number, url in enumerate(job.webhook, 1):
        made[f"webhook {number}"] = hook = Webhook(url, timeout)
        if hook.chat:
            warn(
                f"webhook {number} is {hook.chat}'s, which takes only its own JSON and will "
                "refuse every alarm; give that URL to --notify instead"
            )
    for number, urls in enumerate(job.notify, 1):
        several = len(services := services_in(urls)) > 1
        for n, service in enumerate(services, 1):
            made[f"notify {number}" + f".{n}" * several] = notifier_for(service, timeout)
    for number, url in enumerate(job.alertmanager, 1):
        made[f"alertmanager {number}"] = Alertmanager(url, timeout, links, job.alertmanager_access)
    return made


def _serve(job: Job, watch: Watch, messages: Messages, stack: contextlib.ExitStack) -> str | None:
    """Start the servers, and return the address of the status page as others can reach it."""
    if job.metrics is not None:
        host, port = job.metrics
        routes = metrics_routes(watch, series=job.series_metrics)
        port = stack.enter_context(serve(routes, host, port, "--metrics"))
        messages.inform(f"metrics are at {_url(host, port)}metrics")
    if job.status is None:
        return None
    host, port = job.status
    title = os.path.basename(job.config or "") if len(job.inputs) > 1 else job.inputs[0].title
    routes = status_routes(watch, title, messages.warnings)
    port = stack.enter_context(serve(routes, host, port, "--status", private=True))
    messages.inform(f"the status is at {_url(host, port)}")
    return _url(socket.gethostname() if host in ("0.0.0.0", "::") else host, port)


def _url(host: str, port: int) -> str:
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/"


def _link(each: InputJob, page: str | None) -> str | None:
    """Return where an alert leads: to the query's graph, without the URL's secrets, or the page."""
    if isinstance(origin := each.origin, File):
        return page or (None if each.is_piped else Path(origin.path).absolute().as_uri())
    parts = Server(origin.url, "--prometheus", 0).parts
    query = urllib.parse.urlencode({"g0.expr": origin.expression, "g0.tab": 0})
    above = parts.path.rstrip("/").removesuffix("/api/v1/query_range")
    return parts._replace(path=f"{above}/graph", query=query).geturl()
