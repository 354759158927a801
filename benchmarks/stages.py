"""Incidents that unfold in stages, on real metrics: is the episode true after each stage?

An incident is a list of factors, each applied for four hours or 18 values. It is planted at three
moments of a metric's last week at which nothing else is said. It counts if its start is heard.
"""

import copy
import sys

import numpy as np
import pandas as pd
from incidents import WEEK, held_out, load
from tables import table

from streamcp import Detector

SLOWLY = None  # from the last factor back to 1, over one stage
INCIDENTS = {
    "Out, and back": [0, 1, 1],
    "Partly back": [0.05, 0.4, 0.4, 1],
    "Worse": [0.3, 0.05, 1],
    "Slowly back": [0.1, SLOWLY, 1, 1],
    "A surge that eases": [6, 2.5, 1, 1],
    "Twice": [0, 1, 0, 1],
    "For good": [0.1, 0.1, 0.1, 0.1],
}


def levels(detector):
    return [episode for episode in detector.episodes if episode.kind == "level"]


def follow(detector, values, factors, length):
    """Return whether it was heard, and if so whether state and figures were always right."""
    state = figures = True
    for stage, (before, factor) in enumerate(zip([1, *factors], factors, strict=False)):
        if before == 1:
            start = detector.count
        part = values.iloc[stage * length :].iloc[:length]
        detector.update_many(
            part * (np.linspace(before, 1, length) if factor is SLOWLY else factor)
        )
        stands = levels(detector)
        if stage == 0 and not stands:
            return False, np.nan, np.nan
        if factor is not SLOWLY:
            state &= bool(stands) == (factor != 1)
            for episode in stands:
                figures &= abs(episode.change_index - start) <= length / 2
                figures &= factor / 1.5 - 0.05 <= 1 + episode.relative_shift <= factor * 1.5 + 0.05
    return True, state, state and figures


def trials(name, values, detect):
    times, detector = values.index, Detector(detect=detect)
    length = max(18, pd.Timedelta("4h") // times.diff().median())
    for hours in (3, 35, 67):
        start = times.searchsorted(times[0] + 3 * WEEK + pd.Timedelta(hours=hours))
        detector.update_many(values.iloc[detector.count : start])
        rest = values.iloc[start : start + 4 * length]
        calm = not levels(detector) and not copy.deepcopy(detector).update_many(rest)
        if calm and rest.count() >= 0.8 * 4 * length and len(rest) == 4 * length:
            for incident, factors in INCIDENTS.items():
                yield name, incident, *follow(copy.deepcopy(detector), rest, factors, length)


def rows(frames, detect):
    found = [row for name, frame in frames.items() for row in trials(name, frame["value"], detect)]
    found = pd.DataFrame(found, columns=["name", "incident", "heard", "state", "figures"])
    apart = found.name.isin(held_out(list(frames)))
    parts = [*found.groupby("incident", sort=False), ("All", found)]
    for title, part in [*parts, ("All, tuned on", found[~apart]), ("All, held out", found[apart])]:
        yield [title, *(f"{share:.0%}" for share in part.iloc[:, 2:].astype(float).mean())]


if __name__ == "__main__":
    if not (frames := load()):
        raise SystemExit("No real metrics: set STREAMCP_DATA to the folder that holds metrics/.")
    detect = sys.argv[1] if sys.argv[1:] else "level"
    table("Incidents in stages", ["Incident", "Heard", "State", "Figures"], rows(frames, detect))
