"""Going on from a store of format 1, whose log holds observations that its snapshot lacks.

Their alarms have been sent, or were not raised. Today's rules could raise one a little earlier,
which would be lost in the replay, or a little later, which would be sent twice. So the log is
replayed under the rules that wrote it.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from statistics import NormalDist

from streamcp.online.buffers import view
from streamcp.online.engine import Engine
from streamcp.online.scan import Scan

RULES = ("level", "scale", "steps")
WINDOW_TAIL = 0.27
LATER_SETTINGS = ("cycles", "timezone")
"""What that format did not know. A store takes these from the command that upgrades it."""


@contextlib.contextmanager
def first_rules(engine: Engine) -> Iterator[None]:
    """Within this, the engine has the rules and thresholds of format 1, and finds no cycle."""
    scan, baseline, settings = engine.scan, engine.baseline, engine.settings
    rules, z, cyclic = scan.rules, scan.level.z, scan.cyclic
    active, wants_clock = baseline.active, baseline.wants_clock
    rate = 1 / (settings.arl * (2 if settings.detect == "both" else 1))
    scan.rules, scan.cyclic = [rule for rule in rules if rule.name in RULES], False
    baseline.active, baseline.wants_clock = settings.period is not None, False
    _set_threshold(scan, -NormalDist().inv_cdf(WINDOW_TAIL * rate))
    try:
        yield
    finally:
        scan.rules, scan.cyclic = rules, cyclic
        baseline.active, baseline.wants_clock = active, wants_clock
        _set_threshold(scan, z)


def _set_threshold(scan: Scan, z: float) -> None:
    regime = scan.regime
    scan.level.z = z
    scan.resume(view(regime.values)[: regime.n].copy().data, regime.fitted)
