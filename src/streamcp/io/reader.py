"""Read one input from bytes to batches: recognise it, cut it, convert it and check its order."""

from __future__ import annotations

import itertools
import re
import tempfile
import zlib
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

from streamcp.errors import InputError
from streamcp.io.batches import Batch
from streamcp.io.cells.text import listed
from streamcp.io.formats import documents
from streamcp.io.formats.choosing import cut_lines, sniff_lines
from streamcp.io.formats.paths import is_path
from streamcp.io.formats.patterns import compiled, matching_lines, suggestion
from streamcp.io.formats.sniffing import SAMPLE_ROWS, borrow_names
from streamcp.io.layout import TOO_LONG, Absent, Chunk, Form, Layout, Sample, Undecided
from streamcp.io.lines.blocks import Block, LineCutter, Position, checksum_of
from streamcp.io.lines.decoding import Decoder, encoding_of
from streamcp.io.lines.sources import Pieces, Source, gather
from streamcp.io.lines.tearing import Tear
from streamcp.io.options import Notify, ReadOptions, Sparingly
from streamcp.io.series.columns import choose_columns, continue_columns
from streamcp.io.series.conventions import Conventions
from streamcp.io.series.converting import Converter
from streamcp.io.series.finished import arranged, as_they_come, with_documents_sorted
from streamcp.io.series.keying import key_live
from streamcp.io.series.ordering import check_order
from streamcp.io.series.tables import Selection, Table

_MOST_SAMPLE_ROWS = 25 * SAMPLE_ROWS
_MOST_SAMPLE_BYTES = 1 << 22
_MOST_SOUGHT_BYTES = 1 << 27  # that are held while a field or a match is looked for
_MOST_PIECES = 16  # a batch costs something for each of its keys, so more keys get larger ones
_PATIENCE = 20
"""Blocks of a live input after which its layout is judged, even if they never pause."""

_SUSPICIOUS_LINES = 3
"""Lines of a live input that show no table, at which the user is told why nothing happens."""

Chunks = Iterator[Chunk | None]


class Lacking(InputError):
    """No line has what was asked for."""


@dataclass(frozen=True, slots=True)
class Bookmark:
    """Where reading stopped, and how the input was being read."""

    position: Position
    layout: Layout

    def fits(self, source: Source) -> bool:
        """Whether `source` is a text file that still holds what was read."""
        if not source.is_file or not self.layout.has_lines:
            return False
        offset = self.position.offset
        return offset > 0 and checksum_of(source.edges(offset)) == self.position.checksum


