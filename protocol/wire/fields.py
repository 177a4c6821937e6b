"""The text that all messages are made of: lines of `key=value` words."""

import re

from ..errors import BadMessage

VERSION = 1
MAX_COUNT = (1 << 53) - 1
_TOKEN = re.compile(r"[A-Za-z0-9_-]{1,32}")
_DECIMAL = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?|[-+]?inf")


class Fields(dict[str, str]):
    """One line's fields. Asking for one that is absent or ill-formed raises BadMessage."""

    def __init__(self, line: str) -> None:
        for word in line.split():
            key, _, value = word.partition("=")
            self[key] = value

    def __missing__(self, key: str) -> str:
        raise BadMessage(f"{key} is missing")

    def count(self, key: str, least: int = 0, most: int = MAX_COUNT) -> int:
        text = self[key]
        if text.isdigit() and len(text) <= 16 and least <= (number := int(text)) <= most:
            return number
        raise BadMessage(f"{key}={text[:40]!r} is not a whole number from {least} to {most}")

    def token(self, key: str) -> str:
        if not _TOKEN.fullmatch(self[key]):
            raise BadMessage(f"{key}={self[key][:40]!r} is not an id")
        return self[key]

    def words(self, key: str) -> tuple[str, ...]:
        """An optional list."""
        text = self.get(key)
        return tuple(text.split(",")) if text else ()


def decimal(text: str) -> float:
    if not _DECIMAL.fullmatch(text):
        raise BadMessage(f"{text[:40]!r} is not a decimal number")
    return float(text)


def lines_of(payload: bytes, limit: int) -> list[str]:
    if len(payload) > limit:
        raise BadMessage(f"{len(payload):,} bytes is over the limit of {limit:,}")
    if not payload.isascii():
        raise BadMessage("the payload is not ASCII")
    return payload.decode().split("\n")


def first_line(line: str) -> Fields:
    """The fields of a message's first line, with its version checked."""
    fields = Fields(line)
    if fields["v"] != str(VERSION):
        raise BadMessage(f"version {fields['v'][:40]!r} is not {VERSION}")
    return fields
