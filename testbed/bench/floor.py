"""The least that a lockstep slot can cost in Python on a given broker.

A slot is one 20-byte broadcast to every connection and one reply from every process, over bare
sockets: no MQTT library, no rules and no bursts. The processes that reply run this module.
"""

import secrets
import selectors
import socket
import struct
import sys
import time

from ...protocol.errors import RunFailed

PAYLOAD = bytes(20)
WARM_UP_SLOTS = 3
WAIT_SECONDS = 120
CONNECT, PUBLISH, SUBSCRIBE = 0x10, 0x30, 0x82


class Bare:
    """A socket that has subscribed to `hears` and publishes on `says`, both of one length."""

    def __init__(self, port: int, hears: str, says: str) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.message = _packet(PUBLISH, _string(says), PAYLOAD)
        login = struct.pack("!BBH", 4, 2, 0)  # MQTT 3.1.1, a clean session, no keep-alive
        self.socket.sendall(_packet(CONNECT, _string("MQTT"), login, _string(secrets.token_hex(8))))
        self.skip(4)
        self.socket.sendall(_packet(SUBSCRIBE, struct.pack("!H", 1), _string(hears), bytes(1)))
        self.skip(5)

    def skip(self, size: int) -> None:
        while size > 0:
            if not (data := self.socket.recv(size)):
                raise ConnectionError("the broker hung up")
            size -= len(data)


def time_slots(sink: Bare, processes: int, seconds: float) -> float:
    """The mean milliseconds of a slot, once each process has replied to show that it is ready."""
    replies = processes * len(sink.message)
    sink.socket.settimeout(WAIT_SECONDS)
    try:
        sink.skip(replies)
        for _ in range(WARM_UP_SLOTS):
            sink.socket.sendall(sink.message)
            sink.skip(replies)
        slots, began = 0, time.perf_counter()
        while (spent := time.perf_counter() - began) < seconds or not slots:
            sink.socket.sendall(sink.message)
            sink.skip(replies)
            slots += 1
    except OSError as error:
        raise RunFailed(f"the floor could not be measured: {error}") from None
    return 1e3 * spent / slots


def reply(port: int, connections: int, hears: str, says: str) -> None:
    links = [Bare(port, hears, says) for _ in range(connections)]
    leader, size = links[0], len(links[0].message)
    with selectors.DefaultSelector() as selector:
        for link in links:
            selector.register(link.socket, selectors.EVENT_READ, link)
        while True:
            leader.socket.sendall(leader.message)
            heard = 0
            while heard < connections:
                for key, _ in selector.select():
                    key.data.skip(size)
                    heard += 1


def _packet(kind: int, *parts: bytes) -> bytes:
    body = b"".join(parts)
    return struct.pack("!BB", kind, len(body)) + body


def _string(text: str) -> bytes:
    return struct.pack("!H", len(text)) + text.encode()


if __name__ == "__main__":
    reply(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3], sys.argv[4])
