"""The sink's end of the line to the collector."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from itertools import count, islice
from typing import Any

from ..protocol.errors import RunFailed
from ..protocol.limits import PATIENCE_SECONDS
from ..protocol.topics import Topics
from ..sink.selection import Selection
from ..sink.service import SinkService
from .batches import Batch, Receipt, decode_receipt

log = logging.getLogger("relaysplit")

BATCH_SECONDS = 0.2
BATCH_ROUNDS = 1_000
BATCH_NAMES = 200_000
# With this many rounds unacknowledged, the sink waits for the collector.
BACKLOG = 2_000
REPEAT_SECONDS = (0.2, 2.0)
MAX_WARNINGS = 200


class Handover:
    """Sends a sink's rounds, warnings and counters to the collector, in batches.

    A round's winners are told once the round is stored. If they were told sooner, a sink that
    restarted could run the round again, and tell other relays that they had won it.
    """

    def __init__(self, sink: SinkService, topics: Topics) -> None:
        self.rounds: deque[Selection] = deque()
        self._sink = sink
        self._topics = topics
        self._warnings: deque[tuple[float, str]] = deque(maxlen=MAX_WARNINGS)
        self._numbers = count()
        self._store: str | None = None
        self._awaited: tuple[int, asyncio.Future[Receipt]] | None = None

    async def begin(self, settings: dict[str, Any]) -> Receipt:
        """Wait for a collector. Its receipt says which rounds it has already."""
        receipt = await self._deliver(Batch(self._sink.id, next(self._numbers), None, settings))
        self._store = receipt.store
        return receipt

    def warn(self, text: str) -> None:
        self._warnings.append((time.time(), text))

    async def send_when_due(self) -> None:
        """Let a batch fill up for a moment, and send it if there is anything in it."""
        if len(self.rounds) < BATCH_ROUNDS:
            await asyncio.sleep(BATCH_SECONDS)
        if self.rounds or self._warnings:
            await self._send()

    async def flush(self) -> None:
        while self.rounds:
            await self._send()

    async def finish(self) -> None:
        await self.flush()
        # Every round is stored. The collector leaves after this receipt, which may be lost.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._sink.link.broker.give_up):
                await self._send(end=True)

    def receive(self, payload: bytes) -> None:
        receipt = decode_receipt(payload)
        if self._awaited and receipt.sink == self._sink.id:
            number, answer = self._awaited
            if receipt.number == number and not answer.done():
                answer.set_result(receipt)

    async def _send(self, end: bool = False) -> None:
        rounds: list[Selection] = []
        names = 0
        for selection in islice(self.rounds, BATCH_ROUNDS):
            is_new = not rounds or selection.members is not rounds[-1].members
            names += len(selection.names) + len(selection.failed or ()) + selection.slots
            names += is_new * len(selection.members)
            rounds.append(selection)
            if names > BATCH_NAMES:
                break
        warnings = list(self._warnings)
        sink, number = self._sink, next(self._numbers)
        await self._deliver(
            Batch(sink.id, number, self._store, {}, rounds, warnings, sink.counters(), end)
        )
        for _ in rounds:
            sink.tell(self.rounds.popleft().round)
        while self._warnings and self._warnings[0] in warnings:
            self._warnings.popleft()

    async def _deliver(self, batch: Batch) -> Receipt:
        loop = asyncio.get_running_loop()
        answer: asyncio.Future[Receipt] = loop.create_future()
        self._awaited = batch.number, answer
        payload, (wait, longest) = batch.encode(), REPEAT_SECONDS
        complaint = loop.call_later(
            PATIENCE_SECONDS, log.warning, "waiting for a collector on run %r", self._topics.run
        )
        try:
            while not answer.done():
                self._sink.link.publish(self._topics.record, payload)
                await self._sink.guard(asyncio.wait([answer], timeout=wait))
                wait = min(1.5 * wait, longest)
        finally:
            complaint.cancel()
        if answer.result().error:
            raise RunFailed(f"the collector says: {answer.result().error}")
        return answer.result()
