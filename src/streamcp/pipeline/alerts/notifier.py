"""Send alarms as short messages through Apprise: to Slack, mail and the rest."""

from __future__ import annotations

import logging
import logging.handlers
import re
import sys
import time
from collections.abc import Sequence
from typing import Any

from streamcp.errors import MissingExtraError, SettingError
from streamcp.pipeline.alerts.delivery import Parcel, Receiver, Undelivered
from streamcp.pipeline.alerts.digest import Digest
from streamcp.pipeline.alerts.records import stands
from streamcp.pipeline.alerts.webhook import ABOUT_THE_ALARM
from streamcp.pipeline.alerts.wording import inert, shortened
from streamcp.pipeline.web import excerpt, secret

_DETAILS = "Response Details:"


def services_in(given: str) -> list[Service]:
    """Make a service of each URL in one flag, so that one that fails cannot trouble another."""
    try:
        import apprise
    except ImportError:
        raise MissingExtraError("--notify", "notify") from None
    logging.getLogger("apprise").propagate = False  # its messages can quote the URL
    urls, plugins = secret(given, "--notify"), apprise.Apprise()
    if not plugins.add(urls):
        raise SettingError(
            "--notify takes a URL that Apprise knows, such as slack://TOKEN or "
            "mailto://USER:PASSWORD@DOMAIN, or env:NAME; 'apprise --details' lists them"
        )
    return [Service(plugin, apprise.Apprise(plugin), urls) for plugin in plugins]


class Service:
    """One of Apprise's plugins, whose failures are explained without its URL."""

    def __init__(self, plugin: Any, sender: Any, urls: str) -> None:
        self.plugin = plugin
        self._sender = sender
        self._log = logging.handlers.BufferingHandler(sys.maxsize)  # a failure returns just False
        self._urls = urls
        self.reached: set[str] = set()  # the targets that have the message, and are left out
        plugin.is_delivered = lambda target, *_, **__: repr(target) in self.reached
        plugin.mark_delivered = lambda target, *_, **__: self.reached.add(repr(target))
        plugin.logger = logging.Logger("apprise", logging.DEBUG)  # known to no other handler
        plugin.logger.addHandler(self._log)
        if plugin.overflow_mode == "upstream":  # the plugin's own escapes can lengthen a text
            plugin.overflow_mode = type(plugin.overflow_mode)("truncate")

    def tell(self, title: str, lines: Sequence[str], kind: str = "warning") -> None:
        """Send as many of the lines as the service takes, or raise `Undelivered`.

        It counts as refused if some of the URL's targets have it, so that it holds up no other.
        """
        title, body = self._fitted(inert(title), list(map(inert, lines)))
        self._log.flush()
        if not self._sender.notify(body, title, notify_type=kind, body_format="text"):
            words = _reasons_in(self._log.buffer)
            status = re.search(r"error=(\d{3})", words)
            raise Undelivered(
                f'Apprise says "{self.quote(words)}"' if words else "Apprise could not deliver",
                refused=bool(self.reached or (status and int(status[1]) in ABOUT_THE_ALARM)),
            )
        self.reached = set()

    def quote(self, text: str) -> str:
        """Return what may be shown of the service's words."""
        return excerpt(text, [self._urls.partition("://")[2]])

    def _fitted(self, title: str, lines: list[str]) -> tuple[str, str]:
        """Lengths are in bytes, since some services count those."""
        plugin = self.plugin
        room, rows = plugin.body_maxlen, plugin.body_max_line_count or len(lines) + 2
        if plugin.title_maxlen <= 0 or plugin.overflow_amalgamate_title:
            title = shortened(title, min(plugin.title_maxlen or room, room * 2 // 3))
            room, rows = room - len(title.encode()) - 16, rows - 1
        else:
            title = shortened(title, plugin.title_maxlen)
        for count in range(len(lines), 0, -1):
            left = len(lines) - count
            kept = lines[:count] + [f"And {left:,} more line{'s' * (left > 1)}."] * bool(left)
            if len(kept) <= rows and len("\r\n".join(kept).encode()) <= room:
                return title, "\n".join(kept)
        return title, shortened(lines[0], max(room, 16))


class Notifier(Receiver):
    """Sends the digest's messages to one service."""

    takes_alerts = wakes = True

    def __init__(self, service: Service) -> None:
        super().__init__()
        self._service = service
        self._digest = Digest()
        self._reached: dict[int, set[str]] = {}  # the targets of parcels that some still lack

    def pick(self, waiting: Sequence[Parcel], now: float, hurry: bool) -> list[Parcel]:
        """Return what the digest has ready. What some targets have had goes by itself."""
        if waiting[0].number in self._reached:
            return [waiting[0]]
        return self._digest.pick(waiting, now, hurry)

    def send(self, parcels: Sequence[Parcel]) -> None:
        """Send one message, to the targets that have not had it."""
        self._service.reached = reached = self._reached.pop(parcels[0].number, set())
        is_first = not reached
        try:
            sent = self._tell(parcels)
        except Undelivered:
            self._reached |= {parcel.number: set(reached) for parcel in parcels if reached}
            if is_first and reached:
                self._digest.note(parcels, time.monotonic())
            raise
        if is_first:
            self._digest.note(parcels, time.monotonic(), sent=sent)

    def _tell(self, parcels: Sequence[Parcel]) -> bool:
        """Return whether anyone has been disturbed."""
        kind = "warning" if any(stands(parcel.record) for parcel in parcels) else "success"
        self._service.tell(*self._digest.compose(parcels), kind)
        return True


def _reasons_in(log: Sequence[logging.LogRecord]) -> str:
    """Return what a plugin has logged of a failure."""
    telling = (r for r in log if r.levelno >= logging.WARNING or _DETAILS in str(r.msg))
    texts = (record.getMessage().removeprefix(_DETAILS).strip() for record in telling)
    return " ".join(text.removeprefix("b'").rstrip("'") for text in texts)
