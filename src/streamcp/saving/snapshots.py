"""A stream's snapshot: a `durable` part that is the user's, and a `derived` one of the rules."""

from __future__ import annotations

from streamcp.online.episodes import Episodes
from streamcp.saving import derived, durable, standing
from streamcp.saving.container import Snapshot


def save(episodes: Episodes) -> Snapshot:
    """Return a snapshot that shares no memory with the stream."""
    own = {**durable.save(episodes.engine), "episodes": standing.save(episodes)}
    return {"durable": own, "derived": derived.save(episodes.engine)}


def load(episodes: Episodes, snapshot: Snapshot) -> None:
    """Fill a new stream from a snapshot of today's format."""
    engine = episodes.engine
    durable.load(engine, snapshot["durable"])
    standing.load(episodes, snapshot["durable"]["episodes"])
    derived.load(engine, snapshot["derived"], snapshot["durable"])
    durable.load_marks(engine, snapshot["durable"])
