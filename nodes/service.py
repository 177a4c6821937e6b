"""Running relays on a broker: a connection each, and one `done` for them all."""

import asyncio
import inspect
import logging
import secrets
from collections import Counter, deque
from collections.abc import Callable, Coroutine, Sequence
from functools import partial

from ..protocol.chance import Stream
from ..protocol.errors import BadInput, BadMessage, RunFailed
from ..protocol.limits import MAX_RELAYS
from ..protocol.settings import Settings
from ..protocol.topics import DEFAULT_RUN
from ..protocol.uplink import Bye, Hello
from ..transport.broker import DEFAULT_URL, Broker
from ..transport.drops import Drops
from ..transport.faults import FaultyPath
from ..transport.link import KEEPALIVE, Link
from ..transport.open_files import allow_connections
from .core import RelayCore, Slot
from .relay import EmulatedRelay, Relay, Win

log = logging.getLogger("relaysplit")

CONNECTING_AT_ONCE = 32
SILENT_SECONDS = 300.0
WAITING_SLOTS = 4_096


async def serve(
    *relays: Relay | EmulatedRelay,
    broker: str | Broker = DEFAULT_URL,
    run: str = DEFAULT_RUN,
    until_end: bool = False,
    allow_polling: bool = False,
) -> None:
    """Take part in `run` until cancelled or, with `until_end`, until the sink ends the run.

    Metrics stay private unless `allow_polling` lets a polling sink ask for them.
    """
    broker = Broker(broker) if isinstance(broker, str) else broker
    await RelayService(relays, broker, Settings.read({"run": run}), until_end, allow_polling).run()


