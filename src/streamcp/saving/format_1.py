"""Going on from a store of format 1, whose log holds observations that its snapshot lacks.

Their alarms have been sent, or were not raised. Today's rules could raise one a little earlier,
which would be lost in the replay, or a little later, which would be sent twice. So the log is
replayed under the rules that wrote it.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from streamcp.online.engine import Engine

RULES = ("level", "scale", "steps")
LATER_SETTINGS = ("cycles", "timezone")
"""What that format did not know. A store takes these from the command that upgrades it."""


@contextlib.contextmanager
def first_rules(engine: Engine) -> Iterator[None]:
    """Within this, the engine has the rules of format 1, and finds no cycle."""
    scan, baseline = engine.scan, engine.baseline
    today = scan.rules, scan.cyclic, baseline.active, baseline.wants_clock
    scan.rules, scan.cyclic = [rule for rule in scan.rules if rule.name in RULES], False
    baseline.active, baseline.wants_clock = engine.settings.period is not None, False
    try:
        yield
    finally:
        scan.rules, scan.cyclic, baseline.active, baseline.wants_clock = today
