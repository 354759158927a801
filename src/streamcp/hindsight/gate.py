"""Did the last values make a series worse, and is it still so?"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from streamcp.hindsight.findings import Finding, History, Suspect
from streamcp.results import Change
from streamcp.settings import Settings
from streamcp.support.observations import Floats

Status = Literal["fails", "suspect", "undone"]
STATUSES: tuple[Status, ...] = ("fails", "suspect", "undone")


class Verdict(NamedTuple):
    """A `change` for the worse, and the `share` of the earlier level that it stands for.

    The share of one that fails runs to the present level, with any changes that followed.
    """

    change: Change
    status: Status
    share: float

    def rank(self) -> tuple[int, float]:
        """Return a key that puts the worst first. A change from 0 has no share, and is large."""
        size = math.inf if math.isnan(self.share) else abs(self.share)
        return STATUSES.index(self.status), -size


def judge(
    history: History, first: int, values: Floats, labels: Any, settings: Settings
) -> list[Verdict]:
    """Judge the changes that reach the index `first` or later, and the suspect last values.

    `direction` says which way is worse, and `min_shift` by how much. Suspect values fail if
    there are `min_duration` of them in `values`, as of one commit that was measured many times.
    """
    recent = [finding for finding in history.findings if finding.until >= first]
    verdicts, suspect = [], history.suspect
    now = history.last_level
    for i, finding in enumerate(recent):
        if settings.direction not in ("both", finding.change.direction):
            continue
        # The commit that repairs a regression passes at once, though it is no change yet.
        repaired = suspect is not None and _repairs(suspect, finding, settings)
        returns = any(
            earlier.change.direction != finding.change.direction
            and _is_back(earlier, now, recent, settings)
            for earlier in recent[:i]
        )
        if _stands(finding, now, recent[i:], settings) and not (repaired or returns):
            standing = finding._replace(size=now - finding.level)
            verdicts.append(Verdict(finding.change, "fails", standing.share))
        elif finding.is_large(settings) and not returns:
            verdicts.append(Verdict(finding.change, "undone", finding.share))
    if suspect is not None and suspect.start + suspect.length > first:
        change = suspect.as_change(labels)
        wanted = settings.direction in ("both", change.direction)
        large = abs(change.shift) >= settings.least_shift(change.before)
        if wanted and large and not any(_repairs(suspect, each, settings) for each in recent):
            count = np.isfinite(values[suspect.start :]).sum()
            status: Status = "fails" if count >= settings.min_duration else "suspect"
            verdicts.append(Verdict(change, status, change.relative_shift))
    return verdicts


def _stands(finding: Finding, now: float, since: Sequence[Finding], settings: Settings) -> bool:
    """Say whether the level is still away from where a change took it from, on the same side."""
    return (now > finding.level) == (finding.size > 0) and not _is_back(
        finding, now, since, settings
    )


def _repairs(suspect: Suspect, finding: Finding, settings: Settings) -> bool:
    """Say whether the last values give most of a change back."""
    nearer = abs(suspect.value - finding.level) < abs(suspect.level - finding.level) / 2
    return nearer and not _stands(finding, suspect.value, [finding], settings)


def _is_back(finding: Finding, now: float, since: Sequence[Finding], settings: Settings) -> bool:
    """Say whether the level is as before a change: within `min_shift`, or the sizes' errors."""
    doubt = sum(each.reach for each in (finding, since[-1]))
    gap = abs(now - finding.level)
    return gap < settings.least_shift(finding.level) or gap <= min(doubt, abs(finding.size) / 2)
