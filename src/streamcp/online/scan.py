"""The per-observation step: retain a value, test it, and refit at checkpoints."""

import math
from typing import Any

from streamcp.online.buffers import Readable, doubles, view
from streamcp.online.marks import Marks
from streamcp.online.rules.rule import Finding, Rule
from streamcp.online.rules.steps import StepRule
from streamcp.online.rules.windows import WindowScan
from streamcp.settings import Settings

FIRST_FIT = 24
# Checkpoints come n / 4 apart while the fit still changes quickly, then n / 2; and n apart if
# earlier regimes have taught as much. Each costs O(n), which sets the price of a changing stream.
LEAST_SPACING = 8
SETTLED = 96
LONG_HISTORY = 512  # from this size on, half of a full history is dropped instead of a quarter

# Tail probabilities, times `arl`, of one window and of one side of the step rule. Set so that
# normal noise alarms about every 1.5 x arl, which leaves room for harder streams
# (benchmarks/alarms.py).
WINDOW_TAIL = 0.27
STEP_TAIL = 0.05
# Spreads depend on their past in more ways than the models know, so their windows get less.
SCALE_TAIL = 0.06


class Scan:
    """The retained values of the current regime and the rules that watch them.

    Everything that a rule holds follows from the retained values, the position of the last
    checkpoint and what the rule carried over from earlier regimes. `resume` relies on that.
    """

    def __init__(self, settings: Settings, marks: Marks) -> None:
        self.history = settings.history
        self.min_duration = settings.min_duration
        self.dropped = self.history // (4 if self.history < LONG_HISTORY else 2)
        of_level, of_scale = settings.detect != "scale", settings.detect != "level"
        rate = 1.0 / (settings.arl * (of_level + of_scale))
        self.level = WindowScan(False, WINDOW_TAIL * rate, self.min_duration, self.history)
        self.scale = WindowScan(True, SCALE_TAIL * rate, self.min_duration, self.history)
        steps = StepRule(STEP_TAIL * rate, self.min_duration, self.history, self.level)
        steps.forced_at = self.history + 1 - self.dropped
        # Where several find a change at once, the last speaks.
        self.rules: list[Rule] = [self.scale] * of_scale + [self.level, steps] * of_level
        self.patience = steps.lasting
        self.marks = marks
        self.values = doubles(0)
        self.count = 0
        self.n = 0
        self.fitted = 0
        self.capacity = 0
        self.first_fit = max(FIRST_FIT, 4 * self.min_duration)
        self.due = self.first_fit
        self._reserve(self.due)

    def step(self, value: float, label: Any) -> Finding | None:
        """Take one observation. After a finding, the caller must `restart` before the next."""
        index = self.count
        self.count = index + 1
        if value - value != 0.0:  # NaN or infinite
            return None
        self.marks.add(index, label)
        self.values[self.n] = value
        self.n += 1
        finding = self._push(self.n) if self.fitted > 0 else None
        if finding is None and self.n >= self.due and not self._waiting():
            return self._checkpoint()
        return finding

    def run(self, values: Readable) -> Finding | None:
        """Step through `values` with no labels, and stop early at a finding."""
        for position in range(len(values)):
            finding = self.step(values[position], None)
            if finding is not None:
                return finding
        return None

    def _push(self, n: int) -> Finding | None:
        finding = None
        for rule in self.rules:
            finding = rule.push(self.values, n) or finding
        return finding

    def _waiting(self) -> bool:
        busy = False
        for rule in self.rules:
            busy |= rule.busy
        return busy and self.n < self.capacity

    def _checkpoint(self) -> Finding | None:
        if self.n > self.history:
            self._drop(self.dropped)
            for rule in self.rules:
                rule.forget()
        self._fit()
        finding = None
        for rule in self.rules:
            finding = rule.review() or finding
        return finding

    def evidence(self) -> float:
        """Return how near the windows are to an alarm, which comes at 1; NaN while too young."""
        level = self.level.evidence() if self.fitted else math.nan
        scale = self.scale.evidence() if self.fitted else math.nan
        return scale if level != level or scale > level else level

    def restart(self, finding: Finding, width: int, plain: bool) -> float:
        """Begin a new regime with the last `width` values, and carry over what the old taught.

        Return the variance ratio that applies to the size of the change.
        """
        n = self.n
        self.n = n - width
        self._fit()
        windows = self.scale if finding.of_scale else self.level
        ratio = windows.model.likely_ratio(min(width, n - width))
        if self.fitted:
            for rule in self.rules:
                rule.carry_over(self.values, n, finding, plain)
        self.n = n
        self._drop(n - width)
        self._fit()
        return ratio

    def resume(self, values: Readable, fitted: int) -> bool:
        """Take up saved values, of which the first `fitted` were there at the last checkpoint.

        Return False if no stream could have left them so.
        """
        n = len(values)
        self._reserve(n)
        view(self.values)[:n] = view(values)
        self.n = fitted
        if fitted > 0:
            self._fit()
        if fitted == 1 or n >= max(self.due, self.capacity):
            return False
        for i in range(fitted if fitted else n, n):
            self._push(i + 1)
        self.n = n
        return True

    def _fit(self) -> None:
        n = self.n
        if n < 2:
            self.fitted = self.capacity = 0
            self.due = self.first_fit
            return
        self.fitted = n
        taught = max(self.level.model.carried.freedom[0], self.scale.model.carried.freedom[0])
        spacing = n if taught >= SETTLED else n // 4 if n < SETTLED else n // 2
        self.due = min(self.history + 1, n + max(LEAST_SPACING, spacing))
        if n >= self.history - self.dropped:
            self.due = self.history + 1
        self.capacity = min(self.history + 1, self.due + self.patience)
        self._reserve(self.capacity)
        for rule in self.rules:
            rule.fit(self.values, n, self.capacity)

    def _drop(self, count: int) -> None:
        self.n -= count
        for i in range(self.n):
            self.values[i] = self.values[i + count]

    def _reserve(self, size: int) -> None:
        if size > len(self.values):
            grown = doubles(min(2 * size, self.history + 1))
            view(grown)[: len(self.values)] = view(self.values)
            self.values = grown
