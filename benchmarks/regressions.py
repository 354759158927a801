"""Plant regressions in real benchmark histories, and look for them beside Apache Otava.

Run `python benchmarks/regressions.py`. Otava pins its own numpy, so give it an environment of its
own: `pip install . apache-otava==0.8.0`. Without it, only our rows are printed.
"""

import contextlib
import csv
import io
import json
import sys
import tempfile

import numpy as np
import streams

from streamcp import cli, segment

WINDOW = 150
NEAR = 2  # runs, between a planted change and the one found
PLANTED = {"+5%, last 10": (1.05, 10), "+10%, last 3": (1.10, 3)}
RECIPE = {"min_duration": 3, "min_shift": "3%"}  # as in docs/ci.md


def ours(**settings):
    return lambda values: [(c.change_index, c.shift > 0) for c in segment(values, **settings)]


def otava(values):
    """Its default settings."""
    from otava.analysis import compute_change_points

    found, _ = compute_change_points(values.tolist())
    return [(point.index, point.stats.mean_2 > point.stats.mean_1) for point in found]


def windows(pattern):
    """Cut each history into windows that do not overlap."""
    for path in sorted((streams.DATA / "benchmarks").glob(pattern)):
        with path.open(newline="") as file:
            values = np.array([float(row["value"]) for row in csv.DictReader(file)])
        yield from values[: len(values) // WINDOW * WINDOW].reshape(-1, WINDOW)


def finds(find, window, factor, runs):
    planted = window * np.where(np.arange(WINDOW) >= WINDOW - runs, factor, 1)
    return any(up and abs(index - (WINDOW - runs)) <= NEAR for index, up in find(planted))


def failing(seed, factor, commits):
    """Gate 60 series of 40 commits, with ten rows each and 2% of noise between commits."""
    random = np.random.default_rng(seed)
    levels = random.normal(100, 2, (60, 40, 1)) + random.normal(0, 0.3, (60, 40, 10))
    levels[:, 40 - commits :] *= factor
    flags = "--key benchmark --last 10 --min-duration 3 --min-shift 3% --direction up"
    with tempfile.TemporaryDirectory() as folder:
        with open(path := f"{folder}/results.csv", "w") as file:
            file.write("commit,benchmark,value\n")
            file.writelines(f"c{c},b{b},{x:.3f}\n" for (b, c, _), x in np.ndenumerate(levels))
        with (
            contextlib.redirect_stdout(out := io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()),
        ):
            assert cli.main(["segment", path, *flags.split(), "--format", "jsonl"]) == 0
    records = map(json.loads, out.getvalue().splitlines())
    return len({record["key"] for record in records if record["status"] == "fails"})


def repeats():
    print("Of 60 series with ten rows a commit, so many fail, on five seeds")
    cases = {"unchanged": (1, 0), "+10%, last 3": (1.1, 3), "+10%, last 1": (1.1, 1)}
    for name, case in cases.items():
        print(f"{name:26}", *(f"{failing(seed, *case):3}" for seed in range(5)), flush=True)


def main():
    repeats()
    if not (streams.DATA / "benchmarks").is_dir():
        sys.exit("No benchmark histories: set STREAMCP_DATA to the folder of real data")
    finders = {"the recipe": ours(**RECIPE), "min_duration=3 alone": ours(min_duration=3)}
    try:
        otava(np.arange(10.0))
        finders["Otava"] = otava
    except ImportError:
        print("Otava is not installed")
    for pattern in ("azure_*", "mozilla_*"):
        cut = list(windows(pattern))
        print(f"\n{f'{len(cut)} windows of {pattern}':26}", *PLANTED, "changes untouched", sep="  ")
        for name, find in finders.items():
            shares = [np.mean([finds(find, w, *size) for w in cut]) for size in PLANTED.values()]
            untouched = np.mean([len(find(window)) for window in cut])
            print(f"{name:26}{shares[0]:14.1%}{shares[1]:14.1%}{untouched:19.2f}", flush=True)


if __name__ == "__main__":
    main()
