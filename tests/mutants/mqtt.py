"""Just enough of an MQTT 3.1.1 client for the stand-ins, which start in a few milliseconds."""

import _socket as socket  # The module `socket` would be a third of the start.
import os
import select
import time

from words import ROOT, setting


def text(string):
    data = string.encode()
    return len(data).to_bytes(2) + data


class Client:
    def __init__(self, topics, receive, will=None, subscribed=lambda: None):
        self.topics, self.receive, self.will, self.subscribed = topics, receive, will, subscribed
        self.id, self.keepalive = os.urandom(8).hex(), int(setting("keepalive", 60))
        self.connections = 0
        self.connect()

    def connect(self):
        host, port = setting("broker").removeprefix("mqtt://").split(":")
        while True:
            self.socket, self.unread = socket.socket(), b""
            try:
                self.socket.connect((host.encode(), int(port)))
                self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                flags, will = 2, b""
                if self.will:
                    flags, will = flags | 4, text(f"{ROOT}/{self.will[0]}") + text(self.will[1])
                head = text("MQTT") + bytes([4, flags]) + self.keepalive.to_bytes(2)
                self.send(0x10, head + text(self.id) + will)
                if self.socket.recv(4, socket.MSG_WAITALL) == b"\x20\x02\x00\x00":
                    break
                time.sleep(0.05)  # The broker has refused.
            except OSError:
                time.sleep(0.05)  # There is no broker.
            self.socket.close()
        self.connections += 1
        self.send(0x82, b"\0\1" + b"".join(text(f"{ROOT}/{each}") + b"\0" for each in self.topics))

    def send(self, first, body):
        head, size = [first], len(body)
        while size > 127:
            size, low = divmod(size, 128)
            head.append(low + 128)
        self.spoke_at = time.monotonic()
        try:  # noqa: SIM105  # Importing contextlib would slow the start.
            self.socket.sendall(bytes([*head, size]) + body)
        except OSError:
            pass  # The next read shows that the connection is lost.

    def publish(self, topic, payload):
        self.send(0x30, text(f"{ROOT}/{topic}") + payload.encode())

    def listen(self, seconds, until=lambda: False):
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0 and not until():
            if time.monotonic() > self.spoke_at + self.keepalive / 2:
                self.send(0xC0, b"")
            if select.select([self.socket], [], [], min(left, 0.2))[0]:
                self.read()

    def read(self):
        try:
            data = self.socket.recv(1 << 20)
        except OSError:
            data = b""
        if not data:
            self.socket.close()
            self.connect()
        self.unread += data
        while packet := self.next_packet():
            first, body = packet
            if first == 0x90:
                self.subscribed()
            elif first >> 4 == 3 and not first & 1:
                start = 2 + int.from_bytes(body[:2])
                try:
                    self.receive(body[2:start].decode(), body[start:].decode("ascii"))
                except (ValueError, LookupError, ArithmeticError):
                    continue

    def next_packet(self):
        size = 0
        for at, byte in enumerate(self.unread[1:5]):
            size |= (byte & 127) << 7 * at
            if byte < 128:
                if len(self.unread) < (end := at + 2 + size):
                    break
                packet, self.unread = (self.unread[0], self.unread[at + 2 : end]), self.unread[end:]
                return packet
        return None
