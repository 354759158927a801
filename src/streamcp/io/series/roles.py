"""What each column of a sample is for, judged by its name and its cells."""

from __future__ import annotations

import difflib
import functools
import itertools
import re
import statistics
from collections.abc import Collection, Sequence

from streamcp.errors import InputError
from streamcp.io.cells.kinds import column_kinds, kind_of, unit_in
from streamcp.io.cells.numerals import looks_numeric, parse_number
from streamcp.io.cells.text import fold, listed, quoted
from streamcp.io.layout import Absent, Sample
from streamcp.support.durations import epoch_unit

HINT_OF_TIME = re.compile(r"time|date|stamp|epoch|clock|when|created|(?:\b|_)(?:ts|at)\b")
SERIES_NAME = re.compile(
    r"(?:\w+\.)?_*(?:series|metric|measurement|field|host|instance|server|node|entity|sensor|device"
    r"|station|symbol|ticker|benchmark|bench|test|target|variable|name|item(?=_?id))"
    r"(?:[ _]?(?:id|name))?_*"
)
_COUNTER_NAME = re.compile(
    r"(?:\w+[._])?(?:index|idx|seq|step|iteration)|id|i|n|no\.?|#|row|sample|iter|run|epoch|table"
    r"|unnamed: 0|nth \w+"
)
_DECIMAL_DATE = re.compile(r"date|year|^decimal$")
_PART_OF_TIME = re.compile(r"year|month|week|day|hour|minute|quarter")
_IDENTIFIER = re.compile(r".+[_. ](?:id|no)|[pug]id|port|(?:\w+\.)?index|idx|table")
_STATUS = re.compile(r"(?:.*[._ -])?(?:status|(?:status|response|http)[._ ]?code)|code")
_MOST_LISTED = 20


