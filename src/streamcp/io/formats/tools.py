"""The benchmark tools that are known by their fields, and what those fields mean."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any, NamedTuple

from streamcp.io.formats.records import cell_of, flatten
from streamcp.io.labels import shortened

Fields = dict[str, Any]

BENCHMARK = "benchmark"
"""The label that names a result."""

FAILED = "error_occurred"
"""The field that marks a result with no figures, as Google Benchmark calls it."""


class Tool(NamedTuple):
    """The fields of a result that hold its `name`, its main `figure`, and its other `labels`."""

    name: str
    figure: str
    labels: str = ""


_TOOLS = (
    Tool("benchmark", "primaryMetric.score", r"mode|threads|params\..+"),  # JMH
    Tool("run_name", "real_time"),  # Google Benchmark
    Tool("name", "real_time"),
    Tool("name", "stats.median", "module"),  # pytest-benchmark
    Tool("name", "stats.mean", "module"),
    Tool("command", "median"),  # hyperfine
    Tool("command", "mean"),
    Tool("name", "ns/op", "pkg"),  # go test -bench
    Tool("FullName", "Statistics.Median", "job"),  # BenchmarkDotNet
    Tool("FullName", "Statistics.Mean", "job"),
)
_IN_SECONDS = re.compile(r"(?:stats\.)?(?:min|max|mean|median|stddev|q1|q3|iqr|user|system)")
_IN_NANOSECONDS = re.compile(r"Statistics\.(?:Min|Max|Mean|Median|Q\d|Percentiles\..+|Standard\w+)")
_WALL_CLOCK = "time_wall_clock"
_PRIMARY = "primary figure"
_GO_UNITS = re.compile(r"(\S+)((?:\s+[\d.e+-]+ \S+)+)")


def tool_of(result: Fields) -> Tool | None:
    """Recognise a result by its fields."""
    tool = next((tool for tool in _TOOLS if tool.name in result and tool.figure in result), None)
    return tool and tool._replace(figure=result.get(_PRIMARY, tool.figure))


def restated(item: Fields, run: Fields) -> Fields:
    """Flatten a result of a `run`, and give it the fields that its tool's other versions have."""
    result = flatten(item)
    if "command" in result and f"summary.{_WALL_CLOCK}.mean" in result:  # hyperfine 2
        for name in ("mean", "stddev", "median", "min", "max"):
            result[name] = result.get(f"summary.{_WALL_CLOCK}.{name}")
        for name in ("user", "system"):
            result[name] = result.get(f"summary.time_{name}.mean")
        result["command"] = result.pop("name", None) or result["command"]
        if (primary := run.get("primary_metric", _WALL_CLOCK)) != _WALL_CLOCK:
            result.setdefault(result.setdefault(_PRIMARY, f"summary.{primary}.median"), None)
    if "HostEnvironmentInfo" in run and "Statistics" in item:  # which is null after a failure
        parts = (result.get(name) for name in ("Namespace", "Type", "Method", "Parameters"))
        result.setdefault("FullName", ".".join(map(str, filter(None, parts))))
        result |= {} if item["Statistics"] else {"Statistics.Median": None, FAILED: True}
    if "command" in result:
        codes = item.get("exit_codes") or item.get("measurements")
        codes = codes if isinstance(codes, list) else []
        result["exits well"] = not any(c.get("exit_code") if type(c) is dict else c for c in codes)
    return result


def measured(results: list[Fields]) -> list[Fields]:
    """Leave out Google Benchmark's statistics of its repetitions, unless there is nothing else."""
    plain = [result for result in results if "aggregate_name" not in result]
    names = {str(result.get("run_name")) for result in plain}
    medians = (result for result in results if result.get("aggregate_name") == "median")
    return plain + [result for result in medians if str(result.get("run_name")) not in names]


def unit_of(figure: str, result: Fields, tool: Tool | None) -> str:
    """Return the unit of one of a result's figures, if it is known."""
    if stated := result.get(f"{figure}Unit") or (figure == "value" and result.get("unit")):
        return shortened(str(stated))
    if figure.startswith("summary."):
        stated = cell_of(result.get(f"{figure.rpartition('.')[0]}.unit"))
        return {"second": "s", "byte": "B"}.get(stated, shortened(stated))
    if figure.endswith("_time"):
        return shortened(str(result.get("time_unit", "")))
    if rate := re.fullmatch(r"(\w+)_per_second|stats\.(ops)", figure):
        return f"{rate[1] or rate[2]}/s"
    if tool and _IN_NANOSECONDS.fullmatch(figure):
        return "ns"
    if figure == "Memory.BytesAllocatedPerOperation":
        return "B/op"
    return "s" if tool and _IN_SECONDS.fullmatch(figure) else figure if "/" in figure else ""


