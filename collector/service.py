"""The collector: commits the sink's batches to a store, and only then acknowledges them."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

from ..protocol.errors import BadInput, BadMessage, RunFailed
from ..protocol.topics import Topics
from ..transport.broker import Broker
from ..transport.link import Link
from .batches import Batch, Receipt, decode_batch
from .store import Store

# A sink that resumes a run may differ in these, which do not change what a round means.
MAY_CHANGE = {"rounds", "ci", "parallel", "nodes", "settle", "relay_timeout"}
RESULTS = Path("results")
LAST_CALL_SECONDS = 0.5


def is_folder(out: Path) -> bool:
    """Whether `out` names a folder for new stores, rather than the store itself."""
    return out.is_dir() or (out == RESULTS and not out.exists())


def refuse_overwrite(path: Path) -> BadInput:
    return BadInput(
        f"{path} exists, and a result is never overwritten: choose another --out, or add --resume "
        "to continue that run"
    )


class Collector:
    """Stores one run at `out`, or in a new file if that is a folder. `testbed` is kept with it.

    After a restart it goes on with the store that the sink names, and with no other unless
    `resume` is set. `on_stored` is told how many rounds are stored, and how many were asked for.
    """

    def __init__(
        self,
        broker: Broker,
        topics: Topics,
        out: Path,
        testbed: dict[str, Any],
        resume: bool = False,
        on_stored: Callable[[int, int | None], None] | None = None,
    ) -> None:
        self.path: Path | None = None
        self._topics = topics
        self._out = out
        self._testbed = testbed
        self._on_stored = on_stored
        self._link = Link(broker, [topics.record], self._receive, probe=topics.collector_probe)
        self._stores = contextlib.ExitStack()
        self._store: Store | None = None
        self._rounds: int | None = None
        self._ended = asyncio.Event()
        if resume:
            self._use(Store(out))
        elif out.is_file():
            with contextlib.suppress(BadInput), Store(out) as store:
                if not store.finished:
                    return
            raise refuse_overwrite(out)

    async def run(self) -> None:
        """Collect until the sink ends the run."""
        with self._stores:
            async with self._link as link:
                try:
                    await link.guard(self._ended.wait())
                except asyncio.CancelledError:
                    await asyncio.sleep(LAST_CALL_SECONDS)  # The sink may be stopping too.
                    raise

    def _receive(self, topic: str, payload: bytes) -> None:
        batch = decode_batch(payload)
        store = self._store or self._use(
            self._find(batch.store) if batch.store else self._new(batch)
        )
        have, error = [], ""
        if batch.store is None:
            have, error = store.ranges(), disagreement(store, batch.settings)
            if not error and isinstance(rounds := batch.settings.get("rounds"), int):
                self._rounds = rounds
        elif batch.store == store.id:
            store.add(batch)
        else:
            raise BadMessage(f"it is for another store than {store.path}")
        receipt = Receipt(batch.sink, batch.number, store.id, have, error)
        self._link.publish(self._topics.ack, receipt.encode())
        if self._on_stored:
            self._on_stored(store.count(), self._rounds)
        if batch.end and batch.store:
            self._ended.set()

    def _use(self, store: Store) -> Store:
        self._store, self.path = self._stores.enter_context(store), store.path
        self._rounds = store.settings.get("rounds")
        return store

    def _new(self, batch: Batch) -> Store:
        folder, stem = is_folder(self._out), time.strftime("run-%Y%m%d-%H%M%S")
        for attempt in count(1):
            name = f"{stem}.db" if attempt == 1 else f"{stem}-{attempt}.db"
            with contextlib.suppress(FileExistsError):
                path = self._out / name if folder else self._out
                return Store.create(path, batch.settings, self._testbed)
            if not folder:
                break
        raise refuse_overwrite(self._out)

    def _find(self, id: str) -> Store:
        for path in sorted(self._out.glob("*.db"), reverse=True) or [self._out]:
            with contextlib.suppress(BadInput):
                with Store(path) as store:
                    found = store.id == id
                if found:
                    return Store(path)
        raise RunFailed(
            f"the sink is in the middle of a run whose store is not at {self._out}: "
            "give --out the store that it began in"
        )


def disagreement(store: Store, settings: dict[str, Any]) -> str:
    for name in sorted((store.sink_settings.keys() | settings.keys()) - MAY_CHANGE):
        stored, given = store.sink_settings.get(name), settings.get(name)
        if stored != given:
            return f"{store.path} holds a run with {name} {stored!s:.60}, not {given!s:.60}"
    return ""
