"""A relay or a sink on the public API, for the kit's settings that no command of ours reads."""

import asyncio
import os
import sys
from pathlib import Path

from relaysplit.nodes import Relay, serve
from relaysplit.sink import Sink
from relaysplit.transport import Broker


def setting(name, default=None):
    return os.environ.get(f"RELAYSPLIT_{name.upper()}", default)


def read(suffix=""):
    text = Path(setting("metric_file") + suffix).read_text().strip()
    return None if text in ("", "NA") else float(text)


async def node():
    relay = Relay(setting("name"), read, timeout=30, metric_about=lambda about: read(f".{about}"))
    await serve(relay, broker=setting("broker"), run=setting("run"))


async def sink():
    names = "assume", "load", "nodes", "clock", "slot_ms", "relay_timeout"
    options = {name: setting(name) for name in names if setting(name)}
    broker = Broker(setting("broker"), keepalive=int(setting("keepalive", 60)))
    async with Sink(broker, setting("run"), **options) as sink:
        while True:
            await sink.select(about=setting("about"))
            await asyncio.sleep(float(setting("pause", 0)))


asyncio.run({"node": node, "sink": sink}[sys.argv[1]]())
