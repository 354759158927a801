"""What benchmark tools write when things change: versions, runners, names and failures."""

import json
import os
import shutil

import pytest
from benchmark_files import (
    benchmark_dotnet,
    go,
    google_benchmark,
    hyperfine,
    hyperfine_2,
    pytest_benchmark,
)
from cli_support import read, run
from test_gate_histories import GATE, JSONL, UP, folder_of, took


def failing(*arguments, **options):
    outcome = run("segment", *arguments, *GATE, *JSONL, **options)
    assert outcome.status == bool(outcome.records), outcome.err
    return [found["labels"] | {"at": found["change_index"]} for found in outcome.records]


@pytest.mark.parametrize("figure", [(), ("--value", "mean")])
def test_hyperfine_is_one_history_across_its_versions(figure, tmp_path):
    folder_of(lambda n, t: (hyperfine if n < 15 else hyperfine_2)(n, t), tmp_path, took())
    assert [(f["benchmark"], f["at"]) for f in failing(tmp_path, *figure)] == [("parse", 15)]


def test_hyperfine_2_is_judged_by_its_primary_metric(tmp_path):
    folder_of(hyperfine_2, tmp_path, took())
    assert failing(tmp_path, "--value", "memory_peak_resident.median") == []
    folder_of(
        lambda n, t: hyperfine_2(n, t) | {"primary_metric": "memory_peak_resident"},
        tmp_path,
        took(),
    )
    assert failing(tmp_path) == []


def test_the_jobs_of_one_dotnet_method_are_apart(tmp_path):
    def with_jobs(number, seconds):
        report = benchmark_dotnet(number, seconds)
        for result, runtime in zip(report["Benchmarks"], ("8.0", "9.0"), strict=True):
            job = f"Job-X{number}{runtime[0]}(Runtime=.NET {runtime})"
            result |= {"FullName": "Ex.Speed.parse", "DisplayInfo": f"Speed.parse: {job} [N=1]"}
        return report

    (found,) = failing(folder_of(with_jobs, tmp_path, took()))
    assert (found["job"], found["at"]) == ("Runtime=.NET 8.0", 15)


def test_tests_of_one_name_in_two_folders_are_apart(tmp_path):
    def twins(number, seconds):
        report = pytest_benchmark(number, seconds)
        for result, folder in zip(report["benchmarks"], "ab", strict=True):
            path = f"{'tests/' * (number % 2)}{folder}/test_speed.py"
            result |= {"name": "test_it", "fullname": f"{path}::test_it"}
        return report

    (found,) = failing(folder_of(twins, tmp_path, took()))
    assert (found["module"], found["at"]) == ("a/test_speed.py", 15)


def action(result, tool="go"):
    """Commits are older than their runs, and in another order. One run is filed late."""
    entries = [
        {
            "commit": {
                "id": f"c0ffee{n:02}",
                "timestamp": f"2025-02-{1 + 7 * n % 20:02}T08:00:00Z",
            },
            "date": 1_740_996_000_000 + 60_000 * n,
            "tool": tool,
            "benches": [{"name": "parse"} | result(each)],
        }
        for n, each in enumerate(took())
    ]
    entries.append(entries.pop(3))
    return f"window.BENCHMARK_DATA = {json.dumps({'entries': {'B': entries}}, indent=2)}".encode()


@pytest.mark.parametrize(
    ("tool", "unit", "worse"),
    [
        ("cargo", "ns/iter", 1),
        ("pytest", "iter/sec", -1),
        ("customBiggerIsBetter", "points", -1),
        ("customSmallerIsBetter", "req/s", 1),
    ],
)
@pytest.mark.parametrize("way", [1, -1])
def test_the_action_fails_only_what_got_worse_in_the_order_of_its_runs(tool, unit, worse, way):
    script = action(lambda t: {"value": t**way, "unit": unit}, tool)
    found = run("segment", "-", *UP, *JSONL, stdin=script).records
    assert [each["change_index"] for each in found] == [15] * (way == worse)


def test_the_action_keeps_the_order_of_its_file_when_asked():
    script = action(lambda t: {"value": t, "unit": "ns"})
    assert read(script).values == took()
    assert read(script, order="as-is").values == [*took()[:3], *took()[4:], took()[3]]


def test_the_bytes_in_the_actions_go_unit_are_a_series():
    script = action(lambda t: {"value": 9, "unit": f"ns/op\t  {800 * t:.0f} B/op\t  3 allocs/op"})
    assert failing("-", stdin=script) == [{"name": "parse - B/op", "unit": "B/op", "at": 15}]


