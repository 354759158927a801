"""The gate on what benchmark tools write, on repeated commits, and beside a control."""

import json

import numpy as np
import pandas as pd
import pytest
from benchmark_files import TOOLS, jmh, pytest_benchmark, text_of
from cli_support import run

GATE = "--last", 10, "--min-duration", 3, "--min-shift", "3%", "--fail-on-alarm"
UP = (*GATE, "--direction", "up")
JSONL = "--format", "jsonl"
RUNS = np.arange(20)


def took(factor=1.3, since=15):
    noise = np.random.default_rng(0).normal(1, 0.003, len(RUNS))
    return (noise * np.where(since <= RUNS, factor, 1)).tolist()


def folder_of(tool, path, seconds, name="run{}"):
    for number, each in enumerate(seconds):
        (path / name.format(number)).write_text(text_of(tool(number, each)))
    return path


def piped(command, table, *flags):
    return run(command, "-", *flags, stdin=table.to_csv(index=False).encode())


@pytest.mark.parametrize("tool", TOOLS)
def test_a_folder_of_runs_fails_for_the_main_figure_of_the_slower_benchmark(tool, tmp_path):
    outcome = run("segment", folder_of(tool, tmp_path, took()), *UP, *JSONL)
    (found,) = outcome.records
    assert outcome.status == 1 and "parse" in found["key"] and " 2 series" in outcome.err
    assert found["change_time"] in ("run15", "2025-03-16T08:00:00+00:00")
    assert run("segment", folder_of(tool, tmp_path, took(0.7)), *GATE).status == 0


def test_runs_go_by_their_dates_and_not_by_their_names(tmp_path):
    for number, each in enumerate(took()):
        (tmp_path / f"{99 - number}.json").write_text(text_of(pytest_benchmark(number, each)))
    outcome = run("segment", *tmp_path.iterdir(), *UP, "--time", "commit", *JSONL)
    assert [found["change_time"] for found in outcome.records] == ["c0ffee15"]


def test_runs_on_lines_are_series_too():
    lines = (text_of(pytest_benchmark(*pair), None) for pair in enumerate(took()))
    (found,) = run("segment", "-", *UP, *JSONL, stdin="\n".join(lines).encode()).records
    assert (found["labels"]["benchmark"], found["change_index"]) == ("test_parse", 15)


def test_tables_in_many_files_are_one_history_whatever_the_order_of_their_columns(tmp_path):
    def table(number, seconds):
        return f"benchmark,ms\na,{seconds}\n" if number % 2 else f"ms,benchmark\n{seconds},a\n"

    outcome = run("segment", folder_of(table, tmp_path, took(), "{}.csv"), *UP, *JSONL)
    assert [found["change_time"] for found in outcome.records] == ["15.csv"]
    overwriting = run("replay", tmp_path, "--trace", tmp_path / "3.csv")
    assert overwriting.status == 2 and (tmp_path / "3.csv").read_text().startswith("benchmark")


def test_one_run_is_no_history_and_a_broken_one_is_named(tmp_path):
    folder_of(jmh, tmp_path, took())
    assert "2 benchmarks of one run" in run("segment", tmp_path / "run0").err
    (tmp_path / "run7").write_text("[{")
    assert "run7, line 1" in run("segment", tmp_path).err
    assert run("segment", tmp_path, *UP, "--on-bad-row", "skip").status == 1


def test_a_unit_says_which_way_is_worse_unless_a_pattern_does():
    entries = [
        {
            "commit": {"id": f"c0ffee{number:02}", "timestamp": f"2025-03-{number + 1:02}"},
            "date": 1_740_996_000_000 + 60_000 * number,
            "benches": [{"name": "parse", "value": 100 / each, "unit": "iter/sec"}],
        }
        for number, each in enumerate(took())
    ]
    script = f"window.BENCHMARK_DATA = {json.dumps({'entries': {'B': entries}})}".encode()
    outcome = run("segment", "-", *UP, "--time", "commit", stdin=script)
    assert outcome.status == 1 and "c0ffee15" in outcome.out and "down is worse" in outcome.err
    assert run("segment", "-", *UP, stdin=script).status == 1
    assert run("segment", "-", *UP, "--direction", "*=up", stdin=script).status == 0


