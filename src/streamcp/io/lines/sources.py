"""Bytes from a file, a pipe or a gzip stream, without ever blocking for long."""

from __future__ import annotations

import contextlib
import io
import itertools
import os
import select
import stat
import sys
import time
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Self, cast

from streamcp.errors import InputError

PIECE = 1 << 19
"""Bytes read at a time: enough to amortize numpy's calls, few enough to stay in the cache."""

POLL_SECONDS = 0.05
GATHER_SECONDS = 0.02
"""How long a live pipe's bytes wait for more. Taking rows one at a time would fill a core."""

EDGE = 1024
"""Bytes at the start of a file, and before a position in it, by which the file is recognised."""

Pieces = Iterator[bytes | None]
"""Bytes as they come. None says that a live source has nothing just now."""

_MOST_INFLATION = 100  # indented JSON packs some 30 times
_HARMLESS_SIZE = 1 << 22
_GZIP = b"\x1f\x8b"


def name_of(path: str) -> str:
    """Name an input for a message."""
    return "standard input" if path == "-" else path


def check_inflation(size: int, packed: int, name: str, advice: str) -> None:
    """Refuse to hold in memory what has grown from `packed` bytes as no real data does."""
    if size > max(_HARMLESS_SIZE, _MOST_INFLATION * packed):
        raise InputError(
            f"{name} unpacks to more than {_MOST_INFLATION} times its size, which is the limit for "
            f"a file that is read whole; {advice}"
        )


def gather(pieces: Pieces, is_enough: Callable[[bytes], bool]) -> Generator[None, None, bytes]:
    """Return the first pieces as one, and pass on each None until then."""
    head = b""
    for piece in pieces:
        if piece is None:
            yield None
        elif is_enough(head := head + piece):
            break
    return head


def _open(path: str, live: bool) -> io.BufferedReader:
    if not live or not hasattr(os, "O_NONBLOCK"):
        return open(path, "rb")
    # Opening a named pipe would wait for its writer, deaf to any request to stop.
    stream = open(path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK))  # noqa: SIM115
    os.set_blocking(stream.fileno(), True)
    return stream


class Source:
    """An open input. `path` is "-" for standard input.

    A `live` source hands over bytes as soon as they arrive. One that is to `follow` a file waits
    at its end, until the file is rotated or truncated.
    """

    def __init__(self, path: str, *, live: bool = False, follow: bool = False) -> None:
        self.path = path
        self.name = name_of(path)
        self.live = live
        self.consumed = 0
        self.pieces_at_once = 1  # of a file
        self.on_read: Callable[[], object] = lambda: None
        if path == "-" and sys.stdin is None:
            raise InputError("standard input is closed; name a file")
        try:
            stream = sys.stdin.buffer if path == "-" else _open(path, live)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
        self.stream = cast(io.BufferedReader, stream)
        self.size: int | None = None
        if path != "-" and stat.S_ISREG((status := os.fstat(stream.fileno())).st_mode):
            self.size = status.st_size
        self.follow = follow and self.is_file and not self._is_gzip()

    @property
    def is_file(self) -> bool:
        """Whether this is an ordinary file, which can be read again."""
        return self.size is not None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.path != "-":
            self.stream.close()

    def pieces(self, offset: int = 0) -> Pieces:
        """Yield the content from `offset` on, decompressed if it is gzip."""
        if self.is_file and not self._is_gzip():
            yield from self._read_file(offset)
            return
        raw = self._read_file(0) if self.is_file else self._read_pipe()
        first = yield from gather(raw, lambda head: len(head) >= len(_GZIP))
        content: Iterable[bytes | None] = itertools.chain([first], raw)
        for piece in self._gunzip(content) if first.startswith(_GZIP) else content:
            if piece is None:
                yield None
            elif len(piece) > offset:
                yield piece[offset:]
            offset = max(0, offset - len(piece or b""))

    def edges(self, offset: int) -> tuple[bytes, bytes]:
        """Return a file's first bytes and those just before `offset`, as far as they exist."""
        size = min(offset, EDGE)
        if not self._is_gzip():
            return self._read_at(0, size), self._read_at(offset - size, size)
        head, tail, left = b"", b"", offset
        for piece in filter(None, self.pieces()):
            head, tail = (head + piece[:size])[:size], (tail + piece[:left])[-size:]
            if (left := left - len(piece)) <= 0:
                return head, tail
        return head, b""

    def _is_gzip(self) -> bool:
        return self._read_at(0, len(_GZIP)) == _GZIP

    def _read_at(self, offset: int, size: int) -> bytes:
        # The raw file is read, since a buffer would hide that the file has been rewritten.
        self.stream.raw.seek(offset, os.SEEK_SET)
        return self.stream.raw.read(size) or b""

    def _read_file(self, offset: int) -> Pieces:
        behind = self._read_at(max(0, offset - EDGE), min(offset, EDGE))
        while True:
            # Asked before reading, so that nothing written before the rotation is missed.
            last_look = not self.follow or self._is_rotated()
            piece = self._read_at(offset - len(behind), len(behind) + self.pieces_at_once * PIECE)
            if not piece.startswith(behind) or len(behind) < min(offset, EDGE):
                raise Truncated(f"{self.name} was truncated or rewritten while it was being read")
            if piece := piece[len(behind) :]:
                self.consumed = offset = offset + len(piece)
                behind = (behind + piece[-EDGE:])[-EDGE:]
                self.on_read()
                yield piece
            elif last_look:
                return
            else:
                time.sleep(POLL_SECONDS)
                yield None

    def _is_rotated(self) -> bool:
        """Whether the path names another file, and the writer has moved on to it."""
        try:
            current = os.stat(self.path)
        except OSError:
            return False
        return current.st_size > 0 and not os.path.samestat(current, os.fstat(self.stream.fileno()))

    def _read_pipe(self) -> Pieces:
        held, due = bytearray(), 0.0
        while True:
            wait = due - time.monotonic() if held else POLL_SECONDS
            if self.live and (wait <= 0 or not self._is_ready(wait)):
                yield bytes(held) or None
                held.clear()
                continue
            if not held:
                due = time.monotonic() + GATHER_SECONDS
            piece = self.stream.read1(PIECE - len(held))
            self.consumed += len(piece)
            self.on_read()
            held += piece
            if held and (not piece or len(held) == PIECE or (self.live and os.name == "nt")):
                yield bytes(held)
                held.clear()
            if not piece:
                return

    def _is_ready(self, timeout: float) -> bool:
        with contextlib.suppress(OSError, ValueError):  # Windows cannot select on a pipe
            return bool(select.select([self.stream], [], [], timeout)[0])
        return True

    def _gunzip(self, pieces: Iterable[bytes | None]) -> Pieces:
        inflater = zlib.decompressobj(wbits=31)
        try:
            for piece in pieces:
                if piece is None:
                    yield None
                while piece:
                    if inflater.eof:  # archives can be joined end to end, and padded
                        if not (piece := piece.lstrip(b"\0")):
                            break
                        inflater = zlib.decompressobj(wbits=31)
                    yield inflater.decompress(piece, PIECE)
                    piece = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            yield inflater.flush()
        except zlib.error as error:
            raise InputError(f"{self.name} is a damaged gzip file ({error})") from None
        if not inflater.eof:
            raise InputError(f"{self.name} is a gzip file that was cut short; copy it again")


class Truncated(InputError):
    """The file no longer holds what has been read from it."""
