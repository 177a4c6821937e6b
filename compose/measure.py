"""Measure the Compose stack: python compose/measure.py [CONTAINERS]

Run it at the repository's root, with relaysplit installed. It leaves its store in results/.
"""

import contextlib
import os
import re
import subprocess
import sys
import time
from pathlib import Path

from relaysplit.collector.store import Store
from relaysplit.protocol import BadInput

COMPOSE = ("compose", "--project-name", f"relaysplit-measure-{os.getpid()}")
UNITS = {"": 1, "Ki": 2**10, "Mi": 2**20, "Gi": 2**30}


def docker(*words: str) -> str:
    done = subprocess.run(["docker", *words], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def containers(*services: str) -> list[str]:
    return docker(*COMPOSE, "ps", "--quiet", *services).split()


def mebibytes(ids: list[str]) -> float:
    usage = docker("stats", "--no-stream", "--format", "{{.MemUsage}}", *ids)
    sizes = re.findall(r"(?m)^([\d.]+)([KMG]i|)B", usage)
    return sum(float(number) * UNITS[unit] for number, unit in sizes) / 2**20


def store_with_rounds(paths: set[Path]) -> Path | None:
    for path in paths:
        with contextlib.suppress(BadInput), Store(path) as store:  # It may have no tables yet.
            if store.count():
                return path
    return None


def measure(scale: int) -> None:
    results = Path("results")
    earlier = set(results.glob("*.db"))
    docker(*COMPOSE, "build")
    load, began = os.getloadavg()[0], time.monotonic()
    docker(*COMPOSE, "up", "--detach", "--no-build", "--scale", f"node={scale}")
    started = time.monotonic()
    while not (path := store_with_rounds(set(results.glob("*.db")) - earlier)):
        if not containers("collector"):
            sys.exit(docker(*COMPOSE, "logs", "sink", "collector") + "No round was seen stored.")
        time.sleep(0.2)
    first_stored = time.monotonic()
    memory = mebibytes(containers()), mebibytes(containers("node"))
    while containers("collector"):
        time.sleep(2)
    with Store(path) as store:
        first = next(store.rounds()).selection
        print(f"containers started  {started - began:.1f} s after `up`")
        print(f"first round stored  {first_stored - began:.1f} s, {len(first.members)} relays")
        print(f"rounds a second     {store.count() / store.seconds():.1f}")
    print(f"memory              {memory[0]:.0f} MiB, {memory[1] / scale:.1f} a relay container")
    print(f"load average        {load:.1f} before, {os.getloadavg()[0]:.1f} after")


if __name__ == "__main__":
    try:
        measure(int(sys.argv[1]) if sys.argv[1:] else 50)
    finally:
        stopping = time.monotonic()
        docker(*COMPOSE, "down")
        print(f"down                {time.monotonic() - stopping:.1f} s")
