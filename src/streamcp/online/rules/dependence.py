"""How much more a sum of scores varies than it would under independence.

The long-run variance is estimated one time scale at a time. The *energy* at scale b is the mean
square of (a sum of b scores minus the sum of the next b), over 2b: the same at every scale for
independent scores. A level shift touches only the contrasts that straddle it, so leaving those out
removes a suspected change without the bias of subtracting fitted means, and energies of different
regimes can simply be added.

A short past cannot rule out slow dependence, so no single estimate is safe. Every model is weighed
against the energies, and a window must be too far out for all that remain plausible.
"""

import math

import numpy as np

from streamcp.online.buffers import Doubles, doubles
from streamcp.online.rules import models
from streamcp.support.observations import Floats

SCALES = models.SCALES
ZEROS = (0.0,) * SCALES
PENALTIES = models.PENALTY_TABLE
ENERGIES = models.ENERGY_TABLE
INVERSES = models.INVERSE_TABLE
LOGS = models.LOG_TABLE

# No model is exact, so no scale counts for more degrees of freedom than this. Fewer lets the long
# scales speak, and delays alarms on independent noise (benchmarks/alarms.py).
MOST_FREEDOM = 400.0
ROUGHNESS_WEIGHT = 0.9  # under 1, so that on independent noise the exact variance of ranks decides
LIKELY_DEVIANCE = 5.0  # models within this of the best set the width of a 95% interval
CARRY_REJECTION = 3.5  # standard errors of extra correlation that discredit earlier regimes
MOST_SAVED = 2.0**62  # no stream is long enough to leave more in a saved energy


class Energies:
    """By scale, the degrees of freedom, and the energy times them, so that regimes can be added.

    Each regime's energies are relative to its own first, which even a short one measures fairly.
    """

    def __init__(self) -> None:
        self.total = list(ZEROS)
        self.freedom = list(ZEROS)

    def clear(self) -> None:
        """Forget everything."""
        for scale in range(SCALES):
            self.total[scale] = self.freedom[scale] = 0.0

    def add(self, other: "Energies", share: float) -> None:
        """Add a share of `other`."""
        for scale in range(SCALES):
            self.total[scale] += share * other.total[scale]
            self.freedom[scale] += share * other.freedom[scale]

    def to_array(self) -> Floats:
        """Return (total, freedom) pairs, one after another."""
        return np.array([self.total, self.freedom]).T.ravel()

    def load(self, pairs: Floats) -> bool:
        """Invert `to_array`, and say whether the numbers are possible."""
        self.total = pairs.reshape(SCALES, 2)[:, 0].tolist()
        self.freedom = pairs[1::2].tolist()
        return bool(((pairs >= 0) & (pairs < MOST_SAVED)).all())


