"""WebSockets, against servers that hold a client to RFC 6455."""

import asyncio
import contextlib
import random
import socket
import subprocess
import sys
from functools import partial

import amqtt.broker
import pytest
import websockets
from lab import eventually
from sites import free_port
from websockets.asyncio.server import serve

from relaysplit.conformance.harness.tap import Tap
from relaysplit.protocol import RunFailed
from relaysplit.transport import Broker
from relaysplit.transport.connection import Connection
from relaysplit.transport.failures import Disconnected
from relaysplit.transport.link import Link

ACCEPT, MESSAGE = b"\x20\x02\x00\x00", b"\x30\x04\x00\x01tx"


@contextlib.asynccontextmanager
async def accepting(script, host="127.0.0.1", **options):
    """The port of a server that accepts a login, and then runs `script`."""

    async def handle(client):
        await client.recv()
        await client.send(ACCEPT)
        await script(client)

    async with asyncio.timeout(30), serve(handle, host, 0, **options) as server:
        yield server.sockets[0].getsockname()[1]


def connect(port, heard=None, host="127.0.0.1", path=""):
    return Connection(Broker(f"ws://{host}:{port}{path}"), lambda *m: heard.append(m), None, 60)


async def test_amqtts_listener_keeps_a_client_through_its_pings(monkeypatch):
    monkeypatch.setattr(websockets, "serve", partial(serve, ping_interval=0.02))
    port, heard, returns = free_port(), [], []
    listener = {"default": {"type": "ws", "bind": f"127.0.0.1:{port}"}}
    anyone = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    server = amqtt.broker.Broker({"listeners": listener, "plugins": anyone})
    await server.start()
    try:
        how = {"probe": "probe", "on_reconnect": lambda: returns.append(1)}
        broker = Broker(f"ws://127.0.0.1:{port}")
        link, tap = Link(broker, ["t"], lambda _, m: heard.append(m), **how), Tap(broker, "kit/#")
        async with link, tap.connected():
            await asyncio.sleep(0.5)
            await tap.flush()
            assert not returns
            link.publish("t", bytes(100_000))
            await eventually(lambda: heard == [bytes(100_000)], "the message")
    finally:
        await server.shutdown()


async def test_a_packet_larger_than_the_socket_holds_goes_once_and_whole():
    async def echo(client):
        async for packet in client:
            await client.send(packet)

    heard, payloads = [], [random.Random(1).randbytes(7_000_000), b"after"]
    async with accepting(echo, max_size=None) as port, connect(port, heard) as connection:
        for payload in payloads:
            connection.send("t", payload)
        await eventually(lambda: len(heard) == 2, "both messages")
    assert [payload for _, payload, _ in heard] == payloads


async def test_packets_may_be_cut_and_joined_in_any_frames_with_pings_between():
    async def script(client):
        await client.send([MESSAGE[:3], b"", MESSAGE[3:] + MESSAGE[:1]])
        await (await client.ping(b"are you there"))
        await client.send(MESSAGE[1:] + 3_000 * MESSAGE)
        await client.wait_closed()

    heard = []
    async with accepting(script) as port, connect(port, heard):
        await eventually(lambda: len(heard) == 3_002, "every message")
    assert set(heard) == {("t", b"x", False)}


@pytest.mark.parametrize(("ending", "code"), [("close", 1001), ("text", 1003), ("leave", 1000)])
async def test_each_ending_has_its_closing_handshake(ending, code):
    codes = asyncio.Queue()

    async def script(client):
        await client.recv()
        if ending != "leave":
            await (client.close(1001) if ending == "close" else client.send("hello"))
        await client.wait_closed()
        codes.put_nowait(client.close_code)

    async with accepting(script) as port:
        async with connect(port) as connection:
            connection.send("t", b"")
            if ending != "leave":
                with pytest.raises(Disconnected, match="broke"):
                    await connection.until_lost()
        assert await codes.get() == code


async def test_the_request_names_an_ipv6_host_in_brackets():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("there is no IPv6 loopback")
    requests = asyncio.Queue()

    async def script(client):
        requests.put_nowait(client.request)
        await client.wait_closed()

    async with accepting(script, "::1") as port, connect(port, host="[::1]", path="/a;b?c=d"):
        request = await requests.get()
    assert (request.path, request.headers["Host"]) == ("/a;b?c=d", f"[::1]:{port}")
    assert request.headers["Origin"] == f"http://[::1]:{port}"
    assert request.headers["Sec-WebSocket-Protocol"] == "mqtt"


async def test_a_refused_request_is_reported_with_its_status():
    async with accepting(None, process_request=lambda c, _: c.respond(404, "no")) as port:
        with pytest.raises(RunFailed, match=r"HTTP 404.*another path"):
            async with Link(Broker(f"ws://127.0.0.1:{port}", give_up=0), [], print):
                pass


@pytest.mark.parametrize("scheme", ["mqtts", "wss"])
def test_only_a_websocket_imports_its_library(scheme):
    code = f"""if True:
        import sys, relaysplit.cli.node
        from relaysplit.transport import Broker, opening
        opening.new_client(Broker("{scheme}://127.0.0.1"), "a", None)
        print("websockets" in sys.modules)"""
    said = subprocess.check_output([sys.executable, "-P", "-c", code], text=True)
    assert said.strip() == str(scheme == "wss")
