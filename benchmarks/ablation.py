"""Switch off each rule and special case of the alarms in turn, and measure what is lost.

The source is compiled once with every switch in it, and each is then scored in about half a minute.
One that costs nothing in any column marks code to delete, so a new special case must come with its
switch. Arguments choose switches by name. The held-out real series take no part.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import cycles
import incidents
import measures
import numpy as np
import pandas as pd
import servers
import streams
import switchboard
from switches import SWITCHES
from tables import table

ARL = 5000


def quiet():
    """Return the lowest run length over `arl` of the standard streams, alone and under a cycle."""
    kinds = streams.STANDARD.values()
    plain = [measures.run_length(measures.ours(arl=ARL), kind, 60 * ARL) / ARL for kind in kinds]
    hardest = ("lognormal", "Poisson(3)", "Bernoulli(0.05)", "exp(AR(0.8))")
    cyclic = [
        cycles.cyclic_run_length(streams.STANDARD[name], 20 * ARL, multiply, ARL)
        for name in hardest
        for multiply in (False, True)
    ]
    return {"Quiet": min(plain), "Cyclic": min(cyclic)}


def delay():
    """Return geometric means of the delays on the standard streams, and two harder cases."""
    scores, rng = {}, np.random.default_rng(0)
    for shift in (1, 3, 10):
        runs = (measures.changed(kind, 21, shift) for kind in streams.STANDARD.values())
        delays = [measures.median_delay(measures.ours(arl=ARL), each) for each in runs]
        scores[f"+{shift}"] = f"{np.exp(np.log(np.minimum(delays, 1000)).mean()):.1f}"
    ramps = [cycles.ramp_delay(rng, streams.STANDARD["AR(0.95)"], 100, 300) for _ in range(21)]
    stairs = [cycles.stairs_are_caught(rng, 40, True) for _ in range(100)]
    return scores | {"Ramp": np.median(ramps), "Stairs": f"{np.mean(stairs):.0%}"}


def real():
    """Return the figures of incidents.py and of servers.py."""
    if not (streams.DATA / "metrics").is_dir():
        return {}
    frames = incidents.load()
    tuning = frames.keys() - incidents.held_out(frames)
    means = np.nanmean([incidents.measure(frames[name]) for name in sorted(tuning)], axis=0)
    scores = dict(zip(incidents.COLUMNS, map("{:.2f}".format, means), strict=True))
    used = [each for name, each in servers.load().items() if name not in servers.HELD_OUT]
    for minutes, group in pd.DataFrame([servers.count(*each) for each in used]).groupby("minutes"):
        unlabelled, _, _, heard, _ = servers.figures(group)
        scores |= {f"Servers, {minutes} min": unlabelled, f"Heard, {minutes} min": heard}
    return scores


def score(name, folder):
    """Return the scores of the build in `folder`, with the switch of this name off."""
    own = {switchboard.VARIABLE: name, "PYTHONPATH": f"{folder}/src", "OPENBLAS_NUM_THREADS": "1"}
    return json.loads(
        subprocess.check_output([sys.executable, __file__, "-"], env=os.environ | own)
    )


def main(words):
    chosen = [name for name in SWITCHES if not words or any(word in name for word in words)]
    with tempfile.TemporaryDirectory() as folder:
        switchboard.build(SWITCHES, Path(folder))
        whole = score("", folder)
        others = ([name, *score(name, folder).values()] for name in chosen)
        rows = (row for part in ([["Nothing", *whole.values()]], others) for row in part)
        table("Each part switched off", ["Without", *whole], rows)


if __name__ == "__main__":
    if sys.argv[1:] == ["-"]:
        print(json.dumps(quiet() | delay() | real()))
    else:
        main(sys.argv[1:])
