"""The sink's end of the line to the collector."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable
from itertools import count, islice
from typing import Any, TypeVar

from ..protocol.errors import RunFailed
from ..protocol.wire.topics import Topics
from ..sink.selection import Selection
from ..sink.service import SinkService
from ..transport.reminder import Reminder
from .batches import Batch, Receipt, decode_receipt
from .parts import Joiner, split

T = TypeVar("T")

BATCH_SECONDS = 0.2
BATCH_ROUNDS = 1_000
BATCH_NAMES = 200_000
# With this many rounds unacknowledged, the sink waits for the collector.
BACKLOG = 2_000
REPEAT_SECONDS = (0.2, 2.0)
MAX_WARNINGS = 200
LAST_RECEIPT_SECONDS = 30.0
# No broker is suspected of dropping a message of this size.
SMALL_MESSAGE = 1_000
# The relays' records go along this often, and in a large fleet only so many of them a second.
RECORDS_SECONDS, RECORDS_A_SECOND = 2.0, 200


class Handover:
    """Sends a sink's rounds, warnings and counters to the collector, in batches.

    A round's winners are told once the round is stored. If they were told sooner, a sink that
    restarted could run the round again, and tell other relays that they had won it.

    Its calls wait for ever if need be, so they are awaited through the sink's `guard`. `say` is
    told of a long wait.
    """

    def __init__(self, sink: SinkService, topics: Topics, say: Callable[[str], None]) -> None:
        self.rounds: deque[Selection] = deque()
        self._sink = sink
        self._topics = topics
        self._say = say
        self._warnings: deque[tuple[float, str]] = deque(maxlen=MAX_WARNINGS)
        self._numbers = count()
        self._store: str | None = None
        self._awaited: tuple[int, asyncio.Future[Receipt]] | None = None
        self._joiner = Joiner()
        # Whether the collector is known to take a batch in parts, which not every one can.
        self._joins = False
        self._records_due = 0.0

    async def begin(self, settings: dict[str, Any]) -> Receipt:
        """Wait for a collector. Its receipt says which rounds it has already."""
        batch = Batch(self._sink.id, next(self._numbers), None, settings)
        receipt = await self._deliver(batch.number, batch.encode())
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
        """Send all the rounds, and the counters and the relays' records as they stand."""
        self._records_due = 0.0
        await self._send()
        while self.rounds:
            await self._send()

    async def finish(self) -> None:
        while self.rounds:
            await self._send()
        self._records_due = 0.0
        give_up = self._sink.link.broker.give_up_seconds
        # Every round is stored. The collector leaves after this receipt, which may be lost.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(min(give_up, LAST_RECEIPT_SECONDS)):
                await self._send(end=True)

    def receive(self, message: bytes) -> None:
        if (payload := self._joiner.add(message)) is None:
            return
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
            names += is_new * len(selection.members) + len(selection.missed)
            rounds.append(selection)
            if names > BATCH_NAMES:
                break
        warnings = list(self._warnings)
        sink, number = self._sink, next(self._numbers)
        records = []
        if self._joins and time.monotonic() >= self._records_due:
            records = sink.core.state.logbook.records()
            self._records_due = time.monotonic() + RECORDS_SECONDS + len(records) / RECORDS_A_SECOND
        while True:
            counters = sink.counters()
            batch = Batch(
                sink.id, number, self._store, {}, rounds, warnings, counters, end, records
            )
            payload = batch.encode()
            if self._joins or await sink.link.carries(self._topics.record, len(payload)):
                break
            if len(rounds) <= 1 and len(warnings) <= 1:
                raise RunFailed(
                    f"the broker does not take one round's {len(payload):,} bytes at once, and the "
                    "collector is too old to take them in parts: upgrade it"
                )
            rounds, warnings = _first_half(rounds), _first_half(warnings)
        await self._deliver(number, payload)
        for _ in rounds:
            sink.tell(self.rounds.popleft().round)
        while self._warnings and self._warnings[0] in warnings:
            self._warnings.popleft()

    async def _deliver(self, number: int, payload: bytes) -> Receipt:
        link, topic = self._sink.link, self._topics.record
        answer: asyncio.Future[Receipt] = asyncio.get_running_loop().create_future()
        self._awaited = number, answer
        if not self._joins:
            await link.carries(topic, len(payload))  # It is better sent whole, if it can be.
        wait, longest = REPEAT_SECONDS
        awaited = f"a collector on run {self._topics.run!r}"
        if (size := min(len(payload), link.room(topic))) > SMALL_MESSAGE:
            awaited += f": it may be away, or a broker may drop messages of {size:,} bytes"
        with Reminder(self._say) as reminder:
            reminder.waiting_for(awaited)
            while not answer.done():
                for message in split(payload, link.room(topic)):
                    link.publish(topic, message)
                # The collector is taken to be as far from the broker as the sink is.
                seconds = wait + link.delay + 2 * link.round_trip
                await asyncio.wait([answer], timeout=seconds)
                wait = min(1.5 * wait, longest)
        receipt = answer.result()
        if receipt.error:
            raise RunFailed(f"the collector says: {receipt.error}")
        self._joins = receipt.joins
        return receipt


def _first_half(items: list[T]) -> list[T]:
    return items[: (len(items) + 1) // 2]
