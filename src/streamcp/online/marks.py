"""The input index and time label of the places where a change may be said to begin.

A label for every retained value would outweigh the values. The last RECENT observations all have
a mark, and older ones at every STRIDE-th: a change that takes so long to show cannot be placed
more closely than that anyway.
"""

from typing import Any

from streamcp.online.buffers import integers, view

RECENT = 256  # both are powers of two
STRIDE = 16


class Marks:
    """Two rings of (index, label), addressed by *place*: how many usable values came before.

    With `dense`, the first ring has room for every retained value.
    """

    def __init__(self, history: int, dense: bool) -> None:
        self.recent = max(RECENT, 1 << (history - 1).bit_length()) if dense else RECENT
        self.older = max(1, (history - self.recent) // STRIDE + 2)
        self.total = 0
        self.indices = integers(0)
        self.labels: list[Any] = []

    def add(self, index: int, label: Any) -> None:
        """Mark the next usable value."""
        place = self.total
        self.total = place + 1
        slot = place & (self.recent - 1)
        # A loaded ring has marks only for the retained values, so the slot may be new.
        if place >= self.recent and place & (STRIDE - 1) == 0 and slot < len(self.labels):
            self.store(self.slot(place - self.recent), self.indices[slot], self.labels[slot])
        self.store(slot, index, label)

    def store(self, slot: int, index: int, label: Any) -> None:
        """Fill one slot."""
        if slot >= len(self.labels):
            self._grow(min(2 * slot + 8, self.recent + self.older))
        self.indices[slot] = index
        self.labels[slot] = label

    def _grow(self, size: int) -> None:
        grown = integers(size)
        view(grown)[: len(self.labels)] = view(self.indices)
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
