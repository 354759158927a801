"""Run the command, in this process or in another, and make inputs for it."""

import contextlib
import datetime as dt
import io
import json
import sys
from dataclasses import dataclass
from unittest import mock

import numpy as np

from streamcp.cli import main

COMMAND = [sys.executable, "-m", "streamcp"]
STEP_AT = 80


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


def run(*arguments, stdin=b""):
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        mock.patch.object(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin))),
    ):
        status = main([str(argument) for argument in arguments])
    return Outcome(status, out.getvalue(), err.getvalue())


def step_series(count=120):
    """Times five hours apart, and values that step from 1,200 to 1,500 at STEP_AT."""
    values = np.random.default_rng(1).normal(1200, 20, count) + 300 * (np.arange(count) >= STEP_AT)
    times = [dt.datetime(2024, 3, 1, 8) + dt.timedelta(hours=5 * i) for i in range(count)]
    return times, values.round(2).tolist()


def step_csv():
    rows = "".join(f"{time},{value}\n" for time, value in zip(*step_series(), strict=True))
    return "timestamp,latency\n" + rows
