"""Score `segment` beside PELT: on synthetic series, on unchanged ones, and on TCPD.

Run `python benchmarks/segments.py [synthetic] [unchanged] [shapes] [coverage] [tcpd] [metrics]`.
"""

import json
import math
import sys

import incidents
import numpy as np
import ruptures
import streams
from segment_families import FAMILIES
from segment_shapes import NOISE, SHAPES

from streamcp import segment

MARGIN = 5


def found_by_segment(values):
    return [change.change_index for change in segment(values)]


def found_by_pelt(values):
    """L2 cost on standardized data, with a penalty of 3 ln n."""
    standard = (values - values.mean()) / (values.std() or 1)
    search = ruptures.KernelCPD("linear", min_size=2).fit(standard)  # PELT with jump=1, compiled
    return search.predict(pen=3 * math.log(len(values)))[:-1]


def matches(labels, found):
    """Count the labels that have a found change of their own within the margin."""
    unused = set(found)
    for label in sorted(labels):
        near = [index for index in unused if abs(index - label) <= MARGIN]
        if near:
            unused.remove(min(near, key=lambda index: (abs(index - label), index)))
    return len(set(found)) - len(unused)


def f1(annotators, found):
    """The score of van den Burg and Williams (2020), in which index 0 counts as a change."""
    found, annotators = {0, *found}, [{0, *labels} for labels in annotators]
    precision = matches(set().union(*annotators), found) / len(found)
    recall = np.mean([matches(labels, found) / len(labels) for labels in annotators])
    return 2 * precision * recall / (precision + recall)


def synthetic(runs=40):
    print(f"\nMean F1 of {runs} series\n{'':28}", *(f"  n={n}: ours  PELT" for n in (60, 400)))
    table = []
    for seed, (name, make) in enumerate(FAMILIES.items()):
        rng, row = np.random.default_rng(seed), []
        for n in (60, 400):
            cases = [make(rng, n) for _ in range(runs)]
            for find in (found_by_segment, found_by_pelt):
                row.append(np.mean([f1([cuts], find(values)) for values, cuts in cases]))
        table.append(row)
        print(f"{name:28}{row[0]:13.2f}{row[1]:6.2f}{row[2]:14.2f}{row[3]:6.2f}")
    means = np.mean(table, axis=0)
    print(f"{'mean':28}{means[0]:13.2f}{means[1]:6.2f}{means[2]:14.2f}{means[3]:6.2f}")


def unchanged(runs=400):
    print(f"\nShare of {runs} unchanged series with a change\n{'':28}   n=60  n=500")
    for seed, (name, make) in enumerate(NOISE.items()):
        rng = np.random.default_rng(seed)
        shares = [np.mean([bool(segment(make(rng, n))) for _ in range(runs)]) for n in (60, 500)]
        print(f"{name:28}{shares[0]:7.1%}{shares[1]:7.1%}")


def shapes(runs=200):
    print(f"\nShare of {runs} series that are told right")
    for seed, (name, is_right) in enumerate(SHAPES.items()):
        rng = np.random.default_rng(seed)
        print(f"{name:32}{np.mean([is_right(rng) for _ in range(runs)]):7.1%}", flush=True)


def coverage(runs=300):
    print(f"\nIntervals that hold a shift of 3 at 100 of 300, in {runs} series")
    for name in ("normal", "Cauchy", "lognormal", "Poisson(3)", "AR(0.4)", "AR(0.8)"):
        rng, held = np.random.default_rng(0), []
        for _ in range(runs):
            changes = segment(NOISE[name](rng, 300) + 3 * (np.arange(300) >= 100))
            near = [c.shift_interval for c in changes if abs(c.change_index - 100) <= MARGIN]
            held += [low <= 3 <= high for low, high in near]
        print(f"{name:28}{np.mean(held):7.1%} of {len(held)}")


def tcpd_series(folder):
    """Yield each series' name, values and labels, which are those of the dataset's annotators."""
    annotations = json.loads((folder / "annotations.json").read_text())
    for path in sorted(folder.glob("*.json")):
        if path.stem in annotations:
            values = np.array(json.loads(path.read_text())["series"][0]["raw"], dtype=float)
            yield path.stem, values, list(annotations[path.stem].values())


def tcpd():
    if not (streams.DATA / "tcpd").is_dir():
        print("\nNo TCPD series: set STREAMCP_DATA to the folder of real data")
        return
    print(f"\nF1 on TCPD\n{'':28}   ours   PELT   none")
    table = []
    for name, values, labels in tcpd_series(streams.DATA / "tcpd"):
        table.append([f1(labels, f) for f in (found_by_segment(values), found_by_pelt(values), [])])
        print(f"{name:28}" + "".join(f"{score:7.3f}" for score in table[-1]))
    print(f"{'mean':28}" + "".join(f"{score:7.3f}" for score in np.mean(table, axis=0)))


def metrics():
    """Multiply each real metric from a random moment on, and ask for a change down near it."""
    rng, frames, groups = np.random.default_rng(0), incidents.load(), {}
    held_out = incidents.held_out(frames)
    for name, frame in frames.items():
        series = frame["value"]
        if (n := len(series)) > 10_000:  # most of these come at a coarser step too
            continue
        cut, row = rng.integers(n // 4, 3 * n // 4), [len(segment(series))]
        for factor in (0, 0.5):
            changes = segment(series * np.where(np.arange(n) >= cut, factor, 1))
            near = [c for c in changes if -MARGIN <= cut - c.change_index <= c.ramp + MARGIN]
            row.append(any(change.shift < 0 for change in near))
        groups.setdefault("held out" if name in held_out else "tuned on", []).append(row)
    for group, rows in groups.items():
        changes, outages, halvings = np.array(rows).T
        print(f"\n{len(rows)} real metrics, {group}: {outages.mean():.0%} of outages and", end=" ")
        print(f"{halvings.mean():.0%} of halvings found; untouched, changes:", end=" ")
        print(f"median {np.median(changes):g}, mean {changes.mean():.1f}")


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (synthetic, unchanged, shapes, coverage, tcpd, metrics)
    }
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
