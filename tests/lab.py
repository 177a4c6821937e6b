"""The roles as separate processes on one broker, for tests that meddle with them."""

import asyncio
import contextlib
import json
import queue
import time
from collections import deque
from itertools import count

import paho.mqtt.client as paho
from support import export, wait_until

from relaysplit.channels.seeded import SeededMetric
from relaysplit.collector.store import Store
from relaysplit.nodes import serve
from relaysplit.protocol.chance import draws
from relaysplit.protocol.errors import BadInput
from relaysplit.protocol.laws import Uniform
from relaysplit.protocol.play import play
from relaysplit.protocol.policies import Scheme, make_policy
from relaysplit.protocol.search import Reading
from relaysplit.testbed.launch.brokers import start_broker

SEED, LOAD = 7, 1.2
PUBLISH = 3  # The type of an MQTT packet.


def clean_round(members, number, select=1):
    """The outcomes and winners of a round that nothing disturbed."""
    readings = {
        name: Reading(SeededMetric(Uniform(), SEED, name)(number), draws(SEED, name).bits(number))
        for name in members
    }
    search, _ = play(make_policy(Scheme()), members, readings, select, LOAD)
    return search.outcomes, search.selected


def stored(path):
    with contextlib.suppress(BadInput), Store(path) as store:
        return store.count()
    return 0


class Lab:
    def __init__(self, children, broker, store, rounds=300):
        self.children, self.broker, self.store, self.rounds = children, broker, store, rounds

    def role(self, command, **settings):
        common = {"broker": self.broker.url, "seed": SEED}
        return self.children.role(command, command, common | settings)

    def node(self, name, **settings):
        """The delay keeps a run going for long enough to be meddled with."""
        return self.role("node", **{"name": name, "network": "delay=1"} | settings)

    def sink(self, **settings):
        usual = {"nodes": 3, "rounds": self.rounds, "load": LOAD, "relay_timeout": 2}
        return self.role("sink", **usual | settings)

    def collector(self, **settings):
        return self.role("collector", out=self.store, json=1, **settings)

    def start(self, **settings):
        """Three relays, a sink and a collector, some rounds into their run."""
        shared = {key: settings[key] for key in ("give_up",) if key in settings}
        self.processes = {name: self.node(name, **shared) for name in "abc"}
        self.processes |= {"sink": self.sink(**settings), "collector": self.collector(**shared)}
        self.advance()
        return self.processes

    def advance(self):
        before = stored(self.store)
        wait_until(lambda: stored(self.store) > before, "more rounds to be stored")

    def restart_broker(self):
        old = self.broker
        self.broker = asyncio.run(start_broker(self.children, old.kind, port=old.port))

    def finish(self, collector=None, select=1):
        """The summary and the rows, once each round is seen to be stored once and right."""
        collector = collector or self.processes["collector"]
        assert collector.wait(120) == 0, collector.output()
        assert "Traceback" not in "".join(p.read_text() for p in self.children.folder.glob("*.log"))
        summary, rows = json.loads(collector.output(1)), export(self.store)
        assert [row["round"] for row in rows] == list(range(self.rounds))
        assert summary["unmarked_wrong_rounds"] == 0
        with Store(self.store) as store:
            for s, _ in store.rounds():
                if summary["clock"] == "lockstep" or s.status != "suspect":
                    assert (s.outcomes, list(s.names)) == clean_round(s.members, s.round, select)
        return summary, rows


@contextlib.contextmanager
def tap(broker, topic="#"):
    """An ordinary MQTT client. Its `heard` list fills with each topic and payload."""
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.heard, ready = [], queue.Queue()
    client.on_message = lambda _, __, message: client.heard.append((message.topic, message.payload))
    client.on_subscribe = lambda *_: ready.put(True)
    client.connect(broker.host, broker.port)
    client.subscribe(topic)
    client.loop_start()
    try:
        ready.get(timeout=10)
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


@contextlib.asynccontextmanager
async def running(*works):
    tasks = [asyncio.ensure_future(work) for work in works]
    try:
        yield tasks
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def serving(broker, *relays, **options):
    return running(*(serve(relay, broker=broker.url, **options) for relay in relays))


async def eventually(condition, what, seconds=30):
    """`wait_until` for tests whose roles share their event loop."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        await asyncio.sleep(0.01)


class Proxy:
    """A loopback way to the broker that a test can cut or `delay`, as a weak radio link does.

    With `rate`, it discards a connection's publishes beyond so many in any second, as a hosted
    broker does, and counts them in `discarded`. With `every`, it discards one in so many instead.
    While it is `silent`, it passes nothing on, not even that a connection has closed.
    """

    def __init__(self, broker, delay=0, rate=None, every=None):
        self.broker, self.open, self.delay, self._writers = broker, True, delay, set()
        self.rate, self.every, self.discarded = rate, every, 0
        self.silent, self._clients, self._abandoned = False, set(), set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._join, "127.0.0.1", 0)
        self.url = f"mqtt://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()

    def cut(self):
        """Break every connection, and refuse new ones until `open` is set again."""
        self.open = False
        for writer in self._writers:
            writer.transport.abort()

    def reset_clients(self):
        """Break the connections on the clients' side alone. The broker finds out by keep-alive."""
        self._abandoned |= self._writers - self._clients
        for writer in self._clients:
            writer.transport.abort()

    async def _join(self, reader, writer):
        with contextlib.closing(writer), contextlib.suppress(asyncio.CancelledError):
            if self.open:
                back, onward = await asyncio.open_connection(self.broker.host, self.broker.port)
                self._writers |= {writer, onward}
                self._clients.add(writer)
                up = self._within_rate(reader) if self.rate or self.every else _chunks(reader)
                await asyncio.gather(self._copy(up, onward), self._copy(_chunks(back), writer))

    async def _copy(self, chunks, writer):
        """Each chunk is delayed from its own arrival, so that delays do not add up."""
        under_way = asyncio.Queue()

        async def read():
            with contextlib.suppress(OSError, EOFError):
                async for data in chunks:
                    under_way.put_nowait((time.monotonic() + self.delay, data))
            under_way.put_nowait(None)

        async def write():
            try:
                while chunk := await under_way.get():
                    await asyncio.sleep(chunk[0] - time.monotonic())
                    if not (writer.is_closing() or self.silent):
                        writer.write(chunk[1])
            finally:
                if not (writer in self._abandoned or self.silent):
                    writer.close()

        await asyncio.gather(read(), write())

    async def _within_rate(self, reader):
        passed, numbers = deque(maxlen=self.rate), count(1)
        while True:
            head = await reader.readexactly(2)
            while head[-1] & 0x80:
                head += await reader.readexactly(1)
            length = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(head[1:]))
            packet = head + await reader.readexactly(length)
            if head[0] >> 4 == PUBLISH:
                too_soon = len(passed) == self.rate and time.monotonic() < passed[0] + 1
                if too_soon or (self.every and next(numbers) % self.every == 0):
                    self.discarded += 1
                    continue
                passed.append(time.monotonic())
            yield packet


async def _chunks(reader):
    while data := await reader.read(65_536):
        yield data
