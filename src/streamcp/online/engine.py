"""The way of one value: through the baseline, to the rules. Their findings go to the verdict."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from streamcp.online.baseline.baseline import Baseline
from streamcp.online.buffers import Readable, view
from streamcp.online.clock import Clock
from streamcp.online.marks import Marks
from streamcp.online.regime import Regime
from streamcp.online.rules.rule import Finding
from streamcp.online.scan import Scan
from streamcp.settings import Settings

UNKNOWN = float("nan")


class Engine:
    """One stream, up to the point where a rule finds a change.

    With `describes`, every value gets a mark, and `given` retains the values as they came once a
    cycle has been found, since the scan's are then without it.
    """

    def __init__(self, settings: Settings, describes: bool) -> None:
        self.settings = settings
        self.describes = describes
        self.clock = Clock(settings.timezone)
        self.baseline = Baseline(settings)
        self.scan = Scan(settings, False)
        self.marks = Marks(settings.history, describes)
        self.given: Regime | None = None
        self.count = 0
        self.blurred = 0  # values in a row that fell within a sharp edge

    def step(self, value: float, label: Any) -> Finding | None:
        """Take one observation, whose label may be a clock. A finding must go to the verdict."""
        timed = label is not None and self.baseline.wants_clock
        return self.take(value, label, self.clock.read(label) if timed else UNKNOWN)

    def take(self, value: float, label: Any, seconds: float) -> Finding | None:
        """Do the same with a clock that has been read."""
        index = self.count
        self.count = index + 1
        if value - value != 0.0:  # NaN or infinite
            return None
        baseline = self.baseline
        if baseline.past.total >= baseline.due:
            self._learn()
        self.marks.add(index, label)
        if self.given is not None:
            self._retain(value)
        value = baseline.adjust(value, seconds, index)
        if baseline.profile is not None:
            value = self._unblur(value, baseline.profile.slack)
        self.scan.regime.proportional = baseline.proportional
        return self.scan.step(value)

    def run(
        self, values: Readable, labels: Any, seconds: Readable | None, start: int
    ) -> Finding | None:
        """Take `values` from `start` on, and stop early at a finding.

        `labels`, if any, are read by position, and only where a mark will keep them.
        """
        first_index, first_place = self.count - start, self.marks.total
        finding = None
        for position in range(start, len(values)):
            finding = self.take(
                values[position], None, UNKNOWN if seconds is None else seconds[position]
            )
            if finding is not None:
                break
        if labels is not None:
            count = min(self.retained(), self.marks.total - first_place)
            self.marks.label(count, labels, first_index)
        return finding

    def retained(self) -> int:
        """Return how many of the last usable values are retained."""
        return max(self.scan.regime.n, 0 if self.given is None else self.given.n)

    def expected(self) -> float:
        """Return what the stream usually is at the moment of the last usable value."""
        profile = self.baseline.profile
        if profile is not None:
            return profile.level + profile.swing
        known = self.scan.regime.fitted and not self.baseline.waiting
        return self.scan.level.typical() if known and self.settings.detect != "scale" else UNKNOWN

    def _unblur(self, value: float, slack: float) -> float:
        """Where an edge explains a value, let an earlier one stand in, as if in a mirror."""
        regime = self.scan.regime
        if slack > 0.0 and regime.n > 0:
            earlier = regime.values[max(0, regime.n - 1 - 2 * self.blurred)]
            if abs(value - earlier) <= slack:
                self.blurred += 1
                return earlier
        self.blurred = 0
        return value

    def _retain(self, value: float) -> None:
        given = self.given
        assert given is not None
        given.append(value)
        if given.n >= given.due:
            given.make_room()
            given.plan(0.0)

    def _learn(self) -> None:
        baseline, regime = self.baseline, self.scan.regime
        old, gained = baseline.profile, baseline.gain is not None
        cycles = baseline.refits.wait / max(1, baseline.refits.cells)
        last = sorted(view(regime.values)[max(0, regime.n - 5) : regime.n].tolist()) or [0.0]
        distance = baseline.learn(last[len(last) // 2], self.scan.wanders)
        if baseline.profile is None:
            return
        if distance != 0.0:
            self.scan.move(distance)
        if old is None and self.describes and not baseline.refits.declared:
            self.given = regime
            regime.plan(0.0)
        if old is None or (baseline.refits.upset and not gained):
            self.scan = self.scan.anew(self.settings)
        self.scan.keep_up(baseline.values_a_cycle(), cycles)


def run_in_turn(
    engine_of: Callable[[int], Engine],
    streams: int,
    codes: Readable,
    values: Readable,
    labels: list[Any] | None,
    seconds: Readable | None,
    start: int,
) -> tuple[int, Finding | None]:
    """Give each of the rows from `start` on to the engine of its code, which is under `streams`.

    Stop early at a finding, and say how far it went. `engine_of` is asked once for each code.
    """
    engines: list[Engine | None] = [None] * streams
    for row in range(start, len(values)):
        engine = engines[codes[row]]
        if engine is None:
            engine = engines[codes[row]] = engine_of(codes[row])
        label = None if labels is None else labels[row]
        finding = engine.take(values[row], label, UNKNOWN if seconds is None else seconds[row])
        if finding is not None:
            return row + 1, finding
    return len(values), None
