"""What a client can learn about its broker by publishing to itself."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import Callable
from itertools import pairwise

from ..protocol.errors import RunFailed
from .broker import Broker
from .connection import Connection

ECHO_SECONDS = 1.0
ECHO_TRIES = 3
STALL_TRIALS = 8
STALL_MESSAGES = 8
STALL_SECONDS = 0.03


class Probe:
    def __init__(self, topic: str) -> None:
        self.topic = topic
        self._echoes: dict[bytes, asyncio.Future[float]] = {}

    def heard(self, payload: bytes) -> None:
        echo = self._echoes.get(payload)
        if echo and not echo.done():
            echo.set_result(time.monotonic())

    async def check(self, connection: Connection, broker: Broker) -> None:
        """In MQTT 3.1.1 a denied publish looks like success, so listen for it."""
        for _ in range(ECHO_TRIES):
            await connection.subscribe(self.topic)  # Fails where the broker is merely away.
            if await self._echo(connection.send, 1):
                return
        await connection.subscribe(self.topic)
        who = f"the login {broker.login!r}" if broker.login else "this client"
        raise RunFailed(
            f"the broker's ACL denies {who} the topic {self.topic}: publishes there do not come "
            "back. A relay's name must be its login, and each role needs a login of its own"
        )

    async def stalls(self, send: Callable[[str, bytes], None]) -> bool:
        """Whether the broker holds back some of a quick run of messages, as Nagle's algorithm does."""
        stalled = 0
        for _ in range(STALL_TRIALS):
            times = await self._echo(send, STALL_MESSAGES)
            stalled += any(later - earlier > STALL_SECONDS for earlier, later in pairwise(times))
        return stalled >= STALL_TRIALS // 2

    async def _echo(self, send: Callable[[str, bytes], None], count: int) -> list[float]:
        """When each of `count` messages came back, or nothing if one did not."""
        loop = asyncio.get_running_loop()
        self._echoes = {secrets.token_hex(4).encode(): loop.create_future() for _ in range(count)}
        for payload in self._echoes:
            send(self.topic, payload)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(ECHO_SECONDS):
                return [await echo for echo in self._echoes.values()]
        return []
