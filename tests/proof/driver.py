"""Carrying out a plan with the real roles, and keeping the record of it."""

import asyncio
import contextlib
import logging
import random
from functools import partial
from unittest.mock import patch

from relaysplit.nodes import serve
from relaysplit.protocol.errors import RunFailed
from relaysplit.sink import Sink
from relaysplit.sink.core import SinkCore
from relaysplit.sink.events import Decided
from relaysplit.transport import Broker

from .devices import Device, WatchedRelayCore
from .loop import SimulatedLoop
from .network import ROLE, MemoryLink, Network
from .plan import KEEPALIVE
from .record import Asked, ProcessLife, Record, SinkLife

# Simulated seconds without a decided round after which a schedule counts as hung. A tie takes some
# 150 slots, and slow sensors can make a quiet slot last 4 s.
PATIENCE = 1_000
# A process that stops by itself is started again this much later, as a supervisor would.
RESTART_SECONDS = 3


def play(plan):
    """Gives the record. Raises if anything hangs, raises unexpectedly or leaves a task behind."""
    loop = SimulatedLoop()
    driver = Driver(plan, loop)
    # The stand-ins outlast the runner, since roles may still start while it cancels their tasks.
    with driver.stand_ins(), asyncio.Runner(loop_factory=lambda: loop) as runner:
        runner.get_loop().run_until_complete(driver.run())
    return driver.record


def refuse_to_connect(*_):
    raise AssertionError("a role went past the in-memory link to a real socket")


class WatchedSinkCore(SinkCore):
    """Reports each decision as it is made, so that a fault can strike at that very instant."""

    def __init__(self, on_decided, *arguments, **options):
        super().__init__(*arguments, **options)
        self._on_decided = on_decided

    def next_event(self):
        event = super().next_event()
        if isinstance(event, Decided):
            self._on_decided(event.selection)
        return event


