"""A loopback port between the program and the broker, which a case can watch and break."""

import asyncio
import contextlib
import socket
from collections.abc import AsyncIterator, Callable, Iterator

from ...testbed.launch.brokers import LOOPBACK
from ..codec.packets import Dialogue, Published


class Proxy:
    def __init__(self, broker: tuple[str, int]) -> None:
        # Every connection since the program was last started.
        self.dialogues: list[Dialogue] = []
        # While this is set, each CONNECT is answered with "server unavailable".
        self.refusing = False
        self._broker = broker
        self._port = 0
        self._ends: set[asyncio.StreamWriter] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        self._passing = asyncio.Event()
        self._passing.set()

    @property
    def url(self) -> str:
        return f"mqtt://{LOOPBACK}:{self._port}"

    @property
    def published(self) -> list[Published]:
        return [message for dialogue in self.dialogues for message in dialogue.published]

    @contextlib.asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        with socket.socket() as keeper:  # It keeps the port ours while nothing listens on it.
            keeper.bind((LOOPBACK, 0))
            keeper.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
            self._port = keeper.getsockname()[1]
            await self._listen()
            try:
                yield
            finally:
                self._server.close()
                for task in self._tasks:
                    task.cancel()
                await asyncio.gather(*self._tasks, return_exceptions=True)

    def cut(self) -> None:
        for end in self._ends:
            end.transport.abort()

    @contextlib.contextmanager
    def blocked(self) -> Iterator[None]:
        """Break every connection, and make new ones wait."""
        self._passing.clear()
        self.cut()
        try:
            yield
        finally:
            self._passing.set()

    @contextlib.asynccontextmanager
    async def closed(self) -> AsyncIterator[None]:
        """Break every connection, and have TCP refuse new ones, as when a broker has stopped."""
        self._server.close()
        self.cut()
        try:
            yield
        finally:
            await self._listen()

    async def _listen(self) -> None:
        self._server = await asyncio.start_server(
            self._accept, LOOPBACK, self._port, reuse_port=True
        )

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.dialogues.append(dialogue := Dialogue())
        serve = _refuse if self.refusing else self._carry
        task = asyncio.create_task(serve(reader, writer, dialogue))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _carry(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, dialogue: Dialogue
    ) -> None:
        def watch(data: bytes) -> None:
            dialogue.feed(data)
            # Without this, each burst would cost a program that lacks TCP_NODELAY some 40 ms.
            if option := getattr(socket, "TCP_QUICKACK", None):
                writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, option, 1)

        ends = {writer}
        try:
            await self._passing.wait()
            with contextlib.suppress(OSError):
                answers, upstream = await asyncio.open_connection(*self._broker)
                ends.add(upstream)
                self._ends |= ends
                await asyncio.gather(_pour(reader, upstream, watch), _pour(answers, writer))
        finally:
            self._ends -= ends
            for end in ends:
                end.transport.abort()


async def _refuse(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, dialogue: Dialogue
) -> None:
    with contextlib.closing(writer), contextlib.suppress(OSError):
        while not dialogue.version and (data := await reader.read(1 << 16)):
            dialogue.feed(data)
        writer.write(dialogue.refusal())


async def _pour(
    reader: asyncio.StreamReader,
    writer: asyncio.StreamWriter,
    watch: Callable[[bytes], None] | None = None,
) -> None:
    with contextlib.suppress(OSError):
        while data := await reader.read(1 << 16):
            writer.write(data)
            if watch:
                watch(data)
            await writer.drain()
    writer.close()
