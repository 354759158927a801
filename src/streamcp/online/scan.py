"""The per-observation step: retain a value, test it, and refit at checkpoints."""

import math
from typing import Any

from streamcp.online.buffers import Doubles, Readable, doubles, view
from streamcp.online.marks import Marks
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
        self.of_level = settings.detect != "scale"
        self.of_scale = settings.detect != "level"
        rate = 1.0 / (settings.arl * (self.of_level + self.of_scale))
        self.level = WindowScan(False, WINDOW_TAIL * rate, self.min_duration, self.history)
        self.scale = WindowScan(True, SCALE_TAIL * rate, self.min_duration, self.history)
        self.steps = StepRule(STEP_TAIL * rate, self.min_duration, self.history)
        self.marks = marks
        self.values = doubles(0)
        self.count = 0
        self.n = 0
        self.fitted = 0
        self.capacity = 0
        self.first_fit = max(FIRST_FIT, 4 * self.min_duration)
        self.due = self.first_fit
        self.fired_evidence = 0.0
        self.fired_on_scale = False
        self.fired_on_step = False
        self.fired_rising = False
        self.fired_width = 0
        self.last_shift = 0.0
        self._reserve(self.due)

    def step(self, value: float, label: Any) -> bool:
        """Take one observation. After True, the caller must `restart` before the next."""
        index = self.count
        self.count = index + 1
        if value - value != 0.0:  # NaN or infinite
            return False
        self.marks.add(index, label)
        n = self.n
        self.values[n] = value
        self.n = n + 1
        if self.fitted > 0 and self._test(n + 1):
            return True
        # A step in progress must not become part of its own yardstick.
        waiting = self.n < self.capacity and self.steps.running
        if self.n >= self.due and not waiting:
            if self.n > self.history:
                self._drop(self.dropped)
                self._forget()
            self._fit()
            if self.of_level and self._confirm(self.level):
                return True
            return self.of_scale and self._confirm(self.scale)
        return False

    def run(self, values: Readable) -> bool:
        """Step through `values` with no labels, and stop early if one fires."""
        position = 0
        fired = False
        while position < len(values) and not fired:
            fired = self.step(values[position], None)
            position += 1
        return fired

    def _test(self, n: int) -> bool:
        value = self.values[n - 1]
        previous = self.values[n - 2]
        if self.of_level:
            suspect = self.level.push(value, previous)
            if self.steps.push(self.values, n):
                self.fired_evidence = max(1.0, self.level.evidence())
                self.fired_on_scale = False
                self.fired_on_step = True
                self.fired_rising = self.steps.rising
                self.fired_width = self.steps.width
                return True
            if suspect and self._confirm(self.level):
                return True
        return self.of_scale and self.scale.push(value, previous) and self._confirm(self.scale)

    def _confirm(self, windows: WindowScan) -> bool:
        evidence = windows.evidence()
        if not evidence >= 1.0:
            return False
        self.fired_evidence = evidence
        self.fired_on_scale = windows.of_scale
        self.fired_on_step = False
        self.fired_rising = windows.rising
        self.fired_width = windows.locate(self.min_duration)
        return True

    def evidence(self) -> float:
        """Return how near the windows are to an alarm, which comes at 1; NaN while too young."""
        level = self.level.evidence() if self.of_level and self.fitted else math.nan
        scale = self.scale.evidence() if self.of_scale and self.fitted else math.nan
        return scale if level != level or scale > level else level

    def restart(self, width: int, plain: bool) -> float:
        """Begin a new regime with the last `width` values, and carry over what the old taught.

        A change that is not `plain` may be the stream's own wandering, and is carried over as such.
        Return the variance ratio that applies to the size of the change.
        """
        n = self.n
        fired = self.scale if self.fired_on_scale else self.level
        self.n = n - width
        self._fit()
        ratio = fired.model.likely_ratio(min(width, n - width))
        if self.fitted:
            if not plain:
                fired.score(self.values, n, n)
                if self.fired_on_step:
                    self.steps.fit(self.values, n, n, self.level.table, fired.model)
            if self.of_level:
                self.level.carry_over(not plain and not self.fired_on_scale)
                self.steps.carry_over()
            if self.of_scale:
                self.scale.carry_over(not plain and self.fired_on_scale)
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
            self._test(i + 1)
        self.n = n
        return True

    def _fit(self) -> None:
        n = self.n
        if n < 2:
            self.fitted = self.capacity = 0
            self.due = self.first_fit
            return
        self.fitted = n
        taught = max(self.level.model.carried[1], self.scale.model.carried[1]) >= SETTLED
        spacing = n if taught else n // 4 if n < SETTLED else n // 2
        self.due = min(self.history + 1, n + max(LEAST_SPACING, spacing))
        if n >= self.history - self.dropped:
            self.due = self.history + 1
        self.capacity = min(self.history + 1, self.due + self.steps.lasting)
        self._reserve(self.capacity)
        if self.of_level:
            self.level.fit(self.values, n, self.capacity)
            # The checkpoint of a full history cannot wait for a step in progress.
            forced = n == self.history + 1 - self.dropped
            known = n - min(self.steps.lasting - 1, n // 2) if forced else n
            self.steps.fit(self.values, n, known, self.level.table, self.level.model)
        if self.of_scale:
            self.scale.fit(self.values, n, self.capacity)

    def _forget(self) -> None:
        """Let go of earlier regimes, once this one has filled the history."""
        _clear(self.level.model.carried)
        _clear(self.scale.model.carried)
        _clear(self.steps.carried)

    def _drop(self, count: int) -> None:
        self.n -= count
        for i in range(self.n):
            self.values[i] = self.values[i + count]

    def _reserve(self, size: int) -> None:
        if size > len(self.values):
            grown = doubles(min(2 * size, self.history + 1))
            view(grown)[: len(self.values)] = view(self.values)
            self.values = grown


def _clear(memory: Doubles) -> None:
    for i in range(len(memory)):
        memory[i] = 0.0
