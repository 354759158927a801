"""False alarms, delay and real streams, side by side: a change to one moves the others.

With no argument, every table is printed. The peers need the `bench` extra and most of the time.
"""

import argparse

import measures
import numpy as np
import streams
from measures import changed, median_delay, ours, run_length
from tables import table

from streamcp import Detector
from streamcp.io.samples import nile

RUNS = 200
ARL = 10_000
PEER_LENGTH = 100_000
FLEET_ARL = 10_000_000
FLEET_STREAMS = (
    *("normal", "t3", "Cauchy", "lognormal", "normal, 1% spikes", "Poisson(3)", "Bernoulli(0.05)"),
    *("AR(0.4)", "AR(0.8)", "AR(0.95)", "exp(AR(0.8))", "GARCH(1,1)"),
)


def quiet():
    cases = [{"arl": 1000}, {"arl": ARL}, {"arl": 100_000}, {"arl": ARL, "detect": "both"}]

    def row(name, stream):
        ratios = [run_length(ours(**c), stream, 200 * c["arl"]) / c["arl"] for c in cases]
        return [name, *ratios, f"{measures.early_share(ours(), stream, 1000):.1%}"]

    header = ["Stream", "1,000", "10,000", "100,000", "both, 10,000", "Early"]
    table("Observations per false alarm, over arl", header, map(row, *_all_streams()))


def kinds():
    def row(name, stream):
        shared = run_length(ours(arl=ARL, detect="level,scale,trend"), stream, 100 * ARL) / ARL
        alarms = Detector(detect="burst").update_many(stream(np.random.default_rng(0), 1_000_000))
        trains = sum(not alarm.recovery for alarm in alarms)
        return [name, shared, 1_000_000 / trains if trains else np.inf]

    header = ["Stream", "level,scale,trend", "Values a burst"]
    table("The other kinds", header, map(row, streams.STANDARD, streams.STANDARD.values()))


def rare():
    """The same at the `arl` of a large fleet, on 30 streams of that many values of each kind."""

    def row(name):
        rng, detector = np.random.default_rng(0), ours(arl=FLEET_ARL)
        alarms = sum(len(detector(streams.STREAMS[name](rng, FLEET_ARL))) for _ in range(30))
        return [name, alarms, 30 / alarms if alarms else np.inf]

    header = ["Stream", "Alarms", f"{FLEET_ARL:,}"]
    table("Observations per false alarm, over arl", header, map(row, FLEET_STREAMS))


def quick():
    def row(name, stream):
        detector = ours(arl=ARL)
        delays = [median_delay(detector, changed(stream, RUNS, s)) for s in (1, -1, 3, 10, -10)]
        doubled = median_delay(ours(arl=ARL, detect="scale"), changed(stream, RUNS, factor=2))
        single = measures.single_share(ours(), changed(stream, RUNS, 3))
        covers = [measures.coverage(changed(stream, RUNS, s), s, arl=ARL) for s in (1, 2, 3, 10)]
        return [name, *delays, doubled, f"{single:.0%}", f"{min(covers):.0%}"]

    header = ["Stream", "+1", "-1", "+3", "+10", "-10", "Doubled", "One alarm", "Coverage"]
    table("Median delay", header, map(row, streams.STANDARD, streams.STANDARD.values()))


def bursts():
    def share(stream, start, length):
        runs = measures.with_bursts(stream, 1000, start, length)
        return f"{np.mean([len(ours()(values)) > 0 for values in runs]):.1%}"

    cases = [(0, 0), (0, 5), (1000, 0), (1000, 5)]
    rows = (
        [name, *(share(streams.STANDARD[name], *case) for case in cases)]
        for name in ("normal", "Cauchy", "AR(0.8)", "Bernoulli(0.05)")
    )
    header = ["Stream", "300 values", "Burst at 0", "1,300 values", "Burst at 1,000"]
    table("Runs with an alarm", header, rows)


def limits():
    rows = (
        [name, *(run_length(ours(**case), stream, 1_000_000) for case in ({}, {"period": 288}))]
        for name, stream in streams.BEYOND.items()
    )
    table("Observations per alarm", ["Stream", "Default", "period=288"], rows)
    normal, rng = streams.STANDARD["normal"], np.random.default_rng(0)

    def caught(shift, gap):
        levels = shift * (np.arange(200 * gap) // gap % 2)
        regimes = {index // gap for index in ours(cycles="off")(normal(rng, len(levels)) + levels)}
        return f"{len(regimes - {0}) / 199:.0%}"

    def row(shift):
        delay = median_delay(ours(), changed(normal, RUNS, shift, after=3000))
        return [shift, delay, *(caught(shift, gap) for gap in (3000, 300, 30))]

    header = ["Shift", "Delay", "Every 3,000", "Every 300", "Every 30"]
    table("Small and repeated shifts", header, map(row, (0.1, 0.25, 0.5, 1, 2, 3, 5, 10)))


def real():
    if not streams.DATA.is_dir():
        print("\nNo real data: set STREAMCP_DATA to its folder.")
        return

    def row(name, values, **settings):
        alarms = Detector(**settings).update_many(values)
        places = ", ".join(f"{a.change_index} (+{a.index - a.change_index + 1})" for a in alarms)
        return [name, len(alarms), places]

    rows = [row(name, streams.nab(name)) for name in streams.server_names()]
    rows.append(["all ten servers", sum(found[1] for found in rows), ""])
    rows += [row("well_log", streams.well_log()[0]), row("Nile", nile()[1])]
    for name in ("art_daily_small_noise", "art_daily_jumpsup"):
        rows.append(row(f"{name}, period 288", streams.nab(name), period=288))
    table("Real series", ["Series", "Alarms", "Changes (delay)"], rows)


def rivals():
    import peers

    detectors = {"streamcp": ours(arl=ARL)}
    for name, (peer, setting, *_) in peers.PEERS.items():
        threshold = peers.tuned(name, ARL, PEER_LENGTH)
        print(f"{name}: {setting} {threshold:.3g}")
        detectors[name] = peer(threshold)
    detectors["ADWIN, default"] = peers.adwin(-np.log(0.002))

    def rows():
        for name, stream in streams.STANDARD.items():
            yield [name, *(run_length(d, stream, PEER_LENGTH) for d in detectors.values())]
        for shift in (1, 10):
            runs = list(changed(streams.STANDARD["normal"], 50, shift, after=300))
            yield [f"delay, normal +{shift}", *(median_delay(d, runs) for d in detectors.values())]
        if streams.DATA.is_dir():
            totals, caught = zip(*map(measures.real_scores, detectors.values()), strict=True)
            yield ["alarms on ten servers", *totals]
            yield ["plain steps caught, of 6", *caught]

    table("Observations per false alarm, beside peers", ["Stream", *detectors], rows())


def _all_streams():
    return streams.STREAMS, streams.STREAMS.values()


TABLES = {part.__name__: part for part in (real, quick, bursts, limits, quiet, kinds, rare, rivals)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    chosen = parser.parse_args().tables or TABLES
    if unknown := set(chosen) - set(TABLES):
        parser.error(f"there is no table {unknown.pop()}")
    for name in chosen:
        TABLES[name]()
