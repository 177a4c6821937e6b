"""Connections of one process share the parsing of a message, and still each get their own."""

import asyncio
import contextlib
import random

import paho.mqtt.client as paho
from lab import eventually

from relaysplit.transport import Broker
from relaysplit.transport.link import Link


async def test_every_connection_gets_its_own_messages_in_order(each_broker, monkeypatch):
    chance, broker = random.Random(1), Broker(each_broker.url)
    sizes = [0, 1, 5, 121, 122, 123, 124, 125, 126, 300, 15_990, 16_400, 70_000]
    sent = [
        (chance.choice(["t/a", "t/b"]), bytes([i % 2]) * chance.choice(sizes)) for i in range(150)
    ]
    filters = ["t/a", "t/b", "t/+"] * 3
    heard = [[] for _ in filters]
    parsed = []
    message = paho.MQTTMessage
    monkeypatch.setattr(paho, "MQTTMessage", lambda *a, **k: parsed.append(1) or message(*a, **k))
    async with contextlib.AsyncExitStack() as stack:
        for filter, inbox in zip(filters, heard, strict=True):
            link = Link(broker, [filter], lambda *message, inbox=inbox: inbox.append(message))
            await stack.enter_async_context(link)
        for topic, payload in sent:
            link.publish(topic, payload)
            await asyncio.sleep(chance.choice([0, 0.01]))
        due = [[m for m in sent if filter in (m[0], "t/+")] for filter in filters]
        await eventually(lambda: sum(map(len, heard)) >= sum(map(len, due)), "every message")
        assert heard == due

        parsed.clear()
        for count in range(1, 21):
            link.publish("t/a", b"%d" % count)
            total = sum(map(len, due)) + 6 * count
            await eventually(lambda n=total: sum(map(len, heard)) == n, "every copy")
    assert len(parsed) < 40  # Six connections each got 20 messages.
