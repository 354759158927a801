"""A stream's snapshot: a `durable` part that is the user's, and a `derived` one of the rules."""

from __future__ import annotations

from streamcp.online.engine import Engine
from streamcp.online.verdict import Verdict
from streamcp.saving import derived, durable
from streamcp.saving.container import Snapshot


def save(engine: Engine, verdict: Verdict) -> Snapshot:
    """Return a snapshot that shares no memory with the stream."""
    return {"durable": durable.save(engine, verdict), "derived": derived.save(engine)}


def load(engine: Engine, verdict: Verdict, snapshot: Snapshot) -> None:
    """Fill a new engine and its verdict from a snapshot of today's format."""
    durable.load(engine, verdict, snapshot["durable"])
    derived.load(engine, snapshot["derived"], snapshot["durable"])
    durable.load_marks(engine, snapshot["durable"])
