"""POST each alarm as JSON."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence

from streamcp.pipeline.alerts.delivery import Parcel, Receiver, Undelivered
from streamcp.pipeline.web import Server, retry_after

TIMEOUT = 10.0

ABOUT_THE_ALARM = (400, 409, 413, 422)
"""Statuses with which a receiver objects to one request, and may well take others."""

# Each takes only JSON of its own shape. Slack's /triggers and /workflows take any.
_CHATS = {
    r"hooks\.slack(?:-gov)?\.com/services/": "Slack",
    r"(?:\w+\.)?discord(?:app)?\.com/api/(?:v\d+/)?webhooks/": "Discord",
    r"[\w.-]*(?:webhook|outlook)\.office(?:365)?\.com/": "Teams",
    r"chat\.googleapis\.com/": "Google Chat",
    r"api\.telegram\.org/": "Telegram",
}


class Webhook(Receiver):
    """Sends to an http or https URL."""

    def __init__(self, given: str, timeout: float = TIMEOUT) -> None:
        super().__init__()
        self._server = Server(given, "--webhook", timeout)

    @property
    def chat(self) -> str | None:
        """The chat service that the URL belongs to, if it does to one."""
        where = f"{self._server.parts.hostname}{self._server.parts.path}"
        return next((name for pattern, name in _CHATS.items() if re.match(pattern, where)), None)

    def send(self, parcels: Sequence[Parcel]) -> None:
        """Send one alarm."""
        record = parcels[0].record
        post(self._server, record, headers={"Idempotency-Key": record["id"]})


def post(
    server: Server, content: object, path: str = "", headers: Mapping[str, str] | None = None
) -> None:
    """Send JSON. Only a 2xx answer counts."""
    headers = {"Content-Type": "application/json", **(headers or {})}
    answer = server.exchange(path, "", json.dumps(content).encode(), headers)
    if not 200 <= answer.status < 300:
        raise Undelivered(
            server.describe(answer),
            wait=retry_after(answer.headers.get("retry-after", "")),
            refused=answer.status in ABOUT_THE_ALARM,
        )
