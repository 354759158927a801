"""What the command says about the cycles and the repeats that it allows for."""

from __future__ import annotations

import datetime as dt
from collections import Counter

from streamcp.cli._terminal import counted
from streamcp.pipeline.series.detectors import NO_KEY
from streamcp.pipeline.series.streams import Streams
from streamcp.support.durations import format_duration

_NAMES = {dt.timedelta(days=1): "a daily cycle", dt.timedelta(weeks=1): "a weekly cycle"}
_MOST_NAMED = 4


def name_cycle(cycle: dt.timedelta | float) -> str:
    """Write "a daily cycle", "a cycle of 40m" or "a cycle of 24 values"."""
    if isinstance(cycle, dt.timedelta):
        return _NAMES.get(cycle) or f"a cycle of {format_duration(cycle)}"
    return f"a cycle of {float(f'{cycle:.4g}'):,.12g} values"


def describe_cycles(streams: Streams) -> list[str]:
    """Say which cycles were found, and where a declared one has left rows unwatched."""
    cycles = [detector.cycle for detector in streams.detectors.awake.values()]

    def among(count: int) -> str:
        return "" if NO_KEY in streams.lives else f" in {counted(count, 'key')}"

    if streams.settings.period is None:
        found = Counter(name_cycle(cycle) for cycle in cycles if cycle is not None)
        return [
            f"found {name}{among(count)}, and allowed for it"
            for name, count in found.most_common(_MOST_NAMED)
        ]
    if unlearnt := cycles.count(None):
        return [f"nothing was watched{among(unlearnt)}: --period takes three cycles to learn"]
    return []


def describe_repeats(streams: Streams) -> list[str]:
    """Say how many changes were held back as repeats, and how to see them."""
    held = [count for detector in streams.detectors.awake.values() if (count := detector.held)]
    among = "" if NO_KEY in streams.lives else f" in {len(held):,} series"
    return [
        f"held back {counted(sum(held), 'change')}{among} as repeats of recent days; "
        "--repeats off shows them"
    ] * bool(held)
