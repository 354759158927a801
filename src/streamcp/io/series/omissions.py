"""Say what part of an input is not watched: bad rows, lines that do not match, and new fields."""

from __future__ import annotations

from collections import Counter

import numpy as np

from streamcp.io.cells.kinds import kind_of
from streamcp.io.cells.text import quoted, text_of
from streamcp.io.formats.delimited import ALIGNED, ONE_COLUMN, SPACES
from streamcp.io.formats.patterns import ACCESS_LOGS, suggestion
from streamcp.io.layout import Chunk, Layout
from streamcp.io.options import Notify, ReadOptions, Sparingly

_FEW_ROWS, _FEW_SHARE = 3, 0.1  # up to either, bad rows are accidents
_MOST_TOPICS = 1000
_FEWEST_LINES = 20  # of a live input, from which most can be said not to match


class Omissions:
    """Follows the chunks of the input `name`."""

    def __init__(self, name: str, options: ReadOptions, notify: Notify, *, live: bool) -> None:
        self._name = name
        self._notify = notify
        self._live = live
        self._watches_all = not options.values
        self._told: set[str] = set()
        self._waiting: dict[str, str] = {}
        self._reports = Sparingly(notify)
        self._rows = self._bad = self._unmatched = self._first_unmatched = 0
        self._pattern = ""

    def add(self, chunk: Chunk, bad_lines: list[int]) -> tuple[str, str] | None:
        """Count a chunk, and speak of its new fields and of lines that do not match.

        Return a topic and a warning, if its bad rows are more than accidents.
        """
        layout, at_the_top = chunk.layout, not self._rows
        self._rows += len(chunk.lines) + len(chunk.problems)
        self._bad += len(bad_lines)
        watching = self._watches_all and not layout.counts and not layout.tagged
        for field, line in chunk.new_fields.items() if watching else ():
            message = (
                f"{layout.place(self._name, line)}: the field {field} begins here, too late to be "
                f"watched unasked; give --value {field}"
            )
            # In place of a watched field it may be a new name for that, which `Blindness` tells of.
            if field in chunk.strangers and field not in self._waiting and self._may_tell(field):
                self._waiting[field] = message
            else:
                self.tell_once(field, self._waiting.pop(field, message))
        if layout.pattern and chunk.idle_lines:
            self._pattern = (
                "the access log's format" if layout.pattern in ACCESS_LOGS else "--pattern"
            )
            self._unmatched += len(chunk.idle_lines)
            self._first_unmatched = self._first_unmatched or chunk.idle_lines[0]
            if self._live and self._unmatched > max(self._rows, _FEWEST_LINES):
                self.tell_once("", self._on_unmatched())
        return self._harm(chunk, bad_lines, at_the_top) if bad_lines else None

    def end(self) -> None:
        """Note that the input has ended."""
        for field, message in self._waiting.items():
            self.tell_once(field, message)
        if self._unmatched:
            self._notify(self._on_unmatched())

    def tell_once(self, topic: str, message: str) -> None:
        """Pass on the first message about each topic, and few in all."""
        if self.is_news(topic) and self._reports.is_due():
            self._reports.report(message)

    def is_news(self, topic: str) -> bool:
        """Say whether a topic is yet to be spoken of, and take it that it now is."""
        if news := self._may_tell(topic):
            self._told.add(topic)
        return news

    def _may_tell(self, topic: str) -> bool:
        return topic not in self._told and len(self._told) + len(self._waiting) < _MOST_TOPICS

    def _on_unmatched(self) -> str:
        most = "; that is most of them, so check it" if self._unmatched > self._rows else ""
        return (
            f"{self._name}: passed over {self._unmatched:,} of {self._unmatched + self._rows:,} "
            f"lines, from line {self._first_unmatched} on, for not matching {self._pattern}{most}"
        )

    def _harm(self, chunk: Chunk, bad_lines: list[int], at_the_top: bool) -> tuple[str, str] | None:
        layout = chunk.layout
        is_first = at_the_top and bad_lines[0] <= chunk.lines[:1].min(initial=bad_lines[0])
        top = chunk.row(0) if bad_lines[0] in chunk.lines[:1] else chunk.uncut.get(bad_lines[0], ())
        few = self._bad <= max(_FEW_ROWS, _FEW_SHARE * self._rows)
        is_prose = layout.delimiter in (SPACES, ALIGNED, ONE_COLUMN) and not layout.named
        if is_first and few and not layout.named and "text" in map(kind_of, top):
            return "header", "the first row may be the header, and if so give --header yes"
        if (few or not is_prose) and (lost := _lost_series(chunk, layout, bad_lines)):
            return lost, f"every row with {lost} is bad, so skipping them loses that whole series"
        if few:
            return None
        advice = "see --value, --missing, --delimiter and --pattern"
        if is_prose and len(chunk.lines):
            advice = suggestion(" ".join(chunk.row(0)))
        return "many", f"{self._bad:,} of {self._rows:,} rows are bad, too many to skip; {advice}"


def _lost_series(chunk: Chunk, layout: Layout, bad_lines: list[int]) -> str | None:
    """Name a key that has several bad rows and no good one, where other keys have good ones."""
    if len(bad_lines) <= _FEW_ROWS:
        return None
    bad = np.isin(chunk.lines, bad_lines)
    for column in () if bad.all() else (*layout.keys, *layout.spare):
        cells = chunk.columns[layout.wanted.index(column)]
        good = set(map(text_of, set(cells[~bad].tolist())))
        texts = Counter(map(text_of, cells[bad].tolist()))
        texts.update(row[column] for row in chunk.uncut.values() if column < len(row))
        lost = (text for text, count in texts.items() if count > _FEW_ROWS and text not in good)
        if text := next(lost, None):
            return f"{layout.names[column]} {quoted(text)}"
    return None
