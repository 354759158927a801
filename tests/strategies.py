"""Hypothesis strategies for settings and for stretches of awkward streams."""

import numpy as np
from hypothesis import strategies as st

settings_arguments = st.fixed_dictionaries(
    {
        "arl": st.sampled_from([10, 200, 100_000]),
        "detect": st.sampled_from(["level", "scale", "both", "all", "trend,burst"]),
        "safe_range": st.sampled_from([None, None, None, (-1, 5)]),
        "min_duration": st.sampled_from([1, 2, 6, 8]),
        "history": st.sampled_from([32, 100, 600]),
        "period": st.sampled_from([None, None, 2, 9]),
        "min_shift": st.sampled_from([0, 0, 2, "50%"]),
    }
)

_SHAPES = [
    lambda rng, n: rng.normal(size=n),
    lambda rng, n: rng.standard_cauchy(n),
    lambda rng, n: rng.poisson(1, n).astype(float),
    lambda rng, n: np.zeros(n),
    lambda rng, n: np.arange(n) / 10,
    lambda rng, n: rng.normal(size=n).cumsum(),
    lambda rng, n: np.where(rng.random(n) < 0.3, np.nan, rng.normal(size=n)),
    lambda rng, n: rng.choice([-1.7e308, 1.7e308, 1e308, 5e-324, 0.0, np.inf], n),
]


@st.composite
def stretches(draw, longest=150):
    """A list of floats of one shape, at some level."""
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    values = draw(st.sampled_from(_SHAPES))(rng, draw(st.sampled_from([1, 7, 40, longest])))
    return (values + draw(st.sampled_from([0, 0, 1, 20, 1e9]))).tolist()


_CYCLES = [
    lambda phase: np.ones(len(phase)),
    lambda phase: 1 + 0.6 * np.sin(2 * np.pi * phase),
    lambda phase: 1.0 + (phase < 0.07),  # a nightly job
    lambda phase: np.maximum(0, np.sin(2 * np.pi * phase)),  # idle at night
    lambda phase: np.sin(2 * np.pi * phase),
]


@st.composite
def metrics(draw):
    """A fortnight of values and their times, if any, with incidents in stages."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    day = rng.choice([24, 96, 144])
    rows = np.arange(14 * day)
    values = 100 * _CYCLES[rng.integers(len(_CYCLES))](rows % day / day)
    for _ in range(rng.integers(1, 5)):
        start, length = rng.integers(len(rows)), rng.choice([2, 20, day, 3 * day, 14 * day])
        factor = rng.choice([0, 0, 0.02, 0.6, 1.3, 10, np.nan])
        values[start : start + length] *= np.linspace(factor, rng.choice([factor, 1]), length)[
            : len(rows) - start
        ]
    values *= rng.lognormal(0, rng.choice([0, 0.02, 0.3]), len(rows))
    times = np.datetime64("2026-01-05", "s") + rows * (86_400 // day)
    return values.round(rng.choice([0, 6])), times if rng.random() < 0.8 else None
