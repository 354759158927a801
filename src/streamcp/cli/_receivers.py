"""The options of `watch` that say who is told, and when."""

from __future__ import annotations

import argparse
import re

from streamcp.cli import _options, _source
from streamcp.pipeline.alerts import webhook
from streamcp.pipeline.alerts.records import URGENT

_OWN_LABELS = (
    "alertname",
    "streamcp_input",
    "streamcp_kind",
    "streamcp_episode",
    "streamcp_worsened",
    URGENT,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    about = "A URL can be env:NAME, to take it from the environment. Each URL option can repeat."
    group = parser.add_argument_group("alerts", about)
    add = group.add_argument
    add("--alarms", metavar="FILE", help="append each alarm to this JSON Lines file")
    for flag, about in (
        ("--webhook", "POST each alarm as JSON"),
        ("--notify", "tell people through Apprise, with alarms that come together in one message"),
        ("--alertmanager", "keep an alert firing there for each episode"),
    ):
        add(flag, metavar="URL", action="append", default=[], help=about)
    about = "give the file and webhooks each episode too, as it begins, worsens and ends"
    add("--episodes", action="store_true", help=about)
    _source.add_access_options(group, "--alertmanager")
    add("--name", metavar="TEXT", help="what alerts call this input")
    about = "put this on every alert, to route it by; it can repeat"
    add("--label", type=_label, metavar="NAME=VALUE", action="append", default=[], help=about)
    about = "when a change has become the new normal (default: 1d, or 14 values if longer)"
    add("--resolve-after", metavar="DURATION", help=about)
    add("--silence", metavar="DURATION", help="alert when a series has had no value for so long")
    add("--quiet-until", metavar="TIME|end", help="learn from older rows, and send nothing of them")
    for flag, default, about in (
        ("--webhook-timeout", webhook.TIMEOUT, "how long a receiver may take to answer"),
        ("--drain", 30.0, "when the input ends, wait this long for a failing receiver"),
    ):
        about += " (default: %(default)g)"
        add(flag, type=_options.seconds, default=default, metavar="SECONDS", help=about)


def _label(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (re.fullmatch(r"(?!__|\d)\w+", name, re.ASCII) and value):
        raise argparse.ArgumentTypeError(
            "give a name of letters, digits and _, and a value, as in team=shop"
        )
    if name in _OWN_LABELS:
        raise argparse.ArgumentTypeError(f"streamcp sets {name} itself; choose another name")
    return name, value
