"""Seeded streams that never change, and the real series, for benchmarks and tests."""

import csv
import json
import os
from pathlib import Path

import numpy as np
from scipy import signal, special, stats

DATA = Path(os.environ.get("STREAMCP_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
BURN_IN = 1000

# Model-labelled plain steps in the server metrics: the first index of the new level.
PLAIN_STEPS = {
    "ec2_cpu_utilization_825cc2": (1767, 1897),
    "ec2_cpu_utilization_ac20cd": (421, 592, 3575),
    "rds_cpu_utilization_cc0c53": (3080,),
}


def ar(rng, n, phi):
    """Gaussian AR(1) with unit variance."""
    shocks = rng.normal(size=n + BURN_IN) * np.sqrt(1 - phi**2)
    return signal.lfilter([1], [1, -phi], shocks)[BURN_IN:]


def student(rng, n, freedom):
    """Student's t, scaled to the normal's quartiles."""
    return rng.standard_t(freedom, n) * special.ndtri(0.75) / stats.t.ppf(0.75, freedom)


def cauchy_margin(gaussian):
    return special.ndtri(0.75) * np.tan(np.pi * (special.ndtr(gaussian) - 0.5))


def moving_sum(rng, n, width):
    return np.convolve(rng.normal(size=n + width - 1), np.ones(width), "valid") / np.sqrt(width)


def garch(rng, n, omega=0.05, alpha=0.1, beta=0.85):
    """GARCH(1,1). The variance is a linear recursion, solved a block at a time."""
    shocks = rng.normal(size=(n + BURN_IN + 255) // 256 * 256)
    growth = np.cumprod((beta + alpha * shocks**2).reshape(-1, 256), axis=1)
    from_zero = omega * growth * np.cumsum(1 / growth, axis=1)
    starts = [omega / (1 - alpha - beta)]
    for factor, added in zip(growth[:-1, -1].tolist(), from_zero[:-1, -1].tolist(), strict=True):
        starts.append(starts[-1] * factor + added)
    variance = np.append(starts[0], growth * np.array(starts)[:, None] + from_zero)[:-1]
    return (shocks * np.sqrt(variance))[BURN_IN : BURN_IN + n]


def spikes(rng, n, share=0.01, size=50):
    return size * (rng.random(n) < share)


STANDARD = {
    "normal": lambda rng, n: rng.normal(size=n),
    "t3": lambda rng, n: student(rng, n, 3),
    "Cauchy": lambda rng, n: student(rng, n, 1),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "normal, 1% spikes": lambda rng, n: rng.normal(size=n) + spikes(rng, n),
    "Poisson(3)": lambda rng, n: rng.poisson(3, n).astype(float),
    "Bernoulli(0.05)": lambda rng, n: (rng.random(n) < 0.05).astype(float),
    "AR(0.4)": lambda rng, n: ar(rng, n, 0.4),
    "AR(0.8)": lambda rng, n: ar(rng, n, 0.8),
    "AR(0.95)": lambda rng, n: ar(rng, n, 0.95),
    "AR(-0.5)": lambda rng, n: ar(rng, n, -0.5),
    "AR(0.4), Cauchy margin": lambda rng, n: cauchy_margin(ar(rng, n, 0.4)),
    "exp(AR(0.8))": lambda rng, n: np.exp(ar(rng, n, 0.8)),
    "AR(0.6), rounded": lambda rng, n: np.round(ar(rng, n, 0.6)),
    "AR(0.9) + noise": lambda rng, n: (ar(rng, n, 0.9) + rng.normal(size=n)) / np.sqrt(2),
    "moving sum of 10": lambda rng, n: moving_sum(rng, n, 10),
    "GARCH(1,1)": garch,
}

FURTHER = {
    "uniform": lambda rng, n: rng.random(n),
    "Pareto(1)": lambda rng, n: rng.pareto(1, n),
    "two modes": lambda rng, n: rng.normal(size=n) + 10 * (rng.random(n) < 0.3),
    "Bernoulli(0.5)": lambda rng, n: (rng.random(n) < 0.5).astype(float),
    "Bernoulli(0.002)": lambda rng, n: (rng.random(n) < 0.002).astype(float),
    "Poisson(0.2)": lambda rng, n: rng.poisson(0.2, n).astype(float),
    "90% zeros": lambda rng, n: rng.lognormal(size=n) * (rng.random(n) < 0.1),
    "40% zeros": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.6),
    "negative binomial": lambda rng, n: rng.negative_binomial(2, 0.2, n).astype(float),
    "clustered 0/1": lambda rng, n: (ar(rng, n, 0.8) > 1.5).astype(float),
    "Poisson, wandering rate": lambda rng, n: 1.0 * rng.poisson(3 * np.exp(ar(rng, n, 0.9) / 2)),
    "AR(0.2)": lambda rng, n: ar(rng, n, 0.2),
    "AR(0.99)": lambda rng, n: ar(rng, n, 0.99),
    "AR(2), oscillating": lambda rng, n: signal.lfilter([1], [1, -1.2, 0.5], rng.normal(size=n)),
    "AR(0.7), t3 shocks": lambda rng, n: signal.lfilter([1], [1, -0.7], student(rng, n, 3)),
    "AR(0.9), t3 shocks": lambda rng, n: signal.lfilter([1], [1, -0.9], student(rng, n, 3)),
    "AR(0.8), 1% spikes": lambda rng, n: ar(rng, n, 0.8) + spikes(rng, n),
    "AR(0.8), Cauchy margin": lambda rng, n: cauchy_margin(ar(rng, n, 0.8)),
    "faint AR(0.98) + noise": lambda rng, n: ar(rng, n, 0.98) / 3 + rng.normal(size=n),
    "each value 5 times": lambda rng, n: np.repeat(rng.normal(size=n // 5 + 1), 5)[:n],
    "queue at 70% load": lambda rng, n: _queue(rng.exponential(0.7, n) - rng.exponential(1, n)),
}

STREAMS = STANDARD | FURTHER

# Streams with no single level, or one that cannot be told from a changing one.
BEYOND = {
    "trend, 1 in 1,000": lambda rng, n: rng.normal(size=n) + np.arange(n) / 1000,
    "trend, 1 in 10": lambda rng, n: rng.normal(size=n) + np.arange(n) / 10,
    "random walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "sine of 288, height 3": lambda rng, n: (
        rng.normal(size=n) + 3 * np.sin(np.arange(n) * 2 * np.pi / 288)
    ),
    "on and off in 288, height 10": lambda rng, n: (
        rng.normal(size=n) + 10 * (np.arange(n) % 288 < 100)
    ),
    "long memory, d = 0.4": lambda rng, n: _long_memory(rng, n, 0.4),
}


def _long_memory(rng, n, d):
    """Fractionally integrated noise."""
    lags = np.arange(1, n)
    weights = np.cumprod(np.append(1, (lags - 1 + d) / lags))
    return signal.fftconvolve(rng.normal(size=2 * n - 1), weights, "valid")


def _queue(arrivals_less_service):
    walk = np.cumsum(arrivals_less_service)
    return walk - np.minimum(np.minimum.accumulate(walk), 0)


def nab(name, folder=DATA):
    with (folder / "nab" / f"{name}.csv").open(newline="") as file:
        return np.array([float(row["value"]) for row in csv.DictReader(file)])


def server_names(folder=DATA):
    paths = sorted((folder / "nab").glob("*.csv"))
    return [path.stem for path in paths if path.stem.startswith(("ec2", "elb", "rds"))]


def well_log(folder=DATA):
    """The series, and every index that one of the dataset's annotators marked."""
    values = json.loads((folder / "tcpd/well_log.json").read_text())["series"][0]["raw"]
    labels = json.loads((folder / "tcpd/annotations.json").read_text())["well_log"]
    return np.array(values), sorted({index for marked in labels.values() for index in marked})
