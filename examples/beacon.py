"""Gateways along a corridor choose which of them answers each of several beacons.

Start a broker with `relaysplit broker`, then run

    python examples/beacon.py [mqtt://HOST:PORT [SLOT_MS]]

The signal strengths are synthetic. Each gateway would be a program on a device of its own.
"""

import asyncio
import math
import random
import sys

from relaysplit.nodes import Relay, Win, serve
from relaysplit.sink import Selection, Sink

# Places are in metres along the corridor. Each beacon has a starting place and a speed.
GATEWAYS = {"lobby": 0.0, "lab": 10.0, "kitchen": 20.0, "stairs": 30.0}
BEACONS = {"trolley": (0, 2), "visitor": (30, -2), "printer": (11, 0)}


async def gateway(name: str, places: dict[str, int], broker: str) -> None:
    def signal_dbm(beacon: str) -> float:
        distance = math.hypot(places[beacon] - GATEWAYS[name], 2.0)
        return -40 - 30 * math.log10(distance) + random.uniform(-1, 1)

    def answer(win: Win) -> None:
        print(f"round {win.round}: {name} answers {win.about} ({win.status})")

    relay = Relay(name, metric_about=signal_dbm, on_selected=answer)
    await serve(relay, broker=broker, run="beacon", until_end=True)


def doubt(selection: Selection) -> None:
    print(f"round {selection.round}, about {selection.about}, is now {selection.status}")


async def main(broker: str = "mqtt://127.0.0.1:1883", slot_ms: str | None = None) -> None:
    places: dict[str, int] = {}
    sink = Sink(
        broker,
        "beacon",
        clock="quiet",
        slot_ms=float(slot_ms) if slot_ms else None,
        assume="normal:-70,10",
        nodes=len(GATEWAYS),
        parallel=len(BEACONS),
        on_amended=doubt,
    )
    async with asyncio.TaskGroup() as group, sink:
        for name in GATEWAYS:
            group.create_task(gateway(name, places, broker))
        for step in range(16):
            places.update({name: start + speed * step for name, (start, speed) in BEACONS.items()})
            # These three selections are in flight together, and share their broadcasts.
            calls = [sink.select(1, about=beacon, timeout=30) for beacon in BEACONS]
            for beacon, best in zip(BEACONS, await asyncio.gather(*calls), strict=True):
                winner = best.names[0] if best.names else "nobody"
                how = f"found in {best.slots} slot(s), {best.status}"
                print(f"{beacon} at {places[beacon]} m: {winner}, {how}")
        await sink.end_run()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:3]))
