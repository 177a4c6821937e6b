"""A long run over the broker, which fails if any role's memory grows once it is warm.

python tests/soak.py ROUNDS [OPTIONS OF RUN]
"""

import json
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil

MARKS = (0.2, 0.4, 0.6, 0.8, 0.95)
GROWTH_MB = 2.0
LONGEST_SECONDS = 3_600


def stored(path):
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as db:
        return db.execute("SELECT max(round) FROM rounds").fetchone()[0] or 0
    return 0


def weigh(run):
    """The resident megabytes of the largest process of each role."""
    weights = {"collector": run.memory_info().rss / 1e6}
    for child in run.children(recursive=True):
        last = child.cmdline()[-1]
        if child.name() != "sh":
            role = last if last in ("node", "sink") else "broker"
            weights[role] = max(weights.get(role, 0), child.memory_info().rss / 1e6)
    return weights


def soak(rounds, options):
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "soak.db")
        words = ["run", "--json", "--out", str(store), "--rounds", str(rounds), "--parallel", "64"]
        command = [sys.executable, "-P", "-m", "relaysplit.cli", *words, *options]
        deadline, readings = time.monotonic() + LONGEST_SECONDS, []
        with psutil.Popen(command, stdout=subprocess.PIPE) as run:
            try:
                for mark in MARKS:
                    while stored(store) < mark * rounds:
                        assert run.poll() is None and time.monotonic() < deadline, "it stopped"
                        time.sleep(0.2)
                    readings.append(weigh(run))
                    weights = (f"{role} {mb:.1f} MB" for role, mb in readings[-1].items())
                    print(f"at {mark * rounds:,.0f} rounds: {', '.join(weights)}", flush=True)
                summary = json.loads(run.communicate(timeout=LONGEST_SECONDS)[0])
            finally:
                with suppress(psutil.NoSuchProcess):
                    run.kill()
    print(
        {key: summary[key] for key in ("rounds", "mean_slots", "ci95", "wrong_rounds", "seconds")}
    )
    assert (summary["rounds"], summary["wrong_rounds"]) == (rounds, 0)
    for role, first in readings[0].items():
        assert readings[-1][role] - first <= GROWTH_MB, f"the {role} grew"


if __name__ == "__main__":
    soak(int(sys.argv[1]), sys.argv[2:])
