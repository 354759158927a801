"""What every rule is asked, and what it answers."""

from __future__ import annotations

import numpy as np

from streamcp.online.regime import Regime
from streamcp.support.observations import Floats


class Finding:
    """A rule's claim that the last `width` values belong to a new regime.

    The old level is that of the `reference` values before them, or of the whole regime if that is
    0. `evidence` is 1 or more. The end of an open episode has no `rule`, and is `local`.
    """

    def __init__(self, rule: Rule | None, rising: bool, width: int, reference: int = 0) -> None:
        self.rule = rule
        self.local = rule is None or rule.local
        self.rising = rising
        self.width = width
        self.reference = reference
        self.of_scale = False
        self.evidence = 1.0


class Rule:
    """Watches a regime. Only `push` must be written, and it need not be compiled.

    A rule is `busy` while it may be in the midst of a change. The next checkpoint then waits a
    little, because a change must not become part of its own reference. A `local` rule judges a
    short run by its distance, and so finds no change that the noise around it explains.
    """

    def __init__(self, name: str, local: bool) -> None:
        self.name = name
        self.local = local
        self.busy = False
        self.following: Rule | None = None  # in its scan

    def push(self, regime: Regime) -> Finding | None:
        """Take the regime's newest value, and say whether it completes a change."""
        raise NotImplementedError

    def fit(self, regime: Regime) -> None:
        """Learn from the regime at a checkpoint."""

    def review(self) -> Finding | None:
        """Say whether the fit that was just made shows a change."""
        return None

    def carry_over(self, regime: Regime, finding: Finding, plain: bool) -> None:
        """Keep what the regime taught. It was just fitted up to where the change begins.

        A change that is not `plain` may be the stream's own wandering.
        """

    def forget(self) -> None:
        """Let go of earlier regimes, since this one has filled the history."""

    def move(self, distance: float) -> None:
        """Add `distance` to any values that are held outside the regime."""

    def memory(self) -> Floats:
        """Return what must be saved: all that `fit` and `replay` cannot work out again."""
        return np.empty(0)

    def recall(self, memory: Floats) -> bool:
        """Take up a saved `memory`. Return False if it makes no sense."""
        return len(memory) == 0

    def replay(self, regime: Regime) -> None:
        """Catch up, after a load, with a value that came after the last checkpoint."""
