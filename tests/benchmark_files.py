"""One run of two benchmarks, as each tool writes it. `parse` takes `took` seconds."""

import json
import re


def _date(run):
    return f"2025-03-{run + 1:02}T08:00:00+00:00"


def pytest_benchmark(run, took):
    def result(name, median):
        spreads = {"stddev": median * run, "rounds": 100 + 50 * (run > 9), "ops": 1 / median}
        return {
            "group": None,
            "name": name,
            "fullname": f"{'tests/' * (run % 2)}test_speed.py::{name}",
            "params": None,
            "options": {"min_rounds": 5},
            "stats": {"min": median / 2, "mean": median, "median": median} | spreads,
        }

    machine = {"python_version": "3.11.2", "cpu": {"bits": 64, "count": 2, "brand_raw": "a"}}
    return {
        "machine_info": machine,
        "commit_info": {"id": f"c0ffee{run:02}", "time": _date(run), "dirty": False},
        "benchmarks": [result("test_parse", took), result("test_emit", 0.5)],
        "datetime": _date(run),
        "version": "5.1.0",
    }


def google_benchmark(run, took):
    def results(name, seconds):
        common = {"run_name": name, "repetitions": 2, "threads": 1, "time_unit": "ns"}
        once = common | {"name": name, "run_type": "iteration", "iterations": 10 + run}
        spread = common | {"name": f"{name}_stddev", "aggregate_name": "stddev", "real_time": run}
        return [once | {"real_time": 1e9 * seconds + at, "cpu_time": 7} for at in (0, 1)] + [spread]

    context = {"date": _date(run), "host_name": "alder", "num_cpus": 2, "load_avg": [run, 1, 1]}
    context["caches"] = [{"type": "Data", "level": 1, "size": 32768}]
    return {"context": context, "benchmarks": results("BM_parse", took) + results("BM_emit", 0.5)}


def hyperfine(run, took):
    return {
        "results": [
            {"command": name, "mean": t, "stddev": run, "median": t, "times": [t] * 30}
            for name, t in (("parse", took), ("emit", 0.5))
        ]
    }


def hyperfine_2(run, took):
    def result(name, seconds):
        figures = {"time_wall_clock": ("second", seconds), "memory_peak_resident": ("byte", 4e6)}
        once = {metric: {"value": x, "unit": unit} for metric, (unit, x) in figures.items()}
        summary = {
            metric: {"unit": unit, "count": 2, "mean": x, "stddev": run, "median": x}
            for metric, (unit, x) in figures.items()
        }
        measurements = [once | {"exit_code": 0}] * 2
        return {"command": "./a", "name": name, "measurements": measurements, "summary": summary}

    return {
        "schema_version": 2,
        "metadata": {"hyperfine_version": "2.0.0", "start_time": _date(run)},
        "primary_metric": "time_wall_clock",
        "results": [result("parse", took), result("emit", 0.5)],
    }


def benchmark_dotnet(run, took):
    def result(name, seconds):
        statistics = {"OriginalValues": [1, 2, run], "N": 3 + run, "Median": 1e9 * seconds}
        return {
            "DisplayInfo": f"Speed.{name}: DefaultJob",
            "Namespace": "Ex",
            "Type": "Speed",
            "Method": name,
            "Parameters": "",
            "FullName": f"Ex.Speed.{name}",
            "Statistics": statistics | {"Mean": 1e9 * seconds, "Percentiles": {"P0": run}},
            "Memory": {"Gen0Collections": 0, "BytesAllocatedPerOperation": 80},
            "Measurements": [{"IterationMode": "Workload", "Nanoseconds": 9 * run}] * 3,
        }

    host = {"ProcessorName": "a", "PhysicalCoreCount": 2, "ChronometerFrequency": {"Hertz": 10**9}}
    return {
        "Title": f"Ex.Speed-202503{run + 1:02}-080000",
        "HostEnvironmentInfo": host,
        "Benchmarks": [result("parse", took), result("emit", 0.5)],
    }


def jmh(run, took):
    def result(name, seconds):
        metric = {"score": 1 / seconds, "scoreError": "NaN", "scoreConfidence": ["NaN", "NaN"]}
        metric |= {"scorePercentiles": {"0.0": run}, "scoreUnit": "ops/s", "rawData": [[1, 2, 3]]}
        return {
            "jmhVersion": "1.37",
            "benchmark": f"ex.Speed.{name}",
            "mode": "thrpt",
            "threads": 1,
            "jvmArgs": [],
            "measurementTime": "1 s",
            "params": {"size": "64"},
            "primaryMetric": metric,
            "secondaryMetrics": {},
        }

    return [result("parse", took), result("emit", 0.5)]


def go(run, took):
    lines = ["goos: linux", "goarch: amd64", "pkg: example.test/a", "cpu: Some CPU @ 2.00GHz"]
    for name, seconds in (("Benchmark_parse", took), ("Benchmark_emit/size=1", 0.5)):
        lines += [f"{name}-2 \t {5 + run}\t {1e9 * seconds:.0f} ns/op\t 80 B/op\t 1 allocs/op"] * 2
    return "\n".join([*lines, "PASS", "ok  \texample.test/a\t1.2s", ""])


def go_that_prints(run, took):
    """A benchmark is run once before its name is printed, and then again before its figures."""
    lines = go(run, took).splitlines()[:4]
    lines += ["state: ready", "Benchmark_parse-2   \tstate: ready", "read 3 200 rows"]
    lines += [
        f"     200\t{1e9 * took:10.0f} ns/op",
        "--- BENCH: Benchmark_parse-2",
        "    a.go:7: 1",
    ]
    lines += ["n=1Benchmark_emit-2    \tn=200     200\t      6892 ns/op", "PASS", ""]
    return "\n".join(lines)


def go_json(run, took):
    pieces = re.split(r"(?<=\n)|(?<=-2 \t)", go(run, took))
    events = [{"Action": "start"}, *({"Action": "output", "Output": text} for text in pieces)]
    events.append({"Action": "pass", "Elapsed": 1.2})
    return "".join(
        json.dumps({"Time": _date(run)} | event, separators=(",", ":")) + "\n" for event in events
    )


TOOLS = (pytest_benchmark, google_benchmark, hyperfine, hyperfine_2, jmh, benchmark_dotnet)
TOOLS += (go, go_that_prints, go_json)


def text_of(content, indent=2):
    return content if isinstance(content, str) else json.dumps(content, indent=indent)
