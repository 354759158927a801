"""A query's results as batches: its history page by page, and then each new step."""

from __future__ import annotations

import math
import time
from collections.abc import Collection, Generator, Iterator
from concurrent.futures import Future, wait
from dataclasses import replace

from streamcp.errors import InputError, SettingError
from streamcp.integrations.prometheus.client import Client, Page, QueryFailed
from streamcp.integrations.prometheus.pages import (
    Samples,
    Span,
    Zeros,
    batch_of,
    last_fresh,
    within,
)
from streamcp.io import Batch, Bookmark, Notify
from streamcp.io.lines.sources import POLL_SECONDS
from streamcp.io.options import Sparingly
from streamcp.io.series.tables import Selection
from streamcp.pipeline.job import Query
from streamcp.pipeline.threads import pause, start_daemon
from streamcp.support.durations import format_span

NAME = "Prometheus"

MOST_POINTS = 10_000
"""Steps in one query. Prometheus refuses more than 11,000."""

FIRST_DELAY = 0.25
LONGEST_DELAY = 15.0
"""Seconds between tries. The delay doubles with each failure in a row."""

SETTLING = 60.0
"""Seconds for which a step with nothing new may only be hidden. VictoriaMetrics hides 30."""

_FIRST_POINTS = 250
_SAMPLES = 250_000  # in the pages of all queries, once it is known how many series there are
_MOST_STEPS = 50_000_000  # of history: a century of minutes
_TRIES = 5  # of a run that has an end
_SLOW = 10.0  # seconds for the answer to a poll
_MOST_WARNINGS = 20


