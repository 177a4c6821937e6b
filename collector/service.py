"""The collector: commits the sink's batches to a store, and only then acknowledges them."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from ..analysis.batch_means import batch_size
from ..protocol.errors import BadInput, BadMessage, RunFailed
from ..protocol.settings import Settings
from ..protocol.wire.topics import Topics
from ..transport.broker import Broker
from ..transport.link import Link
from ..transport.reminder import Reminder
from .batches import Batch, Receipt, decode_batch
from .database import when_unlocked
from .parts import Joiner, split
from .store import Store

# A sink that resumes a run may differ in these, which do not change what a round means.
MAY_CHANGE = {"rounds", "ci", "parallel", "nodes", "settle", "relay_timeout"}
RESULTS = Path("results")
# A sink that is stopping too needs so long for its last rounds, and for a closing roll call.
LAST_CALL_SECONDS, CLOSING_SECONDS = 0.5, 1.5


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
    If the other roles are being started, the first rounds may take `starting` seconds longer.
    """

    def __init__(
        self,
        broker: Broker,
        topics: Topics,
        out: Path,
        testbed: dict[str, Any],
        resume: bool = False,
        on_stored: Callable[[int, int | None], None] | None = None,
        starting: float = 0.0,
    ) -> None:
        self.path: Path | None = None
        # Whether the sink has ended the run. Its last batch may still be waiting to be stored.
        self.heard_end = False
        # Every relay that has been a member of a round.
        self.members: set[str] = set()
        self._topics = topics
        self._out = out
        self._testbed = testbed
        self._resume = resume
        self._on_stored = on_stored
        self._starting = starting
        self._link = Link(
            broker, [topics.record], self._receive, name="collector", probe=topics.collector_probe
        )
        self._joiner = Joiner()
        self._stores = contextlib.ExitStack()
        self._store: Store | None = None
        # A sink has one batch under way at a time, so only its latest needs to be kept.
        self._pending: dict[str, Batch] = {}
        self._arrived = asyncio.Event()
        self._reminder = Reminder()
        self._stored: int | None = None
        self._unvouched = False
        if not resume and out.is_file():
            with contextlib.suppress(BadInput), Store(out) as store:
                if not store.finished:
                    return
            raise refuse_overwrite(out)

    async def run(self) -> None:
        """Collect until the sink ends the run."""
        with self._stores, self._reminder:
            if self._resume:
                await when_unlocked(lambda: self._use(Store(self._out, wait=False)))
            async with self._link as link:
                self._reminder.waiting_for(f"a sink on run {self._topics.run!r}", self._starting)
                storing = asyncio.create_task(self._store_batches())
                try:
                    await link.guard(asyncio.shield(storing))
                except asyncio.CancelledError:
                    seconds = LAST_CALL_SECONDS + CLOSING_SECONDS * self._unvouched
                    await asyncio.wait([storing], timeout=seconds + 2 * link.round_trip)
                    raise
                finally:
                    storing.cancel()
                    await asyncio.gather(storing, return_exceptions=True)

    def _receive(self, topic: str, message: bytes) -> None:
        if (payload := self._joiner.add(message)) is None:
            return
        batch = decode_batch(payload)
        if self._store and batch.store not in (None, self._store.id):
            raise BadMessage(f"it is for another store than {self.path}")
        self.heard_end |= batch.end and batch.store is not None
        self.members.update(*{id(s.members): s.members for s in batch.rounds}.values())
        self._unvouched = bool(batch.counters.get("unvouched_rounds"))
        self._pending[batch.sink] = batch
        self._arrived.set()

    async def _store_batches(self) -> None:
        """This is a task of its own, so that the link is served while the store is locked."""
        while True:
            while not self._pending:
                self._arrived.clear()
                await self._arrived.wait()
            batch = self._pending.pop(next(iter(self._pending)))
            with self._reminder.paused():  # A wait for a lock explains itself.
                receipt = await when_unlocked(partial(self._commit, batch))
            if receipt:
                await self._acknowledge(receipt.encode())
                if batch.end and batch.store is not None:
                    return

    async def _acknowledge(self, payload: bytes) -> None:
        link, topic = self._link, self._topics.ack
        await link.carries(topic, len(payload))  # A sink that cannot join parts needs it whole.
        for message in split(payload, link.room(topic)):
            link.publish(topic, message)

    def _commit(self, batch: Batch) -> Receipt | None:
        """Store a batch, and give its receipt."""
        store = self._store or self._use(
            self._find(batch.store) if batch.store else self._new(batch)
        )
        receipt = Receipt(batch.sink, batch.number, store.id)
        if batch.store == store.id:
            store.add(batch)
        elif batch.store:
            return None  # It came before the store was known. `_receive` reports its repeats.
        elif error := disagreement(store, batch.settings):
            receipt = replace(receipt, error=error)
        else:
            store.set_goal(batch.settings)
            sums = store.slot_sums(batch_size(store.count())) if batch.settings.get("ci") else ()
            receipt = replace(receipt, have=store.ranges(), lengths=store.lengths(), sums=sums)
        if not receipt.error:
            self._progress(store.count(), store.settings.get("rounds"))
        return receipt

    def _progress(self, stored: int, goal: object) -> None:
        rounds = goal if isinstance(goal, int) else None
        if stored != self._stored:
            extra, self._stored = self._starting if self._stored is None else 0, stored
            of = f" of {rounds:,}" if rounds else ""
            self._reminder.waiting_for(f"rounds from the sink: {stored:,}{of} are stored", extra)
        if self._on_stored:
            self._on_stored(stored, rounds)

    def _use(self, store: Store) -> Store:
        """Go on with this store, unless the metrics are now said to be other than they were."""
        store.wait = False
        with contextlib.ExitStack() as opened:
            opened.enter_context(store)
            if not store.testbed_settings:
                store.update_testbed(self._testbed)
            elif self._testbed:
                if problem := other_truth(store, self._testbed):
                    raise BadInput(f"cannot continue: {problem}")
                if self._testbed.get("trace"):  # The same trace may be in a new place.
                    store.update_testbed({"trace": self._testbed["trace"]})
            self._stores.push(opened.pop_all())
        self._store, self.path = store, store.path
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
                with Store(path, wait=False) as store:
                    found = store.id == id
                if found:
                    return Store(path, wait=False)
        raise RunFailed(
            f"the sink is in the middle of a run whose store is not at {self._out}: "
            "give --out the store that it began in"
        )


