"""Cut delimited text into cells: with numpy where it is regular, and with `csv` where not."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from streamcp.io.cells.kinds import kind_of
from streamcp.io.cells.numerals import looks_numeric
from streamcp.io.cells.text import Cells, Ints
from streamcp.io.layout import Chunk, Layout, Picked
from streamcp.io.lines.blocks import Block
from streamcp.io.options import MAX_CELL, MAX_LINE

SPACES = " "
"""The delimiter that stands for any run of spaces and tabs."""

ALIGNED = "\x1e"
"""The delimiter that stands for two spaces or more, between cells that may hold single ones."""

ONE_COLUMN = "\x1f"
"""The delimiter of a file that has none."""

MAX_QUOTED_LINES = 10_000
"""Most lines in one record."""

MARKED_KEY = re.compile(r'(?:#|//)[^\W\d][^\s"]*')
"""A first cell such as #general or //host/path, which only looks like a comment."""

_COMMENT = re.compile(r"\s*(?:#(?![A-Z][A-Z/0]+[!?]?\s*(?:$|[,;\t|]))|//|```)")
# Between spaces, a date with a month's name and a clock with its AM or zone are one cell each.
_MONTH = r"(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]{0,6}"
_WORD = re.compile(
    rf"(?:\d\d? {_MONTH}|{_MONTH} \d\d?,?) \d{{4}}(?!\S)"
    r"|\d\d?:\d\d[\d:.,]*(?: (?:[AP]M|[ap]m|UTC|GMT|[+-]\d\d:\d\d|[+-]0\d{3})(?!\S))+"
    r"|[^ \t]+"
)
_SHORT_CELL = 40


def is_comment(line: str) -> bool:
    """Whether a line is a comment or a code fence. A spreadsheet's #N/A is neither."""
    return _COMMENT.match(line) is not None


def _is_marked_key(line: str, delimiter: str) -> bool:
    first, found, _ = line.partition(delimiter)
    return bool(found and delimiter != SPACES and MARKED_KEY.fullmatch(first))


def split_records(
    lines: Sequence[str],
    delimiter: str,
    *,
    final: bool,
    is_row: Callable[[str], bool] = lambda line: False,
) -> Iterator[tuple[int, list[str] | None]]:
    """Yield each record's position among `lines`, and its cells: None if a quote is not closed.

    Unless `final`, raise EOFError if more lines might close the quote. One that is followed by two
    lines that pass `is_row` is a stray, and waits for nothing.
    """
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    at = 0
    while at < len(lines):
        line, taken = lines[at], 1
        cells: list[str] | None
        if '"' not in line or delimiter == ALIGNED:
            cells = _split_plain(line, delimiter)
        elif is_comment(line) and not _is_marked_key(line, delimiter):  # its quotes need not pair
            cells = _split_quoted([line], delimiter, True)[0] or _split_plain(line, delimiter)
        else:
            stray = line.count('"') % 2 and sum(map(is_row, lines[at + 1 : at + 3])) == 2
            stop = at + 1 if stray else min(len(lines), at + MAX_QUOTED_LINES)
            record = map(lines.__getitem__, range(at, stop))
            cells, taken = _split_quoted(
                record, delimiter, final or bool(stray) or stop < len(lines)
            )
        yield at, None if cells is None else [cell.strip().strip("\0") for cell in cells]
        at += taken


