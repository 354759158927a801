"""Find the period of a series that has no clock, from the lines in its spectrum."""

from __future__ import annotations

import functools
import math

import numpy as np

from streamcp.cycles.folding import middle
from streamcp.support.observations import Floats

LEAST_CYCLES = 6  # fewer could be a few real changes that happen to be evenly spaced
# A line has this many times the power of the spectrum around it. Noise, whose power is exponential,
# gets there in about one search in 10,000, since its level is only estimated.
LINE = 30.0
BAND = 32  # frequencies whose median gives that level
MOST_HARMONIC = 48  # the strongest line may be so high a harmonic of the period
HARMONIC_COST = 4.0  # of the noise's power: what each further harmonic must explain
PADDING = 2
NEARBY = 0.02  # of a period: a new estimate so near is of the same cycle
LEAST_CELLS = 48  # a shorter period has had so many turns that its line places it well
HARMONICS = 8
BETTER = 6.0  # variances of the noise, by which another period must fold better


def find_period(times: Floats, values: Floats, width: float) -> float | None:
    """Return the period of points that lie about `width` apart, or None. It need not be whole.

    Examples
    --------
    >>> times = np.arange(1000.0)
    >>> noise = np.random.default_rng(0).normal(size=1000)
    >>> find_period(times, 3 * (times % 24 < 8) + noise, 1), find_period(times, noise, 1)
    (24.0, None)
    """
    size = min(2 * len(times), round((times[-1] - times[0]) / width) + 1)
    if size < 2 * BAND + PADDING:
        return None
    series = np.interp(times[-1] - width * np.arange(size - 1, -1, -1), times, values)[::-1]
    series = series.clip(middle(series, 0.01), middle(series, 0.99))
    series = (series - series.mean()) * _taper(size)
    if not (largest := np.abs(series).max()) > 0:
        return None
    length = PADDING * (size + -size % (2 * BAND))  # with small factors, for a quick transform
    power = np.abs(np.fft.rfft(series / largest, length)) ** 2
    lowest = math.ceil((LEAST_CYCLES - 0.1) * length / size)
    places, levels = _background(power, round(length / size))
    if power[lowest:].max(initial=0.0) < LINE * levels.min():  # as on most noise
        return None
    # The noise counts for no less than a line's own leakage.
    ratios = power / (np.interp(np.arange(len(power)), places, levels) + 1e-9 * power.max())
    lines = lowest + (ratios[lowest:] > LINE).nonzero()[0]
    following = power[np.minimum(lines + 1, len(power) - 1)]
    lines = lines[(power[lines] >= power[lines - 1]) & (power[lines] >= following)]
    if not len(lines):
        return None
    line = int(lines[power[lines].argmax()])
    frequency = _summit(power, line)
    harmonic = max(
        range(1, min(MOST_HARMONIC, line // lowest) + 1),
        key=lambda harmonic: _explained(ratios, frequency / harmonic),
    )
    period = width * length * harmonic / frequency
    # A whole period is likelier than another within the error of the line's place.
    error = length / (size * frequency * math.sqrt(min(ratios[line], 1e8)))
    return float(round(period) if abs(period - round(period)) <= error * period else period)


def settle_period(times: Floats, values: Floats, width: float, found: float, known: float) -> float:
    """Choose among periods near the one `found`. The one `known` stays unless another folds better.

    A line places a long period only to a value or two, which a sharp edge or a long wait shows up.
    """
    best = known if abs(known - found) < NEARBY * found else found
    cells = round(found / width)
    if cells < LEAST_CELLS:
        return found
    values = values.clip(middle(values, 0.01), middle(values, 0.99))
    values = values / (np.abs(values).max() or 1.0)
    values -= values.mean()
    others = [found, *(float(round(found) + step) for step in (0, -1, 1))]
    left = {
        period: _unexplained(times, values, period) for period in dict.fromkeys([best, *others])
    }
    other = min(left, key=left.__getitem__)
    return other if (left[best] - left[other]) * len(values) > BETTER * left[other] else best


def _unexplained(times: Floats, values: Floats, period: float) -> float:
    """Return the squares that the first harmonics of a period leave, by least squares."""
    angles = 2 * math.pi / period * (times - period * np.floor(times / period))
    waves = np.empty((HARMONICS, len(times)), complex)
    waves[0].real, waves[0].imag = np.cos(angles), np.sin(angles)
    for harmonic in range(1, HARMONICS):
        np.multiply(waves[harmonic - 1], waves[0], out=waves[harmonic])
    design = np.vstack([np.ones(len(times)), waves.real, waves.imag])
    products = design @ values
    weights = np.linalg.solve(design @ design.T + 1e-9 * np.eye(len(design)), products)
    return float(values @ values - weights @ products)


@functools.lru_cache(maxsize=8)
def _taper(size: int) -> Floats:
    return np.hanning(size)


def _background(power: Floats, step: int) -> tuple[Floats, Floats]:
    """Return some frequencies, and the power of the noise at each."""
    bands = power[::step][: len(power) // step // BAND * BAND].reshape(-1, BAND)
    medians = np.partition(bands, BAND // 2, axis=1)[:, BAND // 2] / math.log(2)
    places = (np.arange(len(medians)) + 0.5) * BAND * step
    # A wandering stream's power climbs steeply towards the lowest frequencies.
    places = np.append(np.array([0.125, 0.25]) * BAND * step, places)
    first = [middle(bands[0, 1 : BAND // part]) / math.log(2) for part in (4, 2)]
    levels = np.append(
        np.maximum(medians[0], np.minimum(first, medians[0] * np.array([16, 4]))), medians
    )
    return places, levels


def _summit(power: Floats, peak: int) -> float:
    """Return the top of the parabola through the logarithms at a peak."""
    if peak == len(power) - 1:
        return peak
    left, top, right = np.log(power[peak - 1 : peak + 2] + 1e-300).tolist()
    return peak + (0.5 * (right - left) / (2 * top - left - right) if 2 * top > left + right else 0)


def _explained(ratios: Floats, fundamental: float) -> float:
    """Score a period by its first harmonics: what they hold, less what they cost."""
    places = np.rint(np.arange(fundamental, len(ratios) - 0.5, fundamental)).astype(np.intp)
    return float((ratios[places] - HARMONIC_COST).cumsum().max(initial=-math.inf))
