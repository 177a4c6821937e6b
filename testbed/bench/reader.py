"""The trace reader's memory and speed, beside a loop that only splits the same file into cells.

Each is measured in a process of its own, which is this module run with a file's path.
"""

import csv
import json
import resource
import subprocess
import sys
import time
from collections import deque
from collections.abc import AsyncIterator
from pathlib import Path

import numpy as np

from ...channels.traces import read_trace
from ...protocol.errors import RunFailed
from ..launch.brokers import LocalBroker
from ..launch.children import Children, python_module
from .figures import Measurement, at_most

RELAYS, ROUNDS = 100, 100_000
MAX_MB = 400
MAX_TIMES_FLOOR = 8


async def reader(broker: LocalBroker, scale: float) -> AsyncIterator[Measurement]:
    with Children() as scratch:
        for shape in ("long", "wide"):
            path = scratch.folder / f"{shape}.csv"
            write_example(path, shape, max(2, round(ROUNDS * scale)))
            command = [*python_module("testbed.bench.reader"), str(path)]
            child = subprocess.run(command, capture_output=True, text=True)
            if child.returncode:
                raise RunFailed(f"the {shape} file could not be read: {child.stderr[-300:]}")
            floor, seconds, megabytes = json.loads(child.stdout)
            yield Measurement("reader", f"{shape} file, CPU seconds", seconds)
            yield at_most("reader", f"{shape} file, peak MB", megabytes, MAX_MB)
            if shape == "long":
                ratio = seconds / max(floor, 1e-6)
                yield at_most("reader", "long file, times the floor", ratio, MAX_TIMES_FLOOR)


def write_example(path: Path, shape: str, rounds: int) -> None:
    """Levels in dBm, with two decimals."""
    chance, names = np.random.default_rng(1), [f"relay-{index}" for index in range(RELAYS)]
    with path.open("w") as file:
        file.write("round,relay,rssi\n" if shape == "long" else f"round,{','.join(names)}\n")
        for number in range(rounds):
            cells = [f"{level:.2f}" for level in chance.normal(-75, 8, RELAYS).tolist()]
            if shape == "long":
                file.writelines(f"{number},{n},{c}\n" for n, c in zip(names, cells, strict=True))
            else:
                file.write(f"{number},{','.join(cells)}\n")


def _measure(path: Path) -> tuple[float, float, float]:
    began = time.process_time()
    with path.open(newline="") as file:
        deque(csv.reader(file), 0)
    split = time.process_time()
    read_trace(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
    return split - began, time.process_time() - split, megabytes


if __name__ == "__main__":
    print(json.dumps(_measure(Path(sys.argv[1]))))