class Reader:
    """Iterates over the batches of a source, and over None while a live source has nothing.

    With a `bookmark` that fits the source, reading goes on from there. Any other source is taken
    to continue the bookmarked one: it is read from its start, with the same columns.

    A finished source is read to its end before its first batch is given out. A `hopeful` reader
    does not wait, and raises `SecondLook` if it should have. `cut_off` and `tear` are those of
    `LineCutter`. With `context`, rows keep the words in their other columns.
    """

    def __init__(
        self,
        source: Source,
        options: ReadOptions,
        notify: Notify,
        bookmark: Bookmark | None = None,
        *,
        hopeful: bool = False,
        context: bool = False,
        cut_off: bool = False,
        tear: Tear | None = None,
    ) -> None:
        self._source = source
        self._name = source.name
        self._options = options
        self._notify = notify
        self._bookmark = bookmark and replace(bookmark, layout=_overruled(bookmark.layout, options))
        self._hopeful = hopeful
        self._context = context
        self._strictly = False  # whether a single row out of place is reason to sort
        self._selection = Selection(options.only)
        self._cut_off, self._tear = cut_off, tear
        self._cutter: LineCutter | None = None
        self._resumes = bookmark is not None and bookmark.fits(source)
        self._steps_back = Sparingly(notify)

    @property
    def backwards(self) -> int:
        """How many rows had an earlier time than the row before."""
        return self._steps_back.count

    @property
    def tear(self) -> Tear | None:
        """The line in the middle of which the source was cut off."""
        return self._tear if self._cutter is None else self._cutter.tear or self._cutter.earlier

    def __iter__(self) -> Iterator[Batch | None]:
        options, name, notify = self._options, self._name, self._notify
        tables = self.tables()
        if live := self._source.live and options.order not in ("reverse", "sort"):
            if options.late == "skip" and options.order is None:
                tables = with_documents_sorted(tables, name)
            tables = key_live(tables, options, name, notify, fresh=self._bookmark is None)
        elif self._hopeful:
            tables = as_they_come(filter(None, tables), options)
        else:
            tables = arranged(filter(None, tables), options, name, notify, strictly=self._strictly)
        refuse = live and options.order is None and not self._resumes
        selection = self._selection
        for table in check_order(
            tables, name, None if options.reduce else self._steps_back, refuse=refuse
        ):
            batch = None if table is None else selection.of(table.melted(self._context))
            if batch is not None and batch.rows.keys is not None:
                self._source.pieces_at_once = min(
                    _MOST_PIECES, 1 + len(batch.rows.keys.names) // 64
                )
            yield batch
        if not selection.found and selection.others and self._bookmark is None:
            raise InputError(
                f"{name} has no series with the labels that --only names; it has such as "
                + "; ".join(selection.others)
            )

    def tables(self) -> Iterator[Table | None]:
        """Yield the rows as the input has them: in its order, and not yet told apart as series."""
        converter = Converter(self._name, self._options, self._notify, live=self._source.live)
        chunks = (chunk and self._selection.of_chunk(chunk) for chunk in self._chunks())
        try:
            for chunk in Conventions(self._name, self._notify).settle(chunks):
                yield from [None] if chunk is None else converter.convert(chunk)
        except Undecided as doubt:
            kind = Lacking if isinstance(doubt, Absent) else InputError
            raise kind(f"{self._name} {doubt}") from None
        converter.end()

    def _chunks(self) -> Chunks:
        source, bookmark, options = self._source, self._bookmark, self._options
        if bookmark is not None and self._resumes:
            start = bookmark.position
            blocks = self._blocks(source.pieces(start.offset), start, source.edges(start.offset))
            yield from self._cut(blocks, self._with_pattern(bookmark.layout), start.first_line)
            return
        pieces = source.pieces()
        head = yield from gather(pieces, lambda h: len(h) >= 16 or (len(h) > 3 and b"\n" in h))
        pieces = itertools.chain([head], pieces)
        start = Position(encoding=encoding_of(head, options.encoding))
        if form := documents.document_form(head, source, options):
            yield from self._cut_document(form, pieces, self._decoder(start.encoding))
        elif bookmark is not None and bookmark.layout.pattern:  # its lines need not match at all
            yield from self._cut(
                self._blocks(pieces, start), self._with_pattern(bookmark.layout), 1
            )
        else:
            chunks = yield from self._open_lines(self._blocks(pieces, start))
            yield from chunks

    def _with_pattern(self, layout: Layout) -> Layout:
        """Go on under an edited pattern, which must still have the columns that are read."""
        if not (pattern := self._options.pattern) or pattern == layout.pattern:
            return layout
        groups, needed = compiled(pattern).groupindex, (*layout.values, *layout.time, *layout.keys)
        if lacking := [layout.names[c] for c in needed if layout.names[c] not in groups]:
            raise InputError(
                f"--pattern has no group {lacking[0]}, which the saved state reads from "
                f"{self._name}; name a group so, or give a new file to --state"
            )
        return replace(layout, form="pattern", pattern=pattern, spare=(), tagged=False)

    def _blocks(
        self, pieces: Pieces, start: Position, edges: tuple[bytes, bytes] = (b"", b"")
    ) -> Iterator[Block | None]:
        torn = None if self._resumes else self._tear  # else this is the file that was torn
        decoder = self._decoder(start.encoding)
        self._cutter = LineCutter(decoder, start, edges, self._notify, torn, cut_off=self._cut_off)
        return self._cutter.blocks(pieces)

    def _decoder(self, encoding: str | None) -> Decoder:
        names = (*self._options.values, self._options.time, *self._options.keys)
        return Decoder(encoding, self._name, list(filter(None, names)), self._notify)

    def _open_lines(self, blocks: Iterator[Block | None]) -> Generator[None, None, Chunks]:
        """Read until the first lines show the layout."""
        top: list[Block] = []
        lines: list[str] = []
        sought: list[str] = []  # lines with what was asked for by name, which may come late
        judged = size = 0
        warned = False
        for block in blocks:
            if block is not None:
                if block.too_long and self._options.on_bad_row == "stop":
                    raise InputError(
                        f"{self._name}, line {block.start.line}: {TOO_LONG}; "
                        "use --on-bad-row skip to pass over it"
                    )
                top.append(block)
                fresh = block.lines()
                lines += fresh[: _MOST_SAMPLE_ROWS - len(lines)]
                sought += self._seek(fresh, block.start.first_line, SAMPLE_ROWS - len(sought))
                size += len(block.text)
            full = len(lines) >= _MOST_SAMPLE_ROWS or size >= _MOST_SAMPLE_BYTES
            due = block is None or len(lines) >= SAMPLE_ROWS or len(top) >= _PATIENCE
            last = size >= _MOST_SOUGHT_BYTES
            if last or ((due or full) and len(lines) + len(sought) > judged):
                judged = len(lines) + len(sought)
                try:
                    return self._start(lines, sought, itertools.chain(top, blocks))
                except Undecided as doubt:
                    if last or (full and not isinstance(doubt, Absent)):
                        raise
                    if block is None and not warned and len(lines) >= _SUSPICIOUS_LINES:
                        warned = True
                        self._notify(f"waiting for more rows; so far, {self._name} {doubt}")
            if block is None:
                yield None
        filled = sum(bool(line.strip()) for line in lines)
        try:
            if not filled:
                raise Undecided("is empty; give a file with one observation on each line")
            return self._start(lines, sought, iter(top))
        except Undecided as doubt:
            idle = isinstance(doubt, Absent) and self._options.pattern and self._source.follow
            if idle or (filled <= 1 and (self._bookmark is not None or self._source.follow)):
                return iter(())  # a log can be rotated before it has any rows
            raise

    def _seek(self, lines: list[str], first: int, most: int) -> list[str]:
        """Return lines that match the pattern, or that have the name of a value."""
        if pattern := self._options.pattern:
            return matching_lines(lines, first, pattern, most, self._name) if most else []
        names = "|".join(re.escape(value.rpartition(".")[2]) for value in self._options.values)
        found = filter(re.compile(names).search, lines if names else ())
        return list(itertools.islice(found, most))

    def _start(self, lines: list[str], sought: list[str], blocks: Iterator[Block | None]) -> Chunks:
        """Try the first lines, then more of them, and then those that were `sought`."""
        earlier = None if self._bookmark is None else self._bookmark.layout
        tries = [lines[:SAMPLE_ROWS], *[lines] * (len(lines) > SAMPLE_ROWS)]
        if self._options.pattern:  # no other line matches, and one is quoted if none does
            tries, sought = [sought or [next(filter(str.strip, lines), "")]], []
        while True:
            try:
                sample = sniff_lines(tries.pop(0), self._options, self._name, earlier)
                return self._cut(blocks, self._choose(sample), sample.first_line)
            except Absent:
                if not tries and not sought:
                    raise
                tries, sought = (tries, sought) if tries else ([sought + lines[:SAMPLE_ROWS]], [])
            except Undecided as doubt:
                if not tries:
                    raise Undecided(f"{doubt}{self._hint(lines)}") from None

    def _hint(self, lines: list[str]) -> str:
        """Suggest a pattern for lines of words, from one with a number if there is such."""
        wordy = [line for line in lines[:SAMPLE_ROWS] if " " in line.strip()]
        wordy = [line for line in wordy if re.search(r"\d", line)] or wordy
        if self._options.pattern or not wordy or wordy[0].lstrip().startswith("{"):
            return ""
        return f"; {suggestion(wordy[len(wordy) // 2])}"

    def _cut(self, blocks: Iterator[Block | None], layout: Layout, first_line: int) -> Chunks:
        wanted = (block and block.from_line(first_line) for block in blocks)
        return cut_lines(wanted, layout, self._options)

    def _choose(self, sample: Sample, options: ReadOptions | None = None) -> Layout:
        options = options or self._options
        if self._bookmark is None:
            layout = choose_columns(sample, options, self._name, self._notify)
        else:
            earlier = self._bookmark.layout
            sample = borrow_names(sample, earlier.names) if earlier.named else sample
            layout = continue_columns(sample, earlier, options, self._name, self._notify)
        for note in sample.notes:
            self._notify(f"{self._name} {note}")
        if places := [layout.place(self._name, line) for line in sample.passed_over]:
            self._notify(f"{listed(places, 1)}: passed over, as not part of the table")
        return layout

    def _cut_document(self, form: Form, pieces: Pieces, decoder: Decoder) -> Chunks:
        if self._source.follow:
            raise InputError(f"{self._name} is not made of lines, so it cannot grow; drop --follow")
        options, earlier = self._options, self._bookmark
        if earlier and not earlier.layout.tagged and not any(map(is_path, options.values)):
            options = replace(options, value=earlier.layout.fields[: len(earlier.layout.values)])
        checksum = pauses = 0
        with tempfile.TemporaryFile() as file:
            for piece in pieces:  # these formats are read from their end, or all at once
                if piece is not None:
                    file.write(piece)
                    checksum = zlib.crc32(piece, checksum)
                    documents.check_size(form, file.tell(), self._source)
                    continue
                if (pauses := pauses + 1) == _PATIENCE:
                    self._notify(
                        f"{self._name} can be read only once it ends; for alarms as rows arrive, "
                        "send CSV, or one JSON object on each line"
                    )
                yield None
            file.seek(0)
            sample, records = documents.open_document(form, file, decoder, self._name, options)
            start = Position(first_line=sample.first_line, checksum=checksum)
            # Under --late skip it is sorted, and the times say what has been read.
            if earlier and earlier.position.checksum == checksum and options.late != "skip":
                start = earlier.position
            layout = self._choose(sample)
            yield from documents.chunks_of(records(layout), layout, start)


def _overruled(saved: Layout, options: ReadOptions) -> Layout:
    """What the user says now comes before what was found out earlier."""
    return replace(
        saved,
        decimal=options.decimal or saved.decimal,
        date_order=options.date_order or saved.date_order,
        time_format=options.time_format or saved.time_format,
    )
