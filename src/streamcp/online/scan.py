"""The rules at work on one regime: each sees every value, and refits at checkpoints."""

from __future__ import annotations

import math

from streamcp.online.buffers import Readable
from streamcp.online.regime import Regime
from streamcp.online.rules.contrasts import ContrastRule
from streamcp.online.rules.plateaus import PlateauRule
from streamcp.online.rules.rule import Finding, Rule
from streamcp.online.rules.steps import StepRule
from streamcp.online.rules.windows import LONG_MEAN, WANDERING, WindowScan
from streamcp.settings import Settings

# Tail probabilities, times `arl`, of one window and of one side of the other rules. Set so that
# normal noise alarms about every 1.5 x arl, which leaves room for harder streams
# (benchmarks/alarms.py).
WINDOW_TAIL = 0.2
CYCLIC_TAIL = 0.07  # a profile's errors take the rest (benchmarks/cycles.py)
STEP_TAIL = 0.05
# Spreads depend on their past in more ways than the models know, so their windows get less.
SCALE_TAIL = 0.06
CALM = 1.5  # a stream has stopped wandering if a regime of over LONG_REGIME has under this ratio
LONG_REGIME = 1000

UNKNOWN = float("nan")
_IDLE = WindowScan(True, SCALE_TAIL, 1, 0)  # stands for the windows of scale where none are wanted


class Scan:
    """A regime and the rules that watch it. A new rule joins the list in the constructor.

    Everything that a rule holds follows from the regime and the rule's `memory`. `resume` relies
    on that. The values are `cyclic` if a profile has been taken out of them.
    """

    def __init__(self, settings: Settings, cyclic: bool) -> None:
        of_level, of_scale = "level" in settings.kinds, "scale" in settings.kinds
        rate = 1.0 / (settings.arl * settings.shares)
        duration, history = settings.min_duration, settings.history
        self.level = WindowScan(
            False, (CYCLIC_TAIL if cyclic else WINDOW_TAIL) * rate, duration, history
        )
        self.scale = WindowScan(True, SCALE_TAIL * rate, duration, history) if of_scale else _IDLE
        self.steps = steps = StepRule(STEP_TAIL * rate, duration, self.level)
        self.z = steps.z
        self.of_level = of_level
        self.contrasts = ContrastRule(self.z, duration, history)
        self.plateaus = PlateauRule(self.z, steps.lasting)
        # Where several find a change at once, the last speaks.
        rules: list[Rule] = [self.scale] if of_scale else []
        if of_level:
            rules += [
                self.contrasts,
                self.plateaus,
                self.level,
                steps,
            ]
        self.rules = rules
        self.regime = Regime(settings, steps.lasting)
        self.cyclic = cyclic
        self.wanders = False

    @property
    def rules(self) -> list[Rule]:
        """The rules in order. Setting them also chains them, which is quicker to walk."""
        return self._rules

    @rules.setter
    def rules(self, rules: list[Rule]) -> None:
        self._rules = rules
        self.first: Rule | None = None
        for rule in reversed(rules):
            rule.following, self.first = self.first, rule

    def step(self, value: float, silent: bool) -> Finding | None:
        """Take one finite value, which finds nothing if it is `silent`.

        After a finding, the caller must `restart` before the next.
        """
        regime = self.regime
        regime.append(value)
        finding = None
        busy = False
        rule = self.first
        while rule is not None and regime.fitted > 0:
            if rule is self.level and (silent or self.wanders):
                rule.replay(regime)
            elif (found := rule.push(regime)) is not None:
                # Plateaus know nothing of the stream's past, and steps assume one steady level.
                doubted = rule is self.plateaus or (rule is self.steps and self.wanders)
                if not doubted or self.contrasts.confirms(found, regime):
                    finding = found
            busy |= rule.busy
            rule = rule.following
        if (silent or finding is None) and regime.n >= (regime.capacity if busy else regime.due):
            finding = self._checkpoint()
        return None if silent else finding

    def _checkpoint(self) -> Finding | None:
        if self.regime.make_room():
            for rule in self._rules:
                rule.forget()
        self._fit()
        finding = None
        for rule in self._rules:
            if not (self.wanders and rule is self.level):
                finding = rule.review() or finding
        return finding

    def evidence(self) -> float:
        """Return how near the rules are to a finding, which comes at 1; NaN while too young."""
        if not self.regime.fitted:
            return UNKNOWN
        level = self.contrasts.evidence() if self.wanders else self.level.evidence()
        scale = self.scale.evidence()
        return scale if level != level or scale > level else level

    def restart(self, finding: Finding, width: int, plain: bool) -> float:
        """Begin a new regime with the last `width` values, and carry over what the old taught.

        Return the variance ratio that applies to the size of the change.
        """
        regime = self.regime
        n = regime.n
        regime.n = n - width
        self._fit()
        windows = self.scale if finding.of_scale else self.level
        ratio = windows.model.likely_ratio(min(width, n - width)) if regime.fitted else 1.0
        regime.n = n
        for rule in self._rules:
            rule.carry_over(regime, finding, plain)
        regime.keep(width)
        self._fit()
        return ratio

    def anew(self, settings: Settings) -> Scan:
        """Return a scan for the stream under a new profile, which its values so far do not fit."""
        scan = Scan(settings, True)
        self.contrasts.relearn(not self.cyclic)
        scan.contrasts.recall(self.contrasts.memory())
        scan.wanders = self.wanders
        return scan

    def move(self, distance: float) -> None:
        """Add `distance` to the values so far, as the baseline will to those to come."""
        regime = self.regime
        for i in range(regime.n):
            if not math.isfinite(regime.values[i] + distance):
                return
        for i in range(regime.n):
            regime.values[i] += distance
        for rule in self._rules:
            rule.move(distance)
        self._fit()

    def resume(self, values: Readable, fitted: int) -> bool:
        """Take up saved values, of which the first `fitted` were there at the last checkpoint.

        Return False if no stream could have left them so.
        """
        regime = self.regime
        regime.load(values, fitted)
        self._fit()
        if fitted == 1 or len(values) >= max(regime.due, regime.capacity):
            return False
        count = len(values)
        while regime.n < count:
            regime.n += 1
            rule = self.first
            while rule is not None and fitted > 0:
                rule.replay(regime)
                rule = rule.following
        return True

    def _fit(self) -> None:
        taught = max(self.level.model.carried.freedom[0], self.scale.model.carried.freedom[0])
        self.regime.plan(taught)
        if self.regime.fitted > 0:
            for rule in self._rules:
                rule.fit(self.regime)
            ratio = self.level.model.likely_ratio(LONG_MEAN)
            if self.cyclic and (
                ratio > WANDERING or (ratio < CALM and self.regime.n > LONG_REGIME)
            ):
                self.wanders = ratio > WANDERING
