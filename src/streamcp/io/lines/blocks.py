"""Cut bytes into blocks of whole lines, each with a position from which reading can go on."""

from __future__ import annotations

import codecs
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from streamcp.io.cells.text import quoted
from streamcp.io.lines.decoding import Decoder
from streamcp.io.lines.sources import EDGE
from streamcp.io.lines.tearing import Tear
from streamcp.io.options import MAX_LINE, Notify


@dataclass(frozen=True, slots=True)
class Position:
    """A place in an input.

    Line number `line` begins at byte `offset`, and lines before `first_line` have been dealt
    with. `checksum` covers the bytes at the start and those just before `offset`.
    """

    offset: int = 0
    line: int = 1
    first_line: int = 1
    checksum: int = 0
    encoding: str | None = None


def checksum_of(edges: tuple[bytes, bytes]) -> int:
    """Digest what `Source.edges` returns."""
    return zlib.crc32(b"".join(edges))


@dataclass(frozen=True, slots=True)
class Block:
    """Whole lines in UTF-8, each ended by a line feed, or else one line that is `too_long`."""

    text: bytes
    start: Position
    end: Position
    too_long: bool = False

    def lines(self) -> list[str]:
        """The lines, without their ends."""
        return self.text.decode("utf-8", "replace").split("\n")[:-1]

    def from_line(self, line: int) -> Block:
        """Leave out the lines before number `line`. `start.first_line` numbers the first left."""
        if line <= self.start.first_line:
            return self
        *_, text = self.text.split(b"\n", line - self.start.first_line)
        end = replace(self.end, first_line=max(line, self.end.line))
        start = replace(self.start, first_line=line)
        return Block(text, start, end, self.too_long and bool(text))


class LineCutter:
    """Turns the bytes that follow `start` into blocks. `edges` are those around `start`.

    The first line may be the rest of an `earlier` tear. In a file that is `cut_off`, a last line
    with no end is left as the `tear`, unless it looks whole.
    """

    def __init__(
        self,
        decoder: Decoder,
        start: Position,
        edges: tuple[bytes, bytes],
        notify: Notify,
        earlier: Tear | None = None,
        *,
        cut_off: bool = False,
    ) -> None:
        self._decoder = decoder
        self._position = replace(start, first_line=start.line)
        self._head, self._tail = edges
        self._notify = notify
        self.earlier = earlier
        self._cut_off = cut_off
        self._held = b""
        wide = (decoder.encoding or "").startswith(("utf-16", "utf-32"))
        self._ends = tuple(end.encode(str(decoder.encoding) if wide else "ascii") for end in "\n\r")

    def blocks(self, pieces: Iterable[bytes | None]) -> Iterator[Block | None]:
        """Yield blocks as their lines are completed, and pass on each None."""
        held = b""
        resumed = True
        for piece in pieces:
            if piece is None:
                yield None
                continue
            held += piece
            while held:
                first = self._find_end(held, last=False)
                whole = len(held) - len(held) % len(self._ends[0])
                if self._tail and not self._tail.endswith(self._ends):
                    # The start of this line has been dealt with: it was too long, or the last.
                    if resumed and held[: first or whole].strip(b"\r\n\0"):
                        self._notify(
                            f"line {self._position.line - 1} has grown since it was read, and its "
                            "end is passed over; use --follow on a file that is being written"
                        )
                    size = first or whole
                    self._advance(held[:size], 0)
                elif (first or whole) > MAX_LINE:
                    size = first or whole
                    yield Block(b"\n", self._position, self._advance(held[:size], 1), too_long=True)
                elif size := self._find_end(held, last=True):
                    yield self._block(held[:size])
                resumed = False
                if not size:
                    break
                held = held[size:]
            self._held = held
        if held and not (self._cut_off and self.tear and not self.tear.looks_whole):
            self._held = b""
            yield self._block(held)

    @property
    def tear(self) -> Tear | None:
        """The start of a line that has been read, and whose end has not."""
        if not self._held.strip() or len(self._ends[0]) > 1:
            return None
        return Tear(self._held, (self._tail.splitlines() or [b""])[-1])

    def _mend(self, content: bytes, tear: Tear) -> bytes:
        content = content.lstrip(b"\0")  # a writer that does not append leaves a hole
        first = (content.splitlines() or [b""])[0]
        if (line := tear.mended(first)) is not None:
            return line + content[len(first) :]
        fragment = quoted(tear.fragment.decode(errors="replace"))
        self._notify(f"the line {fragment} was cut off by the rotation, and is passed over")
        return content

    def _find_end(self, data: bytes, *, last: bool) -> int:
        """Return the offset just past the first or the last line end, or 0 if there is none."""
        found = []
        for end in self._ends:
            at = data.rfind(end) if last else data.find(end)
            while at > 0 and at % len(end):  # half of one character and half of the next
                at = data.rfind(end, 0, at + len(end) - 1) if last else data.find(end, at + 1)
            if at >= 0:
                found.append(at + len(end))
        return max(found, default=0) if last else min(found, default=0)

    def _block(self, raw: bytes) -> Block:
        feed, carriage = self._ends
        content = raw.removeprefix(feed) if self._tail.endswith(carriage) else raw
        if self.earlier is not None:
            content, self.earlier = self._mend(content, self.earlier), None
        text = self._decoder.to_utf8(content.removeprefix(codecs.BOM_UTF8))
        if not text.isascii():
            text = text.replace(codecs.BOM_UTF8, b"")  # files joined end to end have several
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if text and not text.endswith(b"\n"):
            text += b"\n"
        lines = np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n"))  # beats bytes.count
        return Block(text, self._position, self._advance(raw, int(lines)))

    def _advance(self, raw: bytes, lines: int) -> Position:
        self._head = (self._head + raw[:EDGE])[:EDGE]
        self._tail = (self._tail + raw[-EDGE:])[-EDGE:]
        line = self._position.line + lines
        self._position = Position(
            offset=self._position.offset + len(raw),
            line=line,
            first_line=line,
            checksum=checksum_of((self._head, self._tail)),
            encoding=self._decoder.encoding,
        )
        return self._position
