"""Flags that take one value, and are given several."""

from __future__ import annotations

import argparse
from typing import Any

from streamcp.cli._terminal import tell


class Once(argparse.Action):
    """Stores a flag that does not repeat. The last one counts, so that a script can override it."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        args: argparse.Namespace,
        given: Any,
        flag: Any = None,
    ) -> None:
        seen = vars(args).setdefault("given", set())
        if flag and self.dest in seen and getattr(args, self.dest) != given:
            if self.dest == "query":
                parser.error("--query is given twice; for several queries, use --config")
            vars(args).setdefault("repeated", set()).add(self.option_strings[0])
        seen |= {self.dest} if flag else set()
        setattr(args, self.dest, given)


def tell_of_repeats(args: argparse.Namespace) -> None:
    """Name the flags whose earlier values do not count. The values may be secret."""
    for flag in sorted(getattr(args, "repeated", ())):
        tell(f"{flag} is given more than once, and only the last one counts")
