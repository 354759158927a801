"""A summary for a pull request, in GitHub's Markdown. Users' text stays text."""

from __future__ import annotations

import re
import sys
from collections.abc import Mapping, Sequence

from streamcp.cli._terminal import safe

MOST_ROWS = 100  # a comment holds 65,536 characters
MOST_NOTES = 20
MOST_CHARACTERS = 200  # of a cell

_INDEX = re.compile(r"(?:^|(?<=\()|(?<= at ))#(\d+)(?=\)|$| to )")  # would link to an issue
_MARKUP = re.compile(r"[\\`*_~\[\]|!$]")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
# Mentions, references and bare links are found after escapes are read. A word joiner parts them.
_LINKED = re.compile(r"@(?=\w)|#(?=\d)|:(?=//)|(?<=\bwww)(?=\.)")


def escape(item: object, most: int = MOST_CHARACTERS) -> str:
    """Write anything as plain text on one line.

    Examples
    --------
    >>> print(escape("a|b <i> *c*"))
    a\\|b &lt;i&gt; \\*c\\*
    """
    text = _INDEX.sub(r"row \1", safe(item))
    text = text if len(text) <= most else text[: most - 3] + "..."
    text = _MARKUP.sub(r"\\\g<0>", text.translate(_ENTITIES))
    return _LINKED.sub(r"\g<0>&#8288;", text)


def print_summary(
    headline: str,
    rows: Sequence[Mapping[str, object]],
    absences: Sequence[str],
    notes: Sequence[str],
) -> None:
    """Print a heading, a table, and a list of the series that came or went and of other notes."""
    lines = [f"### {escape(headline)}", ""]
    if rows:
        table = [map(escape, rows[0]), ["---"] * len(rows[0])]
        table += [map(escape, row.values()) for row in rows[:MOST_ROWS]]
        lines += [*(f"| {' | '.join(cells)} |" for cells in table), ""]
    if len(rows) > MOST_ROWS:
        lines += [f"And {len(rows) - MOST_ROWS:,} more.", ""]
    lines += [f"- {escape(absence)}" for absence in absences[:MOST_ROWS]]
    if len(absences) > MOST_ROWS:
        lines.append(f"- And {len(absences) - MOST_ROWS:,} more such series.")
    lines += [f"- {escape(note, 2 * MOST_CHARACTERS)}" for note in notes[:MOST_NOTES]]
    if len(notes) > MOST_NOTES:
        lines.append(f"- And {len(notes) - MOST_NOTES:,} more notes.")
    sys.stdout.write("\n".join(lines).rstrip() + "\n")
    sys.stdout.flush()
