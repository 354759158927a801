"""The incidents or the pages of `replay`: one line for the alarms that came together."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Sequence

from streamcp.cli._output import Table, print_jsonl, show_time
from streamcp.cli._pages import incidents_by_system, pages
from streamcp.grouping import Incident, format_lasted
from streamcp.pipeline.series.detectors import NO_KEY
from streamcp.pipeline.series.streams import Streams
from streamcp.report.names import short_names
from streamcp.results import Alarm, Episode, format_severity, to_jsonable


def print_incidents(
    alarms: Sequence[Alarm],
    episodes: Sequence[Episode],
    streams: Streams,
    form: str,
    name: str | None,
    only_pages: bool,
) -> None:
    """Print the incidents of one input, which has a `name` if it is from a configuration file."""
    systems = streams.systems
    keys = dict.fromkeys([*streams.lives, *(alarm.key or NO_KEY for alarm in alarms)])
    about = {key: streams.about(key or None) for key in keys}
    names = short_names({key: own.get("labels", {}) for key, own in about.items()})
    if only_pages and systems is not None:
        grouped = pages(alarms, episodes, systems)
    else:
        grouped = incidents_by_system(alarms, episodes, systems)
    system_of = systems.name_of if systems else lambda key: ""
    sizes = Counter(map(system_of, keys))
    found = [
        (each, each.summary(sizes[system_of(each.alarms[0].key)], names.__getitem__))
        for each in grouped
    ]
    if form == "jsonl":
        print_jsonl(
            ({} if name is None else {"name": name})
            | {"summary": summary, "severity": to_jsonable(each.severity)}
            | each.to_dict()
            | {"alarms": [alarm.to_dict() | about[alarm.key or NO_KEY] for alarm in each.alarms]}
            for each, summary in found
        )
        return
    header = [
        *["input"] * (name is not None),
        "severity",
        "lasted",
        "page" if only_pages else "incident",
    ]
    Table(header, right=("severity", "lasted")).print(
        [
            *[name] * (name is not None),
            format_severity(each.severity),
            format_lasted(each),
            f"{_when(each)}, {summary}" + " (not urgent)" * (not each.urgent),
        ]
        for each, summary in found
    )


def _when(incident: Incident) -> str:
    start = incident.start
    if incident.alarms[0].time is None:
        return f"#{start}"
    if isinstance(start, dt.datetime) and not (start.second or start.microsecond):
        return start.isoformat(" ", "minutes").replace("+00:00", "Z")
    return show_time(start)
