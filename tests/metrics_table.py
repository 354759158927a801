"""A long table of hourly metrics with a few incidents, across the end of summer time."""

import numpy as np
import pandas as pd

NAMES = {"key": "host", "time": "ts", "value": "latency"}


def metrics(days=12, hosts=("web", "db", "cache"), zone="Europe/Berlin", seed=0):
    """Each host is up by half for 30 hours, at a time of its own, and lacks a few values."""
    random, hours = np.random.default_rng(seed), np.arange(24 * days)
    times = pd.date_range("2025-10-20", periods=len(hours), freq="h", tz="UTC")
    times = times.tz_convert(zone) if zone else times.tz_localize(None)
    parts = []
    for number, host in enumerate(hosts):
        away = (hours - 130 - 17 * number) % 200 < 30
        values = random.normal(100, 2, len(hours)) + 50 * (away & (hours > 100))
        values[random.random(len(hours)) < 0.02] = np.nan
        parts.append(pd.DataFrame({"host": host, "ts": times, "latency": values}))
    return pd.concat(parts).sort_values("ts", kind="stable", ignore_index=True)


def one_by_one(fleet, frame, key="host"):
    """The alarms of a fleet that is given the rows singly."""
    keys = frame[key] if isinstance(key, str) else zip(*(frame[k] for k in key), strict=True)
    alarms = map(fleet.update, keys, frame["latency"], frame["ts"].dt.to_pydatetime())
    return [alarm for alarm in alarms if alarm]


def dicts(alarms):
    return [alarm.to_dict() for alarm in alarms]
