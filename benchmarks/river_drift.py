"""HodgesLehmann beside river's ADWIN and DDM: on 0/1 errors, and inside a retraining classifier.

Run: python benchmarks/river_drift.py [errors] [retraining] [warnings]
"""

import argparse
import statistics
import time

import numpy as np
from river import drift, linear_model, naive_bayes, tree

from streamcp.integrations.river import HodgesLehmann

DETECTORS = {"HodgesLehmann": HodgesLehmann, "ADWIN": drift.ADWIN, "DDM": drift.binary.DDM}
MODELS = {
    "naive Bayes": naive_bayes.GaussianNB,
    "logistic regression": linear_model.LogisticRegression,
    "Hoeffding tree": tree.HoeffdingTreeClassifier,
}
FLIP_AT, AFTER = 3_000, 1_000
RUNS = 10


def drifts(detector, values):
    found = []
    for index, value in enumerate(values):
        detector.update(value)
        if detector.drift_detected:
            found.append(index)
    return found


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def errors():
    print_row("Error rate", *DETECTORS)
    for rate in (0.01, 0.1, 0.3):
        runs = (np.random.default_rng(0).random((50, 20_000)) < rate).tolist()
        counts = [sum(len(drifts(make(), run)) for run in runs) for make in DETECTORS.values()]
        print_row(f"{rate:.0%}: false drifts in 50 x 20,000", *counts)
    for before, after in ((0.01, 0.1), (0.1, 0.2), (0.1, 0.5), (0.3, 0.5), (0.05, 0.95)):
        rates = np.repeat([before, after], [FLIP_AT, 2 * AFTER])
        runs = (np.random.default_rng(1).random((100, len(rates))) < rates).tolist()
        delays = [[delay(make(), run) for run in runs] for make in DETECTORS.values()]
        medians = [f"{statistics.median(each):.0f}" for each in delays]
        print_row(f"{before:.0%} to {after:.0%}: median delay in 100 runs", *medians)
    values, costs = (np.random.default_rng(2).random(200_000) < 0.1).tolist(), []
    for make in DETECTORS.values():
        start = time.process_time()
        drifts(make(), values)
        costs.append(f"{(time.process_time() - start) / len(values) * 1e6:.2f}")
    print_row("CPU microseconds an update", *costs)


def delay(detector, values):
    return next((at - FLIP_AT for at in drifts(detector, values) if at >= FLIP_AT), np.inf)


def flipping_concept(seed):
    """Yield points on two sides of a plane, 5% mislabelled. The sides swap at FLIP_AT."""
    random = np.random.default_rng(seed)
    for index in range(FLIP_AT + AFTER):
        a, b, c = random.normal(size=3).tolist()
        label = (a + b > 0) ^ (index >= FLIP_AT) ^ (random.random() < 0.05)
        yield {"a": a, "b": b, "c": c}, bool(label)


def accuracy(model, seed):
    """Return the share predicted right before the flip, and after it."""
    right = []
    for x, y in flipping_concept(seed):
        right.append(model.predict_one(x) == y)
        model.learn_one(x, y)
    return np.mean(right[:FLIP_AT]), np.mean(right[FLIP_AT:])


def compare(detectors):
    print(f"Accuracy in % before / after the flip, mean of {RUNS} runs")
    print_row("Model", *detectors)
    for title, make_model in MODELS.items():
        cells = []
        for make in detectors.values():
            scores = [accuracy(wrap(make_model(), make()), seed) for seed in range(RUNS)]
            cells.append("{:.1f} / {:.1f}".format(*100 * np.mean(scores, axis=0)))
        print_row(title, *cells)


def wrap(model, detector):
    if detector is None:
        return model
    warns = hasattr(detector, "warning_detected")  # ADWIN does not
    return drift.DriftRetrainingClassifier(model, detector, train_in_background=warns)


def retraining():
    compare({"No detector": lambda: None} | DETECTORS)


def warnings():
    levels = (0.5, 0.7, 0.8, 1)
    compare({f"{x}": lambda x=x: HodgesLehmann(warning_level=x) for x in levels})


PARTS = {part.__name__: part for part in (errors, retraining, warnings)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    for name in parser.parse_args().parts or PARTS:
        PARTS[name]()
