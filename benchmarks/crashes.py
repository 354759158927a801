"""Kill `streamcp watch` at random moments, and compare its alarms with those of one `replay`.

Run: python benchmarks/crashes.py [--kills 100]
It exits with an error if an alarm is lost, repeated or changed.
"""

import argparse
import json
import random
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from service import write_log

COMMAND = [sys.executable, "-m", "streamcp"]
COLUMNS = ["--key", "host", "--value", "v"]
KEYS = 50


def run_and_kill(command, alarms, chance):
    """Start the command and kill it. Return the row it went on from, or None if it ended first."""
    size = alarms.stat().st_size if alarms.exists() else 0
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    if chance.random() < 0.2:  # anywhere in its start, or in its recovery from the last kill
        time.sleep(chance.uniform(0, 1))
    else:  # in full flow, however slow the machine
        while process.poll() is None and (not alarms.exists() or alarms.stat().st_size == size):
            time.sleep(0.001)
        time.sleep(chance.expovariate(1 / 0.08))
    process.kill()
    messages = process.communicate()[1].decode()
    if process.returncode == 0:
        return None
    assert process.returncode == -9, messages
    resumed = re.search(r"after ([\d,]+) rows", messages)
    return resumed[1] if resumed else "0"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    chance, rows = random.Random(args.seed), 40_000 * args.kills
    with tempfile.TemporaryDirectory() as scratch:
        log, state, alarms = (Path(scratch, name) for name in ("in.csv", "s.db", "out.jsonl"))
        write_log(log, rows, KEYS, shift_every=1_500)
        replay = [*COMMAND, "replay", log, *COLUMNS, "--format", "jsonl"]
        printed = subprocess.run(replay, capture_output=True, check=True).stdout
        expected = list(map(json.loads, printed.splitlines()))
        watch = [*COMMAND, "watch", log, *COLUMNS, "--state", state, "--alarms", alarms]
        starts = []
        while len(starts) < args.kills:  # the log may run out first, and is then done again
            state.unlink(missing_ok=True)
            alarms.unlink(missing_ok=True)
            while len(starts) < args.kills and (start := run_and_kill(watch, alarms, chance)):
                starts.append(start)
            subprocess.run(watch, capture_output=True, check=True)
            found = list(map(json.loads, alarms.read_bytes().splitlines()))
            ids = {alarm.pop("id") for alarm in found}
            assert expected and found == expected and len(ids) == len(expected)
    print(
        f"{len(starts)} kills, after starts from {len(set(starts))} different rows of {rows:,}: "
        f"the same {len(expected):,} alarms as replay, each once and in order"
    )


if __name__ == "__main__":
    main()
