"""A broker and its links, in memory.

A relay's link loses, duplicates and reorders messages in both directions. A sink's link is sound
while it is up.
"""

import asyncio
import random
from contextvars import ContextVar
from functools import lru_cache

from relaysplit.protocol.limits import MAX_BROADCAST_BYTES
from relaysplit.protocol.wire.broadcast import decode_broadcast
from relaysplit.protocol.wire.topics import Topics
from relaysplit.protocol.wire.uplink import decode_uplink

from .record import SinkLife

# The life of the role whose task is running.
ROLE = ContextVar("role")
SINK_DELAY = 0.0001
# Most messages arrive more than once.
read_uplink = lru_cache(maxsize=256)(decode_uplink)


class MemoryLink:
    """Stands in for `Link`."""

    round_trip = 0.0

    def __init__(self, network, broker, topics, receive, *, will=None, on_reconnect=None, **_):
        self.life, self.will = ROLE.get(), will
        self.of_sink = isinstance(self.life, SinkLife)
        self.receive, self.on_reconnect = receive, on_reconnect
        # How many faults now keep the connection down.
        self.breaks = 0
        self._network = network

    async def __aenter__(self):
        await asyncio.sleep(SINK_DELAY)
        while self._network.outages:
            await asyncio.sleep(0.05)
        self.task = asyncio.create_task(asyncio.Event().wait())
        self._network.links.append(self)
        self.task.add_done_callback(lambda _: self._network.links.remove(self))
        return self

    async def __aexit__(self, *_):
        self.task.cancel()
        await asyncio.wait([self.task])

    @property
    def connected(self):
        return not self.breaks and self.life.fate != "killed" and not self.task.done()

    def publish(self, topic, payload):
        self._network.publish(self, topic, payload)

    def room(self, topic):
        return MAX_BROADCAST_BYTES

    async def warn_if_stalling(self):
        """This broker holds nothing back."""


class Network:
    def __init__(self, plan, record, loop):
        self.links, self.outages = [], 0
        self._plan, self._record, self._loop = plan, record, loop
        self._random = random.Random(f"network {plan.seed}")
        # For each frozen process, what is to happen when it thaws.
        self._frozen = {}

    def links_of(self, life):
        return [link for link in self.links if link.life is life]

    def publish(self, link, topic, payload):
        if link.of_sink and link.life.fate != "killed":
            broadcast = decode_broadcast(payload)
            link.life.id = broadcast.sink
            link.life.sent.append((self._loop.time(), broadcast))
        if link.life in self._frozen:
            self._frozen[link.life].append((self._route, link, topic, payload))
        elif link.connected:
            self._route(link, topic, payload)

    def _route(self, sender, topic, payload):
        for link in self.links:
            if link.breaks or not (sender.of_sink or link.of_sink):
                continue
            for delay in [SINK_DELAY] if sender.of_sink and link.of_sink else self._delays():
                self._loop.call_later(delay, self._deliver, sender, link, topic, payload)

    def _delays(self):
        """How long each copy of a message takes. One that is lost has no copies."""
        r, plan = self._random, self._plan
        copies = 0 if r.random() < plan.loss else 1 + (r.random() < plan.duplicate)
        return [r.uniform(0, plan.jitter) for _ in range(copies)]

    def _deliver(self, sender, link, topic, payload):
        if link.life in self._frozen:
            self._frozen[link.life].append((self._deliver, sender, link, topic, payload))
        elif link.connected:
            if not sender.of_sink:
                name, kind = Topics.sender(topic)
                message = read_uplink(kind, payload)
                link.life.received.append((self._loop.time(), sender.life, name, message))
            link.receive(topic, payload)
        elif link.breaks and (topic, payload) == sender.will:
            self._record.lost_a_will = True

    # Faults

    def send_will(self, link):
        if link.will and link.connected:
            self._record.lost_a_will |= any(each.of_sink and each.breaks for each in self.links)
            self._route(link, *link.will)
        elif link.will:
            self._record.lost_a_will = True

    def freeze(self, life, seconds):
        """Nothing reaches the process or leaves it, but nothing is lost."""

        def thaw():
            for action, *arguments in self._frozen.pop(life):
                action(*arguments)

        if life not in self._frozen:
            self._frozen[life] = []
            self._note_absence(life, seconds)
            self._loop.call_later(seconds, thaw)

    def disconnect(self, links, seconds):
        def reconnect():
            for link in links:
                link.breaks -= 1
            for link in links:
                if link.connected and link.on_reconnect:
                    link.on_reconnect()

        for link in links:
            link.breaks += 1
            self._note_absence(link.life, seconds)
        self._loop.call_later(seconds, reconnect)

    def outage(self, seconds):
        def recover():
            self.outages -= 1

        self.outages += 1
        self._loop.call_later(seconds, recover)
        self.disconnect(list(self.links), seconds)

    def _note_absence(self, life, seconds):
        now = self._loop.time()
        life.absences.append((now, now + seconds))
