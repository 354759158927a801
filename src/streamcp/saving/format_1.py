"""Going on from a store of format 1, whose log holds observations that its snapshot lacks.

Their alarms have been sent, or were not raised. Today's rules could raise one a little earlier,
which would be lost in the replay, or a little later, which would be sent twice. So the log is
replayed under the rules that wrote it.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from streamcp.online.buffers import view
from streamcp.online.engine import Engine
from streamcp.online.scan import Scan

RULES = ("level", "scale", "steps")
LATER_SETTINGS = ("cycles", "timezone")
"""What that format did not know. A store takes these from the command that upgrades it."""


@contextlib.contextmanager
def first_rules(engine: Engine) -> Iterator[None]:
    """Within this, the engine has the rules and thresholds of format 1, and finds no cycle."""
    scan, baseline, settings = engine.scan, engine.baseline, engine.settings
    rules, cyclic, zs = scan.rules, scan.cyclic, (scan.level.young_z, scan.level.grown_z)
    active, wants_clock = baseline.active, baseline.wants_clock
    scan.rules, scan.cyclic = [rule for rule in rules if rule.name in RULES], False
    baseline.active, baseline.wants_clock = settings.period is not None, False
    z = Scan(settings, False).level.young_z
    _set_threshold(scan, z, z)
    try:
        yield
    finally:
        scan.rules, scan.cyclic = rules, cyclic
        baseline.active, baseline.wants_clock = active, wants_clock
        _set_threshold(scan, *zs)


def _set_threshold(scan: Scan, young_z: float, grown_z: float) -> None:
    regime = scan.regime
    scan.level.young_z, scan.level.grown_z = young_z, grown_z
    scan.resume(view(regime.values)[: regime.n].copy().data, regime.fitted)
