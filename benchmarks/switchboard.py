"""Build one copy of the source in which any part of the alarms can be switched off at import.

A switch names a constant, a function or an expression, and says only what takes its place.
"""

import ast
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
VARIABLE = "STREAMCP_WITHOUT"  # the names of the switches that are off, with ";" between them


class Constant(NamedTuple):
    """The constant `name` has another `value`."""

    file: str
    name: str
    value: str

    def apply(self, text, flag):
        if not re.search(rf"^[\w, ]*\b{self.name}\b[\w, ]* = ", text, re.MULTILINE):
            raise ValueError(f"{self.file} has no constant {self.name}")
        return f"{text}if {flag}:\n    {self.name} = {self.value}\n"


class Function(NamedTuple):
    """The function `name` does nothing but return `value`."""

    file: str
    name: str
    value: str = ""

    def apply(self, text, flag):
        nodes = ast.walk(ast.parse(text))
        found = [n for n in nodes if isinstance(n, ast.FunctionDef) and n.name == self.name]
        if len(found) != 1:
            raise ValueError(f"{self.file} does not define {self.name} exactly once")
        first, lines = found[0].body[0], text.splitlines(keepends=True)
        lines.insert(first.lineno - 1, f"{' ' * first.col_offset}if {flag}: return {self.value}\n")
        return "".join(lines)


class Expression(NamedTuple):
    """The expression `old` has another `value`."""

    file: str
    old: str
    value: str

    def apply(self, text, flag):
        if text.count(self.old) != 1:
            raise ValueError(f"{self.file} does not hold {self.old!r} exactly once")
        return text.replace(self.old, f"(({self.value}) if {flag} else ({self.old}))")


def wired(path, switches):
    """Return the text of a source file, with those of the `switches` that reach into it."""
    text, flags = path.read_text(), ""
    for number, (name, edits) in enumerate(switches.items()):
        for edit in edits:
            if path.as_posix().endswith(f"/streamcp/{edit.file}"):
                text = edit.apply(text, f"_OFF_{number}")
                flags += f"_OFF_{number} = {name!r} in os.getenv({VARIABLE!r}, '').split(';')\n"
    if not flags:
        return text
    imports = [n for n in ast.parse(text).body if isinstance(n, ast.Import | ast.ImportFrom)]
    lines = text.splitlines(keepends=True)
    lines.insert(imports[-1].end_lineno if imports else 0, f"import os\n{flags}")
    return "".join(lines)


def build(switches, folder):
    """Compile the wired source in `folder`. What is there unchanged is not compiled again."""
    for path in (ROOT / "src").rglob("*"):
        if path.suffix in (".py", ".pxd", ".csv"):
            copy, text = folder / path.relative_to(ROOT), wired(path, switches)
            copy.parent.mkdir(parents=True, exist_ok=True)
            if not copy.exists() or copy.read_text() != text:
                copy.write_text(text)
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy2(ROOT / name, folder)
    command = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
