"""How each series stands: changed until it recovers or that is the new normal, or silent."""

from __future__ import annotations

import contextlib
import datetime as dt
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace

from streamcp.pipeline.alerts.delivery import SILENCE, Record
from streamcp.pipeline.events.quiet import seconds_of
from streamcp.pipeline.state.store import Store

_MOST_SHIFTS = 20


@dataclass(slots=True)
class Trouble:
    """One kind of thing that is amiss with a series, until the clock on the wall shows `ends`.

    `record` is the latest alarm, and `shifts` are those of all that have not been undone. Nobody
    has heard of the first `untold` of them, or of any if it is `quiet`. What has been told `began`
    at a time of the stream. A trouble is `inherited` from a detector that has been started anew.
    """

    record: Record
    ends: float | None
    shifts: list[float] = field(default_factory=list)
    quiet: bool = False
    untold: int = 0
    began: float | None = None
    inherited: bool = False


class Board:
    """Keeps the open troubles in `store`. A change is normal after `resolve_after` seconds."""

    def __init__(self, store: Store, resolve_after: float) -> None:
        self._store = store
        self._resolve_after = resolve_after
        self.troubles: dict[tuple[str, str], Trouble] = {}
        for name, text in store.records("troubles"):
            key, kind = json.loads(name)
            self.troubles[key, kind] = Trouble(**json.loads(text))

    def told(self, key: str, kind: str) -> Trouble | None:
        """Return a trouble that receivers have heard of."""
        trouble = self.troubles.get((key, kind))
        return None if trouble is None or trouble.quiet else trouble

    def note(self, record: Record, raised: float, *, quiet: bool = False) -> Trouble | None:
        """Take an alarm or a silence, and return the trouble of its kind that then stands."""
        place = record["key"] or "", record["kind"]
        earlier, shift = self.troubles.get(place), record.get("shift") or 0.0
        if earlier is not None and earlier.ends is not None and earlier.ends <= raised:
            earlier = None
        over = record.get("expired") or record["recovery"]
        if earlier is not None and earlier.inherited and not over:
            if quiet:  # the new detector is going over what has been told
                return earlier
            # It either finds the same change again, or takes the way back for a change.
            over, earlier = shift * sum(earlier.shifts) < 0, replace(earlier, shifts=[], untold=0)
        trouble = None
        if over:
            pass
        elif (
            earlier is not None
            and earlier.untold
            and _undoes(earlier.shifts[earlier.untold :], shift)
        ):
            shifts = earlier.shifts[: earlier.untold]  # all that stands is old news again
            trouble = replace(earlier, record=record, shifts=shifts, quiet=True)
        else:
            trouble = self._worse(earlier, record, raised, quiet)
        self._set(place, trouble)
        return trouble

    def remove(self, trouble: Trouble) -> None:
        """End a trouble."""
        self._set((trouble.record["key"] or "", trouble.record["kind"]), None)

    def inherit(self, anew: Callable[[str], bool]) -> None:
        """Note the keys whose detectors start `anew`, and so cannot know a recovery."""
        for place, trouble in list(self.troubles.items()):
            if place[1] != SILENCE and anew(place[0]):
                shifts = trouble.shifts[trouble.untold :]
                kept = replace(trouble, shifts=shifts, untold=0, inherited=True)
                self._set(place, None if trouble.quiet else kept)

    def lapse(self, now: float) -> None:
        """Drop the changes that have become the new normal."""
        for place, trouble in list(self.troubles.items()):
            if trouble.ends is not None and trouble.ends <= now:
                self._set(place, None)

    def _worse(
        self, earlier: Trouble | None, record: Record, raised: float, quiet: bool
    ) -> Trouble:
        ends = None if record["kind"] == SILENCE else raised + self._resolve_after
        before = [] if earlier is None else earlier.shifts
        shifts = [*before[-_MOST_SHIFTS:], record.get("shift") or 0.0]
        if earlier is None or earlier.quiet:
            return Trouble(record, ends, shifts, quiet, len(shifts) - 1, _start_of(record, raised))
        untold = max(0, earlier.untold - len(before[:-_MOST_SHIFTS]))
        return Trouble(record, ends, shifts, False, untold, earlier.began)

    def _set(self, place: tuple[str, str], trouble: Trouble | None) -> None:
        if trouble is not None:
            self.troubles[place] = trouble
            self._store.put("troubles", json.dumps(place), json.dumps(asdict(trouble)))
        elif self.troubles.pop(place, None) is not None:
            self._store.delete("troubles", json.dumps(place))


def _undoes(shifts: list[float], shift: float) -> bool:
    """Say whether a shift leads most of the way back from some others."""
    return 3 * abs(sum(shifts) + shift) < abs(sum(shifts))


def _start_of(record: Record, raised: float) -> float:
    """Return when a change or a silence began, as far as the stream has a clock."""
    with contextlib.suppress(KeyError, TypeError, ValueError):
        if (text := record.get("since") or record["change_time"])[4:5] == "-":
            return min(raised, seconds_of(dt.datetime.fromisoformat(text)) or raised)
    return raised
