"""Setting up paho's client and its socket."""

import asyncio
import contextlib
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from .broker import MQTT_5, Broker

_THREADS = threading.Semaphore(64)
RETRY_SECONDS = 0.1


def new_client(broker: Broker, name: str, will: tuple[str, bytes] | None) -> paho.Client:
    client = paho.Client(
        CallbackAPIVersion.VERSION2,
        client_id=broker.id_of(name),
        protocol=paho.MQTTv5 if broker.mqtt_version == MQTT_5 else paho.MQTTv311,
        transport="websockets" if broker.websocket_path else "tcp",
        # Otherwise paho may connect again by itself, which would block the event loop.
        reconnect_on_failure=False,
    )
    if broker.websocket_path:
        client.ws_set_options(broker.websocket_path)
    if broker.login:
        # paho takes a password as bytes too, though its annotation does not say so.
        client.username_pw_set(broker.login, broker.password_bytes)  # type: ignore[arg-type]
    if broker.tls:
        client.tls_set_context(broker.tls)
    if will:
        client.will_set(*will)
    return client


async def in_a_thread(work: Callable[[], None]) -> None:
    """Do blocking work. Unlike the event loop's own threads, this one does not hold up an exit."""
    done: Future[None] = Future()
    done.set_running_or_notify_cancel()

    def run() -> None:
        try:
            work()
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)
        finally:
            _THREADS.release()

    while not _THREADS.acquire(blocking=False):
        await asyncio.sleep(RETRY_SECONDS)
    threading.Thread(target=run, daemon=True).start()
    await asyncio.wrap_future(done)


def send_without_delay(fd: int) -> None:
    """Turn off Nagle's algorithm. This goes by number, since paho's WebSocket has no options."""
    borrowed = socket.socket(fileno=fd)
    try:
        borrowed.setblocking(False)
        with contextlib.suppress(OSError):  # If the connection has broken, paho will find out.
            borrowed.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    finally:
        borrowed.detach()