@pytest.mark.parametrize(("before", "said"), [("-8 ", "-8 became -2"), (" ", "no suffix became")])
def test_go_is_one_history_when_the_number_of_processors_changes(before, said, tmp_path):
    folder_of(lambda n, t: go(n, t).replace("-2 ", "-2 " if n > 14 else before), tmp_path, took())
    assert [found["benchmark"] for found in failing(tmp_path)] == ["Benchmark_parse-2"]
    assert said in run("segment", tmp_path, *GATE, "--format", "markdown").out


def test_numbers_of_processors_that_take_turns_stay_apart(tmp_path):
    folder_of(
        lambda n, t: go(n, t * (1 + n % 2)).replace("-2 ", f"-{2 + n % 2} "), tmp_path, took(1)
    )
    outcome = run("segment", tmp_path, *GATE)
    assert (
        outcome.status == 0
        and "none of 4 series got worse by 3% or more in the last 10 rows;" in outcome.err
    )


def broken(tool, number):
    report = tool(number, 1)
    if tool is go:
        lines = [line for line in report.splitlines() if "emit" not in line]
        lines[6:6] = [
            "--- FAIL: Benchmark_emit/size=1",
            "    a.go:8: no",
            "--- FAIL: Benchmark_emit",
        ]
        return "\n".join(lines)
    if tool is benchmark_dotnet:
        report["Benchmarks"][1] |= {"Statistics": None, "Memory": None}
    elif tool is hyperfine:
        report["results"][1] |= {"exit_codes": [0, 1], "median": 0.001}
    else:
        for result in report["benchmarks"][3:]:
            result |= {"error_occurred": True, "real_time": 0}
    return report


@pytest.mark.parametrize("tool", [go, benchmark_dotnet, hyperfine, google_benchmark])
def test_a_benchmark_that_failed_to_run_is_named(tool, tmp_path):
    folder_of(lambda n, t: broken(tool, n) if n == 19 else tool(n, t), tmp_path, took(1))
    outcome = run("segment", tmp_path, *GATE)
    *_, remark, summary = outcome.err.splitlines()
    assert "emit" in remark and "failed or gave no value" in remark
    assert (
        "none of 2 series got worse by 3% or more in the last 10 rows, 1 failed to run;" in summary
    )


def test_a_go_benchmark_that_fails_before_the_header_and_its_parts_fails_in_each(tmp_path):
    folder_of(go, tmp_path, took(1))
    rest = (line for line in go(19, 1).splitlines(keepends=True) if "emit" not in line)
    (tmp_path / "run19").write_text("--- FAIL: Benchmark_emit\n    a.go:8: no\n" + "".join(rest))
    said = run("segment", tmp_path, *GATE).err
    assert 'size=1-2" failed' in said and "rows, 1 failed to run;" in said


LIVES = {"steady": range(40), "young": range(35, 40)}
LIVES |= {"long gone": range(20), "old": range(10, 40), "skipped once": {*range(40)} - {36}}


@pytest.mark.parametrize(
    ("label", "missed"),  # where each has times of its own, one missed run may be one yet to come
    [("c{}x", 1), ("2025-03-03 10:{:02}:00", 1), ("2025-03-03 10:{:02}:0{}", 2)],
)
@pytest.mark.parametrize("in_blocks", [False, True])
def test_series_that_stop_or_begin_among_the_rows_that_count_are_named(label, missed, in_blocks):
    lives = LIVES | {"gone": range(40 - missed)}
    rows = [(n, name, at) for at, name in enumerate(sorted(lives)) for n in sorted(lives[name])]
    text = "commit,benchmark,value\n" + "".join(
        f"{label.format(n, 9 - at)},{name},{100 + n % 3}\n"
        for n, name, at in (rows if in_blocks else sorted(rows))
    )
    flags = "--time", "commit", "--key", "benchmark", "--format", "markdown"
    outcome = run("segment", "-", *flags, *GATE, stdin=text.encode())
    assert outcome.status == 0 and "1 stopped, 1 new" in outcome.out.splitlines()[0]
    for text in (outcome.out, outcome.err):
        assert " gone has stopped" in text and " young is new" in text


@pytest.mark.parametrize("link", [os.symlink, os.link, shutil.copy])
def test_a_link_to_the_latest_run_is_no_second_run(link, tmp_path):
    folder_of(hyperfine, tmp_path, took(since=18))
    link(tmp_path / "run19", tmp_path / "latest.json")
    outcome = run("segment", tmp_path, *GATE)
    assert outcome.status == 0 and "read 40 rows" in outcome.err and "latest" not in outcome.out
