"""The input index and time label of the places where a change may be said to begin.

A label for every retained value would outweigh the values. The last RECENT observations all have
a mark, and older ones at every STRIDE-th: a change that takes so long to show cannot be placed
more closely than that anyway.
"""

from typing import Any

from streamcp.online.buffers import NO_INTEGERS, integers

RECENT = 256  # both are powers of two
SPACING = STRIDE = 16  # once compiled, only the first name can be imported


class Marks:
    """Two rings of (index, label), addressed by *place*: how many usable values came before.

    With `dense`, the first ring has room for every retained value.
    """

    def __init__(self, history: int, dense: bool) -> None:
        self.recent = max(RECENT, 1 << (history - 1).bit_length()) if dense else RECENT
        self.older = max(1, (history - self.recent) // STRIDE + 2)
        self.total = 0
        self.indices = NO_INTEGERS
        self.labels: list[Any] = []
        self.lent: tuple[Any, int, int] | None = None

    def add(self, index: int, label: Any) -> None:
        """Mark the next usable value."""
        place = self.total
        self.total = place + 1
        slot = place & (self.recent - 1)
        # A loaded ring has marks only for the retained values, so the slot may be new.
        if place >= self.recent and place & (STRIDE - 1) == 0 and slot < len(self.labels):
            self._store(self.slot(place - self.recent), self.indices[slot], self.labels[slot])
        self._store(slot, index, label)

    def _store(self, slot: int, index: int, label: Any) -> None:
        if slot >= len(self.labels):
            self._grow(min(2 * slot + 16, self.recent + self.older))
        self.indices[slot] = index
        self.labels[slot] = label

    def _grow(self, size: int) -> None:
        grown = integers(size)
        grown[: len(self.labels)] = self.indices
        self.indices = grown
        self.labels.extend([None] * (size - len(self.labels)))

    def slot(self, place: int) -> int:
        """Return where the mark at `place` is kept."""
        if place >= self.total - self.recent:
            return place & (self.recent - 1)
        return self.recent + place // STRIDE % self.older

    def next_marked(self, place: int, recent: int) -> int:
        """Return the first marked place from `place` on, if the last `recent` all have a mark."""
        if place >= self.total - recent:
            return place
        return min((place + STRIDE - 1) // STRIDE * STRIDE, self.total - recent)

    def last_slots(self, count: int) -> list[int]:
        """Return the slots of the marks among the last `count` places, oldest first."""
        slots = []
        place = self.next_marked(self.total - count, self.recent)
        while place < self.total:
            slots.append(self.slot(place))
            place = self.next_marked(place + 1, self.recent)
        return slots

    def lend(self, labels: Any, first_index: int) -> None:
        """Take the labels of the values to come from here. `labels[0]` is that of `first_index`."""
        if hasattr(labels, "tz"):  # pandas makes a time quicker from an array than from an index
            labels = getattr(labels, "array", labels)
        self.lent = None if labels is None else (labels, first_index, self.total)

    def at(self, place: int) -> tuple[int, Any]:
        """Return the index and the label of a mark."""
        slot = self.slot(place)
        if self.lent is None or place < self.lent[2]:
            return self.indices[slot], self.labels[slot]
        return self.indices[slot], self.lent[0][self.indices[slot] - self.lent[1]]

    def latest(self) -> tuple[int, Any]:
        """Return those of the last usable value."""
        return self.at(self.total - 1)

    def copy_lent(self, count: int) -> None:
        """Give the marks among the last `count` places their own labels, and let go of the rest."""
        if self.lent is None:
            return
        (labels, first_index, first_place), self.lent = self.lent, None
        slots = self.last_slots(min(count, self.total - first_place))
        rows = [self.indices[slot] - first_index for slot in slots]
        # pandas makes many Timestamps far quicker than one at a time.
        chosen = labels.take(rows) if hasattr(labels, "tz") else [labels[row] for row in rows]
        for slot, label in zip(slots, chosen, strict=True):
            self.labels[slot] = label

    def last(self, count: int) -> tuple[list[int], tuple[Any, ...]]:
        """Return those marks, as the steps from each index to the next, and the labels."""
        steps, labels = [], []
        index = 0
        for slot in self.last_slots(count):
            steps.append(self.indices[slot] - index)
            labels.append(self.labels[slot])
            index = self.indices[slot]
        return steps, tuple(labels)

    def load(self, count: int, steps: Any, labels: Any, limit: int) -> bool:
        """Invert `last`, and say whether every index is a whole number under `limit`."""
        if set(map(type, steps)) - {int}:
            return False
        index = 0
        for slot, step, label in zip(self.last_slots(count), steps, labels, strict=True):
            if not -index <= step < limit - index:
                return False
            index += step
            self._store(slot, index, label)
        return True
