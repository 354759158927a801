"""One range query, and what its failure means on each of the servers that have this API."""

from __future__ import annotations

import contextlib
import json
import re
import urllib.parse
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcp.integrations.prometheus.pages import Samples, Span
from streamcp.io.labels import join_labels
from streamcp.pipeline.web import Access, Answer, NoAnswer, Server, retry_after

TIMEOUT = 130.0
"""Seconds for an answer: a little more than Prometheus gives a query."""

_PATH = "/api/v1/query_range"
_MOST_BYTES = 1 << 28
_LONGEST_IN_URL = 2_000

# An answer that lacks a store's series looks like an outage. Thanos knows the first of these, and
# VictoriaMetrics the second. The others pass over them, but for Google's, which refuses both.
_WHOLE = {"partial_response": "false", "deny_partial_response": "1"}

# The servers agree on no errorType for these, so it is their words that tell.
_OVER_A_LIMIT = re.compile(r"resolution|limit|too many|too long|exceed|-search\.max|memory", re.I)
_OF_A_STEP = re.compile(r"many-to-many|multiple matches|duplicate|same labelset", re.I)
_OF_A_STORE = re.compile(r"rpc error|unavailable|connection re|dial tcp|vmstorage|no store", re.I)
_PARTIAL = re.compile(
    r"remote.read|rpc error|unavailable|connection re|dial tcp|(?:fetch|receive) series|timeout"
    r"|timed out|deadline exceeded|partial|truncated",
    re.I,
)
_ECHO = re.compile(r'"(?:[^"\\]|\\.)*"|`[^`]*`|\b(?!remote_read)\w*_\w*')
"""What may be a piece of the query: quoted text, and the names of metrics."""


class QueryFailed(Exception):
    """`passing`: it may work as it is, after `wait`. `too_large`: it may over a shorter range."""

    def __init__(
        self, reason: str, *, passing: bool = False, too_large: bool = False, wait: float = 0.0
    ) -> None:
        super().__init__(reason)
        self.passing = passing
        self.too_large = too_large
        self.wait = wait


@dataclass(frozen=True, slots=True)
class Page:
    """The answer to one query."""

    series: Samples
    warnings: list[str]


class Client:
    """Runs `query` on the server at a URL."""

    def __init__(self, url: str, query: str, access: Access | None = None) -> None:
        self.server = Server(url, "--prometheus", TIMEOUT, "PROMETHEUS", access)
        self._query = query
        self._whole = _WHOLE

    def fetch(self, span: Span) -> Page:
        """Evaluate at each step of a span."""
        times = {"start": span.start, "end": span.end, "step": span.step}
        fields = {"query": self._query} | {name: f"{ms / 1000:.3f}" for name, ms in times.items()}
        form, headers = urllib.parse.urlencode(fields | self._whole), {"Accept-Encoding": "gzip"}
        query, body = (form, None) if len(form) <= _LONGEST_IN_URL else ("", form.encode())
        headers |= {"Content-Type": "application/x-www-form-urlencoded"} if body else {}
        try:
            answer = self.server.exchange(_PATH, query, body, headers, _MOST_BYTES)
        except NoAnswer as failure:
            slow = "within" in str(failure)
            raise QueryFailed(
                f"cannot be reached ({failure})", passing=True, too_large=slow
            ) from None
        answer = Answer(answer.status, answer.headers, _content(answer))
        if self._whole and answer.status == 400 and b"partial_response" in answer.body:
            self._whole = {}
            return self.fetch(span)
        try:
            document = json.loads(answer.body)
            if document["status"] == "success":
                return self._checked(_page(document))
            kind, words = str(document.get("errorType")), str(document["error"])
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            reason, words = self.server.describe(answer), _words_in(answer)
            if answer.status in (200, 404):
                reason += ", which is not the query API (give the URL above /api/v1)"
                words = ""
            raise _failure(reason, answer, "", words) from None
        raise _failure(f'says "{self.server.quote(words)}"', answer, kind, words)

    def _checked(self, page: Page) -> Page:
        """Where a store has failed, Prometheus answers with the rest and a warning."""
        for warning in page.warnings:
            if not warning.startswith("PromQL") and _PARTIAL.search(_ECHO.sub("", warning)):
                reason = f'has only a partial answer ("{self.server.quote(warning)}")'
                raise QueryFailed(reason, passing=True)
        return page


def _words_in(answer: Answer) -> str:
    """Return a refusal in plain text, as Thanos' frontend gives, or in Google's JSON."""
    with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
        return str(json.loads(answer.body)["error"]["message"])
    return answer.body.decode(errors="replace")


def _failure(reason: str, answer: Answer, kind: str, words: str) -> QueryFailed:
    """Only an error that is known to be the query's own is lasting: for that, steps are skipped."""
    status, words = answer.status, _ECHO.sub("", words)
    if status in (401, 403):
        reason += (
            " (set PROMETHEUS_TOKEN, or PROMETHEUS_USERNAME and PROMETHEUS_PASSWORD; a tenant "
            "goes in --prometheus-header)"
        )
    own = bool(_OVER_A_LIMIT.search(words) or _OF_A_STEP.search(words))
    passing = (
        status >= 500
        or status in (408, 429)
        or kind in ("timeout", "canceled", "internal", "unavailable")
        or bool(_OF_A_STORE.search(words))
        or (kind == "execution" and not own)
    )
    too_large = status != 429 and (own or kind == "timeout" or status in (413, 504))
    wait = retry_after(answer.headers.get("retry-after", ""))
    return QueryFailed(reason, passing=passing, too_large=too_large, wait=wait)


def _content(answer: Answer) -> bytes:
    content = answer.body
    if answer.headers.get("content-encoding") == "gzip":
        with contextlib.suppress(zlib.error):
            content = zlib.decompressobj(wbits=31).decompress(content, _MOST_BYTES)
    if len(content) >= _MOST_BYTES:
        raise QueryFailed(f"answered with more than {_MOST_BYTES:,} bytes", too_large=True)
    return content


def _page(document: dict[str, Any]) -> Page:
    if document.get("isPartial"):
        raise QueryFailed("has only a partial answer, as one of its stores is down", passing=True)
    warnings = [str(text) for name in ("warnings", "infos") for text in document.get(name) or ()]
    series = {}
    for each in document["data"]["result"] or ():
        if "histograms" in each:
            warnings.append("native histograms are not watched; use histogram_quantile()")
        if points := each.get("values"):
            times, values = (np.array(part, dtype=float) for part in zip(*points, strict=True))
            key = join_labels(dict(sorted(each["metric"].items()))) or "{}"
            series[key] = np.round(times * 1000), values
    return Page(series, warnings)