class Columns:
    """The columns of a sample from the input `source`."""

    def __init__(self, sample: Sample, source: str) -> None:
        self.sample = sample
        self.source = source
        self.names = [fold(name) for name in sample.names]
        self.kinds = column_kinds(sample.rows, len(sample.names))
        self.numbers = functools.cache(self._numbers)

    def cells(self, column: int) -> list[str]:
        """Return a column's cells."""
        return [row[column] for row in self.sample.rows if column < len(row)]

    def of_kind(self, kind: str, taken: Collection[int]) -> list[int]:
        """Return the columns of one kind that are not yet taken."""
        return [i for i, found in enumerate(self.kinds) if found == kind and i not in taken]

    def matches(self, wanted: str) -> list[int]:
        """Look for a name as it is, then in any letter case, then in a dotted path.

        An object stands for its id, so that commit finds commit.id.
        """
        folded = fold(wanted)
        found = [i for i, name in enumerate(self.sample.names) if name == wanted]
        found = found or [i for i, name in enumerate(self.names) if name == folded]
        if found or wanted.isdecimal():
            return found
        paths = [f".{name}" for name in self.names]
        return (
            [i for i, path in enumerate(paths) if f".{folded}".endswith(path)]
            or [i for i, path in enumerate(paths) if path.endswith(f".{folded}")]
            or [i for i, path in enumerate(paths) if path == f".{folded}.id"]
        )

    def find(self, wanted: str, flag: str) -> int:
        """Look a column up by its name, or by its number from 1."""
        found = self.matches(wanted)
        if len(found) > 1:
            numbers = " or ".join(str(i + 1) for i in found[:_MOST_LISTED])
            raise InputError(
                f"{self.source} has several columns named {wanted}; give {flag} {numbers}"
            )
        if found:
            return found[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.names):
            return int(wanted) - 1
        close = difflib.get_close_matches(wanted, self.sample.names, n=1)
        hint = f"did you mean {close[0]}? It has" if close else "it has"
        listing = f"{hint} {self.listing(range(len(self.names)))}"
        if not self.sample.named:
            listing = f"it has no header, so give a number from 1 to {len(self.names)}"
        problem = f"has no column {quoted(wanted)} for {flag}; {listing}"
        if self.sample.form in ("jsonl", "pairs"):  # a later record may have it
            raise Absent(problem)
        raise InputError(f"{self.source} {problem}")

    def listing(self, columns: Sequence[int]) -> str:
        """Name columns for a message."""
        return listed([self.sample.names[i][:60] for i in columns], _MOST_LISTED)

    def has_unit(self, column: int) -> bool:
        """Whether a column's numbers are quantities."""
        return not self.numbers(column)

    def is_flag(self, column: int) -> bool:
        """Whether a column holds just true and false."""
        return not any(looks_numeric(cell) or unit_in(cell) for cell in self.cells(column)) and any(
            cell.lower() in ("true", "false") for cell in self.cells(column)
        )

    def steps(self, column: int) -> list[float]:
        """Return the differences between successive numbers."""
        return [later - earlier for earlier, later in itertools.pairwise(self.numbers(column))]

    def is_ordered(self, column: int) -> bool:
        """Whether the numbers run one way, as times do."""
        steps = self.steps(column)
        return min(sum(s > 0 for s in steps), sum(s < 0 for s in steps)) <= 0.1 * len(steps)

    def epoch_unit(self, column: int) -> str | None:
        """Return the unit in which the numbers could be times since 1970."""
        numbers = self.numbers(column)
        return epoch_unit(statistics.median(numbers)) if numbers else None

    def counts_rows(self, column: int) -> bool:
        """Whether a column goes by even steps, under a name that says so or under none."""
        steps = {round(step, 9) for step in self.steps(column)}
        unnamed = self.sample.names[column] == str(column + 1)
        name = self.names[column]
        known = unnamed or _COUNTER_NAME.fullmatch(name) or _PART_OF_TIME.fullmatch(name)
        return bool(known) and len(steps) == 1 and steps != {0} and len(self.sample.rows) > 2

    def is_counter(self, column: int) -> bool:
        """Whether a column numbers the rows or tells their time, and so measures nothing."""
        name, numbers, steps = self.names[column], self.numbers(column), self.steps(column)
        if self.counts_rows(column) or (len(steps) > 9 and set(steps) == {1}):
            return True
        ticking = len(steps) > 2 and len(set(steps)) == 1 and steps[0] != 0
        if self.epoch_unit(column) and (ticking or HINT_OF_TIME.search(name)):
            return True
        if len(steps) > 9 and min(steps) > 0 and _DECIMAL_DATE.search(name):
            return True
        if not numbers or not all(number.is_integer() for number in numbers):
            return False
        numbering = self.is_ordered(column) or len(set(numbers)) == len(numbers) > 20
        named = name != "n" and _COUNTER_NAME.fullmatch(name)
        return bool(_PART_OF_TIME.fullmatch(name) or (named and numbering))

    def is_status(self, column: int) -> bool:
        """Whether a column holds the status codes of HTTP. A 0 stands for no answer."""
        codes = set(self.numbers(column)) - {0} if _STATUS.fullmatch(self.names[column]) else ()
        return bool(codes) and all(code.is_integer() and 100 <= code < 600 for code in codes)

    def is_identifier(self, column: int) -> bool:
        """Whether a column's numbers are names: codes, or one setting such as 5m."""
        cells = [cell for cell in self.cells(column) if kind_of(cell) == "number"]
        if self.has_unit(column):
            return len(set(cells)) == 1 and bool(re.fullmatch(r"[1-9]\d*[A-Za-z]+", cells[0]))
        padded = all(re.fullmatch(r"0\d{3,}", cell) for cell in cells) and len(set(cells)) < 4
        name = self.names[column]
        coded = _IDENTIFIER.fullmatch(name) or SERIES_NAME.fullmatch(name) or self.is_status(column)
        coded = coded or bool(re.search("[a-z]I[dD]$", self.sample.names[column]))
        return padded or (
            bool(coded or self._takes_turns(column)) and all(map(str.isdecimal, cells))
        )

    def _takes_turns(self, column: int) -> bool:
        """Whether a column counts through a few things again and again, as of GPUs or cores."""
        numbers = self.numbers(column)
        turn = len(set(numbers))
        counts = numbers[:turn] in ([*range(turn)], [*range(1, turn + 1)])
        counts |= self.names[column].endswith("id")  # whatever its numbers are
        return counts and 2 <= turn <= len(numbers) / 2 and numbers[turn:] == numbers[:-turn]

    def _numbers(self, column: int) -> list[float]:
        cells = [cell for cell in self.cells(column) if looks_numeric(cell) or cell.isalpha()]
        numbers = [c for c in cells if kind_of(c) == "number"]
        return [parse_number(c, "point") or parse_number(c, "comma") or 0.0 for c in numbers]
