"""Incidents on real metrics: how many are heard, and what is said when there is none.

Each of the series is four weeks long. At six moments of its last week it is multiplied by a factor
from then on. That is heard if, within a day, an alarm comes in the right direction that the
untouched series does not raise. The usual hand-made rule runs beside streamcp.
"""

import copy
from collections import namedtuple

import numpy as np
import pandas as pd
import streams
from tables import table

from streamcp import Detector

DAY, WEEK = pd.Timedelta("1D"), pd.Timedelta("7D")
MARGIN = 12  # rows around a labelled anomaly in which an alarm belongs to it
# The factor, and how long it takes to get there.
KINDS = {
    "Outage": (0.0, "1s"),
    "Halved": (0.5, "1s"),
    "Doubled": (2.0, "1s"),
    "Slide": (0.5, "3h"),
    "Up 25%": (1.25, "1s"),
}
COLUMNS = ["Unlabelled", "Echoes", "Labelled", *KINDS]

Raised = namedtuple("Raised", "index direction")


class LastWeek:
    """Six values in a row lie 3 deviations from the median of that time in the last three weeks."""

    def __init__(self):
        self.seen = None

    def update_many(self, values):
        done = 0 if self.seen is None else len(self.seen)
        series = self.seen = pd.concat([self.seen, values])
        weeks = [series.reindex(series.index - back * WEEK).to_numpy() for back in (1, 2, 3)]
        residuals = series - pd.DataFrame(np.transpose(weeks), series.index).median(axis=1)
        limit = 3 * residuals.rolling(WEEK, min_periods=12).std().shift(6)
        raised = []
        for direction, beyond in (("up", residuals > limit), ("down", residuals < -limit)):
            firing = (beyond.rolling(6).sum() == 6).to_numpy()
            fired = np.flatnonzero(firing)
            # As an alert would, it stays on until it has been quiet for a day.
            starts = fired[~(series.index[fired].diff() < DAY)]
            raised += [Raised(index, direction) for index in starts if index >= done]
        return sorted(raised)


def load(folder=streams.DATA):
    """Return the series by name."""
    paths = sorted((folder / "metrics").glob("*.csv.gz"))
    return {p.name.split(".")[0]: pd.read_csv(p, index_col="time", parse_dates=True) for p in paths}


def held_out(names):
    """Every third source is kept out of tuning, with all its sampling steps and stretches."""
    source = {name: name.rsplit("_", 1)[0].removesuffix("_winter") for name in names}
    kept = sorted(set(source.values()))[2::3]
    return [name for name in names if source[name] in kept]


def measure(frame, make=Detector):
    """Return the COLUMNS for one series."""
    values, times = frame["value"], frame.index
    usual = make().update_many(values)
    first, last = times[0] + 3 * WEEK, times[-1] - DAY
    starts = times.searchsorted(
        [first + (last - first) * k / 6 + pd.Timedelta(5000 * k, "s") for k in range(6)]
    )
    heard = dict.fromkeys(KINDS, 0.0)
    detector, taken = make(), 0
    for start in starts:
        detector.update_many(values.iloc[taken:start])
        taken, day = start, values[(times >= times[start]) & (times < times[start] + DAY)]
        for kind, (factor, onset) in KINDS.items():
            way = ((day.index - day.index[0] + pd.Timedelta("1s")) / pd.Timedelta(onset)).to_numpy()
            alarms = copy.deepcopy(detector).update_many(day * (1 + (factor - 1) * way.clip(0, 1)))
            direction = "up" if factor > 1 else "down"
            known = np.array([a.index for a in usual if a.direction == direction])
            new = [a for a in alarms if a.direction == direction and all(abs(known - a.index) > 6)]
            heard[kind] += bool(new) / len(starts)
    halved = values.where(times < times[starts[0]], values / 2)
    echoes = max(0, len(make().update_many(halved)) - len(usual) - 1)
    unlabelled, labelled = _against_labels(frame, [alarm.index for alarm in usual])
    return [unlabelled, echoes, labelled, *heard.values()]


def _against_labels(frame, raised):
    """After the first week: alarms a week far from every label, and the share of labels heard."""
    times, marked = frame.index, frame["label"] > 0
    begin = times.searchsorted(times[0] + WEEK)
    near = marked.rolling(2 * MARGIN + 1, center=True, min_periods=1).max().to_numpy() > 0
    unlabelled = sum(index >= begin and not near[index] for index in raised)
    steps = np.diff(marked.to_numpy(int), prepend=0, append=0)
    heard = [
        any(start <= index < stop + MARGIN for index in raised)
        for start, stop in zip(np.flatnonzero(steps > 0), np.flatnonzero(steps < 0), strict=True)
        if start >= begin and stop - start >= MARGIN
    ]
    return unlabelled / ((times[-1] - times[0]) / WEEK - 1), np.mean(heard) if heard else np.nan


def rows(frames):
    ours, every, theirs = (
        pd.DataFrame([measure(frame, make) for frame in frames.values()], list(frames))
        for make in (Detector, lambda: Detector(detect="all"), LastWeek)
    )
    apart, step = ours.index.isin(held_out(frames)), ours.index.str.rsplit("_").str[-1]
    groups = {
        "streamcp": ours,
        'streamcp, `detect="all"`': every,
        "Hand-made rule": theirs,
        "streamcp, tuned on": ours[~apart],
        "streamcp, held out": ours[apart],
        "Hand-made rule, held out": theirs[apart],
        "streamcp, 1 minute": ours[step == "1m"],
        "streamcp, 5 minutes": ours[step == "5m"],
        "streamcp, 30 to 60 minutes": ours[~step.isin(["1m", "5m"])],
    }
    for name, scores in groups.items():
        unlabelled, echoes, *shares = scores.mean()
        yield [
            name,
            len(scores),
            f"{unlabelled:.2f}",
            f"{echoes:.2f}",
            *map("{:.0%}".format, shares),
        ]


if __name__ == "__main__":
    if not (streams.DATA / "metrics").is_dir():
        raise SystemExit("No real metrics: set STREAMCP_DATA to the folder that holds metrics/.")
    table("Incidents on real metrics", ["", "Series", *COLUMNS], rows(load()))
