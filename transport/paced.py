"""A connection that holds messages back, for a broker's rate limit."""

import asyncio
import contextlib
from typing import Self

from paho.mqtt.reasoncodes import ReasonCode

from .connection import LEAVING_SECONDS, Connection
from .failures import Disconnected

# The network may bunch messages up, so a second's allowance is spread over a little longer.
SECOND = 1.1
# This part of the allowance may go at once, so that a burst and its `done` are not kept apart.
AT_ONCE = 0.1
MOST_HELD = 10_000
RETRY_SECONDS = 0.005


def interval(rate: int) -> float:
    """The seconds between the publishes of a connection that has a backlog."""
    return SECOND / (rate - int(AT_ONCE * rate))


class PacedConnection(Connection):
    """Publishes in order, and at most `max_rate` times in any second."""

    # When the messages so far would have been sent, had they been evenly spaced.
    _paid_until = 0.0
    _interval = _credit = 0.0
    _alarm: asyncio.TimerHandle | None = None

    async def __aenter__(self) -> Self:
        if rate := self._broker.max_rate:
            self._interval = interval(rate)
            self._credit = int(AT_ONCE * rate) * self._interval
        # A message that is repeated while it waits here is sent only once.
        self._held: dict[tuple[str, bytes], None] = {}
        return await super().__aenter__()

    async def __aexit__(self, *_: object) -> None:
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(LEAVING_SECONDS + self._interval):
                    await self.until_sent()
        finally:
            if self._held:  # A relay's `bye` may be among them, so the broker must send its will.
                self._end(Disconnected("the connection was closed"))
            await super().__aexit__()

    @property
    def delay(self) -> float:
        turn = max(self._paid_until - self._credit - self._loop.time(), 0.0)
        return turn + len(self._held) * self._interval

    async def until_sent(self) -> None:
        while self._held and not self._error:
            await asyncio.sleep(RETRY_SECONDS)

    def send(self, topic: str, payload: bytes) -> None:
        if len(self._held) < MOST_HELD:
            self._held[topic, payload] = None
        if not self._alarm:
            self._release()

    async def send_acknowledged(self, topic: str, payload: bytes) -> ReasonCode:
        while (delay := self.delay) and not self._error:
            await asyncio.sleep(delay)
        self._pay()
        return await super().send_acknowledged(topic, payload)

    def _release(self) -> None:
        self._alarm = None
        while self._held and not self._error:
            if (wait := self._paid_until - self._credit - self._loop.time()) > 0:
                self._alarm = self._loop.call_later(wait, self._release)
                return
            message = next(iter(self._held))
            del self._held[message]
            self._pay()
            super().send(*message)

    def _pay(self) -> None:
        self._paid_until = max(self._paid_until, self._loop.time()) + self._interval
