"""The flags for the settings of a detector."""

from __future__ import annotations

import argparse
from collections.abc import Collection
from dataclasses import fields
from typing import Any

from streamcp.settings import Settings
from streamcp.support.ignoring import IgnoredTimes


def add_settings_options(
    parser: argparse.ArgumentParser, only: Collection[str] = ()
) -> argparse._ArgumentGroup:
    """Add a flag for each setting of the detector, or `only` for some. Return their group."""
    group = parser.add_argument_group("detection")
    defaults = Settings()

    def add(name: str, about: str, **details: Any) -> None:
        if only and name not in only:
            return
        default = getattr(defaults, name)
        flag = "--" + name.replace("_", "-")
        shown = "none" if default is None else default
        group.add_argument(flag, default=default, help=f"{about} (default: {shown})", **details)

    whole: dict[str, Any] = {"type": number, "metavar": "N"}
    add("arl", "at least this many observations between false alarms, on average", **whole)
    kinds = "level, scale, trend or burst, several with commas, both (level and scale) or all"
    add("detect", f"the kinds of change to look for: {kinds}", metavar="KINDS")
    add("direction", "the direction of change to report", choices=("up", "down", "both"))
    worded: dict[str, Any] = {"type": number_or_text, "metavar": "X"}
    add("min_shift", "smallest level shift to report: in the data's units, or as 5%%", **worded)
    add("min_duration", "shorter excursions are outliers, however large", **whole)
    add("period", "length of a known cycle: in rows, or by the clock as 40m, 1d or 1w", **worded)
    add("cycles", "find the stream's cycles, and allow for them", choices=("auto", "off"))
    add("timezone", "whose day UTC times follow, such as Europe/Berlin", metavar="ZONE")
    days: dict[str, Any] = {"type": _number_or_off, "metavar": "N|off"}
    add("repeats", "hold back a move made at this time of day on so many recent days", **days)
    add("safe_range", "a change that stays inside is not reported", metavar="LOW:HIGH")
    about = "what to do with a row whose time is not after the last of its series"
    add("late", about, choices=("take", "skip", "raise"))
    add("history", "most values retained", **whole)
    return group


def settings_from(args: argparse.Namespace) -> Settings:
    """Check the flags of `add_settings_options`. Use as `Detector(**settings.to_dict())`."""
    IgnoredTimes(args.ignore, args.holidays, "--")  # its errors name the flags
    return Settings(**{field.name: getattr(args, field.name) for field in fields(Settings)})


def number(text: str) -> int | float:
    """Read a number from the command line, keeping a whole one whole."""
    try:
        return int(text)
    except ValueError:
        return float(text)


def number_or_text(text: str) -> int | float | str:
    """Read a number, and leave anything else as it is."""
    try:
        return number(text)
    except ValueError:
        return text


def _number_or_off(text: str) -> int | float | str | None:
    return None if text.lower() in ("off", "none") else number_or_text(text)
