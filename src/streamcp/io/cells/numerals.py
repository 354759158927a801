"""Numbers as people write them: either decimal mark, grouped thousands, % and currency."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from streamcp.io.cells.text import Cells, Mask, byte_rows, is_missing, text_of
from streamcp.io.cells.units import CORES, factor, split_quantity
from streamcp.support.observations import Floats

Decimal = Literal["point", "comma"]

_EXACT_DIGITS = 15  # so many digits and their power of ten are exact floats: one rounding in all
_POWERS = np.array([float(10**exponent) for exponent in range(_EXACT_DIGITS + 1)])
_WORDS = {"true": 1.0, "false": 0.0}
_CORES = re.compile(r"(\d+(?:\.\d+)?)([mun]?)", re.ASCII)
_INFINITY = re.compile(r"[+-]?(?:inf|infinity|\u221e)", re.IGNORECASE)
_SIGN = "[$\u00a3\u00a5\u20a0-\u20bf]"
_CURRENCY = re.compile(f"^([+-]?){_SIGN} ?|{_SIGN}$")
# No one groups thousands under an exponent, so there either mark is the decimal mark.
_SCIENTIFIC = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)[eE][+-]?\d+")


def _spelling(mark: str, group: str) -> re.Pattern[str]:
    gap = f"[{group} '\u2019]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{gap}\d{{3}})+|[1-9]\d?(?:{gap}\d\d)+{gap}\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)")


_SPELLINGS = {"point": _spelling(".", ","), "comma": _spelling(",", ".")}
_TO_PLAIN = {
    "point": str.maketrans("", "", ", '\u2019"),
    "comma": str.maketrans(",", ".", ". '\u2019"),
}


def parse_number(text: str, decimal: Decimal) -> float | None:
    """Read one cell: NaN if it is missing, None if it is not a number."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    bare = _CURRENCY.sub(r"\1", text.removesuffix("%"), count=1).strip()
    if _SPELLINGS[decimal].fullmatch(bare):
        return float(bare.translate(_TO_PLAIN[decimal]))
    if _SCIENTIFIC.fullmatch(bare):
        return float(bare.replace(",", "."))
    if is_missing(text) or _INFINITY.fullmatch(text):
        return math.nan
    return _WORDS.get(text.lower())


def looks_numeric(text: str) -> bool:
    """Whether a cell is a number with one decimal mark or the other."""
    if text.isdecimal():
        return True
    if text.lower() in _WORDS or is_missing(text):
        return False
    return parse_number(text, "point") is not None or parse_number(text, "comma") is not None


def parse_quantity(text: str, decimal: Decimal, unit: str) -> float | None:
    """Read one cell in `unit`, which is empty for plain numbers. Zero needs no unit."""
    if (number := parse_number(text, decimal)) is not None:
        return None if unit and abs(number) > 0 else number
    if (parts := split_quantity(text)) is None:
        return None
    digits, found = parts
    number, size = parse_number(digits, decimal), factor(found, unit)
    if number is None or not (size or number == 0):
        return None
    return number * (size or 1.0)


def parse_numbers(cells: Cells, decimal: Decimal, unit: str = "") -> tuple[Floats, Mask]:
    """Read a column. Return the values, NaN where missing, and which cells are not numbers."""
    suffixed = np.char.endswith(cells, unit.encode()) if unit else None
    numerals = cells if suffixed is None else _without_end(cells, len(unit.encode()), suffixed)
    values, plain = _parse_short_decimals(numerals, ord("." if decimal == "point" else ","))
    if suffixed is not None:
        plain &= suffixed
    bad = np.zeros(len(cells), dtype=bool)
    rest = np.flatnonzero(~plain)
    if len(rest):
        others = cells[rest].tolist()
        try:
            values[rest] = _parse_floats(others, decimal, unit)
        except ValueError:
            parsed = [parse_quantity(text_of(cell), decimal, unit) for cell in others]
            if None in parsed and unit in CORES:
                parsed = _as_cores(cells, others, parsed, unit)
            values[rest] = [math.nan if number is None else number for number in parsed]
            bad[rest] = [number is None for number in parsed]
    return values, bad


