"""Show the detector at work on the Nile's flow, a spiky latency and a cyclic metric's outage."""

from __future__ import annotations

import argparse
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamcp import Monitor
from streamcp.cli import _options
from streamcp.cli._cycles import name_cycle
from streamcp.cli._output import AlarmPrinter
from streamcp.cli._terminal import counted, tell
from streamcp.io import samples


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    _options.add_output_options(parser, can_fail=False)
    parser.add_argument(
        "--seed",
        type=functools.partial(_options.count, least=0),
        default=0,
        help="seed of the generated streams (default: 0)",
    )


def run(args: argparse.Namespace) -> int:
    """Watch each series."""
    years, volumes = samples.nile()
    _show(args.format, "The Nile at Aswan: yearly flow, 1871 to 1970 (Cobb, 1978).", years, volumes)
    times, latencies = samples.latency(args.seed)
    spikes = np.count_nonzero(latencies > 3 * np.median(latencies))
    title = (
        f"A generated latency: autocorrelated, with {spikes} spikes of up to "
        f"{latencies.max():,.0f} ms,\nand one real shift from 120 to 150 ms at "
        f"#{samples.LATENCY_SHIFT_AT}."
    )
    _show(args.format, title, times, latencies.tolist())
    times, orders = samples.orders(args.seed)
    title = (
        "Generated orders, every half hour for four weeks. In an outage from "
        f"#{samples.OUTAGE.start} to #{samples.OUTAGE.stop}\nthey fall by 70%, and are still more "
        "than on any night."
    )
    _show(args.format, title, times, orders.tolist())
    tell("now try your own data: streamcp replay FILE")
    return 0


def _show(form: str, title: str, times: Sequence[Any], values: list[float]) -> None:
    monitor = Monitor()
    alarms = monitor.update_many(values, times)
    if form == "table":
        print(title)
        found = "" if monitor.cycle is None else f", with {name_cycle(monitor.cycle)} found"
        print(f"{counted(len(alarms), 'alarm')} in {counted(len(values), 'observation')}{found}:")
    AlarmPrinter(form).print(alarms)
    if form == "table":
        print(flush=True)
