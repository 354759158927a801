"""The benchmark tools that are known by their fields, and what those fields mean."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from streamcp.io.labels import shortened

Fields = dict[str, Any]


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
)
BENCHMARK = "benchmark"
_IN_SECONDS = re.compile(r"(?:stats\.)?(?:min|max|mean|median|stddev|q1|q3|iqr|user|system)")


def tool_of(result: Fields) -> Tool | None:
    return next((tool for tool in _TOOLS if tool.name in result and tool.figure in result), None)


def measured(results: list[Fields]) -> list[Fields]:
    """Leave out Google Benchmark's statistics of its repetitions, unless there is nothing else."""
    plain = [result for result in results if "aggregate_name" not in result]
    names = {str(result.get("run_name")) for result in plain}
    medians = (result for result in results if result.get("aggregate_name") == "median")
    return plain + [result for result in medians if str(result.get("run_name")) not in names]


def unit_of(figure: str, result: Fields, tool: Tool | None) -> str:
    if stated := result.get(f"{figure}Unit") or (figure == "value" and result.get("unit")):
        return shortened(str(stated))
    if figure.endswith("_time"):
        return shortened(str(result.get("time_unit", "")))
    if rate := re.fullmatch(r"(\w+)_per_second|stats\.(ops)", figure):
        return f"{rate[1] or rate[2]}/s"
    return "s" if tool and _IN_SECONDS.fullmatch(figure) else figure if "/" in figure else ""
