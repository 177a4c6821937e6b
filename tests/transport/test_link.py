"""The link on a real broker, and on loopback servers that misbehave."""

import asyncio
import socket

import pytest

from relaysplit.protocol.errors import BadMessage
from relaysplit.testbed.launch.brokers import start_broker
from relaysplit.transport.broker import Broker
from relaysplit.transport.drops import Drops
from relaysplit.transport.link import Link


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.005)


async def test_warnings_go_to_the_caller_and_not_to_the_log(broker, caplog):
    def refuse(topic, payload):
        raise BadMessage("it is nonsense")

    said = []
    link = Link(Broker(broker.url), ["t"], refuse, probe="probe", warn=said.append)
    assert not link.connected
    async with link:
        assert link.connected
        link.publish("t", b"x")
        await until(lambda: said)
        broker.process.kill()
        await until(lambda: len(said) == 2)
        assert not link.connected
    assert said[0] == "dropped a bad message on 't': it is nonsense (1 so far)"
    assert said[1].startswith(f"no connection to the broker at {broker.url}")
    assert not caplog.records


async def test_the_link_comes_back_after_the_broker(broker, children):
    heard, returns = [], []
    async with Link(
        Broker(broker.url),
        ["t"],
        lambda *message: heard.append(message),
        on_reconnect=lambda: returns.append(True),
    ) as link:
        broker.process.kill()
        broker.process.wait()
        link.publish("t", b"lost")
        await start_broker(children, broker.kind, port=broker.port)
        await until(lambda: returns)
        link.publish("t", b"again")
        await until(lambda: heard)
    assert heard == [("t", b"again")]


async def test_links_that_wait_for_their_broker_say_so_once_between_them(monkeypatch):
    monkeypatch.setattr("relaysplit.transport.reminder.PATIENCE_SECONDS", 0.1)
    said = []
    drops = Drops(said.append)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        broker = Broker(f"mqtt://127.0.0.1:{silent.getsockname()[1]}")
        links = [Link(broker, [], print, drops=drops, warn=said.append) for _ in range(3)]
        entering = [asyncio.create_task(link.__aenter__()) for link in links]
        await until(lambda: said)
        await asyncio.sleep(0.2)
        for task in entering:
            task.cancel()
        await asyncio.wait(entering)
    assert said == [f"waiting for the broker at {broker.url}: it has not answered yet"]


async def test_a_link_that_has_its_broker_does_not_say_that_it_waits(broker, monkeypatch):
    monkeypatch.setattr("relaysplit.transport.reminder.PATIENCE_SECONDS", 1)
    said = []
    async with Link(Broker(broker.url), [], print, warn=said.append):
        said.clear()  # A busy machine may really have kept it waiting.
        await asyncio.sleep(1.1)
    assert not said


async def test_an_error_in_the_receiver_reaches_whoever_waits(broker):
    async with Link(Broker(broker.url), ["t"], lambda *_: 1 / 0) as link:
        link.publish("t", b"x")
        with pytest.raises(ZeroDivisionError):
            await link.guard(asyncio.sleep(20))
