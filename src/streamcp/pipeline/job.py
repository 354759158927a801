"""What a watch is to do. Flags fill this in, and so does a configuration file."""

from __future__ import annotations

import datetime as dt
import os
from collections.abc import Sequence
from dataclasses import dataclass

from streamcp.io import ReadOptions
from streamcp.io.lines.sources import name_of
from streamcp.pipeline.series.streams import Streams
from streamcp.pipeline.web import Access

Address = tuple[str, int]

Recipe = dict[str, str | None]
"""The flags that say what the values are: every, reduce and query."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Query:
    """`expression` at each multiple of `step` after `since`, up to `lag` before the present.

    With `absent_is_zero`, a series counts as 0 where it has no sample, for up to `expiry`. The
    query is one of so many `peers` in this process, which share the memory for their pages.
    """

    url: str
    expression: str
    since: float
    step: dt.timedelta
    lag: dt.timedelta
    only: tuple[tuple[str, str], ...] = ()
    access: Access | None = None
    absent_is_zero: bool = False
    expiry: dt.timedelta | None = None
    peers: int = 1


@dataclass(frozen=True, slots=True)
class File:
    """A file, or "-" for standard input."""

    path: str
    follow: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class InputJob:
    """One input: where its rows come from, the `streams` that take them, and how it alerts.

    Durations are in seconds. `quiet_until` is that of `Quiet`.
    """

    origin: File | Query
    options: ReadOptions
    recipe: Recipe
    streams: Streams
    name: str | None = None
    resolve_after: float | None = None
    silence: float | None = None
    quiet_until: float | str | None = None

    @property
    def default_title(self) -> str:
        """The query, or the name of the file."""
        origin = self.origin
        if isinstance(origin, Query):
            return origin.expression
        return os.path.basename(name_of(origin.path))

    @property
    def title(self) -> str:
        """What alerts call the input."""
        return self.name or self.default_title

    @property
    def is_piped(self) -> bool:
        """Whether its rows come from something that cannot be read again."""
        return isinstance(self.origin, File) and not os.path.isfile(self.origin.path)

    @property
    def is_endless(self) -> bool:
        """Whether it is read until the process is stopped."""
        return isinstance(self.origin, Query) or self.origin.follow


@dataclass(frozen=True, slots=True, kw_only=True)
class Job:
    """The inputs, and what they share. Each other field is the flag of the same name."""

    inputs: Sequence[InputJob]
    config: str | None = None
    state: str | None = None
    alarms: str | None = None
    episodes: bool = False
    webhook: Sequence[str] = ()
    notify: Sequence[str] = ()
    alertmanager: Sequence[str] = ()
    alertmanager_access: Access | None = None
    webhook_timeout: float = 10.0
    status: Address | None = None
    metrics: Address | None = None
    series_metrics: bool = False

    @property
    def can_reload(self) -> bool:
        """Whether it is a service with a configuration file, whose inputs can be opened again."""
        endless = any(each.is_endless for each in self.inputs)
        paths = [each.origin.path for each in self.inputs if isinstance(each.origin, File)]
        piped = any(p == "-" or (os.path.exists(p) and not os.path.isfile(p)) for p in paths)
        return self.config is not None and endless and not piped
