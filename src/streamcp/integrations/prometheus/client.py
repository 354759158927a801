"""One range query."""

from __future__ import annotations

import contextlib
import email.utils
import json
import time
import urllib.parse
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcp.io.labels import join_labels
from streamcp.observations import Floats
from streamcp.pipeline.web import Answer, NoAnswer, Server

TIMEOUT = 130.0
"""Seconds for an answer: a little more than Prometheus gives a query."""

_PATH = "/api/v1/query_range"
_MOST_BYTES = 1 << 28
_LONGEST_IN_URL = 2_000


class QueryFailed(Exception):
    """`passing`: it may work later as it is. `too_large`: it may work over a shorter range."""

    def __init__(self, reason: str, *, passing: bool = False, too_large: bool = False) -> None:
        super().__init__(reason)
        self.passing = passing
        self.too_large = too_large


@dataclass(frozen=True, slots=True)
class Page:
    """Each series' milliseconds and values by its key, and how far the server's clock lags."""

    series: dict[str, tuple[Floats, Floats]]
    warnings: list[str]
    behind: float


class Client:
    """Runs `query` on the server at a URL."""

    def __init__(self, url: str, query: str) -> None:
        self._server = Server(url, "--prometheus", TIMEOUT, "PROMETHEUS")
        self._query = query

    def fetch(self, start: int, end: int, step: int) -> Page:
        """Evaluate from `start` to `end`, both included. All are in milliseconds."""
        times = {"start": start, "end": end, "step": step}
        fields = {"query": self._query} | {name: f"{ms / 1000:.3f}" for name, ms in times.items()}
        form, headers = urllib.parse.urlencode(fields), {"Accept-Encoding": "gzip"}
        query, body = (form, None) if len(form) <= _LONGEST_IN_URL else ("", form.encode())
        asked = time.time()
        try:
            answer = self._server.exchange(_PATH, query, body, headers, _MOST_BYTES)
        except NoAnswer as failure:
            slow = "within" in str(failure)
            raise QueryFailed(str(failure), passing=True, too_large=slow) from None
        content = _content(answer)
        try:
            document = json.loads(content)
            if document["status"] == "success":
                return _page(document, answer, asked)
            kind, text = str(document.get("errorType")), self._server.quote(str(document["error"]))
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise self._foreign(Answer(answer.status, answer.headers, content)) from None
        passing = kind in ("timeout", "canceled", "internal", "unavailable")
        large = kind in ("timeout", "execution") or "resolution" in text or "limit" in text
        raise QueryFailed(f'says "{text}"', passing=passing, too_large=large)

    def _foreign(self, answer: Answer) -> QueryFailed:
        """Explain an answer that is not the API's: a proxy's, or another program's."""
        reason, status = self._server.describe(answer), answer.status
        if status in (401, 403):
            reason += " (set PROMETHEUS_TOKEN, or PROMETHEUS_USERNAME and PROMETHEUS_PASSWORD)"
        elif status in (200, 404):
            reason += ", which is not the query API (give the URL above /api/v1)"
        return QueryFailed(
            reason, passing=status >= 500 or status in (408, 429), too_large=status == 504
        )


def _content(answer: Answer) -> bytes:
    content = answer.body
    if answer.headers.get("content-encoding") == "gzip":
        with contextlib.suppress(zlib.error):
            content = zlib.decompressobj(wbits=31).decompress(content, _MOST_BYTES)
    if len(content) >= _MOST_BYTES:
        raise QueryFailed(f"answered with more than {_MOST_BYTES:,} bytes", too_large=True)
    return content


def _page(document: dict[str, Any], answer: Answer, asked: float) -> Page:
    warnings = [str(text) for name in ("warnings", "infos") for text in document.get(name) or ()]
    series = {}
    for each in document["data"]["result"] or ():
        if "histograms" in each:
            warnings.append("native histograms are not watched; use histogram_quantile()")
        if points := each.get("values"):
            times, values = (np.array(part, dtype=float) for part in zip(*points, strict=True))
            key = join_labels(dict(sorted(each["metric"].items()))) or "{}"
            series[key] = np.round(times * 1000), values
    behind = 0.0
    with contextlib.suppress(TypeError, ValueError):
        clock = email.utils.parsedate_to_datetime(answer.headers.get("date")).timestamp()
        behind = max(0.0, asked - clock - 1)  # the header has whole seconds
    return Page(series, warnings, behind)
