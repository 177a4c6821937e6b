"""MQTT over a WebSocket, with the `websockets` library's framing in place of paho's own.

paho's departs from RFC 6455. It does not mask a pong or a close, so a strict server hangs up. It
leaves an IPv6 host without brackets, passes over text frames, and loses a packet that the socket
takes only in part. So paho is told that it speaks plain MQTT, and is given a TLS context whose
`wrap_socket` returns a WebSocket.
"""

import contextlib
import socket
import ssl
from typing import Any, Self

from websockets.client import ClientProtocol
from websockets.frames import CloseCode, Frame, Opcode
from websockets.protocol import State
from websockets.typing import Origin, Subprotocol
from websockets.uri import WebSocketURI

from .broker import Broker

# This is more than a TLS record holds, so TLS never keeps back bytes that it has decrypted.
PIECE_BYTES = 1 << 16


class WebSocketContext(ssl.SSLContext):
    def __new__(cls, broker: Broker) -> Self:
        return super().__new__(cls, ssl.PROTOCOL_TLS_CLIENT)

    def __init__(self, broker: Broker) -> None:
        self._broker = broker

    def wrap_socket(self, sock: socket.socket, *_: Any, **__: Any) -> Any:
        if tls := self._broker.tls:
            sock = tls.wrap_socket(sock, server_hostname=self._broker.address[0])
        try:
            return WebSocket(sock, self._broker)
        except OSError:
            sock.close()
            raise


class WebSocket:
    """Stands in for the socket that it wraps. Making one blocks until the server has agreed."""

    def __init__(self, sock: socket.socket, broker: Broker) -> None:
        self._socket = sock
        self._received, self._unsent = bytearray(), bytearray()
        self._framed = False  # Whether what `send` was last given is among the unsent bytes.
        name, port = broker.address
        host, secure = name.partition("%")[0].encode("idna").decode(), bool(broker.tls)
        uri = WebSocketURI(secure, host, port, broker.websocket_path or "", "")
        self._protocol = ClientProtocol(uri, subprotocols=[Subprotocol("mqtt")], max_size=None)
        request = self._protocol.connect()
        request.headers["Origin"] = Origin(f"http{'s' * secure}://{request.headers['Host']}")
        self._protocol.send_request(request)
        self._flush()
        while self._protocol.state is State.CONNECTING and not self._protocol.handshake_exc:
            self._take_in()
        if error := self._protocol.handshake_exc:
            raise ConnectionError(f"the WebSocket handshake failed: {str(error)[:200]}")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def do_handshake(self) -> None:
        """It has been done."""

    def pending(self) -> int:
        """Not 0 if `recv` has something to say that the socket no longer shows."""
        return len(self._received) or self._protocol.state is not State.OPEN

    def recv(self, size: int) -> bytes:
        if not self.pending():
            self._take_in()
        if not self.pending():
            raise BlockingIOError
        data = bytes(self._received[:size])
        del self._received[:size]
        return data

    def send(self, data: bytes) -> int:
        """Take all of `data`, or raise. After "would block", the same data must be given again."""
        if self._protocol.state is not State.OPEN:
            return len(data)  # It is lost, as on any closed connection, and `recv` will say why.
        if not self._framed:
            self._protocol.send_binary(data)
            self._framed = True
        self._flush()
        self._framed = False
        return len(data)

    def close(self) -> None:
        if self._protocol.state is State.OPEN:
            self._protocol.send_close(CloseCode.NORMAL_CLOSURE)
        with contextlib.suppress(OSError):
            self._flush()
        self._socket.close()

    def _take_in(self) -> None:
        if data := self._socket.recv(PIECE_BYTES):
            self._protocol.receive_data(data)
        else:
            self._protocol.receive_eof()
        for event in self._protocol.events_received():
            if isinstance(event, Frame) and event.opcode is Opcode.TEXT:
                self._protocol.fail(CloseCode.UNSUPPORTED_DATA, "MQTT travels in binary frames")
                break
            if isinstance(event, Frame) and event.opcode in (Opcode.BINARY, Opcode.CONT):
                self._received += event.data
        with contextlib.suppress(OSError):  # A pong that finds no room goes with the next packet.
            self._flush()

    def _flush(self) -> None:
        self._unsent += b"".join(self._protocol.data_to_send())
        while self._unsent:
            del self._unsent[: self._socket.send(self._unsent)]
