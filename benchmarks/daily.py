"""Bad loads on real series with one value a day: how many are heard, at how many alarms a year.

On every 50th day from the 60th to the 510th, a fault is planted in a copy of the detector.
"""

import copy

import numpy as np
import pandas as pd
import streams
from tables import table

from streamcp import Monitor

FIRST = 60
# The factor, and the days that it lasts, within which it must be heard.
FAULTS = {
    "Empty": (0, 1),
    "Tenfold": (10, 1),
    "Doubled": (2, 1),
    "Halved": (0.5, 1),
    "Halved for a week": (0.5, 7),
}
HEADER = ["", "Series", "Alarms a year", *FAULTS, "Inside", "Width"]


def news(alarms):
    return {(alarm.index, alarm.direction) for alarm in alarms if alarm and not alarm.recovery}


def measure(values):
    monitor, readings, planted = Monitor(detect="all"), [], []
    for day, (date, value) in enumerate(values.items()):
        if day in range(FIRST, 511, 50) and value > 0:
            planted.append(
                [
                    news(copy.deepcopy(monitor).update_many(factor * values.iloc[day : day + days]))
                    for factor, days in FAULTS.values()
                ]
            )
        readings.append(monitor.update(value, date))
    usual = news(reading.alarm for reading in readings[FIRST:])
    ways = ["up" if factor > 1 else "down" for factor, _ in FAULTS.values()]
    heard = [
        [way in dict(alarms - usual).values() for way, alarms in zip(ways, trial, strict=True)]
        for trial in planted
    ]
    low, high = np.transpose([reading.expected_range for reading in readings[FIRST:]])
    values = values.iloc[FIRST:]
    inside = values.between(low, high)[values.notna()].mean()
    yearly = 365 * len(usual) / len(values)
    return [yearly, *np.mean(heard, axis=0), inside, ((high - low) / values).median()]


def row(name, figures):
    yearly, *shares, _ = np.mean(figures, axis=0)
    width = np.median(figures, axis=0)[-1]
    return [name, len(figures), f"{yearly:.1f}", *(f"{share:.0%}" for share in shares), width]


def main():
    every = [
        measure(pd.read_csv(path, index_col="time", parse_dates=True)["value"])
        for path in sorted((streams.DATA / "daily").glob("*.csv"))
    ]
    tuned = [figures for place, figures in enumerate(every) if place % 3 != 2]
    groups = {"All": every, "Tuned on": tuned, "Held out": every[2::3]}
    table("One value a day", HEADER, (row(*group) for group in groups.items()))


if __name__ == "__main__":
    main()
