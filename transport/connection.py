"""One MQTT connection, made by paho and driven by asyncio.

paho speaks the protocol, and its interface for external event loops leaves the waiting to us:
we call `loop_read` when the socket has data, `loop_write` when it has room again, and `loop_misc`
now and then to keep the connection alive.
"""

import asyncio
import contextlib
import select
import socket
from collections.abc import Callable
from typing import Any, Self, cast

import paho.mqtt.client as paho
from paho.mqtt.reasoncodes import ReasonCode

from .broker import MQTT_3, Broker
from .copies import Copies, Message
from .failures import Disconnected, LoginRefused, in_words, unread_alert
from .opening import in_a_thread, new_client

Receiver = Callable[[str, bytes, bool], None]

ANSWER_SECONDS = 10.0
LEAVING_SECONDS = 1.0
# After this many packets in a row, the event loop's other work gets a turn.
PACKETS_AT_ONCE = 1_000
# An answer is matched to its request by a packet id. The login has none, and MQTT never uses 0.
LOGIN = 0


class Connection:
    """`async with` connects and logs in, and says goodbye on leaving. It can be used once.

    Whatever waits on a connection that has ended raises Disconnected. If `receive` raises an
    exception, that ends the connection too, and is raised instead.
    """

    def __init__(
        self,
        broker: Broker,
        receive: Receiver,
        will: tuple[str, bytes] | None,
        keepalive: int,
        name: str = "",
    ) -> None:
        # The least time in which the broker has answered a request.
        self.round_trip = ANSWER_SECONDS
        # What an MQTT 5 broker announces at the login, by paho's names, such as MaximumPacketSize.
        self.announced: dict[str, Any] = {}
        self.accepted = False
        self._broker = broker
        self._receive = receive
        self._keepalive = keepalive
        self._loop = asyncio.get_running_loop()
        self._client = new_client(broker, name, will)
        self._inbox: list[Message] = []
        self._answers: dict[int, asyncio.Future[ReasonCode | None]] = {}
        self._error: Exception | None = None  # Why the connection ended, once it has.
        self._ended = self._loop.create_future()
        self._socket_error = ""
        self._fd = -1  # The socket's number, while the event loop watches it.
        self._blocked = False
        self._copies: Copies | None = None

    async def __aenter__(self) -> Self:
        try:
            await in_a_thread(self._open_socket)
            self._attach()
            reason = await self._answer(LOGIN)
            if reason.is_failure:
                raise LoginRefused(in_words(reason, self.announced))
        except BaseException:
            self._end(Disconnected("the attempt to connect was given up"))
            raise
        self.accepted = True
        self._client.on_log = None  # paho would format a line for every message.
        return self

    async def __aexit__(self, *_: object) -> None:
        """Send what is still queued, and then the goodbye that makes the broker drop the will."""
        try:
            if not self._error:
                self._client.disconnect()
                self._watch_writes()
            if not self._error:
                await asyncio.wait([self._ended], timeout=LEAVING_SECONDS)
        finally:
            self._end(Disconnected("the connection was closed"))

    async def until_lost(self) -> None:
        """Wait for the connection to end, and raise the reason."""
        await asyncio.shield(self._ended)
        self._check()

    async def subscribe(self, topic: str) -> ReasonCode:
        """Subscribe at QoS 0, and return the broker's answer."""
        self._check()
        _, packet_id = self._client.subscribe(topic)
        return await self._answer(packet_id or LOGIN)

    def send(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 0. The message is written at once, if the socket has room for it."""
        if not self._error:
            self._client.publish(topic, payload)
            self._watch_writes()

    async def send_acknowledged(self, topic: str, payload: bytes) -> ReasonCode:
        """Publish at QoS 1, and return the broker's acknowledgement."""
        self._check()
        self._client.on_publish = self._on_publish  # Only for now, since it slows every publish.
        try:
            return await self._answer(self._client.publish(topic, payload, qos=1).mid)
        finally:
            self._client.on_publish = None

    @property
    def delay(self) -> float:
        """For about how many seconds a message that was sent now would be held back."""
        return 0.0

    async def until_sent(self) -> None:
        """Wait until no message is held back."""

    # Opening and closing

    def _open_socket(self) -> None:
        """Look up the host, connect, and shake hands for TLS. This blocks, so it runs in a thread.

        While this callback is set, paho queues the login instead of writing it. So nothing else
        happens in the thread.
        """
        self._client.on_socket_register_write = lambda *_: None
        try:
            self._client.connect(*self._broker.address, self._keepalive)
        except OSError as error:
            raise Disconnected(error.strerror or str(error)) from error
        finally:
            self._client.on_socket_register_write = None
            # A thread cannot be cancelled, so it may finish when nobody waits for it any more.
            if self._error and (sock := self._client.socket()):
                sock.close()

    def _attach(self) -> None:
        """Hand the open socket to the event loop, and send the login."""
        client, sock = self._client, self._client.socket()
        assert sock
        self._fd = sock.fileno()
        # Asking whether more has arrived is cheaper than a `loop_read` that finds nothing.
        poller = select.poll()
        poller.register(self._fd, select.POLLIN)
        self._poll = poller.poll
        # TLS or a WebSocket may hold bytes that it has read, of which the event loop knows nothing.
        self._pending: Callable[[], int] | None = getattr(sock, "pending", None)
        if type(sock) is socket.socket and self._broker.mqtt_version == MQTT_3:
            self._copies = Copies(sock)
        with contextlib.suppress(OSError):  # If the connection has broken, paho will find out.
            cast(socket.socket, sock).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.user_data_set(self._inbox)
        client.on_message = _keep
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_socket_close = self._on_socket_close
        client.on_disconnect = self._on_disconnect
        client.on_log = self._on_log
        self._loop.add_reader(self._fd, self._read)
        self._timer = self._loop.call_later(self._keepalive / 4, self._keep_alive)
        client.loop_write()

    def _detach(self) -> None:
        """Stop watching the socket. This must come before it closes and its number is reused."""
        if self._fd >= 0:
            self._loop.remove_reader(self._fd)
            self._loop.remove_writer(self._fd)
            self._timer.cancel()
            if self._copies:
                self._copies.close()
            self._fd = -1

    def _end(self, error: Exception) -> None:
        """Close the socket, and wake all that waits on it. The first reason given is kept."""
        if self._error:
            return
        self._error = error
        self._detach()
        if sock := self._client.socket():
            sock.close()
        for waiting in (self._ended, *self._answers.values()):
            if not waiting.done():
                waiting.set_result(None)

    def _check(self) -> None:
        if self._error:
            raise self._error

    # Reading and writing

    def _read(self) -> None:
        """Hand on the messages that have arrived. `loop_read` reads one packet at a time.

        They are handed on after it returns, because paho would hold back a reply that was
        published inside its callback.
        """
        inbox, copies, packets = self._inbox, self._copies, 0
        while not self._error:
            try:
                if copies and (copy := copies.take()):
                    inbox.append(copy)
                else:
                    self._client.loop_read()
                    if copies:
                        copies.parsed(inbox)
            except Exception as error:  # paho raises errors of many kinds at a malformed packet.
                self._end(Disconnected(f"it sent something that is not MQTT: {error}"))
            try:
                while inbox:
                    self._receive(*inbox.pop(0))
            except Exception as error:
                self._end(error)
            if self._error or not (self._poll(0) or (self._pending and self._pending())):
                return
            packets += 1
            if packets == PACKETS_AT_ONCE:
                self._loop.call_soon(self._read)
                return

    def _watch_writes(self) -> None:
        """If paho could not write everything, go on when the socket has room."""
        if self._client.want_write() and not self._blocked and not self._error:
            self._blocked = True
            self._loop.add_writer(self._fd, self._write)

    def _write(self) -> None:
        self._client.loop_write()
        if not self._client.want_write() and not self._error:
            self._blocked = False
            self._loop.remove_writer(self._fd)

    def _keep_alive(self) -> None:
        self._timer = self._loop.call_later(self._keepalive / 4, self._keep_alive)
        self._client.loop_misc()
        self._watch_writes()

    async def _answer(self, packet_id: int) -> ReasonCode:
        """Wait for the broker's answer to the request that has just been made."""
        self._check()
        self._watch_writes()
        self._answers[packet_id], asked = self._loop.create_future(), self._loop.time()
        try:
            async with asyncio.timeout(ANSWER_SECONDS):
                reason = await self._answers[packet_id]
        except TimeoutError:
            self._end(Disconnected(f"timed out after {ANSWER_SECONDS:g} s without an answer"))
            reason = None
        finally:
            del self._answers[packet_id]
        if reason is None:
            assert self._error
            raise self._error
        self.round_trip = min(self.round_trip, self._loop.time() - asked)
        return reason

    def _answered(self, packet_id: int, reason: ReasonCode) -> None:
        if (answer := self._answers.get(packet_id)) and not answer.done():
            answer.set_result(reason)

    # paho's callbacks. Each begins with the client and its user data, which are not needed.

    def _on_connect(self, _: Any, __: Any, flags: Any, reason: ReasonCode, more: Any) -> None:
        self.announced = more.json()
        self._answered(LOGIN, reason)

    def _on_subscribe(self, _: Any, __: Any, id: int, reasons: list[ReasonCode], ___: Any) -> None:
        self._answered(id, reasons[0])

    def _on_publish(self, _: Any, __: Any, id: int, reason: ReasonCode, ___: Any) -> None:
        self._answered(id, reason)

    def _on_log(self, _: Any, __: Any, level: int, text: str) -> None:
        """paho catches the socket's errors, and tells of them only in its log."""
        if level == paho.MQTT_LOG_ERR:
            self._socket_error = text.removeprefix("failed to receive on socket: ")

    def _on_socket_close(self, _: Any, __: Any, sock: Any) -> None:
        if self._fd >= 0 and not self.accepted:
            self._socket_error = unread_alert(sock) or self._socket_error
        self._detach()

    def _on_disconnect(
        self, _: Any, __: Any, flags: paho.DisconnectFlags, reason: ReasonCode, more: Any
    ) -> None:
        if flags.is_disconnect_packet_from_server:
            # paho 2.1.0 reads a reason that comes without properties as "Normal disconnection".
            why = f": {in_words(reason, more.json())}" if reason.is_failure else ""
            cause = f"it ended the connection{why}"
        elif reason == "Keep alive timeout":
            cause = "it stopped answering"
        elif self.accepted:
            cause = "the connection broke"
        else:
            closed = f"it closed the connection without accepting MQTT {self._broker.mqtt_version}"
            cause = self._socket_error or closed
        self._end(Disconnected(cause))


def _keep(_: paho.Client, inbox: list[Message], message: paho.MQTTMessage) -> None:
    inbox.append((message.topic, bytes(message.payload), message.retain))