def _as_cores(
    column: Cells, cells: list[bytes], parsed: list[float | None], unit: str
) -> list[float | None]:
    """Read 400m beside 2, unless the column shows that m means metres or minutes."""
    texts = map(text_of, set(column.tolist()))
    if any(split_quantity(text) and not _CORES.fullmatch(text) for text in texts):
        return parsed
    matches = (_CORES.fullmatch(text_of(cell)) for cell in cells)
    return [
        float(match[1]) * (CORES[match[2]] / CORES[unit]) if match and number is None else number
        for match, number in zip(matches, parsed, strict=True)
    ]


def _without_end(cells: Cells, size: int, which: Mask) -> Cells:
    """Cut `size` bytes, and the spaces around what is left, from the cells that `which` marks."""
    matrix = np.array(cells).view(np.uint8).reshape(len(cells), cells.itemsize)
    matrix[np.arange(cells.itemsize) >= (np.char.str_len(cells) - size * which)[:, None]] = 0
    return np.char.strip(matrix.view(cells.dtype).ravel())


def _parse_floats(cells: list[bytes], decimal: Decimal, unit: str) -> list[float]:
    if unit or decimal == "comma" or b"_" in b"".join(cells):
        raise ValueError("float() would read these differently")
    return [float(cell) if cell else math.nan for cell in cells]


def _parse_short_decimals(cells: Cells, mark: int) -> tuple[Floats, Mask]:
    """Read cells such as -12.375, all at once. The mask says which were of that form."""
    count = len(cells)
    longest = _EXACT_DIGITS + 2
    rows = byte_rows(cells)
    plain = ~rows[longest:].any(axis=0)
    whole: NDArray[np.unsignedinteger] = np.zeros(count, np.uint32 if len(rows) <= 9 else np.uint64)
    digits, decimals, marks = np.zeros((3, count), dtype=np.uint8)
    negative = rows[0] == ord("-")
    ended = np.zeros(count, dtype=bool)
    for place, row in enumerate(rows[:longest]):
        digit = row - np.uint8(ord("0"))
        is_digit, is_mark, is_end = digit < 10, row == mark, row == 0
        plain &= is_end | (~ended & (is_digit | is_mark | (negative if place == 0 else False)))
        ended |= is_end
        whole *= is_digit * np.uint8(9) + np.uint8(1)
        whole += digit * is_digit
        digits += is_digit
        marks += is_mark
        decimals += is_digit & (marks > 0)
    plain &= (marks <= 1) & (digits > 0) & (digits <= _EXACT_DIGITS)
    values = whole / _POWERS.take(decimals, mode="clip")
    return np.negative(values, out=values, where=negative), plain


class DecimalEvidence:
    """Gathers what cells reveal about their decimal mark. 1,234 on its own reveals nothing."""

    def __init__(self) -> None:
        self.votes: dict[Decimal, int] = {"point": 0, "comma": 0}
        self.doubtful: str | None = None
        self.whole_numbers = False

    def add(self, texts: Iterable[str]) -> None:
        """Take more cells into account."""
        for cell in texts:
            text = (split_quantity(cell) or (cell,))[0]
            point, comma = parse_number(text, "point"), parse_number(text, "comma")
            if point is None or comma is None:
                if point is not comma:
                    self.votes["point" if comma is None else "comma"] += 1
            elif point == comma:
                self.whole_numbers |= text.lstrip("-").isdigit()
            elif not math.isnan(point):
                self.doubtful = self.doubtful or cell

    @property
    def verdict(self) -> Decimal | None:
        """The mark that most cells prove, if any does."""
        if not any(self.votes.values()):
            return None
        return "comma" if self.votes["comma"] > self.votes["point"] else "point"
