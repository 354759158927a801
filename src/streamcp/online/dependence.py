"""How much more a sum of scores varies than it would under independence.

The long-run variance is estimated one time scale at a time. The *energy* at scale b is the mean
square of (a sum of b scores minus the sum of the next b), over 2b times their variance: 1 for
independent scores. A level shift touches only the contrasts that straddle it, so leaving those out
removes a suspected change without the bias of subtracting fitted means, and energies of different
regimes can simply be added. The variance ratio R of a sum of b scores follows from
R(b) = (energy(b) + R(2b)) / 2.
"""

import math

from streamcp.online.buffers import Doubles, doubles

SCALES = 24  # 2 ** 24 exceeds the largest history

# The next four trade delay on independent noise against false alarms on dependence that shows
# only at long scales. Set with benchmarks/alarms.py (quiet, delay and real tables together).
DRIFT = 0.07  # how far log energy may move from one scale to the next without notice
PERSISTENCE = 0.75  # share of one scale's growth expected again at the next
GROWTH_DOUBT = 0.5  # uncertainty added per unit of growth
SURPRISE = 3.0  # squared standard errors past which a rise overrules the expectation

LEAST_RATIO = 0.9  # negative dependence is trusted only this far
MOST_CORRELATION = 0.99
CARRY_REJECTION = 3.5  # standard errors of extra correlation that discredit earlier regimes


