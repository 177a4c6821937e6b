"""What the stand-in relay and sinks share: their fault, their settings, and a paho client."""

import os
import re
import socket
import sys
import time
from urllib.parse import urlsplit

import paho.mqtt.client as paho

FAULT = next((word for word in sys.argv[1:] if word != "--able"), None)


def setting(name, default=None):
    return os.environ.get(f"RELAYSPLIT_{name.upper()}", default)


def escape(name):
    form = "%{:02x}" if FAULT == "lower-case-escapes" else "%{:02X}"
    return re.sub(r"[^A-Za-z0-9_-]", lambda m: "".join(map(form.format, m[0].encode())), name)


ROOT = f"relaysplit/{escape(setting('run'))}"


def fields(line):
    if FAULT == "finds-keys-inside-words":
        keys = {word.partition("=")[0] for word in line.split()}
        return {key: re.search(rf"{re.escape(key)}=(\S*)", line)[1] for key in keys}
    return dict(word.partition("=")[::2] for word in line.split())


def right_version(header):
    if FAULT == "version-by-first-digit":
        return header.get("v", "").startswith("1")
    return header.get("v") == "1" or FAULT == "any-version"


def connect(topic, receive, will=None, after_subscribing=lambda: None):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    subscribed = []

    def on_connect(*_):
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if not (subscribed and FAULT == "subscribes-once"):
            subscribed.append(client.subscribe(f"{ROOT}/{topic}"))
            after_subscribing()

    def on_message(_client, _data, message):
        if message.retain and FAULT != "obeys-retained":
            return
        try:
            receive(message.topic, message.payload.decode("ascii"))
        except (ValueError, LookupError, ArithmeticError):
            if FAULT == "dies-of-bad-input":
                raise

    client.on_connect, client.on_message = on_connect, on_message
    client.reconnect_delay_set(0.05, 0.5)
    if will:
        client.will_set(*will)
    url = urlsplit(setting("broker"))
    client.connect(url.hostname, url.port)
    return client


def listen(client, seconds, until=lambda: False):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and not until():
        if client.loop(0.005):
            client.reconnect()
