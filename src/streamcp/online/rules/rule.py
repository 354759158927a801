"""What every rule is asked, and what it answers."""

from __future__ import annotations

from streamcp.observations import Floats
from streamcp.online.buffers import Doubles, doubles, view


class Finding:
    """A rule's claim that the last `width` values belong to a new regime.

    `evidence` is 1 or more. A `local` change was measured from where the stream had just been, and
    any other from the whole regime.
    """

    def __init__(
        self, of_scale: bool, local: bool, rising: bool, width: int, evidence: float
    ) -> None:
        self.of_scale = of_scale
        self.local = local
        self.rising = rising
        self.width = width
        self.evidence = evidence


class Rule:
    """Watches the values of a regime, which are `values[:n]` in every method.

    Only `push` must be written. A rule is `busy` while it may be in the midst of a change, and the
    next checkpoint then waits a little: a change must not become part of its own yardstick.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.busy = False

    def push(self, values: Doubles, n: int) -> Finding | None:
        """Take `values[n - 1]`, and say whether it completes a change."""
        raise NotImplementedError

    def fit(self, values: Doubles, n: int, capacity: int) -> None:
        """Learn from the regime at a checkpoint. The next comes by `capacity` values."""

    def review(self) -> Finding | None:
        """Say whether the fit that was just made shows a change."""
        return None

    def carry_over(self, values: Doubles, n: int, finding: Finding, plain: bool) -> None:
        """Keep what the regime taught. The last fit ended where the `finding` begins.

        A change that is not `plain` may be the stream's own wandering.
        """

    def forget(self) -> None:
        """Let go of earlier regimes, since this one has filled the history."""

    def memory(self) -> Floats:
        """Return what must be saved: all that does not follow from the regime's values."""
        nothing: Floats = view(doubles(0))
        return nothing

    def recall(self, memory: Floats) -> bool:
        """Take up a saved `memory` of the right length. Return False if it makes no sense."""
        return True
