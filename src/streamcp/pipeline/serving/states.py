"""The state of each input and series in a word, as the page, the JSON and the metrics give it."""

from __future__ import annotations

from dataclasses import dataclass

from streamcp.pipeline.alerts.records import SILENCE
from streamcp.pipeline.events.alerts import Alert
from streamcp.pipeline.inputs import Input

STATES = ("silent", "changed", "learning", "watching")


@dataclass(frozen=True, slots=True)
class SeriesState:
    """How the series `key` of the input called `input` stands. Its silence is its first alert."""

    input: str
    key: str
    state: str
    alerts: list[Alert]


def series_states(each: Input) -> list[SeriesState]:
    """Return the state of every series. While the input is blind, all are silent.

    This may be called from any thread.
    """
    blind, firing, states = each.blindness is not None, dict(each.alerts.firing), []
    for key in dict.fromkeys([*list(each.streams.lives), *filter(None, firing)]):
        own = sorted(firing.get(key, {}).values(), key=lambda alert: alert.name != SILENCE)
        state = "changed" if own else "learning" if each.streams.is_learning(key) else "watching"
        silent = blind or (own and own[0].name == SILENCE)
        states.append(SeriesState(each.job.title, key, "silent" if silent else state, own))
    return states


def input_state(each: Input) -> str:
    """Return "blind", "ended", "learning" while it reads old rows, or "watching"."""
    if each.blindness is not None:
        return "blind"
    return "ended" if each.has_ended else "watching" if each.feed.is_current else "learning"
