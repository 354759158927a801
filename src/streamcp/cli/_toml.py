"""Read a TOML file as editors save it, and know the line of each key."""

from __future__ import annotations

import re
import tomllib
from collections import Counter
from dataclasses import dataclass
from typing import Any

from streamcp.errors import SettingError
from streamcp.io.lines.decoding import text_in

_MOST_BYTES = 1 << 24
_HEADER = re.compile(r"\s*(\[\[?)\s*([\w.\s\"'-]+?)\s*\]\]?\s*(?:#.*)?")
_KEY = re.compile(r"\s*[\"']?([\w-]+)[\"']?\s*[=.]")

Path = tuple[str | int, ...]


@dataclass(frozen=True, slots=True)
class Table:
    """The `items` at a `path` in the `file`, such as ("input", 0)."""

    file: str
    items: dict[str, Any]
    path: Path
    lines: dict[Path, int]

    def place(self, *keys: str | int) -> str:
        """Name the line of a key, or else that of the nearest table around it."""
        path = (*self.path, *keys)
        around = (path[:length] for length in range(len(path), 0, -1))
        line = next((self.lines[each] for each in around if each in self.lines), None)
        return self.file if line is None else f"{self.file}, line {line}"

    def table(self, key: str) -> Table:
        """Return the table [key], which may be empty."""
        if not isinstance(items := self.items.get(key, {}), dict):
            raise SettingError(f"{self.place(key)}: {key} must be one table; write [{key}]")
        return Table(self.file, items, (*self.path, key), self.lines)

    def tables(self, key: str) -> list[Table]:
        """Return each table [[key]]."""
        found, path = self.items.get(key, []), (*self.path, key)
        if not isinstance(found, list) or not all(isinstance(each, dict) for each in found):
            name = ".".join(part for part in path if isinstance(part, str))
            raise SettingError(f"{self.place(key)}: write [[{name}]], with double brackets")
        return [Table(self.file, each, (*path, at), self.lines) for at, each in enumerate(found)]


def read(file: str) -> Table:
    """Return the top of a file. No message quotes a line of it, which may hold a secret."""
    with open(file, "rb") as source:
        lines = re.split(r"\r\n?|\n", text_in(source.read(_MOST_BYTES)))
    try:
        return Table(file, tomllib.loads("\n".join(lines)), (), _lines_of(lines))
    except RecursionError:
        raise SettingError(f"{file} is nested too deeply to be a configuration") from None
    except tomllib.TOMLDecodeError as error:
        cause, _, where = str(error).rpartition(" (at ")
        number = int(match[1]) if (match := re.match(r"line (\d+)", where)) else len(lines)
        raise SettingError(
            f"{file}, line {number}: this is not TOML ({cause}){_advice(lines[number - 1], cause)}"
        ) from None


def _advice(line: str, cause: str) -> str:
    if re.search("[\u2018-\u201e]", line):
        return '; use plain quotes, "like these"'
    if "\\" in line:
        return "; put text with backslashes in 'single quotes'"
    if line.count('"') > 2 and not re.search(r"=\s*[\[{]", line):
        return "; put text that holds double quotes in 'single quotes'"
    plain = cause.startswith(("Invalid value", "Expected newline"))
    return '; text needs quotes, as in every = "5m"' * plain


def _lines_of(lines: list[str]) -> dict[Path, int]:
    """tomllib keeps no places, so look for headers and keys at the start of each line."""
    found: dict[Path, int] = {}
    counts: Counter[Path] = Counter()
    table: Path = ()
    quoted = False
    for number, line in enumerate(lines, 1):
        if not quoted and (header := _HEADER.fullmatch(line)):
            table, names = (), [name.strip(" \"'") for name in header[2].split(".")]
            for at, name in enumerate(names, 1):
                found.setdefault(table := (*table, name), number)
                counts[table] += header[1] == "[[" and at == len(names)
                table = (*table, counts[table] - 1) if counts[table] else table
            found.setdefault(table, number)
        elif not quoted and (key := _KEY.match(line)):
            found.setdefault((*table, key[1]), number)
        quoted ^= len(re.findall("'''|\"\"\"", line)) % 2 == 1
    return found
