"""Setting up paho's client and its socket."""

import asyncio
import ssl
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
        # Otherwise paho may connect again by itself, which would block the event loop.
        reconnect_on_failure=False,
    )
    if broker.login:
        # paho takes a password as bytes too, though its annotation does not say so.
        client.username_pw_set(broker.login, broker.password_bytes)  # type: ignore[arg-type]
    if context := socket_context(broker):
        client.tls_set_context(context)
    if will:
        client.will_set(*will)
    return client


def socket_context(broker: Broker) -> ssl.SSLContext | None:
    """What paho must wrap its socket with, for TLS, a WebSocket or both."""
    if not broker.websocket_path:
        return broker.tls
    from .websocket import WebSocketContext  # Most relays never need its library.

    return WebSocketContext(broker)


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
