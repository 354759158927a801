"""Send alarms as short messages through Apprise: to Slack, mail, PagerDuty and the rest."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from typing import Any

from streamcp.errors import MissingExtraError, SettingError
from streamcp.io.cells.text import printable
from streamcp.pipeline.alerts.delivery import Parcel, Receiver, Undelivered
from streamcp.pipeline.alerts.digest import Digest
from streamcp.pipeline.web import excerpt, secret

# Chat services read mentions, links and code out of plain text. These look the same and are inert.
_INERT = str.maketrans("<>@[]`", "\u2039\u203a\uff20\uff3b\uff3d\u02cb")
_DETAILS = "Response Details:"


def notifiers(given: str, source: str) -> list[Notifier]:
    """Make a receiver for each URL in one flag, so that one that fails cannot trouble another."""
    try:
        import apprise
    except ImportError:
        raise MissingExtraError("--notify", "notify") from None
    logging.getLogger("apprise").propagate = False  # its messages can quote the URL
    urls, services = secret(given, "--notify"), apprise.Apprise()
    if not services.add(urls):
        raise SettingError(
            "--notify takes a URL that Apprise knows, such as slack://TOKEN or "
            "mailto://USER:PASSWORD@DOMAIN, or env:NAME; 'apprise --details' lists them"
        )
    return [Notifier(service, apprise.Apprise(service), urls, source) for service in services]


class Notifier(Receiver):
    """Sends to one service. `source` says in each message what is being watched."""

    def __init__(self, plugin: Any, service: Any, urls: str, source: str) -> None:
        self._service = service
        self._reasons = _Reasons()
        plugin.logger = logging.Logger("apprise", logging.DEBUG)  # known to no other handler
        plugin.logger.addHandler(self._reasons)
        self._urls = urls
        self._digest = Digest(source)

    def pick(self, waiting: Sequence[Parcel], now: float, hurry: bool) -> list[Parcel]:
        """Return what the digest has ready."""
        return self._digest.pick(waiting, now, hurry)

    def send(self, parcels: Sequence[Parcel]) -> None:
        """Send one message."""
        title, lines = self._digest.compose(parcels)
        title, *lines = (printable(line).translate(_INERT) for line in (title, *lines))
        kind = "success" if all(p.record.get("recovery") for p in parcels) else "warning"
        self._reasons.texts.clear()
        if not self._service.notify("\n".join(lines), title, notify_type=kind, body_format="text"):
            reason = excerpt(" ".join(self._reasons.texts), [self._urls.partition("://")[2]])
            raise Undelivered(f'Apprise says "{reason}"' if reason else "Apprise could not deliver")
        self._digest.note(parcels, time.monotonic())


class _Reasons(logging.Handler):
    """Collects what a plugin logs of a failure, since it returns just False."""

    def __init__(self) -> None:
        super().__init__()
        self.texts: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING or _DETAILS in str(record.msg):
            text = record.getMessage().removeprefix(_DETAILS).strip()
            self.texts.append(text.removeprefix("b'").rstrip("'"))
