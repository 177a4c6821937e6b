"""amqtt as a process of its own: `python -m relaysplit.testbed.launch.amqtt_broker HOST PORT`."""

import asyncio
import logging
import sys

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker


class WatchedReader(StreamReaderAdapter):
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        super().__init__(reader)
        self.silent_seconds, self.hang_up = 0, writer.transport.abort

    async def read(self, n: int = -1) -> bytes:
        data = await super().read(n)
        self.silent_seconds = 0
        return data


class KeepAliveBroker(Broker):
    """amqtt ignores the keep-alive, so it would never send the Will of a client that is cut off."""

    async def stream_connected(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        ends = WatchedReader(reader, writer), StreamWriterAdapter(writer)
        await self.external_connected(*ends, listener_name)

    async def drop_the_silent(self) -> None:
        """Seconds are counted as they pass here, so a pause of the broker itself drops nobody."""
        while True:
            await asyncio.sleep(1)
            for session, handler in list(self.sessions.values()):
                if session.keep_alive and isinstance(reader := handler.reader, WatchedReader):
                    reader.silent_seconds += 1
                    if reader.silent_seconds > 1.5 * session.keep_alive + 1:
                        reader.hang_up()


async def serve(host: str, port: str) -> None:
    address = f"[{host}]" if ":" in host else host
    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"{address}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    await (broker := KeepAliveBroker(config)).start()
    await broker.drop_the_silent()


if __name__ == "__main__":
    logging.basicConfig(level=logging.ERROR)
    asyncio.run(serve(*sys.argv[1:]))
