"""One connection, on real brokers and on a loopback server that plays a broker badly."""

import asyncio
import contextlib
import os
import random
import socket
import threading

import pytest

from relaysplit.transport.broker import Broker
from relaysplit.transport.connection import PACKETS_AT_ONCE, Connection
from relaysplit.transport.failures import Disconnected
from relaysplit.transport.open_files import allow_connections

ACCEPT = b"\x20\x02\x00\x00"


def connect(url, heard=None, will=None, keepalive=10):
    def receive(topic, payload, retained):
        heard.put_nowait((topic, payload))

    return Connection(Broker(url), receive, will, keepalive)


async def take(heard, count=1):
    async with asyncio.timeout(30):
        return [await heard.get() for _ in range(count)]


@contextlib.asynccontextmanager
async def answering(*pieces):
    """The URL of a server that answers a login with `pieces`, and then neither reads nor writes."""
    writers = []

    async def serve(reader, writer):
        writers.append(writer)
        await reader.read(1_000)
        for piece in pieces:
            writer.write(piece)
            await asyncio.sleep(0.01)

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        try:
            yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        finally:
            for writer in writers:
                writer.transport.abort()


async def test_a_payload_larger_than_the_socket_holds_arrives_whole_and_in_order(each_broker):
    heard = asyncio.Queue()
    messages = [("t", b"before"), ("t", random.Random(1).randbytes(7_000_000)), ("t", b"")]
    async with connect(each_broker.url, heard) as connection:
        assert not (await connection.subscribe("t")).is_failure
        for message in messages:
            connection.send(*message)
        assert await take(heard, 3) == messages


async def test_leaving_sends_what_is_queued_and_withdraws_the_will(broker, monkeypatch):
    monkeypatch.setattr("relaysplit.transport.connection.LEAVING_SECONDS", 60)
    heard = asyncio.Queue()
    async with connect(broker.url, heard) as listener:
        await listener.subscribe("#")
        async with connect(broker.url, will=("will", b"")) as leaver:
            leaver.send("last", bytes(5_000_000))
        assert await take(heard) == [("last", bytes(5_000_000))]
        listener.send("fence", b"")
        assert await take(heard) == [("fence", b"")]


async def test_an_error_in_the_receiver_is_raised_and_sets_off_the_will(broker):
    heard = asyncio.Queue()
    failing = Connection(Broker(broker.url), lambda *_: 1 / 0, ("will", b"gone"), 10)
    async with connect(broker.url, heard) as listener, failing:
        await listener.subscribe("will")
        await failing.subscribe("t")
        listener.send("t", b"")
        with pytest.raises(ZeroDivisionError):
            await failing.until_lost()
        assert await take(heard) == [("will", b"gone")]


async def test_a_socket_numbered_above_1024_works(broker):
    allow_connections(1_100)
    heard = asyncio.Queue()
    with contextlib.ExitStack() as files:
        for _ in range(1_030):
            files.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        async with connect(broker.url, heard) as connection:
            await connection.subscribe("t")
            await connection.send_acknowledged("t", b"x")
            assert await take(heard) == [("t", b"x")]


async def test_messages_are_read_however_they_are_cut_and_a_flood_lets_other_work_run():
    packet, count, heard = b"\x30\x04\x00\x01tx", 3 * PACKETS_AT_ONCE, asyncio.Queue()
    pieces = [ACCEPT, *(bytes([byte]) for byte in packet), count * packet]
    async with answering(*pieces) as url, connect(url, heard):
        assert await take(heard, 2) == 2 * [("t", b"x")]
        assert heard.qsize() < count - 1
        assert await take(heard, count - 1) == (count - 1) * [("t", b"x")]


@pytest.mark.parametrize(
    ("pieces", "cause"),
    [
        ([b"\x20\x02\x00\x01"], "without accepting MQTT 3.1.1"),
        ([ACCEPT, b"\x30\x03\x00\x09t"], "not MQTT|the connection broke"),
        ([ACCEPT, b"\x30\x03\x00\x01\xff"], "not MQTT"),
        ([ACCEPT], "it stopped answering"),
    ],
    ids=["another version", "a cut topic", "a topic that is not text", "no answer to a ping"],
)
async def test_a_server_that_misbehaves_ends_the_connection_with_a_cause(pieces, cause):
    keepalive = 1 if pieces == [ACCEPT] else 60
    with pytest.raises(Disconnected, match=cause):
        async with answering(*pieces) as url, connect(url, keepalive=keepalive) as connection:
            await connection.until_lost()


async def test_a_login_that_gets_no_answer_times_out(monkeypatch):
    monkeypatch.setattr("relaysplit.transport.connection.ANSWER_SECONDS", 0.1)
    with pytest.raises(Disconnected, match="timed out"):
        async with answering() as url, connect(url):
            pass


async def test_leaving_a_broker_that_does_not_read_takes_a_bounded_time(monkeypatch):
    monkeypatch.setattr("relaysplit.transport.connection.LEAVING_SECONDS", 0.1)
    async with asyncio.timeout(15), answering(ACCEPT) as url, connect(url) as connection:
        connection.send("t", bytes(20_000_000))
    with pytest.raises(Disconnected, match="was closed"):
        await connection.until_lost()


async def test_a_socket_that_opens_after_a_cancellation_is_closed_unused(monkeypatch):
    looking_up, found, look_up = threading.Event(), threading.Event(), socket.getaddrinfo

    def slowly(*arguments):
        looking_up.set()
        found.wait(20)
        return look_up(*arguments)

    with socket.create_server(("127.0.0.1", 0)) as server:
        monkeypatch.setattr(socket, "getaddrinfo", slowly)
        connection = connect(f"mqtt://127.0.0.1:{server.getsockname()[1]}")
        entering = asyncio.create_task(connection.__aenter__())
        assert await asyncio.to_thread(looking_up.wait, 20)
        entering.cancel()
        await asyncio.wait([entering], timeout=10)
        assert entering.cancelled()
        found.set()
        server.settimeout(20)
        with server.accept()[0] as accepted:
            accepted.settimeout(20)
            assert accepted.recv(1) == b""
