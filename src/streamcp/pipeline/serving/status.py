"""A running watch as a read-only web page."""

from __future__ import annotations

import contextlib
import http.server
import ipaddress
import socket
import threading
import time
import urllib.parse
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from streamcp.errors import SettingError
from streamcp.io import Rows
from streamcp.observations import Floats
from streamcp.pipeline.alerts.delivery import SILENCE
from streamcp.pipeline.alerts.wording import what_happened
from streamcp.pipeline.board import Board
from streamcp.pipeline.detectors import NO_KEY
from streamcp.pipeline.streams import Step, Streams
from streamcp.report.briefing import add_briefing
from streamcp.report.overview import Track, places_of
from streamcp.report.page import POLICY, Page
from streamcp.results import Alarm

MOST_VALUES = 2_000_000
"""Values that the page remembers, over all series: 24 bytes each."""

REFRESH_SECONDS = 15
_MOST_ALARMS = 5_000
_SMALL_PART = 10_000  # values; smaller parts are joined, since each costs its keys' names
_FRESH_SECONDS = 1.0
_STATES = ("silent", "changed", "learning", "watching")

_Part = tuple[Rows, Floats]


class Status:
    """Is given each step by the run loop, and writes the page in the server's threads."""

    def __init__(
        self, source: str, streams: Streams, board: Board, warnings: Callable[[], Sequence[str]]
    ) -> None:
        self._source = source
        self._streams = streams
        self._board = board
        self._warnings = warnings
        self._parts: deque[_Part] = deque()
        self._held = 0
        self._alarms: deque[Alarm] = deque(maxlen=_MOST_ALARMS)
        self._counts: dict[str, int] = {}
        self._lock = threading.Lock()
        self._writing = threading.Lock()
        self._cached = (-_FRESH_SECONDS, b"")

    def add(self, step: Step) -> None:
        """Remember a step, and forget the oldest."""
        rows, detectors = step.rows, self._streams.detectors
        seconds = detectors.seconds(rows)
        part = (
            Rows(rows.values, None, rows.keys),
            np.full(len(rows), np.nan) if seconds is None else seconds,
        )
        with self._lock:
            self._held += len(rows)
            if self._parts and len(self._parts[-1][0]) < _SMALL_PART:
                part = _joined([self._parts.pop(), part])
            self._parts.append(part)
            while self._held - len(self._parts[0][0]) >= MOST_VALUES:
                self._held -= len(self._parts.popleft()[0])
            if gone := set(step.expired):
                self._counts = {key: n for key, n in self._counts.items() if key not in gone}
                kept = (alarm for alarm in self._alarms if alarm.key not in gone)
                self._alarms = deque(kept, _MOST_ALARMS)
            self._alarms += step.alarms
            self._counts.update({key: detectors[key].count for key in step.keys})

    def html(self) -> bytes:
        """Return the page. However many ask, it is written once a second at most."""
        with self._writing:
            if time.monotonic() - self._cached[0] >= _FRESH_SECONDS:
                content = self._page().html().encode(errors="replace")
                self._cached = time.monotonic(), content
            return self._cached[1]

    def _page(self) -> Page:
        tracks, dated = self._tracks()
        page = Page(self._source, refresh=REFRESH_SECONDS)
        states = Counter(track.state for track in tracks)
        counts = ", ".join(f"{states[state]:,} {state}" for state in _STATES if states[state])
        now = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime())
        page.add_text(f"{len(tracks):,} series: {counts}." if tracks else "No series so far.")
        page.add_text(f"As of {now}. Settings: {self._streams.settings}.")
        page.add_warnings(self._warnings())
        add_briefing(page, tracks, dated=dated)
        return page

    def _tracks(self) -> tuple[list[Track], bool]:
        with self._lock:
            parts, alarms, counts = list(self._parts), list(self._alarms), dict(self._counts)
        streams, troubles = self._streams, dict(self._board.troubles)
        rows, seconds = _joined(parts) if parts else (Rows(np.zeros(0), None, None), np.zeros(0))
        groups = {NO_KEY: np.arange(len(rows))} if rows.keys is None else rows.keys.groups()
        dated = bool(np.isfinite(seconds).any())
        by_key: dict[str, list[Alarm]] = {}
        for alarm in alarms:
            by_key.setdefault(alarm.key or NO_KEY, []).append(alarm)
        tracks = []
        for key in dict.fromkeys([*list(streams.lives), *(key for key, _ in troubles)]):
            count = counts.get(key, 0)
            own = groups[key][-count:] if count and key in groups else np.zeros(0, dtype=np.intp)
            first = count - len(own)
            places = places_of(seconds[own]) if dated else np.arange(first, count, dtype=float)
            own = own[:0] if places is None else own
            found = [t for kind in (SILENCE, "level", "scale") if (t := troubles.get((key, kind)))]
            state = "learning" if streams.is_learning(key) else "watching"
            if found:
                state = "silent" if found[0].record["kind"] == SILENCE else "changed"
            shown = [alarm for alarm in by_key.get(key, ()) if first <= alarm.index and len(own)]
            remark = ""
            if found and state == "silent":
                remark = f"since {found[0].record['since'][11:19]} UTC"
            elif found and not shown:
                remark = what_happened(found[0].record)
            about: dict[str, Any] = {"unit": streams.about(key).get("unit"), "remark": remark}
            about["standing"] = found[0].record.get("index") if found else None
            tracks.append(
                Track(
                    name=key or self._source,
                    places=np.zeros(0) if places is None else places,
                    values=rows.values[own],
                    first=first,
                    alarms=shown,
                    state=state,
                    **about,
                )
            )
        return tracks, dated


def _joined(parts: Sequence[_Part]) -> _Part:
    return Rows.joined([rows for rows, _ in parts]), np.concatenate([part[1] for part in parts])


@contextlib.contextmanager
def serve_status(page: Callable[[], bytes], host: str, port: int) -> Iterator[int]:
    """Serve from other threads, and give the port, which the system picks if `port` is 0."""

    class Handler(http.server.BaseHTTPRequestHandler):
        timeout = 30

        def do_GET(self) -> None:
            # Another site's name for the loopback address must not let its pages read this one.
            if _is_loopback(host) and not _is_loopback(_host_in(self.headers.get("Host", host))):
                self.send_error(403, "Ask for this page as localhost")
            elif self.path.partition("?")[0] != "/":
                self.send_error(404)
            else:
                self._send(page())

        do_HEAD = do_GET

        def _send(self, content: bytes) -> None:
            self.send_response(200)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.send_header("Content-Length", str(len(content)))
            self.send_header("Content-Security-Policy", POLICY)
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            with contextlib.suppress(OSError):
                self.wfile.write(content if self.command == "GET" else b"")

        def log_message(self, *_: Any) -> None:
            """Requests are no news."""

    class Server(http.server.ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

    try:
        server = Server((host, port), Handler)
    except (OSError, TypeError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or "that is not a host name"
        raise SettingError(
            f"cannot serve the status on {host}:{port}: {reason}; give --status another address"
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def _host_in(header: str) -> str:
    with contextlib.suppress(ValueError):
        return urllib.parse.urlsplit(f"//{header}").hostname or ""
    return ""


def _is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
