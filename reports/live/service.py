"""The watcher's shell: it feeds the core from the broker, and serves what the core knows."""

import asyncio
import logging
import time
from typing import Any

from ...transport.broker import Broker
from ...transport.link import Link
from .process import LISTENING
from .tuner import Tuner
from .web import PageServer

log = logging.getLogger("relaysplit")

# The broker's answer to a ping queues behind the messages that the watcher has yet to read. So a
# watcher that falls this far behind connects afresh, and the broker drops what it had queued.
KEEPALIVE = 5


class Watcher:
    """Its link has neither a probe nor a Will, so it publishes nothing at all."""

    def __init__(self, broker: Broker, run: str | None) -> None:
        self._tuner = tuner = Tuner(run, broker.topic_root)
        self._gaps = 0
        self._link = Link(
            broker,
            tuner.subscriptions,
            lambda topic, payload: tuner.receive(topic, payload, time.monotonic()),
            name="watcher",
            on_reconnect=self._reconnected,
            keepalive=KEEPALIVE,
        )

    async def serve(self, server: PageServer) -> None:
        """Go on until cancelled, or until the link gives up. The page does not need the broker."""
        async with server.serving(self._snapshot), self._link as link:
            log.info("%s %s", LISTENING, link.broker.place)
            await link.guard(asyncio.Event().wait())

    def _reconnected(self) -> None:
        self._gaps += 1
        self._tuner.observer.interrupted()

    def _snapshot(self) -> dict[str, Any]:
        link = self._link
        trouble = None if link.connected else link.cause
        broker = {"place": link.broker.place, "trouble": trouble, "gaps": self._gaps}
        return self._tuner.snapshot(time.monotonic()) | {"broker": broker}