def test_a_rate_that_may_be_no_benchmark_keeps_its_direction_with_a_warning():
    outcome = piped("segment", pd.DataFrame({"load": [f"{9 / t:.2f} req/s" for t in took()]}), *UP)
    assert outcome.status == 0 and "looks like a throughput" in outcome.err


def repeated(seed, shifts=0.0):
    random = np.random.default_rng(seed)
    levels = np.repeat(random.normal(100, 2, 40) + shifts, 10)
    commits = np.repeat([f"c{number}" for number in range(40)], 10)
    values = levels + random.normal(0, 0.3, 400)
    return pd.DataFrame({"commit": commits, "benchmark": f"b{seed}", "value": values})


def test_noise_between_commits_fails_few_unchanged_series():
    outcome = piped(
        "segment", pd.concat(map(repeated, range(60))), *UP, "--key", "benchmark", *JSONL
    )
    assert "of 60 series" in outcome.err
    assert sum(found["status"] == "fails" for found in outcome.records) <= 2


@pytest.mark.parametrize("since", [37, 39])
def test_a_regression_among_repeated_commits_fails_at_its_first_row(since):
    outcome = piped("segment", repeated(0, 20 * (np.arange(40) >= since)), *UP, *JSONL)
    found = [(each["status"], each["change_index"]) for each in outcome.records]
    assert found == [("fails", 10 * since)]


@pytest.mark.parametrize(("since", "hinted"), [(15, True), (5, False)])
def test_a_column_that_changes_with_the_level_is_hinted_at(since, hinted):
    table = pd.DataFrame({"commit": RUNS, "cpu": np.where(since > RUNS, "a", "b"), "ms": took()})
    outcome = piped("segment", table, *UP, "--time", "commit")
    assert outcome.status == 1 and ("--key cpu" in outcome.err) == hinted


def panels(sizes):
    """Series in the same weather, of which the third loses 30% at row 40."""
    random = np.random.default_rng(1)
    values = random.uniform(1, 3, (80, 1)) * random.normal(1, 0.01, (80, len(sizes))) * sizes
    values[40:, 2] *= 0.7
    table = pd.DataFrame(values).add_prefix("p")
    return table.assign(time=pd.date_range("2025-03-03", periods=80, freq="h"))


@pytest.mark.parametrize("command", ["segment", "replay"])
@pytest.mark.parametrize("flags", [(), ("--every", "1h")])
@pytest.mark.parametrize("reference", ["peers", "column=p0"])
def test_only_the_series_that_falls_behind_the_others_changes(command, flags, reference):
    flags = (*flags, "--relative-to", reference, "--min-shift", "3%", *JSONL)
    (found,) = piped(command, panels([10, 50, 60, 45, 900]), *flags).records
    assert (found["key"], found["change_index"]) == ("p2", 40)
    assert found["after"] / found["before"] == pytest.approx(0.7, abs=0.02)


def test_each_column_has_its_own_control_and_a_ratio_has_no_unit(tmp_path):
    rows = [(t, h, f"{n * (t + 1)} ms", n * n) for t in range(3) for h, n in (("a", 2), ("b", 6))]
    table = pd.DataFrame(rows, columns=["time", "host", "wait", "load"])
    flags = "--key", "host", "--relative-to", "host=a", "--trace", tmp_path / "t.jsonl"
    piped("replay", table, *flags)
    readings = list(map(json.loads, (tmp_path / "t.jsonl").read_text().splitlines()))
    assert [(r["value"], r.get("unit")) for r in readings] == [(3, None), (9, None)] * 3


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--relative-to", "p0"], "give peers, or a label"),
        (["--relative-to", "column=p9"], "fits no series"),
        (["--relative-to", "peers", "--value", "p0"], "has just one"),
    ],
)
def test_a_reference_that_cannot_work_is_refused(flags, words):
    outcome = piped("segment", panels([1, 1, 1]), *flags)
    assert outcome.status == 2 and words in outcome.err
