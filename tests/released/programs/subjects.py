"""Either side of a quiet selection about a subject. It takes `relays` or `sink`, and a URL."""

import asyncio
import json
import sys

from relaysplit.nodes import Relay, serve
from relaysplit.sink import Sink


async def relays(url):
    wins = []
    near = Relay("near", lambda: 0.1, wins.append, timeout=20, metric_about={"beacon 7": 0.9}.get)
    far = Relay("far", lambda: 0.9, timeout=20, metric_about={"beacon 7": 0.2}.get)
    await serve(near, far, broker=url, until_end=True)
    return [[win.round, win.rank, win.about] for win in wins]


async def sink(url):
    async with Sink(url, clock="quiet", slot_ms=100, nodes=2, relay_timeout=30) as sink:
        for _ in range(20):  # A busy machine can make a burst late.
            best = await sink.select(about="beacon 7")
            if best.names == ("near",):
                break
        await sink.end_run()
    return {"round": best.round, "names": best.names, "about": best.about}


print(json.dumps(asyncio.run({"relays": relays, "sink": sink}[sys.argv[1]](sys.argv[2]))))
