"""The collector on a broker, with the test playing the sink."""

import asyncio
import contextlib

import pytest
from stores import locked, make_store, selection, verdicts
from support import relaysplit

from relaysplit.collector import database
from relaysplit.collector.batches import Batch, decode_receipt
from relaysplit.collector.service import Collector
from relaysplit.collector.store import Store
from relaysplit.protocol.errors import BadInput
from relaysplit.protocol.wire.topics import Topics
from relaysplit.testbed.options import Options
from relaysplit.testbed.run import Run
from relaysplit.transport import reminder
from relaysplit.transport.broker import Broker
from relaysplit.transport.link import Link

TOPICS = Topics("default")


def truth(**options):
    return Run(Options.read(options), whole=False).testbed_settings()


def about(path):
    with Store(path) as store:
        return store


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.02)


class PlayedSink:
    def __init__(self, broker, collector):
        self.collector = collector
        self.collecting = asyncio.create_task(collector.run())
        self.receipts = {}
        self.link = Link(broker, [TOPICS.ack], self._receive)

    def _receive(self, topic, payload):
        receipt = decode_receipt(payload)
        self.receipts[receipt.number] = receipt

    def send(self, batch):
        self.link.publish(TOPICS.record, batch.encode())

    async def deliver(self, batch):
        async with asyncio.timeout(60):
            while batch.number not in self.receipts:
                self.send(batch)
                if (await asyncio.wait([self.collecting], timeout=0.05))[0]:
                    self.collecting.result()
        return self.receipts[batch.number]


@pytest.fixture
def collect(broker):
    @contextlib.asynccontextmanager
    async def collect(out, testbed=None, resume=False):
        address = Broker(broker.url)
        sink = PlayedSink(address, Collector(address, TOPICS, out, testbed or {}, resume))
        try:
            async with sink.link:
                yield sink
        finally:
            sink.collecting.cancel()
            await asyncio.gather(sink.collecting, return_exceptions=True)

    return collect


async def test_the_first_receipt_lists_what_is_stored_and_a_new_goal_is_kept(collect, tmp_path):
    rounds = [selection(0), selection(1, outcomes="e01"), selection(3)]
    path = make_store(tmp_path / "a.db", rounds, rounds=4)
    with Store(path) as store:
        store.add(Batch("first", 2, store.id, end=True))
    async with collect(path, resume=True) as sink:
        other = store.sink_settings | {"rounds": 9, "select": 2}
        assert "select 1, not 2" in (await sink.deliver(Batch("s", 0, None, other))).error
        assert (about(path).finished, about(path).settings["rounds"]) == (True, 4)
        longer = store.sink_settings | {"rounds": 600, "ci": 0.1}
        receipt = await sink.deliver(Batch("s", 1, None, longer))
    assert (receipt.have, receipt.lengths) == ([(0, 1), (3, 3)], [(1, 2), (3, 1)])
    assert (about(path).finished, about(path).sink_settings) == (False, longer)


@pytest.mark.parametrize("other", ["--seed 8", "--seed 7 --metric normal"])
def test_resuming_with_another_truth_is_refused(broker, tmp_path, other):
    path = make_store(tmp_path / "a.db", [selection(0)], seed=7)
    before = path.read_bytes()
    words = "--broker", broker.url, "--resume", "--out", path, *other.split()
    done = relaysplit("collector", *words, expect=2, timeout=30)
    assert "holds a run with another" in done.stderr
    assert path.read_bytes() == before


async def test_a_restart_with_another_truth_is_refused(collect, tmp_path):
    path = make_store(tmp_path / "a.db", [selection(0)], seed=7)
    async with collect(tmp_path, truth(seed=8)) as sink:
        with pytest.raises(BadInput, match="another seed: 7, not 8"):
            await sink.deliver(Batch("first", 2, about(path).id, {}, [selection(1)]))
    assert verdicts(path) == [None]


async def test_a_store_keeps_the_first_truth_that_it_is_given(collect, tmp_path):
    path = tmp_path / "a.db"
    for number, (given, kept) in enumerate([({}, None), (truth(seed=7), 7), ({}, 7)]):
        async with collect(path, given) as sink:
            await sink.deliver(Batch("s", number, about(path).id if number else None))
        assert about(path).testbed_settings.get("seed") == kept


async def test_a_last_batch_that_the_sink_gave_up_on_is_stored_after_the_lock(
    collect, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(database, "EXPLAIN_AFTER_SECONDS", 0.3)
    path = make_store(tmp_path / "a.db", [selection(0)])
    async with collect(path) as sink:
        await sink.deliver(Batch("first", 2, about(path).id))
        with locked(path):
            sink.send(Batch("first", 3, about(path).id, {}, [selection(1)], end=True))
            await until(lambda: "has locked the store" in caplog.text)
            sink.send(Batch("stranger", 4, "elsewhere"))  # The link is served meanwhile.
            await until(lambda: "for another store" in caplog.text)
            assert 3 not in sink.receipts
        await asyncio.wait_for(sink.collecting, 60)
    assert about(path).finished and len(verdicts(path)) == 2


async def test_it_says_what_it_waits_for(collect, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(reminder, "PATIENCE_SECONDS", 0.2)
    async with collect(tmp_path) as sink:
        await until(lambda: "waiting for a sink on run 'default'" in caplog.text)
        receipt = await sink.deliver(Batch("s", 0, None, {"rounds": 5}))
        await sink.deliver(Batch("s", 1, receipt.store, {}, [selection(0)]))
        await until(lambda: "waiting for rounds from the sink: 1 of 5 are stored" in caplog.text)
