"""amqtt as a process of its own: `python -m relaysplit.testbed.launch.amqtt_broker HOST PORT`."""

import asyncio
import logging
import sys

from amqtt.broker import Broker


async def serve(host: str, port: str) -> None:
    address = f"[{host}]" if ":" in host else host
    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"{address}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    await Broker(config).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    logging.basicConfig(level=logging.ERROR)
    asyncio.run(serve(*sys.argv[1:]))
