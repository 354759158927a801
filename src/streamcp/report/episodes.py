"""An episode in words, the same in an alert, on the status page and in the report."""

from __future__ import annotations

import datetime as dt
import math
import zoneinfo

from streamcp.grouping import format_length
from streamcp.io.cells.times import Labels
from streamcp.results import (
    Alarm,
    Episode,
    format_levels,
    format_share,
    is_stuck,
    slope_unit,
)

_PREFIXES = {"P": 1e15, "T": 1e12, "G": 1e9, "M": 1e6, "k": 1e3}
_LONG = 1e4  # from here on a number is shortened


def as_alarm(episode: Episode, index: int, time: object, furthest: tuple[float, float]) -> Alarm:
    """Sum up an episode, first raised at `index`, as one move from the usual level.

    It leads to the present level. If the stream is back, it is the `furthest` that it made.
    """
    usual, level = furthest if is_back(episode) else (episode.usual, episode.level)
    return Alarm(
        change_index=episode.change_index,
        change_time=episode.change_time,
        index=index,
        time=time,
        key=episode.key,
        kind=episode.kind,
        direction="up" if level > usual else "down" if level < usual else episode.direction,
        before=usual,
        after=level,
        shift=level - usual,
        shift_interval=(level - usual, level - usual),
        severity=episode.severity,
        episode=episode.id,
        urgent=episode.urgent,
    )


def is_back(episode: Episode) -> bool:
    """Say whether an episode has recovered. An accepted burst has stopped, or become a level."""
    return episode.state == "recovered" or (episode.state, episode.kind) == ("accepted", "burst")


def how_far(move: Alarm, unit: str | None) -> str:
    """Write "level up from a usual 40 to 60 ms (+50%)"."""
    if is_stuck(move):
        return "stuck at one value"
    factor, per = slope_unit(move)
    usual, level = format_short(factor * move.before, factor * move.after)
    what = {"burst": "bursts", "scale": "spread", "trend": "slope"}.get(move.kind, move.kind)
    text = f"{what} {move.direction} from a usual {usual} to {level}{f' {unit}' * bool(unit)}{per}"
    has_share = move.kind in ("level", "scale") and math.isfinite(move.relative_shift)
    return f"{text} ({format_share(move.relative_shift)})" if has_share else text


def how_long(episode: Episode, zone: str | None) -> str:
    """Say since when an episode stands, or when and how it ended."""
    start = format_moment(episode.change_index, episode.change_time, zone)
    if episode.end_index is None:
        return f"since {start}"
    end = format_moment(episode.end_index, episode.end_time, zone)
    rows = episode.end_index - episode.change_index
    lasted = format_length(episode.change_time, episode.end_time, rows)
    how = "ended" if (episode.state, episode.kind) == ("accepted", "burst") else episode.state
    return f"{how} at {end}" + f", {lasted} after it began at {start}" * (rows > 0)


def format_moment(index: int, time: object, zone: str | None) -> str:
    """Write a time in a `zone`, or else in UTC if it has one at all. With none, write the index.

    Examples
    --------
    >>> noon = dt.datetime(2025, 7, 1, 12, tzinfo=dt.UTC)
    >>> [format_moment(7, noon, zone) for zone in (None, "Asia/Tokyo", "UTC-03:00")]
    ['2025-07-01 12:00 UTC', '2025-07-01 21:00 Asia/Tokyo', '2025-07-01 09:00 UTC-03:00']
    """
    if not isinstance(time, dt.datetime):
        return f"#{index:,}" if time is None else str(time)
    if zone := zone or ("UTC" if time.tzinfo else ""):
        if zone.startswith("UTC"):
            target = dt.datetime.strptime(zone[3:] or "Z", "%z").tzinfo
        else:
            target = zoneinfo.ZoneInfo(zone)
        time = time.replace(tzinfo=time.tzinfo or dt.UTC).astimezone(target)
    text = time.replace(tzinfo=None).isoformat(" ", "seconds" if time.second else "minutes")
    return f"{text} {zone}".rstrip()


def zone_of(times: Labels, row: int, timezone: str | None) -> str:
    """Name the zone of a stream's clock at a row. It is empty if nothing names one."""
    if timezone or not getattr(times.spelling.label(times.cells[row]), "tzinfo", None):
        return timezone or ""
    return dt.timezone(dt.timedelta(seconds=times.read[1][row])).tzname(None)


def format_short(usual: float, level: float) -> tuple[str, str]:
    """Write two levels so that they can be told apart, with k, M and G for large ones.

    Examples
    --------
    >>> format_short(1_234_567_890, 350), format_short(40.1, 52_000), format_short(1e6, 1e6 + 200)
    (('1.235G', '350'), ('40.1', '52k'), ('1M', '1.0002M'))
    """

    def short(number: float, other: float) -> str:
        prefixes = _PREFIXES.items() if _LONG <= abs(number) < 1e18 else ()
        prefix, size = next(((p, s) for p, s in prefixes if abs(number) >= s), ("", 1.0))
        near = other if abs(other) < 2 * abs(number) else number
        return format_levels(number / size, near / size)[0] + prefix

    return short(usual, level), short(level, usual)
