"""Take what stands in a watch as the new normal, and end its alerts.

It works whether or not the watch is running. Whoever may write its state may do it.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import secrets
import time

from streamcp.cli import _options
from streamcp.cli._terminal import counted, inform
from streamcp.errors import SettingError, StateError
from streamcp.io.cells.text import printable
from streamcp.io.labels import join_labels
from streamcp.pipeline.alerts.records import SILENCE, Record, from_alarm
from streamcp.pipeline.alerts.wording import headline
from streamcp.pipeline.events.accepting import WAITING, Mailbox, Only, is_chosen
from streamcp.pipeline.events.upgrading import troubles_in
from streamcp.pipeline.state.store import InUseError, Store

PATIENCE = 30.0
"""Seconds that a running watch has to answer."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("--state", metavar="FILE", required=True, help="the state of the watch")
    parser.add_argument(
        "--only",
        type=_options.label,
        metavar="LABEL=VALUE",
        action="append",
        default=[],
        help="accept only in such series, or in one input with streamcp_input=NAME; it can repeat",
    )


def run(args: argparse.Namespace) -> int:
    """Accept, and list what that has ended."""
    if not os.path.isfile(args.state) or not os.path.getsize(args.state):
        raise StateError(f"there is no state {args.state}; give the --state of the watch")
    if not os.access(args.state, os.W_OK):
        raise StateError(f"you may not write the state {args.state}; run this as the watch's user")
    ended, is_running = _accept(args.state, args.only)
    if not ended and args.only:
        labels = ", ".join(join_labels(dict([pair])) for pair in args.only)
        raise SettingError(f"nothing stands in a series with {labels}; see its alert's labels")
    for record in ended:
        print(printable(headline(record, record["standing"]["source"])))
    later = "; alerts end when the watch next starts" * (not is_running)
    inform(f"accepted {counted(len(ended), 'episode')}{later}" if ended else "nothing stands")
    return 0


def _accept(state: str, only: Only) -> tuple[list[Record], bool]:
    """Return the alerts that end, and whether a running watch has ended them."""
    mailbox, token, until = Mailbox(state), secrets.token_hex(8), time.time() + PATIENCE
    try:
        while (answer := mailbox.read(mailbox.answer)).get("token") != token:
            with contextlib.suppress(InUseError), Store(state) as store:  # this takes a moment
                return _leave_word(store, only), False
            if time.time() > until:
                raise StateError(
                    f"the process that holds {state} does not answer; restart it, and try again"
                )
            if mailbox.read(mailbox.request).get("until", 0) < time.time():
                mailbox.write(
                    mailbox.request, {"token": token, "until": until, "only": only}, 0o644
                )
        return answer["ended"], True
    finally:
        for path in (mailbox.request, mailbox.answer):
            if mailbox.read(path).get("token") == token:
                with contextlib.suppress(OSError):
                    path.unlink()


def _leave_word(store: Store, only: Only) -> list[Record]:
    """The next watch accepts before it reads a row, which comes to the same as accepting now."""
    waiting, found = store.fact(WAITING) or [], []
    for number, entry in enumerate(store.fact("inputs") or [{}]):
        section, standing = store.section(number), {"source": entry.get("title", str(store))}
        records = [from_alarm(trouble["record"]) for trouble in troubles_in(section) or ()]
        if section.has("alerts"):
            records += [json.loads(text)["record"] for _, text in section.records("alerts")]
        for record in () if entry.get("idle") else records:
            record |= {"standing": standing, "state": "accepted", "reason": "accept"}
            is_new = record["kind"] != SILENCE and not any(is_chosen(record, w) for w in waiting)
            found += [record] * (is_new and is_chosen(record, only))
    if found:
        store.set_fact(WAITING, [*waiting, only])
        store.commit()
    return found
