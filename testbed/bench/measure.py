"""Single measurements on a running broker."""

import asyncio
import contextlib
import secrets
import time
from typing import Any

import psutil

from ...collector.store import Store
from ..launch.brokers import LocalBroker
from ..launch.children import Children, python_module
from ..launch.supervisor import Launch
from ..options import Options
from ..results.summary import summarise
from ..run import Run
from .floor import Bare, time_slots

SEED = 1


def floor_ms(broker: LocalBroker, connections: int, processes: int, seconds: float) -> float:
    down, up = (f"floor/{secrets.token_hex(4)}" for _ in range(2))
    sink = Bare(broker.port, up, down)
    with sink.socket, Children() as children:
        for index in range(processes):
            share = len(range(index, connections, processes))
            words = [str(broker.port), str(share), down, up]
            children.start("a floor process", [*python_module("testbed.bench.floor"), *words])
        return time_slots(sink, processes, seconds)


async def product(broker: LocalBroker, **options: object) -> dict[str, Any]:
    """A run's summary, with the largest relay process's `relay_mb`, and `first_round_s` until the
    first round was stored.
    """
    began, largest = time.monotonic(), 0
    first_round_s: float | None = None

    def watch(stored: int, rounds: int | None) -> None:
        nonlocal largest, first_round_s
        if stored and first_round_s is None:
            first_round_s = time.monotonic() - began
        if rounds and stored > rounds / 2:
            for pid in list(launch.relay_processes)[:2]:
                with contextlib.suppress(psutil.Error):
                    largest = max(largest, psutil.Process(pid).memory_info().rss)

    with Children() as scratch:
        run = Run(Options.read({"broker": broker.url, "seed": SEED, **options}))
        launch = Launch(run, scratch.folder, on_stored=watch)
        with Store(await launch.execute()) as store:
            summary = summarise(store)
    await asyncio.sleep(len(run.names) / 2_000)  # For the broker to close the connections.
    return summary | {"first_round_s": first_round_s, "relay_mb": largest / 1e6}
