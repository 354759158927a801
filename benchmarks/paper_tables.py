"""Reproduce Tables 1 to 4 of Vogel and Wendler, and measure the test's size on tied data.

Run `python benchmarks/paper_tables.py [RUNS]`. Each cell is "ours/theirs", in percent rejected.
A cell marked ! is further off than 3 standard errors of the difference plus half a point, and
one marked ? is a suspected misprint.
"""

import itertools
import math
import sys

import numpy as np
import streams
from scipy import integrate, optimize, special, stats

from streamcp import change_test

N = 240
PAPER_RUNS = 1000
CRITICAL_VALUE = 1.358
MARGINS = {"normal": stats.norm(), "t3": stats.t(3), "t1": stats.t(1)}
JUMPS = list(itertools.product(MARGINS, (1 / 2, 3 / 4), (1 / 4, 1 / 2, 1)))
VARIANCES = ("known", "marginal", "hac")

# The paper's figures, a row between semicolons, with "-" where it gives none.
SIZE = """4 4 3 3 3 3 9 8 8; 5 3 2 4 4 2 8 7 8; - 1 1 7 6 5 10 8 10;
4 31 3 4 30 3 8 27 8; - 26 3 4 30 3 9 29 10; - 6 0 8 34 5 9 26 8"""
POWER = """38 37 29 38 36 29; 94 93 86 93 92 84; 100 100 100 100 100 100;
19 19 12 19 18 11; 75 75 49 74 71 46; 100 100 100 100 100 98;
16 19 14 31 29 22; 57 63 51 86 85 75; 100 98 96 100 100 100;
8 9 6 18 15 9; 33 38 22 65 62 39; 95 93 81 100 100 95;
- 10? 10? 31 25 18; - 2 2 81 74 58; - 9 6 100 100 99;
- 10? 10? 18 13 10; - 2 10? 60 52 28; - 3 2 99 97 73"""
DEPENDENT_POWER = """17 14 18 13; 57 47 56 45; 99 98 99 98; 9 6 9 6; 35 20 34 17; 94 77 94 71;
- 7 14 10; - 24 51 37; - 79 99 92; - 3 8 6; - 10 29 14; - 44 90 57;
- 10? 16 11; - 2 46 28; - 3 97 79; - 10? 13 7; - 10? 25 12; - 10? 76 29"""
EXPONENTIAL = """4 3 3 5 5 4 11 8 9; - 29 22 - 32 27 - 32 32; - 78 66 - 77 70 - 64 59;
- 100 98 - 100 99 - 97 92; - 100 100 - 100 100 - 100 100"""


def symmetric(margin, phi, place=1.0, height=0.0):
    """Scenario A: a label, a sampler, and each estimator's long-run variance."""
    law = MARGINS[margin]
    gamma = special.ndtri(0.75) / law.ppf(0.75)
    jump = height * (np.arange(N) >= math.floor(place * N))
    correlations = phi ** np.arange(1, 60)
    pair_density = 2 * integrate.quad(lambda x: law.pdf(x) ** 2, -np.inf, np.inf)[0]
    known = {
        "mean": gamma**2 * law.var() * (1 + phi) / (1 - phi),  # used only where it is exact
        "hl": (gamma / pair_density) ** 2 * (1 / 3 + 4 / np.pi * np.arcsin(correlations / 2).sum()),
        "median": (gamma / law.pdf(0)) ** 2 * (1 / 4 + np.arcsin(correlations).sum() / np.pi),
    }
    label = f"{margin}, {height:g} at {place:g}" if height else f"{margin}, phi {phi:g}"
    return label, lambda rng: gamma * law.ppf(special.ndtr(streams.ar(rng, N, phi))) + jump, known


def exponential(later_mean):
    """Scenario B."""
    h = optimize.brentq(lambda h: 2 * (1 + 2 * h) - math.exp(2 * h), 0.1, 2)
    known = {"mean": 1, "median": 1, "hl": (3 - (2 * h - 1) ** 2) / (2 * h) ** 2}
    means = np.repeat([1, later_mean], N // 2)
    return f"mean 1, then {later_mean:.2f}", lambda rng: rng.exponential(means), known


def tables():
    every, two = ("mean", "hl", "median"), ("mean", "hl")
    sizes = [symmetric(margin, phi) for phi in (0, 0.4) for margin in MARGINS]
    yield "1: size", sizes, every, VARIANCES, SIZE
    yield "2: power", [symmetric(m, 0, *jump) for m, *jump in JUMPS], two, VARIANCES, POWER
    dependent = [symmetric(m, 0.4, *jump) for m, *jump in JUMPS]
    yield "3: power under AR(0.4)", dependent, two, ("known", "hac"), DEPENDENT_POWER
    skewed = [exponential(mean) for mean in (1, 4 / 5, 2 / 3, 1 / 2, 1 / 3)]
    yield "4: exponential", skewed, every, VARIANCES, EXPONENTIAL


def rejected(samples, estimator, variance="hac"):
    statistics = [change_test(values, estimator, variance).statistic for values in samples]
    return np.mean(np.array(statistics) > CRITICAL_VALUE)


def agrees(ours, theirs, runs):
    error = math.sqrt(ours * (1 - ours) / runs + theirs * (1 - theirs) / PAPER_RUNS)
    return abs(ours - theirs) <= 3 * error + 0.005


def main(runs):
    rng, verdicts = np.random.default_rng(0), []
    for title, rows, estimators, variances, printed in tables():
        columns = list(itertools.product(estimators, variances))
        print(f"\nTable {title}")
        for part in zip(*columns, strict=True):
            print(" " * 22 + "".join(f"{name:>10} " for name in part))
        for (label, draw, known), cells in zip(rows, printed.split(";"), strict=True):
            samples, line = [draw(rng) for _ in range(runs)], f"{label:22}"
            for (estimator, variance), cell in zip(columns, cells.split(), strict=True):
                if cell == "-":
                    line += f"{'-':>10} "
                    continue
                given = known[estimator] if variance == "known" else variance
                ours, mark = rejected(samples, estimator, given), "?"
                if not cell.endswith("?"):
                    verdicts.append(agrees(ours, int(cell) / 100, runs))
                    mark = " " if verdicts[-1] else "!"
                line += f"{100 * ours:.1f}/{cell.rstrip('?')}".rjust(10) + mark
            print(line, flush=True)
    print(f"\n{sum(verdicts)} of {len(verdicts)} cells agree ({np.mean(verdicts):.1%})")

    print("\nUnchanged tied samples that the Hodges-Lehmann test rejects")
    for label, draw in {
        "Poisson(3)": lambda: rng.poisson(3, N),
        "normal, rounded": lambda: rng.normal(size=N).round(),
        "normal, to 0.1": lambda: rng.normal(size=N).round(1),
        "normal, to 0.01": lambda: rng.normal(size=N).round(2),
        "Bernoulli(0.3)": lambda: rng.random(N) < 0.3,
    }.items():
        print(f"{label:22}{rejected((draw() for _ in range(runs)), 'hl'):10.1%}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else PAPER_RUNS)
