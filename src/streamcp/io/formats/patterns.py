"""Lines that a regular expression takes apart. Its named groups are the columns."""

from __future__ import annotations

import contextlib
import re
import shlex
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from streamcp.errors import InputError, SettingError
from streamcp.io.cells.text import quoted
from streamcp.io.formats.pairs import find_stamp
from streamcp.io.layout import Absent, Chunk, Layout, Picked, Sample
from streamcp.io.lines.blocks import Block

_QUOTED = r'[^"]*+(?:(?<=\\)(?<!\\\\)"[^"]*+)*+'  # a quote inside has a backslash before it
_REQUEST = (
    r" (?P<ident>[^ ]++) (?P<user>[^ ]++) \[(?P<time>\d\d/[^]]++)\] "
    r'"(?:(?P<method>[A-Z]++) (?P<path>[^ ]+)(?: (?P<protocol>[^ "]++))?|'
    rf'{_QUOTED})" (?P<status>\d\d\d) (?P<bytes>\d++|-)'
    rf'(?: "(?P<referer>{_QUOTED})" "(?P<agent>{_QUOTED})")? ?(?P<rest>.*)'
)
_CLIENT = r"(?P<client>[^ ]++(?:(?<=,) [^ ]++)*+)"
ACCESS_LOGS = (rf"^{_CLIENT}{_REQUEST}", rf"^(?P<vhost>[^ ]++) {_CLIENT}{_REQUEST}")
"""The common and combined formats of web servers, and the same after a virtual host."""

LINE_SECONDS = 0.5
"""Processor time for --pattern on one line, past which the line is bad. Other threads wait."""

SEEKING_SECONDS = 4.0
"""The same on one block of lines, as long as none has matched."""

_CHUNK_SECONDS = 0.2  # after which the lines so far are handed on, so that a service can stop
_TOO_SLOW = (
    "--pattern takes too long on this line, as one with a repeat inside a repeat does: write "
    r"[\w ]+ for (\w+ ?)+"
)
_NUMBER = re.compile(r"(?<![\w./-])-?\d+(?:\.\d+)?(?![\d./:-])")


