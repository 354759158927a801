"""Lines of text with name=value fields in them, as logfmt and ping write. The rest is prose."""

from __future__ import annotations

import re

from streamcp.io.cells.kinds import kind_of
from streamcp.io.cells.units import is_known
from streamcp.io.formats.records import sample_records
from streamcp.io.layout import Sample

STAMP = "timestamp"
"""The field for a time that stands at the start of a line, or in brackets."""

_PAIR = re.compile(
    r"(?<![^\s,;(\[{])(\d{0,9}[^\W\d][\w./%@#-]{0,99}|@\w+)(?:=|<(?=\d))"
    r'(?:"((?:[^"\\]|\\.)*+)"|(\S*?)[,;)\]}]?(?=\s|$|(?<=[,;])\d{0,9}[^\W\d][\w.#]{0,99}=)'
    r"(?: ([^\s=\d]{1,12})(?!\S))?)"
)
_BRACKETED = re.compile(r"\[([^\]\[]{8,40})\]")
_EPOCH = re.compile(r"1\d{9}(?:\d{3}){0,3}(?:\.\d+)?")
_MOST_STAMP_WORDS = 6


def parse_pairs(line: str, stamped: bool = True) -> dict[str, str]:
    """Return the fields of a line.

    Examples
    --------
    >>> parse_pairs('[1740996000.5] 64 bytes from a: seq=1 time=40.5 ms msg="no, a=1"')
    {'seq': '1', 'time': '40.5 ms', 'msg': 'no, a=1', 'timestamp': '1740996000.5'}
    """
    fields = {}
    for name, quoted, bare, word in _PAIR.findall(line):
        with_unit = word and bare[-1:].isdigit() and is_known(word)
        fields[name] = f"{bare} {word}" if with_unit else quoted or bare
    if stamped and STAMP not in fields and (stamp := find_stamp(line)):
        fields[STAMP] = stamp
    return fields


def find_stamp(line: str) -> str | None:
    """Return the time at the start of a line, or in brackets."""
    words = line[:80].split()[:_MOST_STAMP_WORDS]
    count = next((at for at, word in enumerate(words) if "=" in word), len(words))
    starts = (" ".join(words[:n]).strip("[]:|,") for n in range(count, 0, -1))
    for text in (*starts, *_BRACKETED.findall(line[:200])[:2]):
        # A word in capitals after the clock is likelier to be a log level than a zone.
        ends_well = text[-1:].isdigit() or text.endswith(("Z", "UTC", "GMT", "AM", "PM"))
        if ends_well and (_EPOCH.fullmatch(text) or kind_of(text) in ("date", "clock")):
            return text
    return None


def sniff_pairs(lines: list[str], name: str, *, counting: bool) -> Sample | None:
    """Make a table of the lines, if enough have a number in a field. To count, a time will do."""
    records = [fields for line in lines if (fields := parse_pairs(line))]
    useful = sum(
        any(counting if field == STAMP else kind_of(cell) == "number" for field, cell in r.items())
        or (counting and "date" in map(kind_of, r.values()))
        for r in records
    )
    paired = sum(len(record) > (STAMP in record) for record in records)
    if not useful or max(useful, paired) < len(lines) / 3:
        return None
    return sample_records(records, "pairs", name)
