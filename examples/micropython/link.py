"""The relay's connection, on umqtt.simple. It comes back by itself after losing the broker."""

import os
import select
import socket
import time

import relay
from umqtt.simple import MQTTClient

ID = os.urandom(6).hex()  # G8
PING_SECONDS = 10


def serve(
    name: str, metric: "relay.Metric", run: str = "relaysplit/default", **broker: object
) -> None:
    """Take part for ever. `broker` has MQTTClient's arguments, such as `server` and `user`."""

    def send(kind: str, words: str) -> None:
        # As bytes, since umqtt.simple takes the length of a string for its size.
        client.publish(f"{run}/relay/{name}/{kind}", f"v=1 id={ID} {words}".strip().encode())

    def sense(line: "dict[str, str]") -> "float | None":
        try:
            value = metric(line)
            return None if value is None else value + 0  # This fails unless it is a number.
        except Exception as error:
            print("sitting a round out, as the sensor failed:", repr(error))
            return None

    def hear(broadcast: str) -> None:
        relay.answer(broadcast, sense, send)
        header = broadcast.split("\n", 1)[0].split()
        if any(word.startswith("call=") and ID in word[5:].split(",") for word in header):
            send("hello", relay.HELLO)  # O10

    def receive() -> "bytes | None":
        if not poller.poll(1000 * PING_SECONDS):
            raise OSError("no answer to a ping")
        client.wait_msg()
        return inbox.pop() if inbox else None

    inbox: list[bytes] = []
    while True:
        client = MQTTClient(ID, keepalive=30, **broker)
        client.set_callback(lambda _, payload: inbox.append(payload))
        client.set_last_will(f"{run}/relay/{name}/bye", f"v=1 id={ID}")  # O4
        try:
            try:
                client.connect(timeout=PING_SECONDS)
            except TypeError:  # An old umqtt.simple has no time-out.
                client.connect()
            if not client.ssl:  # A TLS socket has no options. lwIP's own number for this is 0x40.
                client.sock.setsockopt(6, getattr(socket, "TCP_NODELAY", 1), 1)
            poller = select.poll()
            poller.register(client.sock, select.POLLIN)
            client.subscribe(f"{run}/sink/slot")
            inbox.clear()  # Some brokers send a retained broadcast before they acknowledge that.
            client.ping()  # A retained broadcast comes before the answer, and is passed over (G4).
            while receive() is not None:
                pass
            send("hello", relay.HELLO)  # O10
            pinged, answered = time.time(), True
            while True:
                try:
                    if poller.poll(1000):
                        answered = True
                        if payload := receive():
                            hear(payload.decode())
                except (KeyError, ValueError) as error:  # G7
                    print("dropped a broadcast:", repr(error))
                if abs(time.time() - pinged) > PING_SECONDS:
                    if not answered:
                        raise OSError("no answer to a ping")
                    client.ping()
                    pinged, answered = time.time(), False
        except Exception as error:  # G9
            print("no connection:", repr(error))
            if client.sock:
                client.sock.close()
            time.sleep(0.5)
