"""A small read-only HTTP server, whose clients cannot use up the files that the inputs need."""

from __future__ import annotations

import contextlib
import http.server
import re
import socket
import threading
import urllib.parse
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from streamcp.errors import SettingError
from streamcp.pipeline.threads import start_daemon
from streamcp.pipeline.web import is_loopback
from streamcp.report.page import LIVE_POLICY

LOOPBACK = "127.0.0.1"

MOST_CONNECTIONS = 32
"""At one more, the oldest is cut off: it is idle or slow, and the newest may be a person."""


@dataclass(frozen=True, slots=True)
class Reply:
    """The answer to a request."""

    content: bytes
    kind: str = "text/html; charset=utf-8"
    status: int = 200


Route = Callable[[Mapping[str, list[str]]], Reply]
"""Takes the fields of a request's query string."""


def parse_address(text: str, flag: str = "--metrics") -> tuple[str, int]:
    """Read [HOST:]PORT. With no host it is loopback, which other machines cannot reach."""
    match = re.fullmatch(r"(?:\[(.+)\]:|([^:]*):)?(\d{1,5})", text, re.ASCII)
    if match is None or int(match[3]) > 65_535:
        raise SettingError(f"{flag} takes a port, or a host and a port as in 0.0.0.0:9464: {text}")
    return match[1] or match[2] or LOOPBACK, int(match[3])


@contextlib.contextmanager
def serve(
    routes: Mapping[str, Route], host: str, port: int, flag: str, *, private: bool = False
) -> Iterator[int]:
    """Serve from other threads, and give the port, which the system picks if `port` is 0.

    On loopback, a `private` server answers to no other name, or another site's pages could read it.
    """

    class Handler(http.server.BaseHTTPRequestHandler):
        timeout = 30

        def do_GET(self) -> None:
            path, _, query = self.path.partition("?")
            asked = _host_in(self.headers.get("Host", host))
            if private and is_loopback(host) and not is_loopback(asked):
                self.send_error(403, "Ask for this page as localhost")
            elif path not in routes:
                self.send_error(404)
            else:
                self._send(routes[path](urllib.parse.parse_qs(query)))

        do_HEAD = do_GET

        def _send(self, reply: Reply) -> None:
            self.send_response(reply.status)
            self.send_header("Content-Type", reply.kind)
            self.send_header("Content-Length", str(len(reply.content)))
            self.send_header("Content-Security-Policy", LIVE_POLICY)
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            self.wfile.write(reply.content if self.command == "GET" else b"")

        def handle(self) -> None:
            with contextlib.suppress(OSError):  # the client has left, or was cut off
                super().handle()

        def log_message(self, *_: Any) -> None:
            """Requests are no news."""

    try:
        server = _Server(host, port, Handler)
    except (OSError, TypeError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or "that is not a host name"
        what = "the status" if flag == "--status" else "metrics"
        raise SettingError(
            f"cannot serve {what} on {host}:{port}: {reason}; give {flag} another address"
        ) from None
    with server:
        start_daemon(server.serve_forever, 0.05)
        try:
            yield server.server_port
        finally:
            server.shutdown()


class _Server(http.server.ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, host: str, port: int, handler: Any) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._open: dict[Any, None] = {}
        self._left = threading.Condition()
        super().__init__((host, port), handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        with self._left:
            if len(self._open) >= MOST_CONNECTIONS:
                with contextlib.suppress(OSError):
                    next(iter(self._open)).shutdown(socket.SHUT_RDWR)
            if not self._left.wait_for(lambda: len(self._open) < MOST_CONNECTIONS, 1.0):
                return False
            self._open[request] = None
        return True

    def close_request(self, request: Any) -> None:
        with self._left:
            super().close_request(request)
            self._open.pop(request, None)
            self._left.notify()


def _host_in(header: str) -> str:
    with contextlib.suppress(ValueError):
        return urllib.parse.urlsplit(f"//{header}").hostname or ""
    return ""
