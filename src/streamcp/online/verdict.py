"""What becomes of a finding: it is placed, sized and filtered, and the next regime starts."""

from __future__ import annotations

import math

from streamcp.online import sizing
from streamcp.online.buffers import view
from streamcp.online.cycle import Cycle
from streamcp.online.marks import RECENT
from streamcp.online.rules.rule import Finding
from streamcp.online.scan import Scan
from streamcp.results import Alarm
from streamcp.settings import Settings

WANDERING = 3.0  # a variance ratio; AR(0.5) has about this


class Verdict:
    """The one place that decides what is reported."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.last_shift = 0.0

    def judge(self, finding: Finding, scan: Scan, cycle: Cycle | None) -> Alarm | None:
        """Restart the scan at the change that was found, and return its alarm if it is wanted."""
        settings = self.settings
        marks = scan.marks
        width = finding.width
        # A step on a wandering stream is measured from where the stream just was.
        local = finding.local and scan.level.model.likely_ratio(64) > WANDERING
        most_before = 2 * max(8, settings.min_duration) if local else sizing.MOST_BEFORE
        sides = sizing.Sides(view(scan.values)[: scan.n], width, most_before)
        if not finding.of_scale:
            width = sides.refined_width(settings.min_duration)
        # Every class rounds to the same marks, so that all raise the same alarms.
        place = marks.next_marked(marks.total - width, RECENT)
        width = marks.total - place
        if width != finding.width:
            sides.split(width)
        brief = scan.n - width < scan.first_fit
        ratio = scan.restart(finding, width, sides.is_plain(finding.local))
        if cycle is not None and not cycle.ready:
            return None
        measure = sides.scale_size if finding.of_scale else sides.level_size
        size = measure(finding.rising, ratio, scan.level.z)
        first, last = marks.slot(place), marks.slot(marks.total - 1)
        if cycle is not None:
            cycle.breaks.append(marks.indices[first])
        shift = size.after - size.before
        if not finding.of_scale:
            # A stream that goes a little further at once is still settling from its last change.
            if brief and 0 < shift * math.copysign(2, self.last_shift) < abs(self.last_shift):
                return None
            self.last_shift = shift
        alarm = Alarm(
            index=marks.indices[last],
            time=marks.labels[last],
            change_index=marks.indices[first],
            change_time=marks.labels[first],
            kind="scale" if finding.of_scale else "level",
            direction="up" if shift > 0 or (shift == 0 and finding.rising) else "down",
            before=size.before,
            after=size.after,
            shift=shift,
            shift_interval=(size.low, size.high),
        )
        too_small = alarm.kind == "level" and abs(shift) < settings.min_shift
        return None if too_small or settings.direction not in ("both", alarm.direction) else alarm
