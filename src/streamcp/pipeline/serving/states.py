"""The state of each input and series in a word, as the page, the JSON and the metrics give it."""

from __future__ import annotations

from dataclasses import dataclass

from streamcp.pipeline.alerts.delivery import SILENCE
from streamcp.pipeline.events.board import Trouble
from streamcp.pipeline.inputs import Input
from streamcp.pipeline.series.detectors import NO_KEY

STATES = ("silent", "changed", "learning", "watching")


@dataclass(frozen=True, slots=True)
class SeriesState:
    """How the series `key` of the input called `input` stands. Its silence is its first trouble."""

    input: str
    key: str
    state: str
    troubles: list[Trouble]


def series_states(each: Input) -> list[SeriesState]:
    """Return the state of every series. While the input is blind, all are silent.

    This may be called from any thread.
    """
    troubles: dict[str, list[Trouble]] = {key: [] for key in list(each.streams.lives)}
    for (key, kind), trouble in dict(each.board.troubles).items():
        if key != NO_KEY or NO_KEY in troubles:
            own = troubles.setdefault(key, [])
            own.insert(0 if kind == SILENCE else len(own), trouble)
    blind, states = each.blindness is not None, []
    for key, own in troubles.items():
        state = "changed" if own else "learning" if each.streams.is_learning(key) else "watching"
        silent = blind or (own and own[0].record["kind"] == SILENCE)
        states.append(SeriesState(each.job.title, key, "silent" if silent else state, own))
    return states


def input_state(each: Input) -> str:
    """Return "blind", "ended", "learning" while it reads old rows, or "watching"."""
    if each.blindness is not None:
        return "blind"
    return "ended" if each.has_ended else "watching" if each.feed.is_current else "learning"