class Driver:
    def __init__(self, plan, loop):
        self.plan, self.loop, self.record = plan, loop, Record()
        self.network = Network(plan, self.record, loop)
        self._random = random.Random(f"driver {plan.seed}")
        self._tasks, self._devices, self._errors = {}, {}, []
        # What to do when a round is decided, by its sink's life and its number.
        self._on_decision, self._decided_at = {}, 0.0
        self._decisions, self._last_winners, self._over = 0, (), False
        loop.set_exception_handler(
            lambda _, context: self._errors.append(
                context.get("exception") or AssertionError(context["message"])
            )
        )

    @contextlib.contextmanager
    def stand_ins(self):
        chance = random.Random(f"secrets {self.plan.seed}")
        link = partial(MemoryLink, self.network)
        replacements = {
            "socket.socket.connect": refuse_to_connect,
            "secrets.token_hex": lambda size: chance.randbytes(size).hex(),
            "secrets.randbelow": chance.randrange,
            "relaysplit.sink.service.Link": link,
            "relaysplit.nodes.service.Link": link,
            "relaysplit.sink.service.SinkCore": lambda *a, **k: WatchedSinkCore(
                partial(self._decided, ROLE.get()), *a, **k
            ),
            "relaysplit.nodes.service.RelayCore": self._relay_core,
        }
        with contextlib.ExitStack() as stack:
            stack.enter_context(patch.object(logging.getLogger("relaysplit"), "disabled", True))
            for target, replacement in replacements.items():
                stack.enter_context(patch(target, replacement))
            yield

    def _relay_core(self, *arguments, **options):
        return WatchedRelayCore(self._devices[ROLE.get()], *arguments, **options)

    async def run(self):
        for names in self.plan.fleet:
            self._start_process(names, until_end=self._random.random() < 0.5)
        await asyncio.sleep(0.001)
        self._start_sink()
        self._arm_faults()
        try:
            await self._until_stopped(self.record.sinks)
        finally:
            self._over = True
        # The last messages land, and the calls of `on_selected` that they cause return.
        await asyncio.sleep(2 * self.plan.relay_timeout + self.plan.jitter)
        while any(device.acting for device in self._devices.values()):
            await asyncio.sleep(1)
        for life in self._living(self.record.processes):
            self._stop(life, "closed")
        await self._until_stopped(self.record.processes)
        await asyncio.sleep(0.001)
        left_over = asyncio.all_tasks() - {asyncio.current_task()}
        assert not left_over, f"a task is left over: {left_over.pop().get_coro().__qualname__}"

    async def _until_stopped(self, lives):
        while True:
            if self._errors:
                raise self._errors[0]
            running = [self._tasks[life] for life in lives if not self._tasks[life].done()]
            if not running:
                return
            assert self.loop.time() < self._decided_at + PATIENCE, "it hangs"
            await asyncio.wait(running, timeout=5)

    def _launch(self, life, role):
        async def live():
            ROLE.set(life)
            try:
                await role()
            except Exception as error:
                self._errors.append(error)
            finally:
                life.stopped = min(life.stopped, self.loop.time())

        self._tasks[life] = self.loop.create_task(live())

    def _stop(self, life, fate):
        life.fate = fate
        if fate == "killed":
            life.stopped = self.loop.time()
        self._tasks[life].cancel()

    def _living(self, lives):
        return [life for life in lives if not life.fate]

    # The relays' application

    def _start_process(self, names, until_end=False):
        if not self._over:
            abilities = self._random.random() >= self.plan.plain, self._random.random() < 0.8
            life = ProcessLife(names, until_end, *abilities, started=self.loop.time())
            self.record.processes.append(life)
            self._devices[life] = Device(self.plan, life, self._random.random())
            self._launch(life, partial(self._serve, life))

    async def _serve(self, life):
        await self._serve_relays(life, self._devices[life].relays)
        self.loop.call_later(RESTART_SECONDS, self._start_process, life.names)

    async def _serve_relays(self, life, relays):
        try:
            broker = Broker(keepalive=KEEPALIVE)
            await serve(*relays, broker=broker, until_end=life.until_end, allow_polling=True)
            life.fate = "left"
        except RunFailed as error:
            if "refused" not in str(error):
                raise
            life.fate = "refused"

    # The sink's application

    def _start_sink(self, after=None):
        life = SinkLife(started=self.loop.time())
        self.record.sinks.append(life)
        self._launch(life, partial(self._use_sink, life, after))

    async def _use_sink(self, life, after):
        plan, callers = self.plan, []
        if after:
            await asyncio.wait([self._tasks[after]])

        def on_amended(selection):
            life.amended[selection.round] = selection

        try:
            async with Sink(**plan.options, on_amended=on_amended) as sink:
                life.started = self.loop.time()
                callers += [asyncio.create_task(self._calls(life, sink, c)) for c in plan.callers]
                try:
                    if plan.ends:
                        await asyncio.wait(callers, timeout=plan.end_delay)
                        life.ending = self.loop.time()
                        with self._unless_stopped(life):
                            await sink.end_run()
                            life.ended, life.end_had_left = self.loop.time(), life.end_left
                        later = self._calls(life, sink, plan.calls_after_end)
                        callers.append(asyncio.create_task(later))
                    await asyncio.wait(callers)
                    await asyncio.sleep(plan.linger)
                    if not life.fate:  # A call shows whether a sink with nothing to do was ousted.
                        with self._unless_stopped(life), contextlib.suppress(TimeoutError):
                            await sink.select(timeout=0)
                finally:
                    life.closing, life.fate = self.loop.time(), life.fate or "closed"
        finally:
            life.stopped = min(life.stopped, self.loop.time())
            await asyncio.shield(asyncio.gather(*callers))

    async def _calls(self, life, sink, calls):
        for call in calls:
            if call.pause:
                await asyncio.sleep(call.pause)
            task = asyncio.create_task(self._select(life, sink, call))
            await asyncio.wait([task])
            if not (task.cancelled() and call.cancel_turns is not None):
                task.result()

    async def _select(self, life, sink, call):
        if call.cancel_turns is not None:  # Rounds are numbered in the order of the calls.
            self._on_decision[life, len(life.asked)] = partial(
                self.loop.call_after_turns, call.cancel_turns, asyncio.current_task().cancel
            )
        life.asked.append(asked := Asked(call.count, call.about, self.loop.time()))
        try:
            with self._unless_stopped(life):
                asked.selection = await sink.select(
                    call.count, timeout=call.timeout, about=call.about
                )
        except TimeoutError:
            assert self.loop.time() >= asked.began + call.timeout, "a call timed out early"
        finally:
            asked.ended = self.loop.time()

    @contextlib.contextmanager
    def _unless_stopped(self, life):
        """A call may fail only because its sink has been ousted or closed."""
        try:
            yield
        except RunFailed as error:
            if "another sink" in str(error):
                life.fate = "ousted"
            elif not life.fate:
                raise

    def _decided(self, life, selection):
        self._decided_at = self.loop.time()
        life.decisions[selection.round] += 1
        self._decisions, self._last_winners = self._decisions + 1, selection.names
        if action := self._on_decision.get((life, selection.round)):
            action()
        self._arm_faults()

    # Faults. Each kind in the plan is a method here.

    def _arm_faults(self):
        for fault in self.plan.faults:
            if fault.decisions == self._decisions:
                strike = partial(self._strike, fault)
                if fault.delay:
                    self.loop.call_later(fault.delay, strike)
                else:
                    self.loop.call_after_turns(self._random.randint(1, 2), strike)

    def _strike(self, fault):
        processes, sinks = self._living(self.record.processes), self._living(self.record.sinks)
        if processes and sinks:
            winners = [life for life in processes if set(life.names) & set(self._last_winners)]
            process = self._random.choice(processes + 3 * winners)
            getattr(self, fault.kind)(process, sinks[0], fault.seconds)

    def kill(self, process, sink, seconds):
        """Its host closes its connections or, if that has died too, the broker times them out."""
        late = self._random.choice([0, self._until_the_broker_notices()])
        if not (late and self.plan.exact):  # Lockstep needs no Will at all.
            for link in self.network.links_of(process):
                self.network.send_will(link, late)
        self._stop(process, "killed")
        self.loop.call_later(seconds, self._start_process, process.names)

    def freeze(self, process, sink, seconds):
        self.network.freeze(process, seconds)

    def twin(self, process, sink, seconds):
        self._start_process(process.names[:1])

    def join(self, process, sink, seconds):
        self._start_process([f"new-{len(self.record.processes)}"])

    def outage(self, process, sink, seconds):
        self.network.outage(seconds)

    def shut_down(self, process, sink, seconds):
        """The broker stops in good order, and sends the Wills as it goes."""
        for link in self.network.links:
            self.network.send_will(link)
        self.loop.call_later(1.1 * self.plan.jitter, self.network.outage, seconds)
        for link in self.network.links:
            if not link.of_sink:
                self.network.disconnect(link, seconds)

    def reboot(self, process, sink, seconds):
        """The broker's host goes down, and closes no connection."""
        self.network.outage(seconds, unnoticed=self._until_the_role_notices)

    def quit(self, process, sink, seconds):
        self._stop(process, "quit")
        self.loop.call_later(seconds, self._start_process, process.names)

    def break_link(self, process, sink, seconds):
        for link in self._some_links(process, sink):
            self.network.send_will(link)
            self.network.disconnect(link, seconds)

    def late_will(self, process, sink, seconds):
        """A connection is reset on the relay's side only, so it is back before its Will is sent."""
        for link in self._some_links(process, process):
            self.network.send_will(link, self._until_the_broker_notices())
            self.network.disconnect(link, min(seconds, 0.7))

    def half_open(self, process, sink, seconds):
        """A connection falls silent, in one direction or both, and nobody is told."""
        ways = self._random.choice([("up", "down")] * 2 + [("up",), ("down",)])
        if len(process.names) > 1 and not process.gives_accounts:
            # Its one `done` would vouch for the others: see docs/reference/faults.md.
            ways = "up", "down"
        for link in self._some_links(process, sink):
            unnoticed = self._until_the_role_notices()
            pinging = unnoticed if "up" not in ways else 0
            self.network.send_will(link, pinging + self._until_the_broker_notices())
            self.network.disconnect(link, seconds, unnoticed, ways)

    def _some_links(self, process, other):
        """One connection of the process, or all of them, or those of the other role."""
        r, links = self._random, self.network.links_of(process)
        links = r.choice([links] * 2 + [r.sample(links, len(links))[:1]] * 2 + [None])
        return links or self.network.links_of(other)

    def _until_the_broker_notices(self):
        return KEEPALIVE * self._random.uniform(0.5, 1.5)

    def _until_the_role_notices(self):
        return KEEPALIVE * self._random.choice([0.05, 0.3, 1]) * self._random.uniform(1, 2.5)

    def kill_sink(self, process, sink, seconds):
        self._stop(sink, "killed")
        self._start_sink()

    def close_sink(self, process, sink, seconds):
        """The application leaves its `async with` while calls are under way, and starts afresh."""
        self._stop(sink, "closed")
        self._start_sink(after=sink)

    def interrupt_sink(self, process, sink, seconds):
        """As `close_sink`, but the closing is cancelled too, as by a second Ctrl-C."""
        self.close_sink(process, sink, seconds)
        sink.fate = "interrupted"
        self.loop.call_later(seconds / 4, self._tasks[sink].cancel)

    def second_sink(self, process, sink, seconds):
        self._start_sink()
