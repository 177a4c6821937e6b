"""What a program says to the broker, read from the bytes of its MQTT 3.1.1 or 5 connection."""

import contextlib
import time
from dataclasses import dataclass, field
from typing import NamedTuple

CONNECT, PUBLISH, SUBSCRIBE = 1, 3, 8


class Published(NamedTuple):
    topic: str
    qos: int
    retain: bool
    subscribed: bool  # Whether the client had asked for a subscription by then.
    payload: bytes = b""  # Kept only for a Will.


class Unread:
    """The rest of a packet. Reading past its end raises IndexError."""

    def __init__(self, data: bytes) -> None:
        self.data = data

    def take(self, count: int) -> bytes:
        if count > len(self.data):
            raise IndexError(count)
        taken, self.data = self.data[:count], self.data[count:]
        return taken

    def text(self) -> str:
        return self.take(int.from_bytes(self.take(2))).decode(errors="replace")

    def sized(self) -> bytes:
        """Some bytes that follow their length, which is written seven bits at a time."""
        size = 0
        for shift in range(0, 28, 7):
            [byte] = self.take(1)
            size |= (byte & 127) << shift
            if byte < 128:
                break
        return self.take(size)


@dataclass
class Dialogue:
    """One connection. `version` is 4 for MQTT 3.1.1, and stays 0 until a CONNECT has been read."""

    spoke_at: float = 0.0
    version: int = 0
    client_id: str = ""
    clean: bool = True
    keepalive: int = 0
    will: Published | None = None
    filters: list[str] = field(default_factory=list)
    published: list[Published] = field(default_factory=list)
    _unread: bytes = b""

    def feed(self, data: bytes) -> None:
        self.spoke_at = time.monotonic()
        self._unread += data
        with contextlib.suppress(IndexError):  # The rest of a packet has yet to come.
            while self._unread:
                stream = Unread(self._unread)
                [first], body = stream.take(1), stream.sized()
                self._unread = stream.data
                self._read(first, Unread(body))

    def refusal(self) -> bytes:
        """The CONNACK of a broker that is unavailable for now."""
        return b"\x20\x03\x00\x88\x00" if self.version == 5 else b"\x20\x02\x00\x03"

    def _read(self, first: int, body: Unread) -> None:
        if first >> 4 == PUBLISH:
            qos, retain = first >> 1 & 3, bool(first & 1)
            self.published.append(Published(body.text(), qos, retain, bool(self.filters)))
        elif first >> 4 == SUBSCRIBE:
            body.take(2)
            self._skip_properties(body)
            while body.data:
                self.filters.append(body.text())
                body.take(1)
        elif first >> 4 == CONNECT:
            body.text()
            self.version, flags = body.take(2)
            self.clean, self.keepalive = bool(flags & 2), int.from_bytes(body.take(2))
            self._skip_properties(body)
            self.client_id = body.text()
            if flags & 4:
                self._skip_properties(body)
                topic, payload = body.text(), body.take(int.from_bytes(body.take(2)))
                self.will = Published(topic, flags >> 3 & 3, bool(flags & 32), False, payload)

    def _skip_properties(self, body: Unread) -> None:
        if self.version == 5:
            body.sized()
