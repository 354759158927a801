"""A live input that outlasts any one file: resumed at a bookmark, and followed through rotation."""

from __future__ import annotations

import contextlib
import os
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from streamcp.errors import InputError
from streamcp.io.batches import Batch
from streamcp.io.datasets import DatasetReader, partitions_of
from streamcp.io.histories import files_in
from streamcp.io.lines.blocks import LineCutter, Position, checksum_of
from streamcp.io.lines.decoding import Decoder
from streamcp.io.lines.sources import EDGE, POLL_SECONDS, Source, Truncated
from streamcp.io.options import Notify, ReadOptions
from streamcp.io.reader import Bookmark, Reader


class Feed:
    """Iterates over batches as they arrive, and over None while there are none.

    Call `mark` with each batch once it has been dealt with. `old_names` are the bookmark's columns
    as the file had them, if some have been renamed since.
    """

    def __init__(
        self,
        path: str,
        options: ReadOptions,
        notify: Notify,
        *,
        follow: bool = False,
        bookmark: Bookmark | None = None,
        old_names: Sequence[str] = (),
    ) -> None:
        self._old_names = old_names
        self._path = path
        self._options = options
        self._notify = notify
        self._follow = follow
        self._source: Source | None = None
        self._reader: Reader | None = None
        self.bookmark = bookmark
        self.is_current = False  # it has once given all that there was

    @property
    def trouble(self) -> str | None:
        """Why no rows can come just now."""
        gone = self._follow and self._path != "-" and not os.path.exists(self._path)
        return f"{self._path} is gone" if gone else None

    def __iter__(self) -> Iterator[Batch | None]:
        if os.path.isdir(self._path) and (partitions := partitions_of(files_in([self._path]))):
            if self._follow or self._options.late != "skip":
                raise InputError(
                    f"{self._path} is a Parquet folder, which is read whole at each start; give "
                    "--late skip, so that only its new rows count, and no --follow"
                )
            given = self._path, self._options, self._notify, self.bookmark
            yield from DatasetReader(partitions, *given, live=True)
            return
        while True:
            if self._follow and self._path != "-" and (self._source or self.bookmark):
                yield from self._await_file()
            with Source(self._path, live=True, follow=self._follow) as source:
                yield from self._catch_up(source)
                try:
                    for batch in self._read(source):
                        self.is_current |= batch is None and self.bookmark is not None
                        yield batch
                except Truncated:
                    if not source.follow:
                        raise
                if not source.follow:
                    return

    def mark(self, batch: Batch) -> Bookmark:
        """Move the bookmark to the end of a batch, or of its first part."""
        position = batch.end
        if self._source is not None and self._source.is_file and batch.layout.has_lines:
            position = _sharpen(position, self._source)
        self.bookmark = Bookmark(position, batch.layout)
        return self.bookmark

    def _read(self, source: Source, *, rotated: bool = False) -> Iterator[Batch | None]:
        self._source = source
        tear = None if self._reader is None else self._reader.tear
        self._reader = Reader(
            source, self._options, self._notify, self.bookmark, cut_off=rotated, tear=tear
        )
        return iter(self._reader)

    def _await_file(self) -> Iterator[None]:
        if not os.path.exists(self._path):
            self._notify(f"{self._path} is gone; waiting for it to come back")
        while not os.path.exists(self._path):
            time.sleep(POLL_SECONDS)
            yield None

    def _catch_up(self, source: Source) -> Iterator[Batch | None]:
        """Read what was written after the bookmark and has since been rotated away."""
        bookmark = self.bookmark
        if bookmark is None or not source.is_file or not bookmark.layout.has_lines:
            return
        if bookmark.fits(source):
            return
        if (moved := _past_new_header(bookmark, source, self._old_names)) is not None:
            self.bookmark = moved
            return
        earlier = rotated_files(self._path, bookmark)
        for path in earlier:
            with Source(path, live=True) as old:
                yield from self._read(old, rotated=True)
        what = f"was rotated to {earlier[0]}" if earlier else "no longer holds the rows read so far"
        self._notify(f"{self._path} {what}; its rows from the first on are taken as new")


def _past_new_header(bookmark: Bookmark, source: Source, old: Sequence[str]) -> Bookmark | None:
    """Find the bookmark again in a file whose header has been edited to rename columns."""
    top = next(filter(None, source.pieces()), b"") if old else b""
    header, end, rest = top.partition(b"\n")
    earlier = header
    for was, now in zip(old, bookmark.layout.names, strict=False):
        word = rb"(?<!\w)" + re.escape(now.encode()) + rb"(?!\w)"
        earlier = re.sub(word, was.encode().replace(b"\\", rb"\\"), earlier, count=1)
    position = bookmark.position
    offset = position.offset + len(header) - len(earlier)
    if not end or earlier == header or not len(header) < offset <= (source.size or 0):
        return None
    edges, before = source.edges(offset), (earlier + end + rest)[: position.offset]
    tail = before[-EDGE:] if offset <= len(top) else edges[1]
    if checksum_of((before[:EDGE], tail)) != position.checksum:
        return None
    return replace(bookmark, position=replace(position, offset=offset, checksum=checksum_of(edges)))


def rotated_files(path: str, bookmark: Bookmark) -> list[str]:
    """Find the file into which `path` was rotated after `bookmark`, and any rotated since.

    They lie beside it, named as in.csv.1, in.csv-20250301.gz, in.2025-03-01.csv or in.csv.old.
    """
    folder, name = os.path.split(path)
    stem, suffix = map(re.escape, os.path.splitext(name))
    stamp = r"[._-](?:\d[\dT._:-]*|old)"
    pattern = re.compile(rf"{stem}(?:{suffix}{stamp}|{stamp}{suffix})(?:\.gz)?")
    found: list[tuple[int, str]] = []
    with contextlib.suppress(OSError):
        for entry in os.scandir(folder or "."):
            if pattern.fullmatch(entry.name) and entry.is_file():
                found.append((entry.stat().st_mtime_ns, os.path.join(folder, entry.name)))
    # Of files written in the same instant, in.csv.2 is older than in.csv.1.
    paths = [other for _, other in sorted(found, key=lambda pair: (-pair[0], pair[1]))]
    for at, other in enumerate(paths):
        with contextlib.suppress(InputError), Source(other) as source:
            if bookmark.fits(source):
                return [later for later in paths[at::-1] if _shape(later) == _shape(other)]
    return []


def _shape(path: str) -> str:
    return re.sub(r"\d+", "0", path.removesuffix(".gz"))


def _sharpen(position: Position, source: Source) -> Position:
    """Move a position that points some lines ahead of its offset to the start of that line.

    Its checksum then covers just what has been dealt with, so the line itself can be mended.
    """
    if position.first_line <= position.line:
        return position

    def ignore(_message: str) -> None:
        """These lines have been reported on already."""

    decoder = Decoder(position.encoding, source.name, (), ignore)
    cutter = LineCutter(decoder, position, source.edges(position.offset), ignore)
    with Source(source.path) as again:
        pieces = filter(None, again.pieces(position.offset))
        lines = (line for piece in pieces for line in piece.splitlines(keepends=True))
        for block in filter(None, cutter.blocks(lines)):
            if block.end.line >= position.first_line:
                return replace(block.end, first_line=position.first_line)
    return position
