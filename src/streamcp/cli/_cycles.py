"""What the command says about the cycles that it allows for."""

from __future__ import annotations

import datetime as dt
import time
from collections import Counter

from streamcp.cli._terminal import counted, tell
from streamcp.durations import format_duration
from streamcp.pipeline.streams import NO_KEY, Streams

_NAMES = {dt.timedelta(days=1): "a daily cycle", dt.timedelta(weeks=1): "a weekly cycle"}
_MOST_NAMED = 4
_LOOK_SECONDS = 10.0


def name_cycle(cycle: dt.timedelta | float) -> str:
    """Write "a daily cycle", "a cycle of 40m" or "a cycle of 24 values"."""
    if isinstance(cycle, dt.timedelta):
        return _NAMES.get(cycle) or f"a cycle of {format_duration(cycle)}"
    return f"a cycle of {float(f'{cycle:.4g}'):,.12g} values"


def describe_cycles(streams: Streams) -> list[str]:
    """Say which cycles were found, and where a declared one has left rows unwatched."""
    fleet = streams.fleet
    cycles = [fleet[key].cycle for key in fleet]

    def among(count: int) -> str:
        return "" if NO_KEY in fleet else f" in {counted(count, 'key')}"

    if fleet.settings.period is None:
        found = Counter(name_cycle(cycle) for cycle in cycles if cycle is not None)
        return [
            f"found {name}{among(count)}, and allowed for it"
            for name, count in found.most_common(_MOST_NAMED)
        ]
    if unlearnt := cycles.count(None):
        return [f"nothing was watched{among(unlearnt)}: --period takes three cycles to learn"]
    return []


class CycleNews:
    """Called as rows arrive, it tells of each kind of cycle when it is first found."""

    def __init__(self, streams: Streams) -> None:
        self._streams = streams
        self._told: set[str] = set()
        self._next_look = time.monotonic() + _LOOK_SECONDS

    def __call__(self) -> None:
        fleet = self._streams.fleet
        if fleet.settings.period is not None or time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + _LOOK_SECONDS + len(fleet) / 100
        for key in fleet:
            cycle = fleet[key].cycle
            if cycle and len(self._told) < _MOST_NAMED and name_cycle(cycle) not in self._told:
                self._told.add(name_cycle(cycle))
                tell(f"found {name_cycle(cycle)}" + ("" if key == NO_KEY else f", first in {key}"))
