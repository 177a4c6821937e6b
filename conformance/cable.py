"""A loopback port between the program and the broker, which a case can unplug."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Iterator

from ..testbed.brokers import LOOPBACK


class Cable:
    def __init__(self, broker: tuple[str, int]) -> None:
        self.url = ""
        self.connections = 0
        self._broker = broker
        self._ends: set[asyncio.StreamWriter] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        self._plugged = asyncio.Event()
        self._plugged.set()

    @contextlib.asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        server = await asyncio.start_server(self._accept, LOOPBACK, 0)
        self.url = f"mqtt://{LOOPBACK}:{server.sockets[0].getsockname()[1]}"
        try:
            yield
        finally:
            server.close()
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    def cut(self) -> None:
        for end in self._ends:
            end.transport.abort()

    @contextlib.contextmanager
    def unplugged(self) -> Iterator[None]:
        """Break every connection, and make new ones wait."""
        self._plugged.clear()
        self.cut()
        try:
            yield
        finally:
            self._plugged.set()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.connections += 1
        task = asyncio.create_task(self._carry(reader, writer))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _carry(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        ends = {writer}
        try:
            await self._plugged.wait()
            with contextlib.suppress(OSError):
                answers, upstream = await asyncio.open_connection(*self._broker)
                ends.add(upstream)
                self._ends |= ends
                await asyncio.gather(_pour(reader, upstream), _pour(answers, writer))
        finally:
            self._ends -= ends
            for end in ends:
                end.transport.abort()


async def _pour(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.suppress(OSError):
        while data := await reader.read(1 << 16):
            writer.write(data)
            await writer.drain()
    writer.close()
