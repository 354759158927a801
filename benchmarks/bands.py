"""Whether `expected_range` is true on real series, and whether it is narrow enough to be of use.

The yardstick is a plain forecast: the median of the same time on the last seven days.
"""

import copy

import numpy as np
import pandas as pd
import streams
from incidents import held_out, load
from tables import table

from streamcp import Monitor

DAY, HOUR = pd.Timedelta("1D"), pd.Timedelta("1h")
HEADER = ["", "Series", "Inside", "With no episode", "True band", "Error", "Width", "Outage"]


def follow(monitor, values):
    """Return each value's band, and whether an episode stood."""
    rows = []
    for time, value in values.items():
        reading = monitor.update(value, time)
        rows.append((*reading.expected_range, reading.expected, bool(monitor.episodes)))
    return pd.DataFrame(rows, values.index, ["low", "high", "expected", "firing"])


def measure(values):
    values, monitor = values[~values.index.duplicated()], Monitor()
    noon = values.index[0].normalize() + 17 * DAY + 10 * HOUR
    early = follow(monitor, values[values.index < noon])
    outage = follow(copy.deepcopy(monitor), 0 * values[noon : noon + 4 * HOUR].iloc[:-1])
    band = pd.concat([early, follow(monitor, values[noon:])])
    days = [values.reindex(values.index - back * DAY).to_numpy() for back in range(1, 8)]
    errors = values - pd.DataFrame(np.transpose(days), values.index).median(axis=1)
    counted = (values.index >= values.index[0] + 14 * DAY) & errors.notna()
    values, errors, band = values[counted], errors[counted], band[counted]
    inside = values.between(band.low, band.high)
    return [
        inside.mean(),
        inside[~band.firing].mean(),
        0.95 <= inside.mean() <= 0.997,
        (values - band.expected).abs().mean() / errors.abs().mean(),
        (band.high - band.low).mean() / (errors.quantile(0.99) - errors.quantile(0.01)),
        (outage.low[noon + 3 * HOUR :] > 0).mean() > 0.5,
    ]


def row(name, figures):
    figures = np.array(figures, dtype=float)
    inside, calm, _, error, width, _ = np.median(figures, axis=0)
    true, outage = figures[:, [2, 5]].mean(axis=0)
    shares = [f"{inside:.1%}", f"{calm:.1%}", f"{true:.0%}"]
    return [name, len(figures), *shares, error, width, f"{outage:.0%}"]


def main():
    metrics = {name: measure(frame["value"]) for name, frame in load().items()}
    sensors = [
        measure(pd.read_csv(path, index_col="time", parse_dates=True)["value"])
        for path in sorted((streams.DATA / "sensors").glob("*.csv.gz"))
    ]
    groups = {
        "Metrics": list(metrics.values()),
        "Metrics, held out": [metrics[name] for name in held_out(metrics)],
        "Sensors": sensors,
        "Sensors, held out": sensors[2::3],
    }
    table("The band on real series", HEADER, (row(*group) for group in groups.items()))


if __name__ == "__main__":
    main()