class RelayService:
    def __init__(
        self,
        relays: Sequence[Relay | EmulatedRelay],
        broker: Broker,
        settings: Settings,
        until_end: bool,
        allow_polling: bool,
    ) -> None:
        if not 1 <= len(relays) <= MAX_RELAYS:
            raise BadInput(f"a process serves 1 to {MAX_RELAYS:,} relays, not {len(relays):,}")
        [(name, count)] = Counter(relay.name for relay in relays).most_common(1)
        if count > 1:
            raise BadInput(f"{count} relays are named {name!r}")
        allow_connections(len(relays))
        topics, network, seed = settings.topics, settings.faults, settings.seed or 0
        self._relays = relays
        self._topics = topics
        self._until_end = until_end
        told = any(relay.on_selected for relay in relays)
        self._group = RelayCore(secrets.token_hex(6), [r.name for r in relays], allow_polling, told)
        self._tasks: set[asyncio.Task[None]] = set()
        self._sampling: dict[int, deque[Slot]] = {}  # What each busy relay has yet to answer.
        self._ready = self._heard = False
        self._drops = Drops()
        self._bye = Bye(self._group.id).encode()
        self._prefixes = [topics.relay(relay.name, "") for relay in relays]
        self._links: list[Link] = []
        self._senders: list[Callable[[str, bytes], None]] = []
        for index, relay in enumerate(relays):
            receive: Callable[[str, bytes], None] = partial(self._hear, index)
            if network:
                receive = FaultyPath(network, Stream(seed, "down", relay.name)).before(receive)
            link = Link(
                broker,
                [topics.slot],
                receive,
                drops=self._drops,
                probe=None if index else self._prefixes[index] + "probe",
                will=(self._prefixes[index] + Bye.kind, self._bye),
                # Pings from thousands of connections would be a load of their own.
                keepalive=max(KEEPALIVE, len(relays) // 25),
            )
            up = FaultyPath(network, Stream(seed, "up", relay.name)) if network else None
            self._links.append(link)
            self._senders.append(up.before(link.publish) if up else link.publish)

    async def run(self) -> None:
        self._over: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        connected: list[Link] = []

        async def connect(links: Sequence[Link]) -> None:
            for link in links:
                connected.append(await link.__aenter__())
                link.task.add_done_callback(self._task_ended)

        try:
            await connect(self._links[:1])  # Alone, so that a bad login is tried once.
            rest = self._links[1:]
            lanes = range(min(CONNECTING_AT_ONCE, len(rest)))
            connecting = [self._spawn(connect(rest[i::CONNECTING_AT_ONCE])) for i in lanes]
            await asyncio.gather(*connecting)
            self._ready = True
            await asyncio.wait([self._over], timeout=SILENT_SECONDS)
            if not self._heard and not self._over.done():
                log.warning("no sink heard on %s yet; still listening", self._topics.slot)
            await self._over
        finally:
            if not self._over.cancel() and not self._over.cancelled():
                self._over.exception()
            for task in self._tasks:
                task.cancel()
            self._links[0].publish(self._prefixes[0] + Bye.kind, self._bye)
            leaving = [link.__aexit__() for link in connected]
            await asyncio.gather(*self._tasks, *leaving, return_exceptions=True)

    def _hear(self, index: int, topic: str, payload: bytes) -> None:
        if self._over.done():
            return
        if not self._ready:
            if index == 0 and len(self._relays) > 1:
                # The sink then waits for us. Its idle roll calls would swamp a large fleet.
                hello = Hello(self._group.id, len(self._relays))
                self._senders[0](self._prefixes[0] + hello.kind, hello.encode())
            return
        try:
            slot = self._group.read(payload)
        except BadMessage as error:
            self._drops.add("bad", topic, error)
            return
        self._heard = True
        self._take(index, slot)

    def _take(self, index: int, slot: Slot) -> None:
        if index in self._sampling:
            self._sampling[index].append(slot)
            return
        relay, group = self._relays[index], self._group
        if numbers := group.unsampled(index, slot):
            if isinstance(relay, Relay):
                self._sampling[index] = deque(maxlen=WAITING_SLOTS)
                self._spawn(self._sample(relay, index, slot, numbers))
                return
            for number in numbers:
                group.record(index, slot, number, relay.look_up(number))
        self._answer(index, slot)

    async def _sample(self, relay: Relay, index: int, slot: Slot, numbers: list[int]) -> None:
        for number, reading in zip(numbers, await relay.read(numbers), strict=True):
            self._group.record(index, slot, number, reading)
        waiting = self._sampling.pop(index)
        self._answer(index, slot)
        for later in waiting:
            self._take(index, later)

    def _answer(self, index: int, slot: Slot) -> None:
        publishes, won = self._group.answer(index, slot)
        for sender, message in publishes:
            self._senders[sender](self._prefixes[sender] + message.kind, message.encode())
        for result in won:
            relay = self._relays[index]
            win = Win(result.round, result.selected.index(relay.name) + 1, result.status)
            self._spawn(_tell(relay, win))
        broadcast, _, session = slot
        if self._group.id in broadcast.refused:
            self._end(RunFailed(self._refusal()))
        elif broadcast.end and self._until_end and not session.unanswered:
            asyncio.get_running_loop().call_soon(self._end, None)  # After any `_tell` has begun.

    def _refusal(self) -> str:
        names = self._group.names
        who = repr(names[0]) + (f" or one of the {len(names) - 1} beside it" if names[1:] else "")
        return (
            f"the sink of run {self._topics.run!r} refused {who}: another relay has that name, "
            "or the sink polls and this relay's --policy keeps its metric private"
        )

    def _spawn(self, work: Coroutine[None, None, None]) -> "asyncio.Task[None]":
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._task_ended)
        return task

    def _task_ended(self, task: "asyncio.Task[None]") -> None:
        self._tasks.discard(task)
        if not task.cancelled() and task.exception():
            self._end(task.exception())

    def _end(self, error: BaseException | None) -> None:
        if self._over.done():
            return
        if error:
            self._over.set_exception(error)
        else:
            self._over.set_result(None)


async def _tell(relay: Relay | EmulatedRelay, win: Win) -> None:
    try:
        if relay.on_selected and inspect.isawaitable(result := relay.on_selected(win)):
            await result
    except Exception as error:
        log.warning("on_selected of relay %r failed: %r", relay.name, error)
