"""What a client can learn about its broker by publishing to itself."""

import asyncio
import contextlib
import secrets
import time

from ..protocol.errors import RunFailed
from .broker import Broker
from .connection import Connection, Disconnected

ECHO_SECONDS = 1.0
ECHO_TRIES = 3
STALL_TRIALS = 6
STALL_SECONDS = 0.03


class Probe:
    def __init__(self, topic: str) -> None:
        self.topic = topic
        self._expected: tuple[bytes, asyncio.Future[float]] | None = None

    def heard(self, payload: bytes) -> None:
        if self._expected and payload == self._expected[0] and not self._expected[1].done():
            self._expected[1].set_result(time.monotonic())

    async def check(self, connection: Connection, broker: Broker) -> None:
        """In MQTT 3.1.1 a denied publish looks like success, so listen for it."""
        for _ in range(ECHO_TRIES):
            await connection.subscribe(self.topic)  # Fails where the broker is merely away.
            payload, echo = self._expect()
            connection.send(self.topic, payload)
            await asyncio.wait([echo], timeout=ECHO_SECONDS)
            if echo.done():
                return
        await connection.subscribe(self.topic)
        who = f"the login {broker.login!r}" if broker.login else "this client"
        raise RunFailed(
            f"the broker's ACL denies {who} the topic {self.topic}: publishes there do not come "
            "back. A relay's name must be its login, and each role needs a login of its own"
        )

    async def stalls(self, connection: Connection) -> bool:
        """Whether the broker holds back the second of two messages, by Nagle's algorithm.

        A publish at QoS 1 makes it send two at once: the acknowledgement and the echo.
        """
        stalled = 0
        with contextlib.suppress(TimeoutError, Disconnected):
            for _ in range(STALL_TRIALS):
                payload, echo = self._expect()
                async with asyncio.timeout(ECHO_SECONDS):
                    await connection.send_acknowledged(self.topic, payload)
                    stalled += abs(time.monotonic() - await echo) > STALL_SECONDS
        return stalled >= STALL_TRIALS // 2

    def _expect(self) -> "tuple[bytes, asyncio.Future[float]]":
        """A fresh payload, and when it comes back."""
        self._expected = secrets.token_hex(4).encode(), asyncio.get_running_loop().create_future()
        return self._expected