def compiled(pattern: str) -> re.Pattern[str]:
    """Check a pattern. A group may be named as in Python, or as (?<name>...)."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # [[:digit:]] would match something else
            regex = re.compile(re.sub(r"(?<!\\)\(\?<(?=\w)", "(?P<", pattern))
    except (re.error, Warning, OverflowError, RecursionError) as error:
        raise SettingError(
            f"--pattern is not a regular expression as Python reads them: {error}"
        ) from None
    if not regex.groupindex:
        raise SettingError(
            r"--pattern needs a named group for each column, as in 'took (?P<value>[\d.]+)'"
        )
    return regex


def _searcher(pattern: str) -> Callable[[str], Any]:
    """Return a search that raises TimeoutError. Our own patterns are quick on any line."""
    checked = compiled(pattern)
    if pattern in ACCESS_LOGS:
        return checked.search
    import regex

    search = regex.compile(checked.pattern).search
    # To let other threads run at each line would cost a wait of 5 ms for each.
    return lambda line: search(line, concurrent=False, timeout=LINE_SECONDS)


def matching_lines(lines: list[str], first: int, pattern: str, most: int, name: str) -> list[str]:
    """Return the first lines that match. They are of the input `name`, from line `first` on."""
    search, began = _searcher(pattern), time.thread_time()
    found: list[str] = []
    slow = 0
    for number, line in enumerate(lines, first):
        try:
            found += [line] * bool(search(line))
        except TimeoutError:
            slow = slow or number
        spent = time.thread_time() - began
        if len(found) >= most or (found and spent > LINE_SECONDS):
            break
        if spent > SEEKING_SECONDS:
            raise InputError(f"{name}, line {slow or number}: {_TOO_SLOW}")
    return found[:most]


def sniff_pattern(lines: list[str], pattern: str) -> Sample:
    """Make a table of the lines that match."""
    names, search = tuple(compiled(pattern).groupindex), _searcher(pattern)
    rows = []
    for line in lines:
        with contextlib.suppress(TimeoutError):  # it is named when it is cut
            if match := search(line):
                rows.append([(match[name] or "").strip() for name in names])
    if not rows:
        line = next(filter(str.strip, lines), "")
        raise Absent(f"has no line that matches --pattern; the first is {quoted(line, 200)}")
    return Sample(form="pattern", names=names, rows=rows, width=len(names), pattern=pattern)


def sniff_access_log(lines: list[str]) -> Sample | None:
    """Make a table of the lines, if most are those of an access log."""
    for pattern in ACCESS_LOGS if any('] "' in line for line in lines) else ():
        if 2 * sum(map(bool, map(compiled(pattern).match, lines))) > len(lines):
            return sniff_pattern(lines, pattern)
    return None


def cut_pattern(blocks: Iterable[Block | None], layout: Layout) -> Iterator[Chunk | None]:
    """Pick the wanted groups from each line. One that does not match is no row."""
    search, places = _searcher(layout.pattern), compiled(layout.pattern).groupindex
    groups = [places[name] for name in layout.fields]
    for block in blocks:
        if block is None:
            yield None
        while block is not None:
            chunk = _cut(block, layout, search, groups)
            block = None if chunk.end is block.end else block.from_line(chunk.end.first_line)
            yield chunk


def _cut(block: Block, layout: Layout, search: Callable[[str], Any], groups: list[int]) -> Chunk:
    """Cut as many lines as there is time for."""
    chunk, due = Chunk.of(block, layout), time.monotonic() + _CHUNK_SECONDS
    rows: list[Picked] = []
    for number, line in enumerate(block.lines(), block.start.first_line):
        if time.monotonic() > due and number > block.start.first_line:
            chunk.end = replace(block.start, first_line=number)
            break
        try:
            if match := search(line):
                rows.append((number, [match[group] or "" for group in groups], (), None))
            elif line.strip():
                chunk.idle_lines.append(number)
        except TimeoutError:
            chunk.problems.append((number, _TOO_SLOW))
    return chunk.filled(rows)


def suggestion(line: str) -> str:
    """Show a line, and a pattern that takes its time and its last number.

    Examples
    --------
    >>> print(suggestion("08:00:01 job took 41.5 s").partition("as in ")[2])
    --pattern '(?P<time>\\d+:\\d+:\\d+).*took +(?P<value>-?[\\d.]+)'
    """
    line, parts = line.strip()[:1000], []
    words = line.split(" ")
    starts = (" ".join(words[at:]) for at in range(min(len(words), 4)))
    rest = line
    if (stamp := next(filter(None, map(find_stamp, starts)), None)) and stamp in line:
        shapes = {"0": r"\d+", "a": "[A-Za-z]+", " ": " +"}
        plain = re.sub(r"\d+", "0", re.sub(r"[A-Za-z]+", "a", stamp))
        parts.append(f"(?P<time>{''.join(shapes.get(c) or _escaped(c) for c in plain)})")
        rest = line.partition(stamp)[2]
    for number in list(_NUMBER.finditer(rest))[-1:]:
        word = re.search(r"([^\W\d]+[^\w\s]{0,2})?( *)$", rest[: number.start()])
        before = _escaped(word[1] or "") + " +" * bool(word[2]) if word else ""
        parts.append(rf"{before}(?P<value>-?[\d.]+)")
    pattern = ".*".join(parts) or r"took (?P<value>[\d.]+)"
    return (
        f"if it is a log of lines like {quoted(line, 200)}, say what they mean, as in "
        f"--pattern {shlex.quote(pattern)}"
    )


def _escaped(text: str) -> str:
    return re.sub(r"[][.^$*+?{}|()\\]", r"\\\g<0>", text)