class QueryFeed:
    """Iterates over batches, and over None while it waits. Unless it is to `follow`, it ends now.

    A row's line is its time in milliseconds, so a bookmark says from when to go on. `known` are
    the series that it had before that, and `coverage` is that of `Zeros`. The present is read from
    the server's clock.
    """

    def __init__(
        self,
        query: Query,
        notify: Notify,
        bookmark: Bookmark | None = None,
        known: Collection[str] = (),
        coverage: int = 0,
        *,
        follow: bool = True,
    ) -> None:
        self.bookmark = bookmark
        self.trouble: str | None = None
        self.is_current = False
        self._client = Client(query.url, query.expression, query.access)
        self._query = query
        self._notify = notify
        self._follow = follow
        self._known = known
        self.coverage = coverage
        self._step = round(query.step.total_seconds() * 1000)
        self._points = _FIRST_POINTS
        self._most_points = MOST_POINTS
        self._began = time.time()
        self._skew = 0.0
        self._answered = False
        self._failures = Sparingly(notify)
        self._warned: set[str] = set()
        steps = (self._began - query.since) * 1000 / self._step
        if bookmark is None and (query.since < 0 or steps > _MOST_STEPS):
            raise SettingError(
                f"--since goes back {steps:,.0f} steps of --every, which no server keeps; give "
                "a later one, such as 28d"
            )

    def __iter__(self) -> Iterator[Batch | None]:
        query, step, selection = self._query, self._step, Selection(self._query.only)
        since = 1000 * query.since if self.bookmark is None else self.bookmark.position.first_line
        start, found = -int(-since // step) * step, False
        expiry = math.inf if query.expiry is None else 1000 * query.expiry.total_seconds()
        zeros = Zeros(self._known, start, expiry, self.coverage) if query.absent_is_zero else None
        asked, unfilled = -math.inf, start  # the last step that was hidden; the first of a gap
        while self._follow or max(start, asked + step) <= self._newest():
            if self._is_ahead(max(start, asked)) and (found or self.bookmark is not None):
                start, asked = (yield from self._after_a_jump(start, unfilled)), -math.inf
            if max(start, asked + step) > self._newest():
                if not found and not self.is_current and self._answered:
                    self._notify("the query has no series so far, so nothing is watched yet")
                self.is_current = True
                time.sleep(POLL_SECONDS)
                yield None
                continue
            page, span = yield from self._fetch(start)
            samples, settled = self._settled(page, span)
            if settled.end < start:
                asked = min(span.end, self._newest())
                continue
            unfilled = settled.end + step if samples else unfilled
            if zeros is not None and self.trouble is None:  # a step passed over is not known
                samples, self.coverage = zeros.fill(samples, settled), zeros.coverage
            batch = selection.of(batch_of(samples, settled))
            if len(batch.rows) and not found and since <= 1000 * query.since + step:
                self._check_history(float(batch.lines[0]) / 1000)
            found |= len(batch.rows) > 0
            del page, samples
            yield batch
            start = settled.end + step
        if not found:
            raise InputError(
                f"the query has no series in that time on {NAME}; check --query and --since"
            )

    def mark(self, batch: Batch) -> Bookmark:
        """Move the bookmark to the end of a batch that has been dealt with."""
        self.bookmark = Bookmark(batch.end, batch.layout)
        return self.bookmark

    def _now(self) -> float:
        return (time.time() if self._follow else self._began) + self._skew

    def _newest(self, lag: float = 0.0) -> int:
        """Return the last step whose samples are surely all in, and that is `lag` old."""
        complete = 1000 * (self._now() - max(lag, self._query.lag.total_seconds()))
        return int(complete // self._step) * self._step

    def _is_ahead(self, start: float) -> bool:
        """Whether the next step is further off than it can be, unless a clock has gone back."""
        return start - self._step > 1000 * (self._now() + SETTLING)

    def _after_a_jump(self, start: int, unfilled: int) -> Generator[None, None, int]:
        """Ask the server for the time, and return the step to go on from."""
        yield from self._fetch(self._newest())
        if not self._is_ahead(start):
            return start
        ahead = format_span(start / 1000 - self._now())
        self._notify(f"the clock has gone back by {ahead}; going on from the present")
        return min(unfilled, self._newest())

    def _settled(self, page: Page, span: Span) -> tuple[Samples, Span]:
        """Leave for later the newest steps, as long as they may only be hidden."""
        span = replace(span, end=min(span.end, self._newest()))
        samples = within(page.series, span)
        if span.end > (old := self._newest(SETTLING)):
            fresh = last_fresh(samples, span.start) // span.step * span.step
            span = replace(span, end=max(old, fresh))
            samples = within(samples, span)
        return samples, span

    def _check_history(self, first: float) -> None:
        asked, has = (self._now() - moment for moment in (self._query.since, first))
        if has < 0.9 * asked - 2 * self._step / 1000:
            self._notify(
                f"the history is shorter than asked: {format_span(has)} of {format_span(asked)}. "
                f"{NAME} keeps 15 days by default, and a weekly cycle takes three weeks to learn"
            )

    def _fetch(self, start: int) -> Generator[None, None, tuple[Page, Span]]:
        """Get a page from `start` on, through any trouble."""
        step, tries = self._step, 0
        while True:
            end = max(start, min(self._newest(), start + (self._points - 1) * step))
            try:
                page = yield from self._in_background(span := Span(start, end, step))
            except QueryFailed as failure:
                if failure.too_large and end > start and not failure.wait:
                    self._points = self._most_points = (end - start) // step // 2 + 1
                    continue
                tries, self.trouble, self.is_current = tries + 1, f"{NAME} {failure}", False
                if self._gives_up(failure, tries):
                    raise InputError(f"{self.trouble}; check --prometheus and --query") from None
                if failure.too_large and not failure.passing and tries >= _TRIES:
                    self._report(f"{self.trouble}, so one step is passed over")
                    return Page({}, []), span
                yield from self._pause(failure, tries)
                continue
            if tries:
                self._notify(f"{NAME} answers again")
            self._learn_from(page)
            return page, span

    def _gives_up(self, failure: QueryFailed, tries: int) -> bool:
        """A service outlasts any failure but that of a command that has never worked."""
        if not self._follow:
            return not failure.passing or tries >= _TRIES
        return not failure.passing and not self._answered

    def _pause(self, failure: QueryFailed, tries: int) -> Iterator[None]:
        delay = min(LONGEST_DELAY, FIRST_DELAY * 2 ** min(tries - 1, 20))
        delay = max(delay, min(failure.wait, 4 * LONGEST_DELAY))
        self._report(f"{self.trouble}; trying again in {delay:g} s")
        return pause(delay)

    def _report(self, message: str) -> None:
        if self._failures.is_due():
            self._failures.report(message)

    def _learn_from(self, page: Page) -> None:
        self._answered, self._failures.count, self.trouble = True, 0, None
        earlier, self._skew = self._skew, self._client.server.skew
        if abs(self._skew - earlier) > SETTLING < abs(self._skew):
            side = "behind" if self._skew < 0 else "ahead of"
            self._notify(f"{NAME}' clock is {format_span(abs(self._skew))} {side} this machine's")
        self._most_points = min(MOST_POINTS, self._most_points + 1 + self._most_points // 10)
        room = _SAMPLES // self._query.peers // len(page.series) if page.series else math.inf
        most = self._most_points if page.series else MOST_POINTS // self._query.peers
        self._points = int(max(1, min(self._most_points, most, 4 * self._points, room)))
        for warning in page.warnings:
            if warning not in self._warned and len(self._warned) < _MOST_WARNINGS:
                self._warned.add(warning)
                self._notify(f"{NAME} warns: {self._client.server.quote(warning)}")

    def _in_background(self, span: Span) -> Generator[None, None, Page]:
        """Ask from another thread, so that a slow server holds up neither a stop nor an alert."""
        result: Future[Page] = Future()
        slow = time.monotonic() + _SLOW

        def ask() -> None:
            try:
                result.set_result(self._client.fetch(span))
            except BaseException as error:
                result.set_exception(error)

        start_daemon(ask)
        while not wait([result], POLL_SECONDS).done:
            if self.is_current and time.monotonic() > slow:
                self.trouble = self.trouble or f"{NAME} does not answer"
            yield None
        return result.result()