def _split_plain(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return _WORD.findall(line) or [""]
    return re.split(r"\s{2,}|\t", line.strip()) if delimiter == ALIGNED else line.split(delimiter)


def _split_quoted(
    lines: Iterable[str], delimiter: str, final: bool
) -> tuple[list[str] | None, int]:
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    first = next(rest := iter(lines))
    ended = (line + "\n" for line in itertools.chain([first], rest))
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return next(reader), reader.line_num
    except csv.Error as error:
        if "end of data" in str(error):
            if not final:
                raise EOFError from None
        elif reader.line_num == 1:  # text after a closing quote, most often a space
            return next(csv.reader([first], delimiter=delimiter, skipinitialspace=True)), 1
        return None, 1


def cut_delimited(blocks: Iterable[Block | None], layout: Layout) -> Iterator[Chunk | None]:
    """Cut each block. One that ends inside a quoted cell waits for the next."""
    held: Block | None = None
    for block in blocks:
        if block is None:
            yield None
            continue
        if held is not None and block.too_long:
            yield _cut_by_row(held, layout, final=True)
        elif held is not None:
            block = Block(held.text + block.text, held.start, block.end)
        held = None
        try:
            yield _cut_regular(block, layout) or _cut_by_row(block, layout, final=False)
        except EOFError:
            held = block
    if held is not None:
        yield _cut_by_row(held, layout, final=True)


def _cut_by_row(block: Block, layout: Layout, *, final: bool) -> Chunk:
    chunk = Chunk.of(block, layout)
    rows: list[Picked] = []
    first, wanted = block.start.first_line, layout.wanted
    lines = block.lines()
    fewest = max(min(layout.width, len(layout.names)), max(wanted) + 1)

    def is_row(line: str) -> bool:
        cells = _split_plain(line, layout.delimiter)
        fits = line.count('"') % 2 == 0 and fewest <= len(cells) <= len(layout.names) + 1
        return fits and kind_of(cells[layout.value].strip('" ')) != "text"

    for at, cells in split_records(lines, layout.delimiter, final=final, is_row=is_row):
        if cells is not None and layout.delimiter == SPACES and layout.named:
            cells = with_last_whole(cells, len(layout.names))
        if cells is None:
            chunk.problems.append((first + at, "a quote is not closed"))
        elif not lines[at].strip(" \t\0\x1a"):
            continue
        elif _begins_table(cells, lines, at, layout):
            chunk.next_table = first + at
            break
        elif len(cells) >= fewest and not any(cells[len(layout.names) :]):
            rows.append((first + at, [cells[column] for column in wanted], cells, None))
        elif any(cells) and not is_decoration(cells, layout):
            found = "is 1 field" if len(cells) == 1 else f"are {len(cells)} fields"
            chunk.problems.append((first + at, f"there {found}, not {len(layout.names)}"))
            chunk.uncut[first + at] = cells
    return chunk.filled(rows)


def with_last_whole(cells: list[str], count: int) -> list[str]:
    """Join the words that follow `count` cells to the last, if that is a text such as a command."""
    if not 1 < count < len(cells) or kind_of(cells[count - 1]) != "text":
        return cells
    after_a_number = any(kind_of(cell) == "number" for cell in cells[: count - 1])
    return [*cells[: count - 1], " ".join(cells[count - 1 :])] if after_a_number else cells


def _begins_table(cells: list[str], lines: list[str], at: int, layout: Layout) -> bool:
    """Whether a line is another header: words after a gap, above rows of numbers as wide."""
    if layout.other_headers and " ".join(cells) in layout.other_headers:
        return True
    above = lines[at - 1] if at else "unknown"
    if (above.strip(f" \t{layout.delimiter}") and not is_comment(above)) or len(cells) < 2:
        return False
    if any(kind_of(cell) not in ("text", "missing") for cell in cells) or not any(cells[1:]):
        return False
    below = [_split_plain(line, layout.delimiter) for line in lines[at + 1 : at + 3]]
    rows = [
        abs(len(row) - len(cells)) <= 1 and any(kind_of(c.strip('" ')) == "number" for c in row)
        for row in below
    ]
    repeats = rows[:1] == [True] and lines[at] in lines[at + 1 : at + 200]
    return (rows == [True, True] or repeats) and not is_decoration(cells, layout)


def as_banner(cells: Sequence[str]) -> str:
    """Reduce a line above the header to what stays the same when it comes again."""
    return re.sub(r"\d+", "0", " ".join(cells))[:200]


def is_decoration(cells: Sequence[str], layout: Layout) -> bool:
    """Whether a row that cannot be read is a comment, a rule, or the header over again."""
    filled = [cell for cell in cells if cell]
    if not filled:
        return len(layout.names) > 1
    known = {name: at for at, name in enumerate(layout.names)}
    places = [known[cell] for cell in filled if cell in known]
    stamped = (
        len(places) > 1 and places[0] == 1 and kind_of(cells[0]) in ("date", "clock")
    )  # as in sar
    header = layout.named and len(places) + stamped == len(filled) > len(cells) / 2
    rule = all(re.fullmatch(r"[-=+: ]{3,}|\(\d+ rows?\)", cell) for cell in filled)
    banner = as_banner(cells) in layout.banners
    keyed = MARKED_KEY.fullmatch(cells[0]) and len(cells) == len(layout.names) > 1
    remark = is_comment(cells[0]) and not (keyed and looks_numeric(cells[layout.value]))
    return (header and places == sorted(set(places))) or rule or banner or remark


def _cut_regular(block: Block, layout: Layout) -> Chunk | None:
    """Cut a block whose lines all have the same simple cells, or return None."""
    text, width = block.text, layout.width
    if not text or block.too_long or not len(layout.names) >= width > max(layout.wanted):
        return None
    data = np.frombuffer(text + bytes(MAX_CELL), dtype=np.uint8)
    is_line_end = data == ord("\n")
    ends = np.flatnonzero(is_line_end | (data == ord(layout.delimiter)))
    count = block.end.line - block.start.first_line
    if len(ends) != count * width or not is_line_end[ends[width - 1 :: width]].all():
        return None
    starts = np.concatenate(([0], ends[:-1] + 1))
    if layout.delimiter == SPACES and (b"\t" in text or (starts == ends).any()):
        return None
    if width == 1 and not (data[starts] > ord(" ")).all():  # a blank line is not a missing value
        return None
    if b'"' in text:
        in_quotes = (data[starts] == ord('"')) & (data[ends - 1] == ord('"')) & (ends - starts > 1)
        if 2 * np.count_nonzero(in_quotes) != text.count(b'"'):
            return None
        starts, ends = starts + in_quotes, ends - in_quotes
    columns: list[Cells] = []
    if len(layout.wanted) > count and (ends - starts).max() <= _SHORT_CELL:  # wide: all at once
        by_column = _gather(data, starts, ends - starts).reshape(count, width).T
        columns = list(np.ascontiguousarray(by_column[list(layout.wanted)]))
    for column in () if columns else layout.wanted:
        lengths = ends[column::width] - starts[column::width]
        if lengths.max() > MAX_CELL:
            return None
        columns.append(_gather(data, starts[column::width], lengths))

    def row(at: int) -> list[str]:
        cells = range(at * width, (at + 1) * width)
        return [text[starts[i] : ends[i]].decode("utf-8", "replace").strip() for i in cells]

    lines = np.arange(count) + block.start.first_line
    return Chunk(layout, block.start, block.end, columns, lines, row)


def _gather(data: np.ndarray[tuple[int], np.dtype[np.uint8]], starts: Ints, lengths: Ints) -> Cells:
    size = max(1, int(lengths.max()))
    windows: Cells = np.ndarray(len(data) - size + 1, f"S{size}", buffer=data, strides=(1,))
    cells = windows[starts]
    matrix = cells.view(np.uint8).reshape(-1, size)
    for place in range(int(lengths.min()), size):
        matrix[:, place] *= lengths > place
    return cells
