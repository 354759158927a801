"""Switch off each stage and special case of `hindsight/` in turn, and see what is lost.

Run `python benchmarks/segment_ablation.py [RUNS] [WORD ...]`; words choose among the switches. All
get the same series, RUNS of each family. A switch that loses nothing marks code to delete.
"""

import functools
import math
import sys
import warnings
import zlib
from unittest import mock

import numpy as np
import pandas as pd
import regressions
import segment_shapes
from segment_families import FAMILIES
from segments import f1, found_by_segment
from streams import STREAMS
from tables import table

from streamcp.hindsight import seasons, selection


def first(value, *_):
    return value


def second(_, value, *__):
    return value


def returns(value):
    return lambda *_: value


# What to replace in streamcp.hindsight, and with what.
SWITCHES = {
    "flat runs": ("history.find_flat_runs", lambda values, _: np.zeros(len(values), bool)),
    "the record among long waits": ("flat_runs.RECORD", 0),
    "trends that run into a flat run": ("flat_runs.join", returns(None)),
    "cycles": ("seasons.likely_seasons", returns(())),
    "cycles that multiply": ("seasons.links", lambda values, own=seasons.links: own(values)[:1]),
    "nights say nothing": ("seasons.NIGHT", 0),
    "levelling before the spectrum": ("seasons.GREAT_STEP", math.inf),
    "slow cycles": ("search.Search.with_wave", second),
    "their harmonics": ("harmonics.MOST_HARMONICS", 1),
    "two modes": ("search.find_modes", returns(None)),
    "outliers": ("search.without_outliers", first),
    "short spikes": ("regimes.SPIKE", 0),
    "repeats of a gauge": ("search._fresh", lambda values, _: np.ones(len(values), bool)),
    "logarithms": ("search._noise_grows", returns(False)),
    "straight trends after all": ("search.CURVE_PIECES", 0),
    "flapping": ("cuts.Cuts._without_flapping", lambda _, __, edges: edges),
    "a limit on cuts": ("cuts._most_cuts", returns(math.inf)),
    "the test of each cut": ("cuts.LikelihoodRatio._gain", returns(math.inf)),
    "fading shocks": ("likelihood_ratio.LikelihoodRatio.shock_gain", returns(0.0)),
    "gentle bends": ("likelihood_ratio._is_gentle", returns(False)),
    "long tails": ("likelihood_ratio._has_long_tail", returns(False)),
    "a few extremes": ("likelihood_ratio.LikelihoodRatio._rests_on_few", returns(False)),
    "Welch's variance": ("likelihood_ratio._welch", second),
    "ramps": ("segmentation.with_ramps", second),
    "favour for a step": ("ramps.STEP_FAVOUR", 0),
    "no ramp for a curve": ("ramps._is_plainer", lambda _, new, *__: any(p.sloped for p in new)),
    "dominant moves": ("ramps.DOMINANT", math.inf),
    "selection under slow noise": ("segmentation.Segmentation._selected", second),
    "quiet regimes": ("segmentation.is_quiet", returns(False)),
    "penalty on long memory": ("selection.MEMORY_PENALTY", 0),
    "penalty on a jump at a bend": ("pieces.JUMP_AT_BEND", 0),
    "discount for a trend": ("pieces.TREND_DISCOUNT", 0),
    "levels beside a jump": ("changes._nearby", second),
}
TABLES = ["synthetic", "unchanged", "shapes", "regressions"]


def scores(runs):
    """Return the score from 0 to 100 of each family of each table."""
    checks = {("shapes", name): is_right for name, is_right in segment_shapes.SHAPES.items()}
    for name, make in FAMILIES.items():
        for n in (60, 400):
            checks["synthetic", f"{name}, {n}"] = functools.partial(accuracy, make, n)
    for name, make in STREAMS.items():
        for n in (60, 500):
            checks["unchanged", f"{name}, {n}"] = functools.partial(is_quiet, make, n)
    found = {}
    for key, check in checks.items():
        rng = np.random.default_rng(zlib.crc32(key[1].encode()))
        found[key] = np.mean([check(rng) for _ in range(runs)])
    find, windows = regressions.ours(**regressions.RECIPE), list(regressions.windows("*_*"))
    for name, size in regressions.PLANTED.items() if windows else ():
        hits = [regressions.finds(find, window, *size) for window in windows[:: 1 + 10 // runs]]
        found["regressions", name] = np.mean(hits)
    return 100 * pd.Series(found)


def accuracy(make, n, rng):
    values, cuts = make(rng, n)
    return f1([cuts], found_by_segment(values))


def is_quiet(make, n, rng):
    return not found_by_segment(make(rng, n))


def rows(runs, words):
    def means(points, form):
        return [format(mean, form) for mean in points.groupby(level=0).mean().reindex(TABLES)]

    yield ["nothing", *means(base := scores(runs), ".1f"), ""]
    for name, (target, replacement) in SWITCHES.items():
        if words and not any(word in name for word in words):
            continue
        selection._noises.cache_clear()
        with mock.patch(f"streamcp.hindsight.{target}", replacement):
            change = scores(runs) - base
        losses = change[change < -1].nsmallest(3)
        worst = "; ".join(f"{family} {points:+.0f}" for (_, family), points in losses.items())
        yield [name, *means(change, "+.1f"), worst]


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)  # some switches divide by 0
    count = int(sys.argv[1]) if sys.argv[1:] else 20
    header = ["Switched off", *TABLES, "Families that lose most"]
    table(f"Points gained, on {count} series a family", header, rows(count, sys.argv[2:]))
