"""What a client can learn about its broker by publishing to itself."""

import asyncio
import contextlib
import secrets
import time

from ..protocol.errors import RunFailed
from .broker import MQTT_5, Broker
from .connection import Connection
from .failures import Disconnected, denial

ECHO_SECONDS = 1.0
ECHO_TRIES = 3
STALL_TRIALS = 6
STALL_SECONDS = 0.03
# Beside a longer round trip than this, a stall is not worth the time that it takes to look for.
NEAR_SECONDS = 0.15


class Probe:
    def __init__(self, topic: str) -> None:
        self.topic = topic
        # The payloads that are on their way, and when each comes back.
        self._expected: dict[bytes, asyncio.Future[float]] = {}

    def heard(self, payload: bytes) -> None:
        if (echo := self._expected.pop(payload, None)) and not echo.done():
            echo.set_result(time.monotonic())

    async def check(self, connection: Connection, broker: Broker) -> None:
        """A denied publish looks like success, unless MQTT 5 acknowledges it. So listen for it."""
        payload, echo = self._expect()
        evidence = "publishes there do not come back"
        for _ in range(ECHO_TRIES):
            await connection.subscribe(self.topic)  # Fails where the broker is merely away.
            if broker.mqtt_version != MQTT_5 or not _acknowledges(connection):
                connection.send(self.topic, payload)
            elif (answer := await connection.send_acknowledged(self.topic, payload)).is_failure:
                evidence = f"it says {answer}"
                break
            if await _comes(echo, connection):
                return
        await connection.subscribe(self.topic)
        if not echo.done():
            raise RunFailed(denial(broker, f"the topic {self.topic}", evidence))

    async def passes(self, connection: Connection, size: int) -> bool:
        """Whether a payload of this size comes back. The broker may hang up instead."""
        payload, echo = self._expect(size)
        try:
            await connection.subscribe(self.topic)
            connection.send(self.topic, payload)
            await connection.until_sent()
            await connection.subscribe(self.topic)  # By its answer, the broker has read it all.
            return await _comes(echo, connection)
        except Disconnected:
            return False
        finally:
            self._expected.pop(payload, None)

    async def stalls(self, connection: Connection) -> bool:
        """Whether the broker holds back the second of two messages, by Nagle's algorithm.

        A publish at QoS 1 makes it send two at once: the acknowledgement and the echo.
        """
        if connection.round_trip > NEAR_SECONDS or not _acknowledges(connection):
            return False
        stalled = 0
        with contextlib.suppress(TimeoutError, Disconnected):
            for _ in range(STALL_TRIALS):
                payload, echo = self._expect()
                async with asyncio.timeout(ECHO_SECONDS):
                    await connection.send_acknowledged(self.topic, payload)
                    stalled += abs(time.monotonic() - await echo) > STALL_SECONDS
        return stalled >= STALL_TRIALS // 2

    def _expect(self, size: int = 0) -> "tuple[bytes, asyncio.Future[float]]":
        """A fresh payload, and when it comes back."""
        payload = secrets.token_hex(4).encode().ljust(size)
        self._expected[payload] = asyncio.get_running_loop().create_future()
        return payload, self._expected[payload]


def _acknowledges(connection: Connection) -> bool:
    return connection.announced.get("MaximumQoS") != 0


async def _comes(echo: "asyncio.Future[float]", connection: Connection) -> bool:
    await asyncio.wait([echo], timeout=ECHO_SECONDS + 2 * connection.round_trip + connection.delay)
    return echo.done()