def disagreement(store: Store, settings: dict[str, Any]) -> str:
    if store.simulated:
        return f"{store.path} holds a simulation"
    for name in sorted((store.sink_settings.keys() | settings.keys()) - MAY_CHANGE):
        default = getattr(Settings, name, None)  # An earlier release did not know a newer option.
        stored, given = store.sink_settings.get(name, default), settings.get(name, default)
        if stored != given:
            return f"{store.path} holds a run with {name} {stored!s:.60}, not {given!s:.60}"
    return ""


def other_truth(store: Store, testbed: Mapping[str, Any]) -> str:
    """How the metrics that `testbed` describes differ from the stored run's, if they do."""
    stored = store.testbed_settings
    if stored.get("trace_digest") != testbed.get("trace_digest"):
        return f"{store.path} holds a run with another trace"
    if stored.get("channel_digest") != testbed.get("channel_digest"):
        return f"{store.path} holds a run with another channel, or its code has changed"
    # A trace and a user's channel may have moved, and are known by their digests.
    names = ("seed",) if stored.get("channel_digest") else ("channel", "metric", "seed")
    for name in ("rank_by", *(() if stored.get("trace_digest") else names)):
        if (then := stored.get(name)) != (now := testbed.get(name)):
            return f"{store.path} holds a run with another {name}: {then!s:.60}, not {now!s:.60}"
    for name in ("rate", "slot_share"):
        if (then := stored.get(name) or 0) != (now := testbed.get(name) or 0):
            return f"{store.path} holds a run with another {name}: {then:g}, not {now:g}"
    return ""
