"""The settings and the wire text that the stand-in relay and sinks share."""

import os

PLAIN = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-"
ID = os.urandom(6).hex()


def setting(name, default=None):
    return os.environ.get(f"RELAYSPLIT_{name.upper()}", default)


def escape(name):
    return "".join(chr(byte) if byte in PLAIN else f"%{byte:02X}" for byte in name.encode())


ROOT = f"{setting('topic_root', 'relaysplit')}/{escape(setting('run'))}"


def fields(line):
    return dict(word.split("=", 1) for word in line.split() if "=" in word)


def listed(message, key):
    return message.get(key, "").split(",")


def right_version(message):
    return message.get("v") == "1"
