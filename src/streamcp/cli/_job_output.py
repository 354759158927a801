"""Print the alarms of a job's inputs in one table, or as one stream of JSON Lines."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from streamcp.cli._output import AlarmPrinter
from streamcp.pipeline.job import InputJob, Job
from streamcp.results import Alarm


class JobPrinter:
    """With a configuration file, each alarm is printed with the name of its input."""

    def __init__(self, form: str, job: Job) -> None:
        self._printer = AlarmPrinter(form, lambda key: self._about[key])
        self._about: dict[Any, dict[str, Any]] = {}
        self._named = job.config is not None
        self._in_key = form != "jsonl" and len(job.inputs) > 1

    def of(self, each: InputJob) -> Callable[[Sequence[Alarm]], None]:
        """Return what prints the alarms of one input."""

        def show(alarms: Sequence[Alarm]) -> None:
            shown, self._about = [], {}
            for alarm in alarms:
                about = each.streams.about(alarm.key) | (
                    {"name": each.title} if self._named else {}
                )
                if self._in_key:
                    alarm = replace(alarm, key=", ".join(filter(None, (each.title, alarm.key))))
                self._about[alarm.key] = about
                shown.append(alarm)
            self._printer.print(shown)

        return show
