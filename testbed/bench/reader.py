"""The trace reader's memory and speed, beside a loop that only splits the same file into cells.

Each is measured in a process of its own.
"""

import csv
import resource
import sys
import time
from collections import deque
from collections.abc import AsyncIterator
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from ...channels.traces import read_trace
from ..launch.brokers import LocalBroker
from ..launch.children import Children
from .figures import Measurement, at_most

RELAYS, ROUNDS = 100, 100_000
MAX_MB = 400
MAX_TIMES_FLOOR = 8


async def reader(broker: LocalBroker, scale: float) -> AsyncIterator[Measurement]:
    with Children() as children:
        for shape in ("long", "wide"):
            path = children.folder / f"{shape}.csv"
            write_example(path, shape, max(2, round(ROUNDS * scale)))
            child = children.call(f"the reader of the {shape} file", "bench", _measure, path)
            if child.wait():
                raise child.failure()
            floor, seconds, megabytes = child.connection.recv()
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


def _measure(bench: Connection, path: Path) -> None:
    began = time.process_time()
    with path.open(newline="") as file:
        deque(csv.reader(file), 0)
    split = time.process_time()
    read_trace(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
    bench.send((split - began, time.process_time() - split, megabytes))
