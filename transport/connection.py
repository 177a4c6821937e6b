"""One MQTT connection: aiomqtt, with a short path for messages.

aiomqtt connects, subscribes and disconnects. Its message iterator and its awaited publish cost
several times what paho does, so messages go straight between paho and the caller. This is the
only module that touches either library's private names; pyproject.toml pins their versions.
"""

import asyncio
import secrets
import socket
import ssl
from collections.abc import Callable
from typing import Any, ClassVar

import aiomqtt
import paho.mqtt.client as paho
from paho.mqtt.enums import MQTTErrorCode

from .broker import Broker

# Topic, payload, and whether the broker had retained it.
Message = tuple[str, bytes, bool]
Receiver = Callable[[str, bytes, bool], None]
RETAINED = 1
READ_BYTES = 1 << 16


class _Unwatched(paho.MQTTMessageInfo):
    """Nobody waits for a publish at QoS 0."""

    def _set_as_published(self) -> None:
        pass


UNWATCHED = _Unwatched(0)


class Connection(aiomqtt.Client):
    """Used once: connect with `async with`, wait on `lost`, and `discard` it whatever happens."""

    _last_publish: ClassVar[tuple[bytes | None, list[Message]]] = (None, [])

    def __init__(
        self, broker: Broker, receive: Receiver, will: tuple[str, bytes] | None, keepalive: int
    ) -> None:
        super().__init__(
            *broker.address,
            username=broker.login,
            password=broker.password,
            # Never the relay's name: equal client ids evict each other in a loop.
            identifier=f"rs{secrets.token_hex(10)}",
            will=aiomqtt.Will(*will) if will else None,
            keepalive=keepalive,
            tls_context=broker.tls,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self.socket_error = ""
        self._receive = receive
        self._inbox: list[Message] = []
        self._buffer, self._offset = b"", 0
        self._fd = -1
        self._discarded = self._blocked = False
        self._timer: asyncio.TimerHandle | None = None
        client = self._client
        client.disable_logger()
        client.on_publish = client.on_socket_open = None
        client.on_socket_register_write = client.on_socket_unregister_write = None
        client._handle_publish = self._take_publish  # type: ignore[method-assign]
        self._read_socket = client._sock_recv
        client._sock_recv = self._read_buffered  # type: ignore[method-assign]

    @property
    def lost(self) -> "asyncio.Future[None]":
        """Fails with MqttError when the connection breaks, or with what `receive` raised."""
        return self._disconnected

    def send(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 0, at once."""
        self._client._send_publish(0, topic.encode(), payload, info=UNWATCHED)
        self._watch_writes()

    async def send_acknowledged(self, topic: str, payload: bytes) -> None:
        self._client.on_publish = self._on_publish
        try:
            await self.publish(topic, payload, qos=1)
        finally:
            self._client.on_publish = None

    def discard(self) -> None:
        self._discarded = True
        if self._fd >= 0:
            self._client._sock_close()
        for future in (self._connected, self._disconnected):
            if future.done() and not future.cancelled():
                future.exception()  # Marks it as seen.

    def _client_connect(self) -> None:  # In a worker thread.
        write = self._client._sock_send

        def write_connect(buf: bytes | bytearray) -> int:
            try:
                return write(buf)
            except (ConnectionError, ssl.SSLError):
                # TLS 1.3 refuses a client's certificate after the handshake. Only a read says why.
                return len(buf)

        self._client._sock_send = write_connect  # type: ignore[method-assign]
        try:
            super()._client_connect()
        finally:
            del self._client._sock_send
        self._loop.call_soon_threadsafe(self._watch_reads)

    def _watch_reads(self) -> None:
        sock = self._client.socket()
        if sock is None or self._discarded:
            self._client._sock_close()
            return
        self._fd = sock.fileno()
        self._loop.add_reader(self._fd, self._readable)
        self._keep_alive()

    def _keep_alive(self) -> None:
        # aiomqtt would wake a task for each connection every second.
        if self._client.loop_misc() == paho.MQTT_ERR_SUCCESS:
            self._watch_writes()
            self._timer = self._loop.call_later(self._keepalive / 4, self._keep_alive)

    def _watch_writes(self) -> None:
        if self._client.want_write() and not self._blocked and self._fd >= 0:
            self._blocked = True
            self._loop.add_writer(self._fd, self._writable)

    def _writable(self) -> None:
        self._loop.remove_writer(self._fd)
        self._blocked = False
        self._client.loop_write()
        self._watch_writes()

    def _read_buffered(self, bufsize: int) -> bytes:
        """paho asks for each packet in three or more pieces; this makes them one system call."""
        start = self._offset
        if start >= len(self._buffer):
            try:
                self._buffer, start = self._read_socket(READ_BYTES), 0
            except BlockingIOError:
                raise
            except OSError as error:
                self.socket_error = str(error)
                raise
        self._offset = start + bufsize
        return self._buffer[start : self._offset]

    def _readable(self) -> None:
        try:
            for message in self._read_messages():
                self._receive(*message)
        except Exception as error:
            waiting = self._disconnected if self._connected.done() else self._connected
            if not waiting.done():
                waiting.set_exception(error)

    def _read_messages(self) -> list[Message]:
        """One broadcast reaches every connection of a process as the same bytes, so paho parses
        only the first copy.
        """
        client = self._client
        try:  # noqa: SIM105 (suppress() is slow)
            self._read_buffered(0)
        except OSError:
            pass  # paho meets the error too, and deals with it.
        data = self._buffer
        aligned = self._offset == 0 and not client._in_packet["command"]
        known, messages = Connection._last_publish
        if aligned and data == known:
            self._offset = len(data)
            return messages
        packets = 1
        while not client.loop_read() and self._offset < len(self._buffer):
            packets += 1
        messages, self._inbox = self._inbox, []
        if aligned and messages and packets == 1 and self._buffer is data:
            Connection._last_publish = data, messages
        return messages

    def _take_publish(self) -> MQTTErrorCode:
        """Keep what paho has read, without the message object and the lock that it would make.

        Every subscription is at QoS 0, so the packet is a topic and a payload.
        """
        incoming = self._client._in_packet
        packet = incoming["packet"]
        end = 2 + int.from_bytes(packet[:2])
        topic = packet[2:end].decode(errors="replace")
        self._inbox.append((topic, bytes(packet[end:]), bool(incoming["command"] & RETAINED)))
        return paho.MQTT_ERR_SUCCESS

    def _on_socket_close(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        if self._fd < 0:
            return
        self._loop.remove_reader(self._fd)
        self._loop.remove_writer(self._fd)
        self._fd = -1
        if self._timer:
            self._timer.cancel()
        if not self._connected.done():  # aiomqtt would wait out its time-out.
            cause = self.socket_error or "it closed the connection without an MQTT answer"
            self._connected.set_exception(aiomqtt.MqttError(cause))

    def _on_disconnect(self, *arguments: Any, **named: Any) -> None:
        if not self._connected.cancelled():
            super()._on_disconnect(*arguments, **named)
