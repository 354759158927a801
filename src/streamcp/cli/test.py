"""Test whether a finished series changed, and say where and how surely.

This is the test of Vogel and Wendler. It looks for one change; for several, use segment.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable

import numpy as np

from streamcp import InputError, TestResult, change_test, qn
from streamcp.cli import _options, _pictures, _settings
from streamcp.cli._output import place, print_jsonl
from streamcp.cli._series import Series, read_series
from streamcp.cli._terminal import safe, tell
from streamcp.results import format_levels
from streamcp.stats.estimators import typical_level
from streamcp.stats.offline import ESTIMATORS
from streamcp.stats.result import CRITICAL_VALUE, LEVEL, format_pvalue
from streamcp.stats.variance import WINDOWS
from streamcp.support.observations import Floats

_ESTIMATES: dict[str, Callable[[Floats], float]] = {
    "hl": typical_level,
    "mean": lambda values: float((values / len(values)).sum()),
    "median": lambda values: 2 * float(np.median(values / 2)),
    "qn": lambda values: qn(values) if len(values) > 1 else 0.0,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    _options.add_input_options(parser)
    add = parser.add_argument_group("test").add_argument
    add(
        "--estimator",
        choices=tuple(ESTIMATORS),
        default="hl",
        help="Hodges-Lehmann, mean or median for the level, Qn for the spread (default: hl)",
    )
    add(
        "--variance",
        type=_settings.number_or_text,
        default="hac",
        help="hac allows for dependence, marginal does not, and a number is the known long-run "
        "variance (default: hac)",
    )
    add("--bandwidth", type=float, metavar="B", help="of the HAC window (default: 2 n^(1/3))")
    add("--window", choices=tuple(WINDOWS), default="quartic", help="(default: quartic)")
    add("--skip", type=int, metavar="N", help="first estimates left out (default: 10; mean: 0)")
    _options.add_output_options(parser)
    _pictures.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Test each series in the input."""
    pictures = _pictures.wanted(args)
    every, read = read_series(args, 2)
    tested = [(series, result) for series in every if (result := _test(series, args))]
    if not tested:
        raise InputError(f"{every[0].source}: none of its series could be tested")
    lines = []
    for series, result in tested:
        lines += [f"{series.key}:"] * bool(series.key) + _explain(result, series, args.estimator)
    if args.format == "jsonl":
        print_jsonl(series.record(result) for series, result in tested)
    else:
        print(*map(safe, lines), sep="\n", flush=True)
    if len(tested) > 1:
        tell("each series is tested at 5%, so one in 20 that never changed will seem to have")
    tell(f"tested {read}")
    if pictures:
        panels = []
        for series, result in sorted(tested, key=lambda pair: pair[1].pvalue):
            cuts = [result.change_index] if result.pvalue < LEVEL else []
            shown = {"process": result.process, "cuts": None if args.estimator == "qn" else cuts}
            panels.append(_pictures.panel_of(series, title=series.key or "", **shown))
        lines.append(f"Tested {read}.")
        _pictures.write(args, every[0].source, lines, panels[: _pictures.MOST_REPORTED])
    return int(args.fail_on_alarm and any(result.pvalue < LEVEL for _, result in tested))


def _test(series: Series, args: argparse.Namespace) -> TestResult | None:
    """Test one series. Among several, one that cannot be tested is reported and passed over."""
    options = {name: getattr(args, name) for name in ("bandwidth", "window", "skip")}
    try:
        return change_test(
            series.values, args.estimator, args.variance, times=series.times, **options
        )
    except InputError as error:
        if series.key is None:
            raise InputError(f"{series.source}: {error}") from None
        tell(f"{series.key} was not tested: {error}")
        return None


def _explain(result: TestResult, series: Series, estimator: str) -> list[str]:
    what = "spread" if estimator == "qn" else "level"
    chance = format_pvalue(result.pvalue)
    if result.pvalue < LEVEL:
        sides = np.split(series.values, [result.change_index])
        before, after = format_levels(*(_ESTIMATES[estimator](s[np.isfinite(s)]) for s in sides))
        since = place(result.change_index, result.change_time)
        lines = [f"The {what} changed at {since}, from {before} to {after} ({chance})."]
        if estimator in ("hl", "median"):
            lines += _second_opinion(result, series)
    else:
        low, high = format_levels(*result.interval)
        estimate, _ = format_levels(result.estimate, result.interval[1])
        lines = [
            f"No change in the {what} was found ({chance}).",
            f"The {what} is {estimate}, and with 95% confidence between {low} and {high}.",
        ]
    lines.append(
        f"The statistic is {result.statistic:.3f}; an unchanged series passes "
        f"{CRITICAL_VALUE:.3f} one time in 20."
    )
    lines.append(f"Method: {result.method}.")
    if estimator == "median":
        lines.append(
            "The median test is too eager: at this threshold it errs about one time in 11."
        )
    return lines


def _second_opinion(result: TestResult, series: Series) -> list[str]:
    """Warn where ranks disagree: a robust estimate is slow to follow a large step."""
    ordered = np.sort(series.values[np.isfinite(series.values)])
    ranks = ordered.searchsorted(series.values) + ordered.searchsorted(series.values, "right")
    by_ranks = change_test(
        np.where(np.isfinite(series.values), ranks, np.nan), "mean", times=series.times
    )
    if abs(by_ranks.change_index - result.change_index) <= max(2, result.n // 100):
        return []
    since = place(by_ranks.change_index, by_ranks.change_time)
    return [f"The place is uncertain: ranks put it at {since}. Try streamcp segment."]
