"""Every Python block and shell command of the manual runs, and prints what its page shows.

A page's blocks run in order, in a folder of small stand-ins for the reader's files. Prometheus and
Alertmanager are simulated. Kafka and Spark examples are checked for their flags and arguments.
"""

import contextlib
import importlib.util
import json
import re
import runpy
import shlex
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from cli_support import run
from metrics_table import metrics
from service_support import Receiver
from simulation import ALERTMANAGER, PROMETHEUS, World

ROOT = Path(__file__).parents[1]
# test_guide.py follows the guide with a real process and a real receiver.
PAGES = [p for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if p.stem != "guide"]
BLOCK = re.compile(r"```(\w+)\n(.*?)```(?:\s+```text\n(.*?)```)?", re.DOTALL)
STAND_INS = {
    "http://localhost:9090": PROMETHEUS,
    "http://localhost:9093": ALERTMANAGER,
    "8080": "0",
}
# The package that each integration needs, and what else in its example would reach for a cluster.
CLUSTERS = {
    "streamcp.integrations.kafka": ("quixstreams", "quixstreams.Application"),
    "streamcp.integrations.spark": ("pyspark",),
}


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """The files that the pages name. Those of a gate end in a regression."""
    folder = tmp_path_factory.mktemp("samples")
    with contextlib.chdir(folder):
        runpy.run_path(str(ROOT / "examples/shop_data.py"))
        Path("incidents.csv").write_text("2025-05-04 21:30,2025-05-04 23:50,checkout\n")
        Path("src/streamcp/io").mkdir(parents=True)
        shutil.copy(ROOT / "src/streamcp/io/nile.csv", "src/streamcp/io")
        latency = metrics(days=6, hosts=("web", "db"), zone=None)
        latency.to_csv("latency.csv", index=False)
        latency.to_parquet("export.parquet")
        write_histories()
    return folder


def write_histories():
    days = pd.date_range("2025-01-01", periods=60)
    took = np.random.default_rng(0).normal(100, 1, 60).round(1) + 20 * (np.arange(60) >= 55)
    pd.DataFrame({"day": days, "rows": [*took[:54], *took[:5], 0]}).to_csv("loads.csv", index=False)
    Path("runs").mkdir()
    access, app, results, costs = [], [], ["commit,benchmark,value"], []
    for number, (day, value) in enumerate(zip(days, took, strict=True)):
        stamp = f"01/Jan/2025:00:{number:02}:00 +0000"
        access.append(f'192.0.2.1 - - [{stamp}] "GET / HTTP/1.1" 200 512')
        app.append(f"{day.isoformat()} request took {value} ms")
        results += [f"c{number:06x},parse_ms,{value}", f"c{number:06x},requests_per_s,900"]
        group = {"Keys": ["Storage"], "Metrics": {"Cost": {"Amount": str(value), "Unit": "USD"}}}
        costs.append({"TimePeriod": {"Start": str(day.date())}, "Groups": [group]})
        Path(f"runs/{number}.txt").write_text(f"goos: linux\nBenchmarkParse-2 100 {value} ns/op\n")
    for name, lines in ("access.log", access), ("app.log", app), ("results.csv", results):
        Path(name).write_text("\n".join(lines) + "\n")
    Path("costs.json").write_text(json.dumps({"ResultsByTime": costs}))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, samples, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(samples, tmp_path, dirs_exist_ok=True))
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"spark": mock.Mock()}
    for kind, text, shown in BLOCK.findall(page.read_text(encoding="utf-8")):
        if kind == "python":
            run_python(text, names)
            assert capsys.readouterr().out == shown
        elif kind == "toml":
            Path("team.toml").write_text(with_stand_ins(text))
        elif kind == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                run_shell(line)
        elif kind == "console":
            for line, output in re.findall(r"(?m)^\$ (.*)\n((?:[^$].*\n)*)", text):
                assert_alike(run_shell(line), output)


def with_stand_ins(text):
    for address, stand_in in STAND_INS.items():
        text = text.replace(address, stand_in)
    return text


def assert_alike(printed, shown):
    """The last digits of a level may differ between machines."""
    decimal = re.compile(r"\d+\.\d+")
    assert decimal.sub("#", printed).split() == decimal.sub("#", shown).split()
    got, wanted = ([float(x) for x in decimal.findall(text)] for text in (printed, shown))
    assert got == pytest.approx(wanted, rel=0.01)


def run_python(code, names):
    with contextlib.ExitStack() as stack:
        for integration, (package, *stand_ins) in CLUSTERS.items():
            if integration not in code:
                continue
            if importlib.util.find_spec(package) is None:  # without the extra, only the syntax
                compile(code, integration, "exec")
                return
            for target in (f"{integration}.detect_changes", *stand_ins):
                stack.enter_context(mock.patch(target, autospec=True))
        exec(code, names)


def run_shell(line):
    """Run one command, and return its standard output."""
    program, *arguments = shlex.split(with_stand_ins(line), comments=True)
    if program == "streamcp":
        return run_streamcp(arguments)
    if program == "make":
        assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
    else:
        assert program in ("pip", "python") and (ROOT / arguments[-1]).exists()
    return ""


def run_streamcp(arguments):
    needs_world = {"--prometheus", "--config", "--follow"} & set(arguments)
    if needs_world and arguments[0] == "watch":
        return watch_briefly(arguments[1:])
    with (
        World(Path.cwd(), hosts="a") if needs_world else contextlib.nullcontext(),
        mock.patch("streamcp.cli.kafka.run", return_value=0),
    ):
        outcome = run(*arguments)
    assert outcome.status == ("--fail-on-alarm" in arguments), outcome.err
    return outcome.out


def watch_briefly(flags):
    with (
        Receiver().start() as chat,
        mock.patch.dict("os.environ", SLACK_URL=f"json://{chat.address}", no_proxy="*"),
        World(Path.cwd(), hosts="a") as world,
        world.in_one_thread(),
    ):
        world.start(*flags, query=None)
        world.wait(10)
        world.stop()
    assert "watching" in world.err and "error" not in world.err
    return ""
