"""Gateways along a corridor choose which of them answers a moving beacon.

Start a broker with `relaysplit broker`, then run: python examples/beacon.py [mqtt://HOST:PORT]
The signal strengths are synthetic. Each gateway would be a program on a device of its own.
"""

import asyncio
import math
import random
import sys

from relaysplit.nodes import Relay, Win, serve
from relaysplit.sink import Sink

GATEWAYS = {"lobby": 0.0, "lab": 10.0, "kitchen": 20.0, "stairs": 30.0}  # Metres along it.


class Beacon:
    position = 0.0


async def gateway(name: str, beacon: Beacon, broker: str) -> None:
    def signal_dbm() -> float:
        distance = math.hypot(beacon.position - GATEWAYS[name], 2.0)
        return -40 - 30 * math.log10(distance) + random.uniform(-1, 1)

    def answer(win: Win) -> None:
        print(f"round {win.round}: {name} answers the beacon")

    await serve(Relay(name, signal_dbm, answer), broker=broker, run="beacon")


async def main(broker: str = "mqtt://127.0.0.1:1883") -> None:
    beacon = Beacon()
    async with asyncio.TaskGroup() as group:
        gateways = [group.create_task(gateway(name, beacon, broker)) for name in GATEWAYS]
        async with Sink(broker, "beacon", policy="adaptive", nodes=len(GATEWAYS)) as sink:
            for metres in range(0, 31, 2):
                beacon.position = metres
                best = await sink.select(1, timeout=30)
                print(f"beacon at {metres} m: {best.names[0]}, found in {best.slots} slot(s)")
        for task in gateways:
            task.cancel()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:2]))
