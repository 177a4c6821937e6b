"""The link that every role uses: subscribe, publish, and come back after losing the broker."""

import asyncio
import logging
import random
import ssl
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Self, TypeVar

from ..protocol.errors import BadMessage, RunFailed
from .broker import Broker
from .connection import Connection, Disconnected, LoginRefused
from .drops import Drops, log_warning
from .probe import Probe

log = logging.getLogger("relaysplit")
T = TypeVar("T")

FIRST_BACKOFF, LONGEST_BACKOFF = 0.05, 1.0
KEEPALIVE = 10
# A link that has been without its broker for this long says that it is waiting.
WAITING_SECONDS = 5.0


class Link:
    """`async with` waits for the first connection; `guard` then reports its final loss.

    Everything is QoS 0 and nothing is retained: each role repeats what matters until it is
    answered. `receive` may raise BadMessage. With a `probe` topic the link proves that the broker
    passes on its publishes; without one it is a companion of another link, and leaves it to that
    link to report a lost connection. Any link that is kept waiting says so. Every warning is
    handed to `warn`.
    """

    def __init__(
        self,
        broker: Broker,
        subscriptions: Sequence[str],
        receive: Callable[[str, bytes], None],
        *,
        drops: Drops | None = None,
        probe: str | None = None,
        will: tuple[str, bytes] | None = None,
        on_reconnect: Callable[[], None] | None = None,
        keepalive: int = KEEPALIVE,
        warn: Callable[[str], None] = log_warning,
    ) -> None:
        self.broker = broker
        self.drops = drops or Drops(warn)
        self.probe = Probe(probe) if probe else None
        self._subscriptions = subscriptions
        self._receive = receive
        self._will = will
        self._on_reconnect = on_reconnect
        self._keepalive = keepalive
        self._warn = warn
        self._connection: Connection | None = None
        self._cause = "it has not answered yet"  # Why there is no connection.

    async def __aenter__(self) -> Self:
        self._up: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.task = asyncio.create_task(self._stay_connected())
        try:
            await self.guard(asyncio.shield(self._up))
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self.task.cancel()
        await asyncio.wait([self.task])
        if not self.task.cancelled():
            self.task.exception()  # `guard` has reported it to whoever was waiting.

    @property
    def connected(self) -> bool:
        """Whether the link is connected and subscribed at this moment."""
        return self._connection is not None

    async def guard(self, work: Awaitable[T]) -> T:
        """Await `work`, unless the link fails for good first."""
        future = asyncio.ensure_future(work)
        try:
            await asyncio.wait([future, self.task], return_when=asyncio.FIRST_COMPLETED)
            if not future.done():
                if self.task.cancelled():
                    raise RunFailed("the link to the broker was closed")
                self.task.result()
            return future.result()
        finally:
            future.cancel()

    def publish(self, topic: str, payload: bytes) -> None:
        """Send now, or not at all while the broker is away."""
        if self._connection:
            self._connection.send(topic, payload)

    async def warn_if_stalling(self) -> None:
        if self.probe and self._connection and await self.probe.stalls(self._connection):
            self._warn(
                "this broker holds small messages back for about 40 ms (Nagle's algorithm), which "
                "slows every slot: on Mosquitto, set `set_tcp_nodelay true`"
            )

    def _arrived(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained:
            self.drops.add("retained", topic, "it is left from an earlier run")
        elif self.probe and topic == self.probe.topic:
            self.probe.heard(payload)
        else:
            try:
                self._receive(topic, payload)
            except BadMessage as error:
                self.drops.add("bad", topic, error)

    def _begin_waiting(self) -> None:
        self._backoff, self._waiting_since = FIRST_BACKOFF, time.monotonic()
        self._reminder = asyncio.get_running_loop().call_later(WAITING_SECONDS, self._say_waiting)

    def _say_waiting(self) -> None:
        if self.drops.may_warn("waiting"):
            self._warn(f"waiting for the broker at {self.broker.url}: {self._cause}")

    async def _stay_connected(self) -> None:
        url = self.broker.url
        self._begin_waiting()
        try:
            while True:
                try:
                    await self._use_one_connection()
                except Disconnected as error:
                    self._refuse_if_final(error)
                    self._cause = str(error)
                if "reset" in self._cause and not (self._up.done() or self.broker.tls):
                    self._cause += "; if this port uses TLS, write mqtts://"
                away = time.monotonic() - self._waiting_since
                if away >= self.broker.give_up:
                    raise RunFailed(
                        f"no answer from the broker at {url} for {away:.0f} s: {self._cause}"
                    )
                if self._backoff == FIRST_BACKOFF and self.probe:
                    self._warn(
                        f"no connection to the broker at {url} ({self._cause}); trying again"
                    )
                await asyncio.sleep(self._backoff * random.uniform(0.5, 1.0))
                self._backoff = min(2 * self._backoff, LONGEST_BACKOFF)
        finally:
            self._reminder.cancel()

    async def _use_one_connection(self) -> None:
        """Connect, subscribe, and carry messages until the connection ends with an exception."""
        connection = Connection(self.broker, self._arrived, self._will, self._keepalive)
        async with connection:
            if self.probe and not self._up.done():
                await self.probe.check(connection, self.broker)
            for topic in self._subscriptions:
                if not await connection.subscribe(topic):
                    raise RunFailed(f"the broker's ACL denies this login a subscription to {topic}")
            self._reminder.cancel()
            self._connection = connection
            try:
                self._announce()
                await connection.until_lost()
            finally:
                self._connection = None
                self._begin_waiting()

    def _announce(self) -> None:
        if not self._up.done():
            self._up.set_result(None)
            return
        if self.probe:
            log.info("connected to the broker again")
        if self._on_reconnect:
            self._on_reconnect()

    def _refuse_if_final(self, error: Disconnected) -> None:
        """Raise where trying again cannot help."""
        where, text = f"the broker at {self.broker.url}", str(error)
        if isinstance(error.__cause__, ssl.SSLCertVerificationError):
            why = error.__cause__.verify_message
            raise RunFailed(f"the certificate of {where} is not trusted: {why}; check --ca")
        if "_ALERT_" in text and ("CERTIFICATE" in text or "UNKNOWN_CA" in text):
            what = "refused the client certificate" if self.broker.cert else "needs a certificate"
            raise RunFailed(f"{where} {what} (--cert, --key): {text}")
        if isinstance(error, LoginRefused) and "unavailable" not in text.lower():
            who = f"the login {self.broker.login!r}" if self.broker.login else "an anonymous login"
            raise RunFailed(
                f"{where} refused {who}: wrong user name or password, or not authorised ({text})"
            )