class Dependence:
    """Energies of one kind of score, pooled over regimes, and the variance ratios they imply."""

    def __init__(self) -> None:
        # Pairs of (energy times degrees of freedom, degrees of freedom), by scale.
        self.carried = doubles(2 * SCALES)
        self.pooled = doubles(2 * SCALES)
        self.ratios = doubles(SCALES)
        self.doubts = doubles(SCALES)
        self.scales = 1
        self.variance = 0.0
        self.correlation = 0.0
        self.count = 1.0

    def measure(self, sums: Doubles, n: int, squares: float, history: int) -> None:
        """Pool the energies of `n` scores, given as prefix sums, with the carried ones. O(n)."""
        mean = sums[n] / n
        total = max(0.0, squares - n * mean * mean)
        split = _best_split(sums, n)
        gap = sums[split] - split * mean
        between = gap * gap * n / (split * float(n - split))
        # The best split of unchanged scores explains about four variances by chance alone.
        within = total - max(0.0, between - 4.0 * total / n)
        # One made-up extreme score keeps a constant stream's variance above zero.
        self.variance = (within + 0.25) / n
        # Scores that hardly vary say nothing about dependence.
        trust = within / (within + 0.25)
        unit = n / within if within > 1e-9 else 0.0
        width = 1
        for scale in range(SCALES):
            stride = max(1, width >> 2)
            energy = 0.0
            terms = 0
            start = n - 2 * width
            while start >= 0:
                if start >= split or start + 2 * width <= split:
                    contrast = sums[start + 2 * width] - 2.0 * sums[start + width] + sums[start]
                    energy += contrast * contrast
                    terms += 1
                start -= stride
            freedom = trust * (0.67 if width == 1 else 0.89 * stride / width)
            self.pooled[2 * scale] = freedom * energy * unit / (2.0 * width)
            self.pooled[2 * scale + 1] = freedom * terms
            width *= 2
        self._add_carried(history - n)
        self.count = 4.0 + self.pooled[1] / 0.67
        lag_one = 1.0 - (self.pooled[0] + 1.0) / (self.pooled[1] + 1.0)
        self.correlation = max(0.0, min(MOST_CORRELATION, lag_one))

    def _add_carried(self, room: int) -> None:
        own, earlier = self.pooled[1], self.carried[1]
        if earlier <= 0.0 or room <= 0:
            return
        if own > 0.0:
            expected = self.carried[0] / earlier
            error = math.sqrt(max(0.01, expected * (2.0 - expected)) * 0.67 / own)
            if expected - self.pooled[0] / own > CARRY_REJECTION * error:
                return
        share = min(1.0, 0.67 * room / earlier)
        for i in range(2 * SCALES):
            self.pooled[i] += share * self.carried[i]

    def extrapolate(self, longest: int, doubt: float) -> None:
        """Turn energies into variance ratios for sums of up to `longest` scores.

        An AR(1) with the measured lag-1 correlation is the first guess. Each scale corrects the
        guess as far as its degrees of freedom allow, and growth is expected to go on for a while.
        `doubt` is the variance of the log ratio that the caller's own estimates add.
        """
        rho = min(MOST_CORRELATION, self.correlation + (1.0 + 3.0 * self.correlation) / self.count)
        doubt += 4.0 * (1.0 + rho) / ((1.0 - rho) * self.count)
        excess = 1.0
        growth = 0.0
        width = 1
        power = rho
        scale = 0
        while scale < SCALES and width < 4 * longest:
            guess = (1.0 + rho) / (1.0 - rho) - rho * (1.0 - power) * (3.0 - power) / (
                width * (1.0 - rho) * (1.0 - rho)
            )
            freedom = self.pooled[2 * scale + 1]
            if scale > 0:
                previous = excess
                excess *= math.exp(PERSISTENCE * growth)
                doubt += DRIFT * DRIFT + GROWTH_DOUBT * GROWTH_DOUBT * growth * growth
                if freedom > 0.0:
                    seen = self.pooled[2 * scale] / (freedom * guess)
                    if seen > excess:
                        rise = math.log(seen / excess)
                        doubt += max(0.0, rise * rise - SURPRISE * (doubt + 2.0 / freedom))
                    prior = 2.0 / doubt
                    excess = max(1e-3, (prior * excess + freedom * seen) / (prior + freedom))
                    doubt = 2.0 / (prior + freedom)
                growth = max(0.0, min(1.0, math.log(excess / previous)))
            self.ratios[scale] = guess * excess
            self.doubts[scale] = doubt
            width *= 2
            power *= power
            scale += 1
        self.scales = scale
        for i in range(scale - 2, -1, -1):
            near, far = self.ratios[i], self.ratios[i + 1]
            self.ratios[i] = 0.5 * (near + far)
            self.doubts[i] = (near * self.doubts[i] + far * self.doubts[i + 1]) / (near + far)

    def ratio(self, width: int) -> float:
        """Return the variance of a sum of `width` scores over its value under independence."""
        return max(LEAST_RATIO, self._interpolate(self.ratios, width))

    def doubt(self, width: int) -> float:
        """Return the variance of the logarithm of `ratio(width)`."""
        return self._interpolate(self.doubts, width)

    def _interpolate(self, by_scale: Doubles, width: int) -> float:
        scale = 0
        lower = 1
        while 2 * lower <= width:
            lower *= 2
            scale += 1
        if scale + 1 >= self.scales:
            return by_scale[self.scales - 1]
        return by_scale[scale] + (by_scale[scale + 1] - by_scale[scale]) * (width - lower) / lower

    def widen(self, z: float, doubt: float) -> float:
        """Return the Student quantile matching the normal one `z`, for a variance in such doubt.

        This inverts Wallace's (1959) normal approximation, with 2 / doubt degrees of freedom.
        """
        freedom = max(2.0, 2.0 / max(doubt, 1e-9))
        return math.sqrt(freedom * math.expm1(z * z / (freedom - 0.5)))

    def carry_over(self) -> None:
        """Keep what has been measured for the regimes to come."""
        for i in range(2 * SCALES):
            self.carried[i] = self.pooled[i]


def _best_split(sums: Doubles, n: int) -> int:
    """Return where the standardized CUSUM of the scores peaks, from 1 to n - 1."""
    mean = sums[n] / n
    best = 1
    peak = 0.0
    for k in range(1, n):
        gap = sums[k] - k * mean
        pairs = k * float(n - k)
        if gap * gap > peak * pairs:
            peak = gap * gap / pairs
            best = k
    return best
