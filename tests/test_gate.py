"""`streamcp segment` as a gate for benchmarks."""

import hashlib
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli_support import run

T = np.arange(120)
COMMITS = [hashlib.sha1(str(i).encode()).hexdigest() for i in T]
GATE = "--last", 10, "--direction", "up", "--min-shift", "5%", "--fail-on-alarm"
RECIPE = (*GATE, "--min-duration", 3)


def timings(*steps):
    """About 100, moved by each (index, shift)."""
    noise = np.random.default_rng(len(steps)).normal(size=len(T)) / 2
    return (100 + noise + sum(shift * (index <= T) for index, shift in steps)).round(2)


@pytest.fixture
def results(tmp_path):
    def write(long=False, labels=COMMITS, **columns):
        table = pd.DataFrame({"commit": labels, **columns})
        if long:
            table = table.melt("commit", var_name="benchmark", ignore_index=False)
        table.dropna().sort_index(kind="stable").to_csv(tmp_path / "results.csv", index=False)
        return tmp_path / "results.csv"

    return write


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([], []),
        ([(113, 8)], [("fails", 113)]),
        ([(117, 10)], [("fails", 117)]),
        ([(100, 8)], []),
        ([(113, 3)], []),
        ([(113, -8)], []),
        ([(111, 20), (116, -20)], [("undone", 111)]),
        ([(112, 20), (119, -20)], [("undone", 112)]),
        ([(111, 20), (116, -10)], [("fails", 111)]),
        ([(111, -20), (116, 20)], []),
        ([(111, 4), (116, 4)], [("fails", 111)]),
        ([(118, 30)], [("suspect", 118)]),
        ([(119, -30)], []),
    ],
    ids=[
        "nothing",
        "worse",
        "three runs",
        "old",
        "small",
        "better",
        "undone",
        "repaired by the last commit",
        "half undone",
        "a dip that ends",
        "two small steps",
        "too few",
        "too few, and better",
    ],
)
def test_only_a_recent_change_for_the_worse_that_stands_fails(results, steps, expected):
    outcome = run("segment", results(took=timings(*steps)), *RECIPE, "--format", "jsonl")
    found = [(record["status"], record["change_index"]) for record in outcome.records]
    assert found == expected
    assert outcome.status == any(status == "fails" for status, _ in expected)
    assert all(
        record["change_time"] == COMMITS[record["change_index"]] for record in outcome.records
    )


def test_fewer_values_than_min_duration_are_suspect(results):
    outcome = run("segment", results(took=timings((116, 30))), *GATE)
    assert outcome.status == 0 and outcome.out.splitlines()[1].startswith("suspect")
    assert "suspect: the last 4 values" in run("segment", results(took=timings((116, 30)))).err


@pytest.mark.parametrize("long", [False, True])
def test_direction_differs_by_series(results, long):
    path = results(long, a_ms=timings((113, -9)), b_tps=timings((113, -9)), c_tps=timings((113, 9)))
    outcome = run("segment", path, *RECIPE, "--direction", "*_tps=down", "--format", "jsonl")
    assert [record["key"] for record in outcome.records] == ["b_tps"]
    mistyped = run("segment", path, *RECIPE, "--direction", "*_tsp=down")
    assert mistyped.status == 2 and "fits no series" in mistyped.err


def test_since_takes_the_start_of_a_commit_id_even_where_a_series_lacks_it(results):
    gappy = np.where(T == 99, np.nan, timings((100, 9)))
    path = results(True, a=timings((99, 9)), b=timings((100, 9)), c=gappy)
    outcome = run("segment", path, "--since", COMMITS[99][:7], "--format", "jsonl")
    assert sorted(record["key"] for record in outcome.records) == ["b", "c"]
    unknown = run("segment", path, "--since", "abcdef12")
    assert unknown.status == 2 and "no row has that label" in unknown.err


def test_since_takes_a_date_or_a_build_number(results):
    values = timings((50, 9), (100, 9))
    for labels, since in ((pd.date_range("2025-01-01", periods=120), "2025-04-01"), (3 * T, 200)):
        path = results(labels=labels, took=values)
        outcome = run("segment", path, "--time", "commit", "--since", since, "--format", "jsonl")
        assert [record["change_index"] for record in outcome.records] == [100]


