"""The kit's connection to the broker.

It is a plain aiomqtt client rather than the product's link, because it must send and see what
the link refuses to: retained messages, and bytes of any kind.
"""

import asyncio
import contextlib
import errno
import math
import secrets
import socket
from collections import Counter
from collections.abc import AsyncIterator, Callable
from typing import Any

import aiomqtt

from ...protocol.errors import RunFailed
from ...transport.broker import MQTT_3, MQTT_5, Broker
from ...transport.opening import socket_context

ECHO_SECONDS = 30
VERSIONS: dict[str | int, aiomqtt.ProtocolVersion] = {
    MQTT_3: aiomqtt.ProtocolVersion.V311,
    MQTT_5: aiomqtt.ProtocolVersion.V5,
}


class Tap:
    """`hear` is given each live message that the kit did not send itself."""

    def __init__(self, broker: Broker, topics: str) -> None:
        self.hear: Callable[[str, bytes], None] = lambda topic, payload: None
        self.changed = asyncio.Event()
        self._broker = broker
        self._topics = topics
        self._outbox: asyncio.Queue[tuple[str, bytes, bool]] = asyncio.Queue()
        self._unechoed: Counter[tuple[str, bytes]] = Counter()
        self._retained: set[str] = set()
        self._tasks: list[asyncio.Task[None]] = []

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        asyncio.get_running_loop().set_exception_handler(_unless_closed)
        async with self._client() as client:
            self._mqtt = client
            self._tasks = [asyncio.create_task(job(client)) for job in (self._watch, self._write)]
            try:
                yield
            finally:
                # Before Python 3.12, aiomqtt's time-outs can swallow a cancellation.
                while not all(task.done() for task in self._tasks):
                    for task in self._tasks:
                        task.cancel()
                    await asyncio.wait(self._tasks, timeout=0.1)
                await asyncio.gather(*self._tasks, return_exceptions=True)

    def check(self) -> None:
        """Raise what broke the connection, if anything has."""
        for task in self._tasks:
            if task.done():
                task.result()

    @property
    def backed_up(self) -> bool:
        return not self._outbox.empty()

    def send(self, topic: str, payload: bytes, retain: bool = False) -> None:
        self._unechoed[topic, payload] += 1
        self._outbox.put_nowait((topic, payload, retain))

    async def flush(self) -> None:
        """Wait until the broker has passed on all that was sent so far."""
        marker = self._topics.replace("#", "sink/probe"), secrets.token_hex(4).encode()
        self._unechoed[marker] += 1
        self._outbox.put_nowait((*marker, False))
        try:
            async with asyncio.timeout(ECHO_SECONDS):
                while marker in self._unechoed:
                    self.check()
                    await asyncio.sleep(0.002)
        except TimeoutError:
            raise RunFailed(
                f"the broker does not pass on the kit's own messages below {self._topics}"
            ) from None

    async def retained(self) -> list[str]:
        """The topics on which a new subscriber is sent a retained message."""
        await self.flush()
        self._retained.clear()
        await self._mqtt.subscribe(self._topics)  # Subscribing again brings them again.
        await self.flush()
        return sorted(self._retained)

    @contextlib.asynccontextmanager
    async def _client(self) -> AsyncIterator[aiomqtt.Client]:
        broker, take = self._broker, self._take

        class Unqueued(asyncio.Queue[aiomqtt.Message]):
            """Hands each message on at once. Reading it from a queue would cost a task."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                take(item)

        try:
            async with aiomqtt.Client(
                *broker.address,
                username=broker.login,
                password=broker.password_bytes,  # type: ignore[arg-type]  # Bytes work too.
                identifier=broker.id_of("sink"),
                keepalive=broker.keepalive or 60,
                protocol=VERSIONS[broker.mqtt_version],
                queue_type=Unqueued,
                tls_context=socket_context(broker),
                timeout=ECHO_SECONDS,
                socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            ) as client:
                await client.subscribe(self._topics)
                yield client
        except aiomqtt.MqttError as error:
            raise RunFailed(f"no connection to the broker at {broker.url}: {error}") from None

    def _take(self, message: aiomqtt.Message) -> None:
        key = message.topic.value, message.payload
        if message.retain:
            self._retained.add(key[0])
        elif key not in self._unechoed:
            self.hear(*key)
            self.changed.set()
        elif (copies := self._unechoed.pop(key)) > 1:
            self._unechoed[key] = copies - 1

    async def _watch(self, client: aiomqtt.Client) -> None:
        """No message is ever queued, so this only raises when the connection breaks."""
        await anext(client.messages)

    async def _write(self, client: aiomqtt.Client) -> None:
        while True:
            topic, payload, retain = await self._outbox.get()
            await client.publish(topic, payload, retain=retain, timeout=math.inf)
            if self._broker.max_rate:
                await asyncio.sleep(1 / self._broker.max_rate)


def _unless_closed(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """If the broker hangs up during a long message, aiomqtt asks to write to the closed socket."""
    if getattr(context.get("exception"), "errno", None) != errno.EBADF:
        loop.default_exception_handler(context)