class Histories:
    """Knows each benchmark again from run to run, and whether it has failed."""

    def __init__(self) -> None:
        self._modules: dict[tuple[str, str], dict[str, str]] = {}
        self._exited_well: set[str] = set()

    def labels(self, results: list[Fields]) -> list[dict[str, str]]:
        """Name the results of one run. Those of no known tool get no labels."""
        tools = list(map(tool_of, results))
        names = [cell_of(r[t.name]) if t else "" for r, t in zip(results, tools, strict=True)]
        counts, paths = Counter(names), list(map(_module_of, results))
        twins: dict[tuple[str, str], set[str]] = {}
        for name, path in zip(names, paths, strict=True):
            twins.setdefault((name, path.rpartition("/")[2]), set()).add(path)
        found = []
        for result, tool, name, path in zip(results, tools, names, paths, strict=True):
            test = name, path.rpartition("/")[2]
            fields = result | {"module": path and self._module(test, path, twins[test])}
            fields["job"] = _job_of(result) if counts[name] > 1 else ""
            own = [n for n in fields if tool and tool.labels and re.fullmatch(tool.labels, n)]
            labels = {n: shortened(cell_of(fields[n])) for n in own if fields[n] != ""}
            found.append({BENCHMARK: name} | labels if tool else {})
        return found

    def _module(self, test: tuple[str, str], path: str, in_this_run: set[str]) -> str:
        """Name a test's file, with its folders if another has the same name and the same test.

        pytest spells a path from its root folder, which differs from run to run.
        """
        known = self._modules.setdefault(test, {})
        if path not in known:
            same = (
                label
                for other, label in known.items()
                if other not in in_this_run
                and (f"/{other}".endswith(f"/{path}") or f"/{path}".endswith(f"/{other}"))
            )
            known[path] = next(same, path if known or len(in_this_run) > 1 else test[1])
        return known[path]

    def has_failed(self, result: Fields) -> bool:
        """A command's exit status counts only if it has been 0, as a linter's never is."""
        command = cell_of(result.get("command"))
        if result.get("exits well"):
            self._exited_well.add(command)
        elif command in self._exited_well:
            return True
        return bool(result.get(FAILED) or result.get("skipped"))


def _module_of(result: Fields) -> str:
    return cell_of(result.get("fullname")).partition("[")[0].rpartition("::")[0]


def _job_of(result: Fields) -> str:
    """BenchmarkDotNet shows "Type.Method: Job-QWERTY(Runtime=.NET 8) [N=1]". The id is random."""
    job = cell_of(result.get("DisplayInfo")).partition(" [")[0].rpartition(": ")[2]
    return re.sub(r"^Job-\w+\((.*)\)$", r"\1", job)


def tidy_history(document: Any, *, by_date: bool) -> None:
    """Put the runs in github-action-benchmark's data.js in order, and part Go's units.

    For Go it writes "ns/op 80 B/op 1 allocs/op" as one unit. Newer versions add a result for each.
    """
    suites = document.get("entries") if isinstance(document, dict) else None
    for runs in suites.values() if isinstance(suites, dict) else ():
        if not isinstance(runs, list) or not all(map(_is_entry, runs)):
            continue
        if by_date:
            runs.sort(key=lambda run: run["date"])
        for results in (run["benches"] for run in runs):
            names = {cell_of(result.get("name")) for result in results}
            for result in list(results):
                if units := _GO_UNITS.fullmatch(cell_of(result.get("unit"))[:999]):
                    result["unit"], words = units[1], units[2].split()
                    for value, unit in zip(words[::2], words[1::2], strict=True):
                        if (name := f"{result.get('name')} - {unit}") not in names:
                            results.append(result | {"name": name, "value": value, "unit": unit})


def _is_entry(run: Any) -> bool:
    if not isinstance(run, dict) or not isinstance(results := run.get("benches"), list):
        return False
    return type(run.get("date")) is int and all(isinstance(result, dict) for result in results)
