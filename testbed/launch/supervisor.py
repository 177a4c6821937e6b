"""A whole run on this machine: broker, relays and sink as processes, and the collector here."""

import asyncio
import logging
import os
import secrets
from collections.abc import Awaitable, Callable
from dataclasses import replace
from pathlib import Path

from ...collector.database import when_unlocked
from ...collector.service import Collector, is_folder, refuse_overwrite
from ...collector.store import Store
from ...protocol.errors import BadInput
from ...protocol.policies.own import LoadedPolicy, is_own
from ...protocol.settings import BROKER, FAULTS
from ...protocol.values import NEVER
from ...transport.broker import for_several
from ...transport.link import Link
from ...transport.open_files import allow_connections
from ...transport.reminder import Reminder
from ..audit.by_channel import audit_afterwards
from ..emulated import write_file
from ..options import Options
from ..run import Progress, Run
from .brokers import start_broker
from .children import Child, Children

log = logging.getLogger("relaysplit")

ONE_PROCESS_EACH_UP_TO = 64
WATCH_SECONDS = 0.2
STOP_SECONDS = 2.0
# How long a slow machine may take to start each process, before that is worth a word.
START_SECONDS_EACH = 0.5
SINK_PREFIX = "relaysplit sink: "


class Launch:
    """`await execute()` leaves an audited store at `path`, even when it fails or is cancelled."""

    def __init__(
        self, run: Run, out: Path, resume: bool = False, on_stored: Progress | None = None
    ) -> None:
        if not resume and not is_folder(out) and out.exists():
            raise refuse_overwrite(out)
        if run.options.broker and run.options.private_broker:
            raise BadInput("give --broker or --private-broker, not both")
        if is_own(policy := run.options.policy) and not isinstance(policy, LoadedPolicy):
            raise BadInput(
                f"{out} was run with the policy {policy!r}. Code is never loaded because a store "
                "names it, so give that name to --policy if you trust it"
            )
        self.run = run
        self.relay_processes: list[Child] = []
        # Awaited once the broker answers and before any role starts, with the roles' options.
        self.before_roles: Callable[[Options], Awaitable[None]] | None = None
        self._out = out
        self._resume = resume
        self._on_stored = on_stored
        self._collector: Collector | None = None
        self._stored: int | None = None
        self._under_way = False

    @property
    def path(self) -> Path | None:
        if self._resume:
            return self._out
        return self._collector.path if self._collector else None

    async def execute(self) -> Path:
        async with audit_afterwards(lambda: self.path, self.run.channel):
            if self._resume:
                await when_unlocked(self._keep_goal)
            with Children() as children:
                await self._supervise(children)
        assert self.path
        return self.path

    def _keep_goal(self) -> None:
        """The sink's first batch brings the goal too, but the run may be stopped before that."""
        with Store(self._out, wait=False) as store:
            store.set_goal(self.run.sink_settings())

    async def _supervise(self, children: Children) -> None:
        run, needed = self.run, []
        options = replace(run.options, run=run.options.run or secrets.token_hex(4))
        options = replace(options, client_id=for_several(options.client_id))
        shares = self._shares()
        if options.broker:
            allow_connections(len(shares[0]))
            once = replace(options.connection(), give_up=NEVER if options.give_up == NEVER else 0)
            async with Link(once, [], lambda *_: None, name="collector"):
                pass  # An existing broker that does not answer is an error at once.
        else:
            with Reminder() as reminder:
                reminder.waiting_for("the private broker to start")
                allow_connections(len(run.names))
                broker = await start_broker(children, options.private_broker)
                needed.append(broker.process)
                options = replace(options, broker=broker.url)
        if self.before_roles:
            await self.before_roles(options)
        self._collector = Collector(
            options.connection(),
            options.topics,
            self._out,
            run.testbed_settings() | {"processes": len(shares)},
            self._resume,
            self._progress,
            START_SECONDS_EACH * len(shares),
        )
        collecting = asyncio.create_task(self._collector.run())
        sink = children.role("the sink", "sink", run.sink_settings() | options.of(BROKER, FAULTS))
        try:
            for index, names in enumerate(shares):
                self.relay_processes.append(self._start_relays(children, options, index, names))
                await asyncio.sleep(0)
            while not collecting.done():
                _pass_on_waits(sink)
                if not self._collector.heard_end:
                    self._watch([*needed, sink])
                await asyncio.wait([collecting], timeout=WATCH_SECONDS)
            collecting.result()
        finally:
            sink.terminate()  # It hands over its last rounds, and exits.
            for _ in range(int(STOP_SECONDS / 0.02)):
                if collecting.done() or sink.poll() is not None:
                    break
                await asyncio.sleep(0.02)
            collecting.cancel()
            await asyncio.gather(collecting, return_exceptions=True)

    def _shares(self) -> list[list[str]]:
        names = self.run.names
        default = len(names) if len(names) <= ONE_PROCESS_EACH_UP_TO else os.cpu_count() or 1
        count = min(self.run.options.processes or default, len(names))
        return [names[index::count] for index in range(count)]

    def _start_relays(
        self, children: Children, options: Options, index: int, names: list[str]
    ) -> Child:
        path = children.folder / f"relays-{index}.json"
        write_file(self.run.channel, names, self.run.rounds, path)
        settings = options.of(BROKER) | {
            "relays_file": path,
            "metric": options.metric,
            "channel": options.channel,
            "seed": options.seed,
            "network": options.network,
            "policy": options.policy,
            "ids": options.ids,
            "stay": True,  # Then any exit is an early one, whatever its code.
        }
        return children.role(f"the process of relay {names[0]!r}", "node", settings)

    def _progress(self, stored: int, rounds: int | None) -> None:
        self._under_way |= self._stored not in (None, stored)
        self._stored = stored
        if self._on_stored:
            self._on_stored(stored, rounds)

    def _watch(self, needed: list[Child]) -> None:
        """Once rounds are being stored, the run goes on without a relay that dies."""
        dead = [child for child in self.relay_processes if child.poll() is not None]
        if not self._under_way or len(dead) == len(self.relay_processes):
            needed = needed + dead
        for child in needed:
            if child.poll() is not None:
                raise child.failure()


def _pass_on_waits(sink: Child) -> None:
    """The sink logs to a file, and only it knows what keeps a round from ending."""
    for line in sink.new_lines():
        if line.startswith(f"{SINK_PREFIX}waiting "):
            log.warning("the sink is %s", line.removeprefix(SINK_PREFIX))
        elif line.startswith((f"{SINK_PREFIX}messages ", f"{SINK_PREFIX}slots stall ")):
            log.warning("%s", line.removeprefix(SINK_PREFIX))
