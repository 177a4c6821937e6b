"""The link on a real broker, and on loopback servers that misbehave."""

import asyncio

from relaysplit.protocol.errors import BadMessage
from relaysplit.transport.broker import Broker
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
