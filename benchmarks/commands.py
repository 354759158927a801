"""Time the commands on an access log, and on many series with one core and with all.

Run: python benchmarks/commands.py [logs] [cores] [interrupts]
`cores` takes a server's 38 real metrics from STREAMCP_DATA, and needs a machine that is idle.
"""

import gzip
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import streams
from metric_speed import generated
from service import STREAMCP, measure

LINES = 1_000_000
ROUNDS = 3
AGENT = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/120.0"


def logs(folder):
    random = np.random.default_rng(0)
    times = (np.datetime64("2025-03-03T00:00:00") + np.arange(LINES) // 4).tolist()
    statuses = random.choice([200, 304, 404, 500], LINES, p=[0.9, 0.06, 0.03, 0.01]).tolist()
    rows = list(zip(times, statuses, random.integers(1, 9999, LINES).tolist(), strict=True))
    forms = {
        "access.log": '192.0.2.1 - - [{0:%d/%b/%Y:%H:%M:%S} +0100] "GET /p/{2} HTTP/1.1" {1} {2} '
        f'"-" "{AGENT}"\n',
        "all.csv": "192.0.2.1,{0}+01:00,GET,/p/{2},{1},{2},-," + AGENT.replace(",", "") + "\n",
        "narrow.csv": "{0}+01:00,{1}\n",
    }
    headers = {"all.csv": "client,time,method,path,status,bytes,referer,agent\n"}
    headers["narrow.csv"] = "time,status\n"
    seconds = {}
    for name, form in forms.items():
        (folder / name).write_text(headers.get(name, "") + "".join(form.format(*r) for r in rows))
        flags = "replay", folder / name, "--every", "1m", "--reduce", "count", "--key", "status"
        seconds[name] = statistics.median(measure(STREAMCP, *flags).cpu for _ in range(ROUNDS))
    for name, took in seconds.items():
        print(
            f"{name}: {took:.2f} s of CPU; the log takes {seconds['access.log'] / took:.1f} times"
        )


def server(folder):
    path, real = folder / "server.csv", streams.DATA / "systems/machine-1-6.csv.gz"
    if real.exists():
        path.write_bytes(gzip.decompress(real.read_bytes()))
    else:
        print("No real metrics, so generated ones stand in.")
        random = np.random.default_rng(0)
        columns = {f"metric {number}": generated(1, random) for number in range(38)}
        pd.DataFrame(columns).round(4).to_csv(path, index_label="time")
    return path


def cores(folder):
    path = server(folder)
    for command in ("replay", "segment"):
        one, every = (measure(STREAMCP, command, path, *jobs) for jobs in (["--jobs", 1], []))
        assert one.out == every.out
        print(
            f"{command}: {one.wall:.1f} s on one core, {every.wall:.1f} s on all, "
            f"ratio {every.wall / one.wall:.2f}; the same output"
        )


def interrupts(folder):
    """Press Ctrl-C twenty times, at moments spread over the life of the workers."""
    command = [sys.executable, "-m", "streamcp", "replay", server(folder), "--jobs", "2"]

    def start():
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        process = subprocess.Popen(command, start_new_session=True, **quiet)
        while not Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text():
            time.sleep(0.001)
        return process, time.monotonic()

    process, began = start()
    process.communicate()
    life, waits = time.monotonic() - began, []
    for share in np.linspace(0, 0.6, 20):
        process, _ = start()
        time.sleep(share * life)
        os.killpg(process.pid, signal.SIGINT)
        pressed = time.monotonic()
        said = process.communicate(timeout=10)[1]
        waits.append(time.monotonic() - pressed)
        assert process.returncode == 130 and b"Traceback" not in said, (process.returncode, said)
        try:
            os.killpg(process.pid, signal.SIGKILL)
        except ProcessLookupError:
            continue
        sys.exit("a worker was left")
    print(f"20 interrupts: status 130 and no process left, after at most {max(waits):.2f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (logs, cores, interrupts)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
