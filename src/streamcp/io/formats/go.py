"""What `go test -bench` prints."""

from __future__ import annotations

import re
from collections import Counter

from streamcp.io.formats.runs import RUN, Run
from streamcp.io.formats.tools import Fields

GO_OUTPUT = re.compile(r"^goos: \w+\s*$|^Benchmark\S*\s+\d+\s+[\d.]+ ns/op", re.MULTILINE)


def go_runs(text: str) -> list[Run]:
    """Read the output of `go test -bench`. A package that comes again begins another run."""
    runs: list[Run] = []
    facts: Fields = {}
    rounds: Counter[str] = Counter()
    begins = True
    for line in text.splitlines():
        words = line.split()
        if setting := re.fullmatch(r"([a-z][\w-]*): +(.*)", line.rstrip()):
            facts[setting[1]], begins = setting[2], True
        elif line.startswith("Benchmark") and len(words) > 3 and words[1].isdecimal():
            package = {"pkg": facts["pkg"]} if "pkg" in facts else {}
            if begins:
                rounds[str(package)] += 1
                runs.append(Run(facts | {RUN: str(rounds[str(package)])}, []))
            figures = dict(zip(words[3::2], words[2::2], strict=False))
            runs[-1].results.append({"name": words[0], "ns/op": None} | package | figures)
            begins = False
    return runs
