"""The sink on a broker: a thin asyncio shell around the engine."""

import asyncio
import contextlib
import logging
import math
import secrets
import time
from collections.abc import Callable
from typing import Self

from ..analysis.loads import load_for
from ..protocol.broadcast import decode_header
from ..protocol.errors import BadInput, RunFailed
from ..protocol.limits import MAX_SELECT
from ..protocol.settings import Settings
from ..protocol.topics import DEFAULT_RUN
from ..protocol.uplink import decode_uplink
from ..transport.broker import DEFAULT_URL, Broker
from ..transport.link import Link
from .core import SinkCore
from .selection import Selection

log = logging.getLogger("relaysplit")

FAREWELL_SECONDS = 1.0


class Sink:
    """Use as `async with Sink(url) as sink`, then `await sink.select(3)`.

    The arguments mean what the command line's options of the same names do.
    """

    def __init__(
        self,
        broker: str | Broker = DEFAULT_URL,
        run: str = DEFAULT_RUN,
        *,
        policy: str = Settings.policy,
        assume: str | None = None,
        load: float | None = None,
        nodes: int | None = None,
        clock: str = Settings.clock,
        slot_ms: float | None = None,
        parallel: int = Settings.parallel,
        settle: float = Settings.settle,
        relay_timeout: float = Settings.relay_timeout,
    ) -> None:
        given = dict(locals())
        del given["self"], given["broker"]
        self._prepare(Broker(broker) if isinstance(broker, str) else broker, Settings.read(given))

    @classmethod
    def of(cls, broker: Broker, settings: Settings) -> Self:
        sink = cls.__new__(cls)
        sink._prepare(broker, settings)
        return sink

    def _prepare(self, broker: Broker, settings: Settings) -> None:
        self.broker, self.settings = broker, settings
        self.topics, self.scheme = settings.topics, settings.scheme
        # Called when a burst comes so late that `select` has already returned its round.
        self.on_doubt: Callable[[Selection], None] | None = None
        self._waiters: dict[int, asyncio.Future[Selection]] = {}
        self._next_round = 0
        self._open = False
        self._failure: BaseException | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._alarm = math.inf

    async def __aenter__(self) -> Self:
        self._loop = loop = asyncio.get_running_loop()
        self._link = link = Link(
            self.broker,
            [self.topics.slot, self.topics.relays],
            self._receive,
            probe=self.topics.sink_probe,
            on_reconnect=lambda: self.engine.reconnected(loop.time()),
        )
        await link.__aenter__()
        try:
            await link.warn_if_stalling()
        except BaseException:
            await link.__aexit__()
            raise
        now = loop.time()
        self.engine = SinkCore(secrets.token_hex(4), self.settings, now, time.time() - now)
        self._open = True
        link.task.add_done_callback(self._link_ended)
        self._step()
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            self._abandon(RunFailed("the sink was closed"))
            await self._linger(lambda: not self.engine.telling)
        finally:
            self._open = False
            await self._link.__aexit__()

    @property
    def members(self) -> tuple[str, ...]:
        """The names of the relays that take part now."""
        return self.engine.roster.members if self._open else ()

    async def select(
        self, count: int = 1, *, timeout: float | None = None, number: int | None = None
    ) -> Selection:
        """Find the best `count` relays in a round of their own, numbered `number` if given.

        Waits for relays if there are none. Raises TimeoutError after `timeout` seconds; that, or
        cancelling the call, abandons the round and leaves the sink usable.
        """
        if not isinstance(count, int) or not 1 <= count <= MAX_SELECT:
            raise BadInput(f"a sink selects 1 to {MAX_SELECT:,} relays, not {count!r}")
        self.check()
        number = self._next_round if number is None else number
        if number < self._next_round:
            raise BadInput(f"round numbers must rise: the next is {self._next_round} or more")
        self._next_round = number + 1
        self.engine.request(number, count, load_for(self.scheme, count))
        waiter: asyncio.Future[Selection] = self._loop.create_future()
        self._waiters[number] = waiter
        self._wake(self._loop.time())  # Not at once, so that calls made together fly together.
        try:
            async with asyncio.timeout(timeout):
                return await waiter
        finally:
            if self._waiters.pop(number, None):
                self.engine.cancel(number)

    def check(self) -> None:
        """Raise what stopped the sink, if it is not running."""
        if not self._open:
            raise self._failure or RunFailed("a sink is used inside `async with`")

    async def end_run(self) -> None:
        """Tell the relays that there will be no more rounds."""
        await self._linger(lambda: not self.engine.telling)
        self.engine.end()
        self._step()
        await self._linger(lambda: self.engine.ended)

    def counters(self) -> dict[str, float]:
        """The traffic that is not bursts, and the timed slot's length."""
        slot = self.engine.pace.slot
        counters: dict[str, float] = {
            **self.engine.counters,
            "bad_messages": self._link.drops.count,
        }
        return counters | ({"slot_ms": round(1e3 * slot, 3)} if slot else {})

    async def _linger(self, until: Callable[[], bool]) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(FAREWELL_SECONDS + self.engine.pace.wait(0)):
                while self._open and not until():
                    await asyncio.sleep(0.005)

    def _receive(self, topic: str, payload: bytes) -> None:
        if not self._open:
            return
        now = self._loop.time()
        if topic == self.topics.slot:
            self.engine.overhear(decode_header(payload), now)
        else:
            name, kind = self.topics.sender(topic)
            if message := decode_uplink(kind, payload):
                self.engine.receive(name, message, now)
        if not self.engine.waiting:
            self._step()

    def _step(self) -> None:
        if not self._open:
            return
        engine = self.engine
        if payload := engine.step(self._loop.time()):
            self._link.publish(self.topics.slot, payload)
        while engine.warnings:
            log.warning("%s", engine.warnings.pop(0))
        finished, engine.finished = engine.finished, []
        for selection in finished:
            waiter = self._waiters.pop(selection.round, None)
            if waiter and not waiter.done():
                waiter.set_result(selection)
            elif selection.late and self.on_doubt:
                self.on_doubt(selection)
        self._wake(engine.deadline)

    def _wake(self, when: float) -> None:
        """Step at `when`, unless a step is due sooner."""
        if when < self._alarm:
            if self._timer:
                self._timer.cancel()
            self._alarm = max(when, self._loop.time())
            self._timer = self._loop.call_at(self._alarm, self._ring)

    def _ring(self) -> None:
        self._alarm = math.inf
        try:
            self._step()
        except Exception as error:
            self._fail(error)

    def _link_ended(self, task: "asyncio.Task[None]") -> None:
        if not task.cancelled() and (error := task.exception()):
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        self._open, self._failure = False, error
        self._abandon(error)

    def _abandon(self, error: BaseException) -> None:
        for number, waiter in self._waiters.items():
            self.engine.cancel(number)
            if not waiter.done():
                waiter.set_exception(error)
        self._waiters.clear()
