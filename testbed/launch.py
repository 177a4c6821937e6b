"""A whole run on this machine: broker, relays and sink as processes, and the collector here."""

import asyncio
import contextlib
import json
import os
import secrets
from dataclasses import replace
from pathlib import Path

from ..protocol.errors import BadInput, RunFailed
from ..protocol.topics import Topics
from ..sink.collector import Collector, is_folder, refuse_overwrite
from ..sink.store import Store
from ..transport.link import Link
from ..transport.open_files import allow_connections
from .audit import audit
from .brokers import start_broker
from .children import Child, Children
from .options import BROKER, Options
from .plan import Plan, Progress

ONE_PROCESS_EACH_UP_TO = 64
WATCH_SECONDS = 0.2
STOP_SECONDS = 2.0


class Launch:
    """`await run()` leaves an audited store at `path`, even when it fails or is cancelled."""

    def __init__(
        self, plan: Plan, out: Path, resume: bool = False, on_stored: Progress | None = None
    ) -> None:
        if not resume and not is_folder(out) and out.exists():
            raise refuse_overwrite(out)
        if plan.options.broker and plan.options.private_broker:
            raise BadInput("give --broker or --private-broker, not both")
        self.plan = plan
        self.relay_processes: list[Child] = []
        self._out = out
        self._resume = resume
        self._on_stored = on_stored
        self._collector: Collector | None = None
        self._stored: int | None = None
        self._under_way = False

    @property
    def path(self) -> Path | None:
        return self._collector.path if self._collector else None

    async def run(self) -> Path:
        try:
            with Children() as children:
                await self._run(children)
        except (RunFailed, asyncio.CancelledError):
            with contextlib.suppress(RunFailed):  # The first failure is the one to report.
                self._audit()
            raise
        self._audit()
        assert self.path
        return self.path

    async def _run(self, children: Children) -> None:
        plan, needed = self.plan, []
        options = replace(plan.options, run=plan.options.run or secrets.token_hex(4))
        shares = self._shares()
        if options.broker:
            allow_connections(len(shares[0]))
            async with Link(replace(options.connection(), give_up=0), [], lambda *_: None):
                pass  # An existing broker that does not answer is an error at once.
        else:
            allow_connections(len(plan.names))
            broker = await start_broker(children, options.private_broker)
            needed.append(broker.process)
            options = replace(options, broker=broker.url)
        self._collector = Collector(
            options.connection(),
            Topics(options.run or ""),
            self._out,
            plan.testbed_settings() | {"processes": len(shares)},
            self._resume,
            self._progress,
        )
        collecting = asyncio.create_task(self._collector.run())
        sink = children.role("the sink", "sink", plan.sink_settings() | options.of(BROKER))
        try:
            for index, names in enumerate(shares):
                self.relay_processes.append(self._start_relays(children, options, index, names))
                await asyncio.sleep(0)
            while not collecting.done():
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
        names = self.plan.names
        default = len(names) if len(names) <= ONE_PROCESS_EACH_UP_TO else os.cpu_count() or 1
        count = min(self.plan.options.processes or default, len(names))
        return [names[index::count] for index in range(count)]

    def _start_relays(
        self, children: Children, options: Options, index: int, names: list[str]
    ) -> Child:
        trace = self.plan.world.trace
        path = children.folder / f"relays-{index}.json"
        path.write_text(json.dumps({name: trace and trace.values[name] for name in names}))
        settings = options.of(BROKER) | {
            "relays_file": path,
            "metric": options.metric,
            "seed": options.seed,
            "network": options.network,
            "policy": options.policy,
        }
        return children.role(f"the process of relay {names[0]!r}", "node", settings)

    def _progress(self, stored: int, rounds: int | None) -> None:
        self._under_way |= self._stored not in (None, stored)
        self._stored = stored
        if self._on_stored:
            self._on_stored(stored, rounds)

    def _watch(self, needed: list[Child]) -> None:
        """Once rounds are being stored, the run goes on without a relay that dies."""
        dead = [child for child in self.relay_processes if child.poll()]
        if not self._under_way or len(dead) == len(self.relay_processes):
            needed = needed + dead
        for child in needed:
            if child.poll():
                raise child.failure()

    def _audit(self) -> None:
        if self.path:
            with Store(self.path) as store:
                audit(store, self.plan.world)