def test_short_commit_ids_that_look_like_numbers_stay_text(results):
    labels = [commit[:7] for commit in COMMITS]
    labels[0], labels[113] = "1234567", "0012e45"
    outcome = run("segment", results(labels=labels, took=timings((113, 9))), *RECIPE)
    assert outcome.status == 1 and "0012e45 (#113)" in outcome.out


def test_several_runs_of_one_commit_are_several_rows(results):
    labels = np.repeat(COMMITS[:40], 3)
    path = results(True, labels, a=timings((117, 10)), b=timings())
    outcome = run("segment", path, *RECIPE, "--time", "commit", "--format", "jsonl")
    assert [(r["key"], r["change_time"]) for r in outcome.records] == [("a", COMMITS[39])]


def test_the_last_commit_alone_fails_where_a_count_is_exact(results):
    path = results(queries=np.where(T < 119, 12, 24))
    gate = "--time", "commit", "--last", 1, "--direction", "up", "--fail-on-alarm"
    outcome = run("segment", path, *gate, "--format", "jsonl")
    [found] = outcome.records
    assert (found["change_time"], found["before"], found["after"]) == (COMMITS[119], 12, 24)
    assert outcome.status == 1
    assert "nothing can fail" not in outcome.err


def test_a_gate_that_cannot_fail_says_so(results):
    path = results(True, old=timings(), new=np.where(T < 116, np.nan, 1.0 + T))
    assert "new is too short" in run("segment", path, *RECIPE).err
    assert "nothing can fail in old" in run("segment", path, "--last", 2, "--min-duration", 3).err


def test_markdown_puts_the_worst_first_and_escapes_names(results):
    columns = {"a|b": timings((113, 8)), "<img src=x> [c](//d) @e": timings((113, 30))}
    path = results(**columns, last=timings((119, 90)))
    lines = run("segment", path, *RECIPE, "--format", "markdown").out.splitlines()
    assert lines[0].startswith("### 2 of 3 series got worse by 5% or more in the last 10 rows")
    assert [line.split(" | ")[:2] for line in lines[4:7]] == [
        ["| fails", r"&lt;img src=x&gt; \[c\](//d) @&#8288;e"],
        ["| fails", r"a\|b"],
        ["| suspect", "last"],
    ]


def test_a_leak_is_mentioned_with_its_slope(results):
    outcome = run("segment", results(memory=timings() + T / 4), "--fail-on-alarm")
    assert outcome.status == 0
    assert "a steady trend in memory: it rises with a slope of +0.25" in outcome.err


@pytest.mark.parametrize(
    ("name", "said"), [("ramp.csv", "level up, ramp of 40"), ("smooth_cycle.csv", "no changes")]
)
def test_the_ramp_and_the_smooth_cycle_among_the_cases(data_dir, name, said):
    outcome = run("segment", data_dir / "cases" / name)
    assert said in outcome.out + outcome.err and len(outcome.out.splitlines()) <= 2


def test_the_recipe_in_the_docs_passes_until_a_pull_request_is_slower(tmp_path):
    page = (Path(__file__).parents[1] / "docs/ci.md").read_text(encoding="utf-8")
    measure, judge = re.findall(r"run: \|\n((?: {10}.*\n)+)", page)
    bench, summary = tmp_path / "bench", tmp_path / "summary.md"
    command = f'streamcp() {{ "{sys.executable}" -m streamcp "$@"; }}\n'

    def job(steps, event, commit, took):
        bench.write_text(f"#!/bin/sh\necho parse_ms,{took}\necho emit_ms,7\n")
        bench.chmod(0o755)
        names = {"GITHUB_EVENT_NAME": event, "GITHUB_SHA": commit, "GITHUB_STEP_SUMMARY": summary}
        shell = ["bash", "-eo", "pipefail", "-c", command + steps]
        return subprocess.run(shell, cwd=tmp_path, env=os.environ | names).returncode

    for commit, took in zip(COMMITS[:20], timings(), strict=False):
        assert job(measure, "push", commit, took) == 0
    assert job(judge, "push", COMMITS[19], 0) == 0
    assert job(measure + judge, "pull_request", COMMITS[20], 106) == 1
    assert f"| fails | parse\\_ms | {COMMITS[20]} (row 20) |" in summary.read_text()
