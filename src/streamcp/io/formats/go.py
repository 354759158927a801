"""What `go test -bench` prints."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from streamcp.io.formats.runs import RUN, Run
from streamcp.io.formats.tools import FAILED, Fields

GO_OUTPUT = re.compile(
    r'^goos: \w+\s*$|^Benchmark\S*\s+\d+\s+[\d.]+ ns/op|^--- FAIL: Benchmark|"Output":"goos: ',
    re.MULTILINE,
)

_HEADER = ("goos", "goarch", "pkg", "cpu")
_SETTING = re.compile(r"([a-z][\w-]*): +(.*)")
_END = re.compile(r"PASS$|FAIL\b|ok\s")
# A benchmark's name is printed before it runs, and its figures after. What it prints lands around
# the name, with a line's end or without.
_NAME = re.compile(r"^Benchmark\S*(?=\s+\S)|Benchmark\S*+(?= *\t)")
_FIGURES = re.compile(r"(?<!\S)\d++((?:\s++(?:-?[\d.]++(?:e[+-]\d+)?|NaN) ++[^\s\d]\S*+)++)$")
_FAILURE = re.compile(r"--- FAIL: (Benchmark\S*)")
_PROCESSORS = re.compile(r"-\d+$")


def printed(events: Sequence[Any]) -> str:
    """Return what the events of `go test -json` stand for."""
    return "".join(str(event.get("Output", "")) for event in events if isinstance(event, dict))


def go_runs(text: str) -> list[Run]:
    """Read the output of `go test -bench`. A package that comes again begins another run."""
    runs: list[Run] = []
    facts: Fields = {}
    rounds: Counter[str] = Counter()
    begins, testing, name = True, False, ""
    for line in map(str.rstrip, text.splitlines()):
        if (setting := _SETTING.fullmatch(line)) and (not testing or setting[1] in _HEADER):
            facts[setting[1]], begins = setting[2], True
            testing |= setting[1] in _HEADER
            continue
        testing &= not _END.match(line)
        if named := _NAME.search(line):
            name = named[0]
        if failure := _FAILURE.search(line):
            result: Fields = {"name": failure[1], FAILED: True}
        elif name and (named or "ns/op" in line) and (figures := _FIGURES.search(line[-999:])):
            words = figures[1].split()
            result = {"name": name} | dict(zip(words[1::2], words[::2], strict=True))
        else:
            continue
        package = _package(facts)
        if begins:
            rounds[str(package)] += 1
            runs.append(Run(facts | {RUN: str(rounds[str(package)])}, []))
        # A failure is told again for each benchmark that the failed one is a part of.
        if not (failure and any(r["name"].startswith(f"{failure[1]}/") for r in runs[-1].results)):
            runs[-1].results.append({"ns/op": None} | result | package)
        begins, name = False, ""
    first = next(filter(None, (_package(run.facts) for run in runs)), {})
    for result in runs[0].results if runs else ():  # a failure can precede the header
        result |= {} if "pkg" in result else first
    return runs


def under_last_names(runs: Sequence[Run]) -> list[str]:
    """Rename the results whose number of processors, as in -8, has since changed, and say so.

    Numbers that are in use side by side stay apart, as those of `-cpu 1,8` do.
    """
    seen: dict[tuple[Any, str], list[tuple[str, Fields]]] = {}
    failures = []
    for run in runs:
        results = [result for result in run.results if "ns/op" in result and "name" in result]
        failures += [(run, result) for result in results if FAILED in result]
        results = [result for result in results if FAILED not in result]
        suffixes = {"".join(_PROCESSORS.findall(str(result["name"]))) for result in results}
        suffix = suffixes.pop() if len(suffixes) == 1 else ""
        for result in results:
            stem = str(result["name"]).removesuffix(suffix)
            seen.setdefault((result.get("pkg"), stem), []).append((suffix, result))
    changes: dict[str, None] = {}
    lasts: dict[tuple[Any, str], Fields] = {}
    for (package, stem), history in seen.items():
        spells = [suffix or "no suffix" for suffix, _ in itertools.groupby(s for s, _ in history)]
        lasts[package, stem] = last = history[-1][1]
        if len(spells) == len(set(spells)):
            changes |= dict.fromkeys(map(" became ".join, itertools.pairwise(spells)))
            for _, result in history:
                result["name"] = last["name"]
    for run, failure in failures:
        if known := _named_by(failure, lasts):
            run.results.remove(failure)
            run.results.extend(failure | {"name": last["name"]} | _package(last) for last in known)
    return [
        f"has names in which {change}, so the number of processors changed; each benchmark stays "
        "one series, under its last name"
        for change in changes
    ]


def _named_by(failure: Fields, lasts: dict[tuple[Any, str], Fields]) -> list[Fields]:
    """Find the benchmarks that a failure stands for, and their parts.

    One that fails at once has no suffix, and comes before its package is named.
    """
    names = {failure["name"], _PROCESSORS.sub("", failure["name"])}
    found = [last for (_, stem), last in lasts.items() if stem == failure["name"]] or [
        last
        for (_, stem), last in lasts.items()
        if stem in names or stem.startswith(f"{failure['name']}/")
    ]
    return [last for last in found if _package(last) == _package(failure)] or found


def _package(fields: Fields) -> Fields:
    return {"pkg": fields["pkg"]} if "pkg" in fields else {}
