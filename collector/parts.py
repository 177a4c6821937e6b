"""A batch or a receipt that is too large for the broker travels compressed, and in parts.

A part is the line `part=I of=N id=ID` and then a piece of the zlib stream. I counts from 0, and
ID is a digest of the whole. So a repeat has the same parts, and fills in those that were lost.
"""

import re
import zlib
from hashlib import sha256

from ..protocol.errors import BadMessage
from ..protocol.limits import MAX_RECORD_BYTES

_HEADER = re.compile(rb"part=(\d{1,6}) of=(\d{1,6}) id=(\w{16})\n")
LONGEST_HEADER = 48
LEAST_PIECE = 100
# So many messages may be in parts at once, as when a sink has been replaced.
MOST_UNFINISHED = 4


def split(payload: bytes, room: int) -> list[bytes]:
    """Messages of at most `room` bytes: the payload itself if it fits, and else its parts."""
    if len(payload) <= room:
        return [payload]
    packed, size = zlib.compress(payload, 1), max(room - LONGEST_HEADER, LEAST_PIECE)
    starts, id = range(0, len(packed), size), sha256(b"%d " % size + packed).hexdigest()[:16]
    return [
        f"part={index} of={len(starts)} id={id}\n".encode() + packed[start : start + size]
        for index, start in enumerate(starts)
    ]


class Joiner:
    """Puts parts together, in whatever order and however often they come."""

    def __init__(self) -> None:
        self._unfinished: dict[tuple[bytes, int], dict[int, bytes]] = {}
        self._held = 0  # Bytes.

    def add(self, message: bytes) -> bytes | None:
        """The whole payload, if this message is one or completes one. Raises BadMessage."""
        if not (header := _HEADER.match(message)):
            return message
        index, count = int(header[1]), int(header[2])
        if index >= count:
            raise BadMessage(f"there is no part {index} among {count}")
        pieces = self._unfinished.setdefault(key := (header[3], count), {})
        if index not in pieces:
            pieces[index] = message[header.end() :]
            self._held += len(pieces[index])
        if len(pieces) == count:
            self._forget(key)
            return _unpack(b"".join(pieces[index] for index in range(count)))
        while len(self._unfinished) > MOST_UNFINISHED or self._held > MAX_RECORD_BYTES:
            self._forget(next(iter(self._unfinished)))
        return None

    def _forget(self, key: tuple[bytes, int]) -> None:
        self._held -= sum(map(len, self._unfinished.pop(key).values()))


def _unpack(packed: bytes) -> bytes:
    stream = zlib.decompressobj()
    try:
        payload = stream.decompress(packed, MAX_RECORD_BYTES)
    except zlib.error as error:
        raise BadMessage(f"its parts do not fit together: {error}") from None
    if not stream.eof:
        raise BadMessage(f"its parts are cut short, or hold over {MAX_RECORD_BYTES:,} bytes")
    return payload
