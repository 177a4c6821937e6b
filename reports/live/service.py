"""The watcher's shell: it feeds the core from the broker, and serves what the core knows."""

import asyncio
import contextlib
import logging
import os
import time
from collections.abc import Callable
from typing import Any

from ...testbed.launch.exits import Interrupted, run_until_stopped
from ...transport.broker import Broker
from ...transport.link import Link
from .tuner import Tuner
from .web import PageServer

log = logging.getLogger("relaysplit")

# The broker's answer to a ping queues behind the messages that the watcher has yet to read. So a
# watcher that falls this far behind connects afresh, and the broker drops what it had queued.
KEEPALIVE = 5
# Where the watcher shares a machine with the roles, they get the processor first.
NICENESS = 5


def watch(
    broker: Broker,
    run: str | None,
    server: PageServer,
    on_listening: Callable[[], None] = lambda: None,
) -> None:
    """Have this process serve the page until it is stopped."""
    watcher = Watcher(broker, run)
    os.nice(NICENESS)
    with contextlib.suppress(Interrupted):
        run_until_stopped(watcher.serve(server, on_listening))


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

    async def serve(self, server: PageServer, on_listening: Callable[[], None]) -> None:
        """Go on until cancelled, or until the link gives up. The page does not need the broker."""
        async with server.serving(self._snapshot), self._link as link:
            log.info("listening to the broker at %s", link.broker.place)
            on_listening()
            await link.guard(asyncio.Event().wait())

    def _reconnected(self) -> None:
        self._gaps += 1
        self._tuner.observer.interrupted()

    def _snapshot(self) -> dict[str, Any]:
        link = self._link
        trouble = None if link.connected else link.cause
        broker = {"place": link.broker.place, "trouble": trouble, "gaps": self._gaps}
        return self._tuner.snapshot(time.monotonic()) | {"broker": broker}
