"""The sink's end of the line to the collector."""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import Sequence
from itertools import count, islice
from typing import Any, Self

from ..protocol.errors import RunFailed
from ..sink.selection import Selection
from ..sink.service import Sink
from ..transport.link import Link
from .batches import Batch, Receipt, decode_receipt

log = logging.getLogger("relaysplit")

BATCH_SECONDS = 0.2
BATCH_ROUNDS = 1_000
BATCH_NAMES = 200_000
# With this many rounds unacknowledged, the sink waits for the collector.
BACKLOG = 2_000
REPEAT_SECONDS = (0.2, 2.0)
COMPLAIN_SECONDS = 10.0
FLUSH_SECONDS = 3.0
MAX_WARNINGS = 200


class Handover(logging.Handler):
    """Sends rounds, counters and the sink's logged warnings to the collector."""

    def __init__(self, sink: Sink) -> None:
        super().__init__(logging.WARNING)
        self._sink = sink
        self._rounds: deque[Selection] = deque()
        self._warnings: deque[tuple[float, str]] = deque(maxlen=MAX_WARNINGS)
        self._numbers = count()
        self._store: str | None = None
        self._awaited: tuple[int, asyncio.Future[Receipt]] | None = None
        self._room = asyncio.Event()
        self._link = Link(sink.broker, [sink.topics.ack], self._receive)

    def emit(self, record: logging.LogRecord) -> None:
        self._warnings.append((record.created, record.getMessage()))

    async def __aenter__(self) -> Self:
        await self._link.__aenter__()
        return self

    async def __aexit__(self, *_: object) -> None:
        """However the sink stops, give its finished rounds a last chance to be stored."""
        try:
            with contextlib.suppress(TimeoutError, RunFailed):
                async with asyncio.timeout(FLUSH_SECONDS):
                    while self._rounds:
                        await self._send_some()
        finally:
            await self._link.__aexit__()

    async def begin(self, settings: dict[str, Any]) -> Sequence[tuple[int, int]]:
        """Wait for a collector, and return the ranges of rounds that it already has."""
        receipt = await self._deliver(
            Batch(self._sink.engine.id, next(self._numbers), None, settings)
        )
        self._store = receipt.store
        return receipt.have

    def add(self, selection: Selection) -> None:
        self._rounds.append(selection)

    async def room(self) -> None:
        while len(self._rounds) >= BACKLOG:
            self._room.clear()
            await self._room.wait()

    async def keep_sending(self) -> None:
        while True:
            if len(self._rounds) < BATCH_ROUNDS:
                await asyncio.sleep(BATCH_SECONDS)
            if self._rounds or self._warnings:
                await self._send_some()

    async def finish(self) -> None:
        while self._rounds:
            await self._send_some()
        # Every round is stored. The collector leaves after this receipt, which may be lost.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._sink.broker.give_up):
                await self._send_some(end=True)

    async def _send_some(self, end: bool = False) -> None:
        rounds: list[Selection] = []
        names = 0
        for selection in islice(self._rounds, BATCH_ROUNDS):
            is_new = not rounds or selection.members is not rounds[-1].members
            names += len(selection.names) + selection.slots + is_new * len(selection.members)
            rounds.append(selection)
            if names > BATCH_NAMES:
                break
        warnings = list(self._warnings)
        sink, number = self._sink, next(self._numbers)
        await self._deliver(
            Batch(sink.engine.id, number, self._store, {}, rounds, warnings, sink.counters(), end)
        )
        for _ in rounds:
            self._rounds.popleft()
        while self._warnings and self._warnings[0] in warnings:
            self._warnings.popleft()
        self._room.set()

    async def _deliver(self, batch: Batch) -> Receipt:
        loop = asyncio.get_running_loop()
        answer: asyncio.Future[Receipt] = loop.create_future()
        self._awaited = batch.number, answer
        payload, (wait, longest) = batch.encode(), REPEAT_SECONDS
        complain_at = loop.time() + COMPLAIN_SECONDS
        while not answer.done():
            self._link.publish(self._sink.topics.record, payload)
            await self._link.guard(asyncio.wait([answer], timeout=wait))
            self._sink.check()
            wait = min(1.5 * wait, longest)
            if loop.time() > complain_at:
                complain_at = float("inf")
                log.warning("waiting for a collector on run %r", self._sink.topics.run)
        if answer.result().error:
            raise RunFailed(f"the collector says: {answer.result().error}")
        return answer.result()

    def _receive(self, topic: str, payload: bytes) -> None:
        receipt = decode_receipt(payload)
        if self._awaited and receipt.sink == self._sink.engine.id:
            number, answer = self._awaited
            if receipt.number == number and not answer.done():
                answer.set_result(receipt)
