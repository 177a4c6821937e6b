"""Sparing paho the copies of a broadcast, in a process that emulates many relays.

Each relay has a connection of its own, so the process receives every broadcast once for each, as
the same bytes. Parsing those copies would take most of its time. So a connection first looks at
what waits in its socket. If that is exactly the packet from which paho last got a message, the
connection takes the bytes out itself, and hands on that message again. A message at QoS 0 needs no
answer, so paho misses nothing. Anything else is left for paho, as is all traffic that is not
MQTT 3.1.1 over plain TCP.
"""

import socket
from typing import ClassVar

# A topic, a payload, and whether the broker had retained the message.
Message = tuple[str, bytes, bool]

LONGEST_PACKET = 16_000


class Copies:
    """Watches one plain TCP socket. Call `take` before each `loop_read`, and `parsed` after it."""

    _watched: ClassVar[int] = 0
    _latest: ClassVar[tuple[bytes, Message] | None] = None

    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock
        self._waiting = b""
        # Whether paho is known to have no part of a packet in hand.
        self._between_packets = False
        Copies._watched += 1

    def close(self) -> None:
        Copies._watched -= 1

    def take(self) -> Message | None:
        """The message that waits in the socket, if it is a copy."""
        self._waiting = b""
        if Copies._watched < 2 or not self._between_packets:
            return None
        try:
            waiting, latest = self._socket.recv(LONGEST_PACKET, socket.MSG_PEEK), Copies._latest
            if latest and waiting.startswith(latest[0]):
                self._socket.recv(len(latest[0]))
                return latest[1]
        except OSError:
            return None  # If the connection has ended, paho finds that out too.
        self._waiting = waiting
        return None

    def parsed(self, messages: list[Message]) -> None:
        """paho has read from the socket, and found these messages."""
        self._between_packets = bool(messages)
        if self._waiting and len(messages) == 1:
            topic, payload, _ = messages[0]
            # A packet starts with one byte of type, one or two of length, and the topic's length.
            body = topic.encode() + payload
            packet = self._waiting[: len(body) + (4 if len(body) < 126 else 5)]
            if packet.endswith(body):
                Copies._latest = packet, messages[0]
