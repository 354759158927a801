"""Retrain a river model when its concept drifts. Needs the river extra.

Run: python examples/river_retraining.py
"""

import random

from river import drift, naive_bayes

from streamcp.integrations.river import HodgesLehmann

detector = HodgesLehmann()
model = drift.DriftRetrainingClassifier(naive_bayes.GaussianNB(), detector)

noise = random.Random(0)
right = 0
for index in range(2000):
    x = {"a": noise.gauss(0, 1), "b": noise.gauss(0, 1)}
    y = (x["a"] + x["b"] > 0) != (index >= 1000)  # the concept flips half way
    right += model.predict_one(x) == y
    model.learn_one(x, y)
    if detector.drift_detected:
        print(f"drift at {index}: retraining")
    if index % 500 == 499:
        print(f"accuracy up to {index}: {right / 500:.1%}")
        right = 0
