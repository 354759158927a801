"""Whole servers: how often a fleet of their metrics speaks, and whether it hears their incidents.

The arguments are the `detect` setting and a budget. The operators marked each incident, and the
metrics in it.
"""

import json
import sys

import numpy as np
import pandas as pd
import streams
from tables import table

from streamcp import Fleet

GRACE = 12  # rows after an incident in which an alarm belongs to it, and the gap between two pages
HELD_OUT = ("omi-11", "machine-2-2")
COLUMNS = ["Unlabelled", "Pages", "All pages", "Heard", "First"]


def load(folder=streams.DATA / "systems"):
    """Return the metrics and the labels of each server, by name."""
    labels = json.loads((folder / "incidents.json").read_text())
    return {
        name: (pd.read_csv(folder / f"{name}.csv.gz", index_col="time", parse_dates=True), marked)
        for name, marked in labels.items()
    }


def count(frame, marked, **settings):
    """Return the sums behind the COLUMNS for one server. Only urgent alarms count."""
    alarms = Fleet(**settings).update_many(frame)
    alarms = [a for a in alarms if a.index >= marked["labelled_from"] and not a.recovery]
    alarms = [a for a in alarms if getattr(a, "urgent", True)]
    calm = np.ones(len(frame), bool)
    calm[: marked["labelled_from"]] = False
    heard = first = 0
    for incident in marked["incidents"]:
        rows = range(incident["start"], incident["end"] + GRACE)
        calm[max(0, rows.start - 2) : rows.stop] = False
        ranked = sorted((a for a in alarms if a.index in rows), key=_least_severe_last)
        heard += bool(ranked)
        first += bool(ranked) and ranked[0].key in incident["metrics"]
    stray = sorted(alarm.index for alarm in alarms if calm[alarm.index])
    step = frame.index[1] - frame.index[0]
    days = calm.sum() * step / pd.Timedelta("1D")
    return {
        "minutes": step // pd.Timedelta("1min"),
        "stray": len(stray),
        "series weeks": days / 7 * len(frame.columns),
        "pages": pages(stray),
        "days": days,
        "all pages": pages(alarm.index for alarm in alarms),
        "all days": (len(frame) - marked["labelled_from"]) * step / pd.Timedelta("1D"),
        "incidents": len(marked["incidents"]),
        "heard": heard,
        "first": first,
    }


def pages(rows):
    """Count the groups among the rows of some alarms."""
    return np.count_nonzero(np.diff(sorted(rows), prepend=-2 * GRACE) > GRACE)


def _least_severe_last(alarm):
    return -getattr(alarm, "severity", 0)


def figures(counts):
    """Return the COLUMNS for some servers together."""
    sums = counts.sum()
    return [
        sums["stray"] / sums["series weeks"],
        sums["pages"] / sums["days"],
        sums["all pages"] / sums["all days"],
        f"{sums['heard'] / sums['incidents']:.0%}",
        f"{sums['first'] / max(1, sums['heard']):.0%}",
    ]


def rows(servers, **settings):
    counts = pd.DataFrame([count(*each, **settings) for each in servers.values()], list(servers))
    for minutes, group in counts.groupby("minutes"):
        apart = group.index.isin(HELD_OUT)
        for name, part in {
            "all": group,
            "tuned on": group[~apart],
            "held out": group[apart],
        }.items():
            if len(part):
                yield [f"Every {minutes} min, {name}", len(part), *figures(part)]


if __name__ == "__main__":
    if not (streams.DATA / "systems").is_dir():
        raise SystemExit("No real servers: set STREAMCP_DATA to the folder that holds systems/.")
    settings = dict(zip(("detect", "budget"), sys.argv[1:], strict=False))
    table("Whole servers", ["", "Servers", *COLUMNS], rows(load(), **settings))
