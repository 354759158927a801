"""Write shop.csv, the invented data of docs/guide.md: four weeks of requests to three services."""

import csv
import datetime as dt

import numpy as np

START, STEP, COUNT = dt.datetime(2025, 4, 7), dt.timedelta(minutes=10), 28 * 144
random = np.random.default_rng(0)
days = np.arange(COUNT) / 144

daily = 1 - 0.5 * np.cos(2 * np.pi * days)
daily[days // 1 == 24] *= 0.5  # the first of May is a holiday
checkout, search = (size * daily * random.lognormal(0, 0.03, COUNT) for size in (200, 900))
checkout[-15:] *= 0.3  # an outage, which still stands

# Every other day or so, the batch job's load moves by a tenth. Nobody minds that.
moves = np.cumsum(random.random(COUNT) < 1 / 300) % 2
batch = random.normal(50 + 5 * moves, 0.5)

with open("shop.csv", "w", newline="") as file:
    writer = csv.writer(file)
    writer.writerow(["time", "checkout", "search", "batch"])
    for index, row in enumerate(zip(checkout, search, batch, strict=True)):
        writer.writerow([START + index * STEP, *(f"{value:.1f}" for value in row)])
