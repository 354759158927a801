"""How often an input would have paged, going by its history."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from streamcp.cli._pages import pages
from streamcp.cli._terminal import counted
from streamcp.grouping import incidents
from streamcp.io.cells.dates import seconds_of
from streamcp.online.clock import DAY, WEEK
from streamcp.pipeline.series.streams import Step
from streamcp.pipeline.series.systems import Systems
from streamcp.results import Alarm, Episode
from streamcp.support.durations import format_span

_MOST_NAMED = 3


class Rate:
    """Gathers an input's alarms and episodes, and the time from the `first` row to the `last`."""

    def __init__(self, systems: Systems | None = None) -> None:
        self._systems = systems
        self._alarms: list[Alarm] = []
        self.episodes: list[Episode] = []
        self.first, self.last = math.inf, -math.inf

    def add(self, step: Step) -> None:
        """Take a step."""
        self._alarms += step.alarms
        self.episodes += step.episodes
        if (times := step.rows.times) is not None and times.spelling.is_clock:
            seconds = times.spelling.seconds(times.read[0])
            self.first = float(np.fmin.reduce(seconds, initial=self.first))
            self.last = float(np.fmax.reduce(seconds, initial=self.last))

    @property
    def span(self) -> float:
        """The seconds from the first row to the last, which is negative with no clock."""
        return self.last - self.first

    def alerts(self) -> str:
        """Say how many alerts there were, one for each episode, and how often they worsened."""
        notices = Counter((each.key, each.id) for each in self.episodes if each.state == "firing")
        text, again = counted(len(notices), "alert"), notices.total() - len(notices)
        return f"{text}, and {counted(again, 'notice')} that one had worsened" if again else text

    def pages(self, systems: Systems) -> str:
        """Say how many pages a budget has let through, and at what rate."""
        urgent = [each for each in self.episodes if each.urgent]
        count, among = len(pages(self._alarms, urgent, systems)), max(1, len(systems.budgets))
        text = f"{counted(count, 'page')} under a budget of {systems.budget}"
        if self.span < DAY:
            return text
        length, unit = (WEEK, "week") if "w" in systems.budget else (DAY, "day")
        each = f" for each of {among:,} systems" * (among > 1)
        return f"{text}, or {count * length / self.span / among:.2g} a {unit}{each}"

    def __str__(self) -> str:
        alarms, span = [a for a in self._alarms if not a.recovery], self.span
        starts = [incident.start for incident in incidents(alarms)]
        text = counted(len(starts), "incident")
        if span > 0:
            weekly = len(starts) * WEEK / span
            text += f" in {format_span(span)}: {weekly:,.{1 if weekly < 100 else 0}f} a week"
        if span >= 2 * WEEK and starts:
            lately = sum((seconds_of(start) or 0.0) > self.last - WEEK for start in starts)
            text += f", and {lately:,} in the last"
        if self._systems is not None:
            text += f"; {self.pages(self._systems)}"
        most = Counter(alarm.key for alarm in alarms if alarm.key).most_common(_MOST_NAMED)
        names = "; ".join(f"{key} ({count:,})" for key, count in most)
        return f"{text}. The most alarms: {names}" if names else text