class Dependence:
    """Energies of one kind of score, pooled over regimes, and the variance ratios they imply."""

    def __init__(self) -> None:
        self.carried = Energies()
        self.pooled = Energies()
        self.likely = list(ZEROS)
        self.cautious = list(ZEROS)
        self.scales = 1
        self.variance = 0.0
        self.roughness = 0.0

    def measure(self, sums: Doubles, n: int, squares: float, history: int, whole: bool) -> None:
        """Pool the energies of `n` scores, given as prefix sums, with the carried ones. O(n).

        Unless `whole`, the likeliest change is left out: it must not inflate its own reference.
        """
        mean = sums[n] / n
        within = max(0.0, squares - n * mean * mean)
        split = 0
        if not whole:
            split = best_split(sums, n, 1, n - 1, 0.0)
            gap = sums[split] - split * mean
            between = gap * gap * n / (split * float(n - split))
            # The best split of unchanged scores explains about four variances by chance alone.
            within -= max(0.0, between - 4.0 * within / n)
        # One made-up extreme score keeps a constant stream's variance above zero.
        self.variance = (within + 0.25) / n
        # Scores that hardly vary say little about dependence.
        trust = within / (within + 0.25)
        unit = 0.0
        width = 1
        for scale in range(SCALES):
            stride = max(1, width >> 2)
            energy = 0.0
            terms = 0
            start = n - 2 * width
            while start >= 0:
                if start < split < start + 2 * width:
                    start -= stride
                    continue
                first = split if start >= split else 0
                while start >= first:
                    contrast = sums[start + 2 * width] - 2.0 * sums[start + width] + sums[start]
                    energy += contrast * contrast
                    terms += 1
                    start -= stride
            if scale == 0:
                unit = terms / energy if energy > 1e-9 else 0.0
                self.roughness = 0.5 * energy / (max(1, terms) * self.variance)
                trust = trust if unit else 0.0
            freedom = trust * (0.67 if width == 1 else 0.89 * stride / width)
            if width > 1 and terms > 0:  # the first contrast of a stretch overlaps no other
                stretches = 2 if min(split, n - split) >= 2 * width else 1
                freedom += (trust - freedom) * stretches / terms
            self.pooled.total[scale] = freedom * energy * unit / width
            self.pooled.freedom[scale] = freedom * terms
            width *= 2
        self._add_carried(history - n)

    def _add_carried(self, room: int) -> None:
        own, earlier = self.pooled.freedom[1], self.carried.freedom[1]
        if earlier <= 0.0 or room <= 0:
            return
        if own > 0.0:
            rise = self.pooled.total[1] * earlier / (own * max(1e-9, self.carried.total[1]))
            if rise > 1.0 + CARRY_REJECTION * math.sqrt(3.0 / own + 3.0 / earlier):
                return
        self.pooled.add(self.carried, min(1.0, 0.445 * room / earlier))

    def weigh(self, longest: int, z: float) -> None:
        """Work out variance ratios for a regime of up to `longest` scores.

        A model with deviance D explains a window of z standard errors at a cost of D + z^2, so its
        ratio counts at 1 - D / z^2 of its size. The largest over all models is the cautious one.
        """
        deviances = doubles(len(PENALTIES))
        levels = doubles(len(PENALTIES))
        self._fit_models(deviances, levels)
        ratios = list(ZEROS)
        top = 0
        while top < SCALES - 1 and (2 << top) < longest:
            top += 1
        self.scales = top + 1
        for scale in range(top + 1):
            self.likely[scale] = self.cautious[scale] = 1.0
        # Scores that have never varied are no sign of dependence.
        for model in range(len(PENALTIES) if self.pooled.freedom[0] > 0.0 else 0):
            if deviances[model] >= z * z:
                continue
            # The contrast of b scores with the rest varies as (energy(b) + that of 2b) / 2.
            ratio = ENERGIES[model, top]
            for scale in range(top, -1, -1):
                ratio = 0.5 * (ratio + ENERGIES[model, scale])
                ratios[scale] = ratio
            # Leaving a change out takes from a smooth stream's variance, but not its roughness.
            unit = max(1.0 / ratio, ROUGHNESS_WEIGHT * self.roughness * levels[model])
            cautious = (1.0 - deviances[model] / (z * z)) * unit
            likely = (1.0 - deviances[model] / LIKELY_DEVIANCE) * unit
            for scale in range(top + 1):
                self.cautious[scale] = max(self.cautious[scale], cautious * ratios[scale])
                self.likely[scale] = max(self.likely[scale], likely * ratios[scale])

    def _fit_models(self, deviances: Doubles, levels: Doubles) -> None:
        """Fit each model's level by Whittle's likelihood, and compare it with the best."""
        energies = list(ZEROS)
        freedoms = list(ZEROS)
        total = 1e-9
        used = 0
        while used < SCALES and self.pooled.freedom[used] > 0.0:
            discount = MOST_FREEDOM / (MOST_FREEDOM + self.pooled.freedom[used])
            energies[used] = discount * self.pooled.total[used]
            freedoms[used] = discount * self.pooled.freedom[used]
            total += freedoms[used]
            used += 1
        least = 1e300
        for model in range(len(PENALTIES)):
            level = 1e-300
            deviance = PENALTIES[model]
            for scale in range(used):
                level += energies[scale] * INVERSES[model, scale]
                deviance += freedoms[scale] * LOGS[model, scale]
            deviance += total * math.log(level)
            deviances[model] = deviance
            levels[model] = level / total
            least = min(least, deviance)
        for model in range(len(PENALTIES)):
            deviances[model] -= least

    def likely_ratio(self, width: int) -> float:
        """Return the variance of a sum of `width` scores over its value under independence."""
        return self._interpolate(self.likely, width)

    def cautious_ratio(self, width: int) -> float:
        """Return that ratio, as large as the far tail requires."""
        return self._interpolate(self.cautious, width)

    def _interpolate(self, by_scale: list[float], width: int) -> float:
        scale = 0
        lower = 1
        while 2 * lower <= width:
            lower *= 2
            scale += 1
        if scale + 1 >= self.scales:
            return by_scale[self.scales - 1]
        return by_scale[scale] + (by_scale[scale + 1] - by_scale[scale]) * (width - lower) / lower

    def carry_over(self) -> None:
        """Keep what has been measured for the regimes to come."""
        self.carried.clear()
        self.carried.add(self.pooled, 1.0)


def widen(z: float, doubt: float) -> float:
    """Return the Student quantile matching the normal one `z`, if log variance varies by `doubt`.

    This inverts Wallace's (1959) normal approximation, with 2 / doubt degrees of freedom.
    """
    freedom = max(2.0, 2.0 / max(doubt, 1e-9))
    return math.sqrt(freedom * math.expm1(z * z / (freedom - 0.5)))


def best_split(sums: Doubles, n: int, first: int, last: int, sign: float) -> int:
    """Return where the standardized CUSUM of `n` scores peaks, from `first` to `last`.

    Unless `sign` is 0, the scores must change in its direction there.
    """
    mean = sums[n] / n
    best = last
    peak = 0.0
    for k in range(first, last + 1):
        gap = sums[k] - k * mean
        pairs = k * float(n - k)
        if gap * gap > peak * pairs and sign * gap <= 0.0:
            peak = gap * gap / pairs
            best = k
    return best
